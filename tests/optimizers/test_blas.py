"""BLAS is on one thread wherever a solver runs, and gets its threads back afterwards."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_limits

from sparsefolio.datafeeds import log_returns
from sparsefolio.optimizers import LAM
from sparsefolio.optimizers.solvers import blas
from sparsefolio.optimizers.solvers.workers import Workers
from support.backtests import random_prices


class PerThread(threading.local):
    """A library like MKL, whose limit is each thread's own."""

    num_threads = 2

    def set_num_threads(self, threads):
        self.num_threads = threads


@pytest.fixture(autouse=True)
def threaded_libraries(monkeypatch):
    """The test's thread sets the limit, as any earlier solve or scikit-learn may have."""
    with threadpool_limits(2, "blas"):
        # SCS brings a BLAS that has no threads.
        libraries = [one for one in (*blas._libraries(), PerThread()) if one.num_threads == 2]
        monkeypatch.setattr(blas, "_libraries", lambda: libraries)
        yield


def counts(_=None):
    return {library.num_threads for library in blas._libraries()}


def test_every_thread_of_a_call_is_limited_whichever_thread_makes_it():
    def seen():
        with Workers(3, None) as workers:
            within = counts().union(*workers.map(counts, range(6)))
        return within, counts()

    assert seen() == ({1}, {2})
    with ThreadPoolExecutor(1) as other:
        assert other.submit(seen).result() == ({1}, {2})


def test_the_limit_lasts_until_the_last_of_two_calls_ends():
    second = blas.serial_blas()
    with ThreadPoolExecutor(1) as other:
        with blas.serial_blas():
            other.submit(second.__enter__).result()
        assert other.submit(counts).result() == {1}
        other.submit(second.__exit__, None, None, None).result()
        assert other.submit(counts).result() == counts() == {2}


def test_a_thread_that_starts_after_the_call_leaves_no_limit():
    with ThreadPoolExecutor(1, initializer=blas.join_serial_blas) as late:
        assert late.submit(counts).result() == counts() == {2}


def test_a_bound_has_the_same_bits_on_any_thread():
    returns = log_returns(random_prices())

    def bounds():
        windows = (returns.iloc[first : first + 30] for first in range(0, 28, 2))
        return [LAM(max_assets=2).solve(window).lower_bound for window in windows]

    with ThreadPoolExecutor(1) as other:
        assert bounds() == other.submit(bounds).result()
