"""The least turnover among the portfolios that are good enough."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsefolio.optimizers import LAM, LAMAD, Markowitz
from support.problems import (
    ALL_MODELS,
    check_keeping,
    market,
    random_case,
    seeds,
    some_limits,
    some_quirks,
)

shares = st.sampled_from([0, 0.02, 0.1, 0.5])
efforts = st.sampled_from(["balanced", "prove"])


@pytest.mark.parametrize("model", ALL_MODELS)
@settings(max_examples=20)
@given(
    seeds, some_quirks, some_limits, shares, efforts, st.sampled_from(["none", "exact", "at least"])
)
def test_the_least_risk_equals_brute_force(model, seed, quirks, limits, share, effort, aim):
    case = random_case(model, seed, quirks, limits).using(effort=effort)
    check_keeping(case, share, **case.aim(aim)[0])


@pytest.mark.parametrize("model", [LAM, Markowitz])
@settings(max_examples=15)
@given(seeds, some_quirks, some_limits, shares)
def test_the_highest_sharpe_ratio_equals_brute_force(model, seed, quirks, limits, share):
    check_keeping(random_case(model, seed, quirks, limits), share, "max_sharpe")


@pytest.mark.parametrize("model", ALL_MODELS)
@settings(max_examples=8)
@given(seeds, some_quirks, some_limits, shares)
def test_the_most_return_equals_brute_force(model, seed, quirks, limits, share):
    case = random_case(model, seed, quirks, limits)
    if (least := case.brute.least_risk()) < np.inf:
        cap = least + 0.3 * abs(least) + 1e-3 * case.brute.unit
        check_keeping(case, share, "max_return", max_risk=cap)


def test_through_cvxpy():
    for seed in range(3):
        assert check_keeping(random_case(LAMAD, seed, assets=6, size=3).using(solver="highs"), 0.1)


@pytest.mark.parametrize("model", ALL_MODELS)
def test_holdings_that_qualify_are_not_traded_at_all(model):
    returns = market(12, 200)
    holdings = model(threads=1).solve(returns.iloc[:-4]).weights
    kept = model(keep_within=0.1, threads=1).solve(returns, holdings=holdings)
    assert kept.weights.equals(holdings)
    assert not kept.optimum.weights.equals(holdings)
    assert kept.optimum.status == "optimal"
    assert kept.gap == pytest.approx(1 - kept.optimum.risk / kept.risk, abs=1e-6)


def test_no_time_left_gives_a_portfolio_that_is_good_enough():
    returns, holdings = market(30, 60), {"A1": 0.5, "A2": 0.5}
    kept = LAM(max_assets=4, keep_within=0.1, time_limit=0).solve(returns, holdings=holdings)
    assert kept.risk <= 1.1 * kept.optimum.risk * (1 + 1e-8)


@pytest.mark.parametrize("holdings", [None, {}, pd.Series(0.0, ["A1"])])
def test_with_nothing_to_keep_it_takes_the_optimum(holdings):
    returns = market(8, 40)
    kept = LAM(max_assets=3, keep_within=0.1).solve(returns, holdings=holdings)
    assert kept.weights.equals(LAM(max_assets=3).solve(returns).weights)
    assert kept.optimum is None


def test_what_it_cannot_mean_is_refused():
    with pytest.raises(ValueError, match=r"keep_within must be between 0 and 1.*write 0\.1"):
        LAM(keep_within=10)
    model = LAM(keep_within=0.1)
    for method in (model.frontier, model.frontiers, model.solve_sizes):
        with pytest.raises(ValueError, match="keep_within chooses one portfolio"):
            method(market(4, 20), holdings={"A1": 1.0})
