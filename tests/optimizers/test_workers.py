"""Threads, executors, Ctrl-C, and a quiet standard output."""

import multiprocessing
import pickle
import signal
import subprocess
import sys
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest

from sparsefolio.optimizers import LAM, LAMAD
from sparsefolio.optimizers.solvers import workers
from support import ROOT
from support.problems import ALL_MODELS, LIMITED, market, random_case

LONG_PROOF = """
import sys, threading
import numpy as np
from sparsefolio.optimizers import MODELS

returns = np.random.default_rng(0).normal(0.001, 0.02, (150, 300))
optimizer = MODELS[sys.argv[1]](max_assets=12, effort="prove", threads=2)
optimizer.frontier(returns[:, :16], points=3)  # loads the kernels
threading.Timer(2, print, ["proving"], {"flush": True}).start()
try:
    optimizer.solve(returns) if sys.argv[2] == "solve" else optimizer.frontier(returns, points=4)
except KeyboardInterrupt:
    print("interrupted")
"""

AWKWARD_LIMITS = """
from sparsefolio.optimizers import LAMAD
from support.problems import check_solve, random_case

case = random_case(LAMAD, 1870, (), ["track", "counts", "tight caps", "no minimum"])
check_solve(case.using(effort="search"), "an asset's mean", proved=False)
"""


def assert_identical(frontier, other):
    pd.testing.assert_frame_equal(frontier.to_frame(), other.to_frame(), check_exact=True)
    pd.testing.assert_frame_equal(frontier.weights, other.weights, check_exact=True)


@pytest.mark.parametrize("model", ALL_MODELS)
@pytest.mark.parametrize("effort", ["search", "prove"])
def test_threads_and_executors_do_not_change_a_frontier(model, effort):
    case = random_case(model, 0, ["duplicates"], ["caps"], assets=18, size=4, periods=40)
    case = case.using(effort=effort)
    alone = case.frontier(points=70)
    assert_identical(case.using(threads=5).frontier(points=70), alone)
    with ThreadPoolExecutor(3) as executor:
        assert_identical(case.frontier(points=70, executor=executor), alone)


@pytest.mark.parametrize("model", LIMITED)
def test_threads_do_not_change_a_hard_point(model):
    case = random_case(model, 0, assets=60, size=5, periods=50).using(effort="balanced")
    alone, shared = case.solve(), case.using(threads=4).solve()
    pd.testing.assert_series_equal(alone.weights, shared.weights, check_exact=True)
    assert alone.lower_bound == shared.lower_bound


def test_another_process_gives_the_same_frontier():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        for model in (LAM, LAMAD):
            case = random_case(model, 0, (), ["totals"], assets=18, size=3, periods=40)
            assert_identical(case.frontier(points=20, executor=executor), case.frontier(points=20))


def test_one_optimizer_serves_several_threads_at_once():
    case, levels = random_case(LAM, 0, assets=20, size=4, periods=60), [0, 0.2, 0.4, 0.6]

    def risk_at(level):
        return case.solve(target_level=level).risk

    with ThreadPoolExecutor(4) as callers:
        assert list(callers.map(risk_at, levels)) == [risk_at(level) for level in levels]


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
@pytest.mark.parametrize("arguments", [("lam", "solve"), ("lamad", "frontier")], ids=" ".join)
def test_ctrl_c_stops_a_proof_that_would_not_end(arguments):
    # A runner started in the background ignores the signal, and so would its children.
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + LONG_PROOF
    command = [sys.executable, "-c", script, *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "proving\n"
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=300)[0] == "interrupted\n"
        finally:
            process.kill()
    assert process.returncode == 0


def test_no_solver_writes_to_standard_output():
    command = [sys.executable, "-c", AWKWARD_LIMITS]
    run = subprocess.run(command, cwd=ROOT / "tests", capture_output=True, text=True, check=True)
    assert run.stdout == ""


class Post(Executor):
    """Runs each job at once, as another process would, and counts the bytes that it was sent."""

    sent = 0

    def submit(self, function, *arguments):
        letter, future = pickle.dumps((function, arguments)), Future()
        self.sent += len(letter)
        function, arguments = pickle.loads(letter)
        future.set_result(function(*arguments))
        return future


def test_an_executor_is_sent_the_problem_once():
    case, post = random_case(LAMAD, 0, assets=14, size=3, periods=3000), Post()
    case = case.using(effort="search")
    assert_identical(case.frontier(points=4, executor=post), case.frontier(points=4))
    assert 1 <= post.sent / case.returns.to_numpy().nbytes < 2


def test_turns_share_the_time_that_is_left(monkeypatch):
    now = 0.0
    monkeypatch.setattr(workers, "solver_time", lambda: now)
    clock, allowed = workers.Workers(1, 12), []
    for used in clock.in_turn([0, 4, 1, 7]):
        allowed.append(clock.seconds_left)
        now += used
    assert allowed == pytest.approx([3, 4, 4, 7])


@pytest.mark.parametrize("model", LIMITED)
def test_with_no_time_the_holdings_are_still_an_answer(model):
    returns = market(120, 80)
    holdings = dict.fromkeys(returns.columns[:10], 0.1)
    optimizer = model(max_turnover=0.1, time_limit=0, threads=1)
    portfolio = optimizer.solve(returns, holdings=holdings)
    assert portfolio.risk < optimizer.risk_of(returns.iloc[:, :10].mean(axis=1))
