"""Keeps BLAS on one thread while any call runs: its own threads would change the rounding.

A library's limit is either the whole process's (OpenBLAS from PyPI) or each thread's own (MKL, and
OpenBLAS with OpenMP, as from conda). Calls may overlap, and start and end on any thread.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  It brings a BLAS of its own, which must be there to be found.
from threadpoolctl import ThreadpoolController

Counts = list[tuple[Any, int]]  # libraries, each with the threads that it had


class _ProcessLimit:
    """Set by the first of some overlapping calls, and lifted by the last."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._calls = 0
        self._before: Counts = []

    def __enter__(self) -> None:
        with self._lock:
            if self._calls == 0 and (before := _threaded()):
                # What another thread can change for this one is the whole process's.
                with ThreadPoolExecutor(1) as other:
                    other.submit(_limit_this_thread)
                self._before = [pair for pair in before if pair[0].num_threads == 1]
            self._calls += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._calls -= 1
            if self._calls == 0:
                _set(self._before)
                self._before = []

    def join(self) -> None:
        """A pool's thread may start after its call has ended, when nobody would lift its limit."""
        with self._lock:
            if self._calls > 0:
                _limit_this_thread()


_process_limit = _ProcessLimit()
join_serial_blas = _process_limit.join


@contextmanager
def serial_blas() -> Iterator[None]:
    """For this thread, and for any other that calls `join_serial_blas` meanwhile."""
    with _process_limit:
        before = _limit_this_thread()
        try:
            yield
        finally:
            _set(before)


def _limit_this_thread() -> Counts:
    before = _threaded()
    _set([(library, 1) for library, _ in before])
    return before


def _threaded() -> Counts:
    counts = [(library, library.num_threads or 1) for library in _libraries()]
    return [(library, threads) for library, threads in counts if threads > 1]


def _set(counts: Counts) -> None:
    for library, threads in counts:
        # threadpoolctl 3.8 lets the first thread that sets OpenBLAS's limit own it, and silently
        # ignores all others. So take it from its owner, and leave it with none.
        disown = getattr(library, "clear_controlling_thread", lambda force: None)
        disown(force=True)
        library.set_num_threads(threads)
        disown(force=True)


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
