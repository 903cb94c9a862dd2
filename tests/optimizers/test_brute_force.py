"""Every model against brute force over all subsets, on small problems."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsefolio.optimizers import LAM, LAMAD, MAD, CVaR, LACVaR, Markowitz, Moments
from support.brute_force import ledoit_wolf
from support.problems import (
    AIMS,
    ALL_MODELS,
    LIMITED,
    LIMITS,
    QUIRKS,
    Case,
    aims,
    check_frontier,
    check_solve,
    close_targets,
    market,
    random_case,
    seeds,
    some_limits,
    some_quirks,
)


@pytest.mark.parametrize("model", ALL_MODELS)
@settings(max_examples=35)
@given(seed=seeds, quirks=some_quirks, limits=some_limits, aim=aims)
def test_any_mix_of_limits_data_and_target(model, seed, quirks, limits, aim):
    check_solve(random_case(model, seed, quirks, limits), aim)


@pytest.mark.parametrize("model", ALL_MODELS)
@pytest.mark.parametrize("limit", LIMITS)
def test_each_limit(model, limit):
    cases = [random_case(model, seed, (), [limit], assets=6, size=3) for seed in range(len(AIMS))]
    portfolios = [check_solve(case, aim) for case, aim in zip(cases, AIMS, strict=True)]
    assert any(portfolios)


@pytest.mark.parametrize("model", ALL_MODELS)
@pytest.mark.parametrize("quirk", QUIRKS)
def test_each_kind_of_degenerate_data(model, quirk):
    for seed, aim in enumerate(AIMS):
        check_solve(random_case(model, seed, [quirk], assets=5, size=3), aim)


@pytest.mark.parametrize("model", LIMITED)
@pytest.mark.parametrize(("assets", "size"), [(1, 1), (1, 10), (6, 1), (4, 4), (4, 10)])
def test_extreme_counts(model, assets, size):
    for seed, aim in enumerate(AIMS):
        check_solve(random_case(model, seed, assets=assets, size=size), aim)


@pytest.mark.parametrize("model", [LACVaR, CVaR])
@pytest.mark.parametrize("tail", [0.001, 0.05, 0.13, 0.5, 1])
def test_tails_below_one_period_in_part_and_whole(model, tail):
    case = random_case(model, 1, assets=6, size=3, periods=20).using(tail=tail)
    for aim in ("none", "exact", "at least"):
        assert check_solve(case, aim)


@pytest.mark.parametrize("model", [Markowitz, CVaR, MAD])
def test_the_ends_of_the_range_are_single_assets(model):
    for seed in range(60):
        returns = market(7, 20, seed, ["uneven"])
        for ticker in (returns.mean().idxmin(), returns.mean().idxmax()):
            portfolio = model().solve(returns, returns[ticker].mean())
            assert portfolio.weights[ticker] == pytest.approx(1)
            assert (np.count_nonzero(portfolio.weights), portfolio.status) == (1, "optimal")


@pytest.mark.parametrize("model", ALL_MODELS)
def test_a_market_of_one_riskless_asset(model):
    assert check_solve(Case(model(), pd.DataFrame({"CASH": [0.001] * 4}), {}))


@pytest.mark.parametrize("model", LIMITED)
def test_assets_that_cannot_be_held_do_not_count_towards_min_assets(model):
    case = random_case(model, 3551, ["coarse"], ["min_assets", "bounds"])
    assert check_solve(case, "none") is None
    check_frontier(case, targets=close_targets(case))


@pytest.mark.parametrize("solver", ["native", "highs", "clarabel"])
def test_means_that_differ_only_by_rounding_all_meet_the_target(solver):
    for limits in (["totals"], ["totals", "caps"]):
        case = random_case(Markowitz, 8086, ["equal means", "rounded"], limits)
        assert check_solve(case.using(solver=solver), "exact")


@settings(max_examples=35)
@given(
    seed=seeds,
    limits=st.lists(st.sampled_from(["bounds", "caps", "include"]), unique=True),
    aim=aims,
)
def test_the_search_that_keeps_every_set_finds_the_optimum(seed, limits, aim):
    case = random_case(LAM, seed, (), limits).using(beam=None, effort="search")
    if portfolio := check_solve(case, aim, proved=False):
        keywords, target = case.aim(aim)
        least = case.brute.least_risk(target, keywords["at_least"])
        assert portfolio.risk == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize(("assets", "periods"), [(5, 40), (30, 10), (12, 12), (1, 9), (4, 2)])
def test_ledoit_wolf_is_the_papers_estimator(assets, periods):
    returns = market(assets, periods)
    moments = Moments(returns.mean().to_numpy(), ledoit_wolf(returns.to_numpy()))
    shrunk = Markowitz(covariance="ledoit-wolf").solve(returns)
    assert shrunk.risk == pytest.approx(Markowitz().solve(moments).risk, rel=1e-9, abs=1e-18)


@pytest.mark.parametrize("model", ALL_MODELS)
@pytest.mark.parametrize("factor", [1e-8, 100, 1e8])
def test_units_do_not_change_the_weights(model, factor):
    case = random_case(model, 3, assets=12, size=4, periods=60)
    scaled = Case(case.optimizer, case.returns * factor, {})
    plain, other = (each.solve(target_level=0.4) for each in (case, scaled))
    np.testing.assert_allclose(other.weights, plain.weights, atol=1e-6)
    assert other.status == "optimal"


@pytest.mark.parametrize("model", [LAM, LAMAD])
def test_an_index_made_of_few_assets_is_tracked_exactly(model):
    returns = market(15, 40)
    index = returns[["A2", "A7", "A11"]] @ [0.5, 0.3, 0.2]
    portfolio = model(max_assets=3).solve(returns, track=index)
    held = portfolio.weights[portfolio.weights > 0].to_dict()
    assert held == pytest.approx({"A2": 0.5, "A7": 0.3, "A11": 0.2})
    assert portfolio.status == "optimal"
