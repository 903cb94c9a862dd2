"""The highest Sharpe ratio."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsefolio.optimizers import LAM, InfeasibleError, Markowitz
from support.problems import (
    LIMITS,
    Case,
    check_sharpe,
    market,
    random_case,
    seeds,
    some_limits,
    some_quirks,
)

MODELS = [LAM, Markowitz]


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=35)
@given(seeds, some_quirks, some_limits, st.sampled_from([0.0, 0.05, -0.05]))
def test_any_mix_equals_brute_force(model, seed, quirks, limits, rate):
    case = random_case(model, seed, quirks, limits)
    check_sharpe(case, rate * case.brute.scale)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("limit", LIMITS)
def test_each_limit(model, limit):
    for seed in range(3):
        check_sharpe(random_case(model, seed, (), [limit], assets=6, size=3), 0.0005)


@pytest.mark.parametrize("shortcut", [{"effort": "search"}, {"relative_gap": 0.1}], ids=str)
def test_shortcuts_keep_the_bound_true(shortcut):
    for seed in range(8):
        check_sharpe(random_case(LAM, seed, assets=7, size=2).using(**shortcut), proved=False)


@pytest.mark.parametrize("model", MODELS)
def test_cash_that_earns_the_risk_free_rate_does_not_hide_the_best_ratio(model):
    for seed in range(12):
        case = random_case(model, seed, assets=6, size=3, periods=40)
        check_sharpe(Case(case.optimizer, case.returns.assign(CASH=0.0005), {}), 0.0005)


@pytest.mark.parametrize("model", MODELS)
def test_says_so_when_no_asset_beats_the_risk_free_rate(model):
    with pytest.raises(InfeasibleError, match=r"No asset beats the risk-free rate.*per period"):
        model().max_sharpe(market(6, 40), risk_free=0.04)


def test_says_so_when_the_limits_leave_only_the_risk_free_rate():
    case = random_case(LAM, 1432, ["coarse"], ["min_assets", "include"])
    assert case.brute.highest_mean() == pytest.approx(0, abs=1e-15)
    with pytest.raises(InfeasibleError, match="beats the risk-free rate"):
        case.optimizer.max_sharpe(case.returns)


@pytest.mark.parametrize(
    ("model", "seed", "quirks", "limits"),
    [
        (LAM, 260, ["rounded", "coarse"], ["include", "track"]),
        (LAM, 164, ["zeros", "riskless"], ["track", "counts", "caps"]),
        (Markowitz, 203, ["few periods", "riskless"], ["ledoit-wolf", "track_weights"]),
        (LAM, 1418, ["uneven", "duplicates"], ["ledoit-wolf", "forecasts", "track_weights"]),
        (LAM, 1500, ["duplicates", "few periods"], ["tight caps", "track"]),
    ],
)
def test_a_riskless_mix_does_not_stop_the_proof(model, seed, quirks, limits):
    check_sharpe(random_case(model, seed, quirks, limits))
