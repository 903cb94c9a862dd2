"""The most return for a risk."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsefolio.optimizers import LAM, LAMAD, CVaR, InfeasibleError, LACVaR, Markowitz
from sparsefolio.optimizers.solvers.native.stages import NativeSolver
from support.problems import (
    ALL_MODELS,
    LIMITED,
    check_most_return,
    market,
    random_case,
    seeds,
    some_limits,
    some_quirks,
)


@pytest.mark.parametrize("model", ALL_MODELS)
@settings(max_examples=15)
@given(seeds, some_quirks, some_limits, st.sampled_from([0, 0.02, 0.3, 0.7, 1, 1.5]))
def test_any_mix_equals_brute_force(model, seed, quirks, limits, level):
    check_most_return(random_case(model, seed, quirks, limits), level)


@pytest.mark.parametrize("model", LIMITED)
@pytest.mark.parametrize(
    "shortcut", [{"effort": "search"}, {"relative_gap": 0.2}, {"time_limit": 0}], ids=str
)
def test_shortcuts_keep_the_bound_true(model, shortcut):
    for seed in range(4):
        case = random_case(model, seed, assets=7, size=2).using(**shortcut)
        check_most_return(case, 0.5, proved=False)


@pytest.mark.parametrize("model", [LAM, LAMAD])
def test_proofs_that_fall_short_still_give_a_close_bound_on_the_return(model, monkeypatch):
    solve = NativeSolver.solve

    def falling_short(self, task, workers):
        found = solve(self, replace(task, cutoff=np.inf), workers)
        for answers in found.values():
            answers.bounds *= 0.99
        return found

    case = random_case(model, 2, assets=8, size=2, periods=40)
    monkeypatch.setattr(NativeSolver, "solve", falling_short)
    found = check_most_return(case, 0.2, proved=False)
    relaxed = case.optimizer.unconstrained().max_return(case.returns, found.risk)
    assert found.status == "feasible"
    assert found.return_bound < (found.expected_return + relaxed.expected_return) / 2
    assert found.gap == pytest.approx(found.return_bound / found.expected_return - 1)


@pytest.mark.parametrize(("model", "solver"), [(LACVaR, "highs"), (LAM, "scip"), (CVaR, "highs")])
def test_through_cvxpy(model, solver):
    if solver == "scip":
        pytest.importorskip("pyscipopt")
    limits = ["exposures", "forecasts", "track_weights", "factor model"]
    cases = [random_case(model, seed, (), limits, assets=6, size=3) for seed in range(3)]
    found = [check_most_return(case.using(solver=solver), 0.4, proved=False) for case in cases]
    assert [portfolio.status for portfolio in found if portfolio].count("optimal") >= 2


@pytest.mark.parametrize("model", ALL_MODELS)
def test_the_risk_of_a_point_of_the_frontier_gives_that_point(model):
    optimizer, returns = model(threads=1), market(8, 40)
    for level in (None, 0.6, 1):
        point = optimizer.solve(returns, target_level=level, at_least=True)
        best = optimizer.max_return(returns, point.risk)
        np.testing.assert_allclose(best.weights, point.weights, atol=1e-3)
        assert best.status == "optimal"


@pytest.mark.parametrize("model", [LAM, Markowitz])
def test_a_cap_below_the_least_risk_names_that_risk(model):
    returns = market(8, 40)
    least = model().solve(returns).risk
    with pytest.raises(InfeasibleError, match=f"max_risk=.*the least found is {least:.6g}"):
        model().max_return(returns, 0.99 * least)


def test_the_cap_is_a_number_and_only_a_cvar_may_be_negative():
    with pytest.raises(ValueError, match="max_risk must be 0 or more"):
        LAM().max_return(market(4, 20), -1)
    with pytest.raises(ValueError, match="max_risk must be a finite number"):
        CVaR().max_return(market(4, 20), "10%")
    assert CVaR().max_return(market(4, 20).assign(CASH=0.002), -0.001).risk <= -0.001
