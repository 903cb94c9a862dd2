"""General solvers through CVXPY give what the native solver does."""

import numpy as np
import pytest
from hypothesis import given, settings

from sparsefolio.datafeeds import load_sample, log_returns
from sparsefolio.optimizers import LAM, LAMAD, MAD, CVaR, LACVaR, Markowitz, SolveError
from support.problems import (
    Case,
    aims,
    check_frontier,
    check_sharpe,
    check_solve,
    close_targets,
    market,
    random_case,
    seeds,
    some_limits,
    some_quirks,
)

MIXED_INTEGER = [
    (LACVaR, "highs"),
    (LAMAD, "highs"),
    (LAM, "scip"),
    (LACVaR, "scip"),
    (LAMAD, "scip"),
]
CONVEX = [(CVaR, "highs"), (MAD, "highs"), (Markowitz, "highs"), (Markowitz, "clarabel")]


@pytest.mark.parametrize(("model", "solver"), MIXED_INTEGER + CONVEX)
@settings(max_examples=10)
@given(seeds, some_quirks, some_limits, aims)
def test_equals_brute_force(model, solver, seed, quirks, limits, aim):
    check_solve(random_case(model, seed, quirks, limits).using(solver=solver), aim)


@pytest.mark.parametrize(("model", "solver"), MIXED_INTEGER)
def test_a_frontier_equals_the_native_one(model, solver):
    case = random_case(model, 0, assets=10, size=3, periods=30)
    native, other = (case.using(solver=s).frontier(points=5).to_frame() for s in ("native", solver))
    np.testing.assert_allclose(other["risk"], native["risk"], rtol=1e-6)
    assert other["status"].tolist() == native["status"].tolist()


def test_the_highest_sharpe_ratio_by_scip():
    check_sharpe(random_case(LAM, 0, assets=6, size=2).using(solver="scip"))


@pytest.mark.parametrize(("model", "solver"), MIXED_INTEGER[:3])
@pytest.mark.parametrize("seconds", [0, 0.3])
def test_a_time_limit_gives_a_portfolio_and_never_zeros(model, solver, seconds):
    case = Case(model(max_assets=5, solver=solver, time_limit=seconds), market(80, 100), {})
    portfolio = case.solve(target_level=0.1)
    assert case.brute.broken_limits(portfolio.weights.to_numpy()) == []
    assert portfolio.risk == pytest.approx(case.brute.risk(portfolio.weights.to_numpy()))
    assert 0 <= portfolio.gap < np.inf
    assert portfolio.status == "feasible"


@pytest.mark.parametrize(("model", "solver"), MIXED_INTEGER[:3])
def test_a_time_limit_keeps_the_bounds_true(model, solver):
    case = random_case(model, 1, assets=6, size=2).using(solver=solver, time_limit=0.05)
    check_frontier(case, proved=False, targets=close_targets(case, 2))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"solver": "highs"}, "'highs' cannot solve.*mixed-integer quadratic.*'native'"),
        ({"solver": "simplex"}, "'simplex' is not installed.*'native'"),
    ],
)
def test_an_unfit_solver_is_refused_with_those_that_fit(keywords, message):
    with pytest.raises(ValueError, match=message):
        LAM(**keywords)


def test_scip_tracks_an_index_that_is_among_the_assets():
    limits = ["turnover", "track", "no minimum"]
    case = random_case(MAD, 10768, ["huge", "duplicates"], limits)
    assert check_solve(case.using(solver="scip"), "exact")


def test_scip_proves_a_risk_far_below_a_typical_assets():
    assert check_solve(random_case(LAM, 10503, ["uneven"], ["caps"]).using(solver="scip"))


def test_a_solver_that_gives_up_is_named_with_its_status():
    returns = log_returns(load_sample()[0]).iloc[-80:]
    with pytest.raises(SolveError, match=r"'osqp' ended with the status 'user_limit'.*'auto'"):
        CVaR(solver="osqp").solve(returns)
