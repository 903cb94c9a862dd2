"""Orders in whole lots, against trying every combination."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsefolio.datafeeds import DataError, DataWarning
from sparsefolio.optimizers import LAM, Exposure, Group, Markowitz
from sparsefolio.strategies import backtest, plan_orders
from support.backtests import random_prices

TICKERS = list("ABCD")
PRICES = pd.Series({"A": 10.0, "B": 20.0, "C": 5.0})


def shares(plan):
    return plan.orders.set_index("ticker")["shares"].to_dict()


def every_order(weights, prices, held, lots, cash, rate, fee, least):
    """Each affordable list of changes in shares, with the amounts and the value that it leaves."""
    value = cash + held @ prices
    choices = [
        lot * np.arange(-(own // lot), (value - own * price) // (lot * price) + 1)
        if weight
        else [-own]
        for weight, price, own, lot in zip(weights, prices, held, lots, strict=True)
    ]
    changes = np.array(list(itertools.product(*choices)))
    sizes = np.abs(changes) * prices
    left = value - (rate * sizes + fee * (sizes > 0)).sum(axis=1)
    amounts = (held + changes) * prices
    placeable = ((sizes == 0) | (sizes >= least) | (weights == 0)).all(axis=1)
    allowed = placeable & (amounts.sum(axis=1) <= left)
    return changes[allowed], amounts[allowed], left[allowed]


def value_after_exact_orders(weights, amounts, cash, rate, fee):
    value = left = cash + amounts.sum()
    for _ in range(50):
        sizes = np.abs(weights * left - amounts)
        left = value - rate * sizes.sum() - fee * np.count_nonzero(sizes)
    return left


@settings(max_examples=120)
@given(
    seed=st.integers(0, 100_000),
    costs=st.sampled_from([(0, 0), (50, 0), (10, 3)]),
    least=st.sampled_from([0, 0, 1500]),
    limited=st.booleans(),
)
def test_the_lots_are_the_nearest_of_all_that_keep_the_limits(seed, costs, least, limited):
    rng, (rate, fee) = np.random.default_rng(seed), (costs[0] / 1e4, costs[1])
    lots, cash = rng.choice([10, 50, 100], 4), float(rng.integers(500, 9000))
    prices = (rng.uniform(600, 2500, 4) / lots).round(2)
    weights = np.append(0.1 + 0.7 * rng.dirichlet(np.ones(3)), 0)
    held = (rng.uniform(0, 3, 4) * lots).round() * rng.integers(0, 2, 4)
    low, high, pair = weights[:3].min(), weights.max() + 0.02, weights[0] + weights[1]
    group = Group("AB", ["A", "B"], min_total=pair - 0.08, max_total=pair + 0.02)
    lam = LAM(max_assets=3, min_weight=low, max_weight=high, include="C", groups=[group])

    with warnings.catch_warnings(record=True, action="always") as caught:
        plan = plan_orders(
            pd.Series(weights, TICKERS),
            pd.Series(prices, TICKERS),
            cash=cash,
            holdings=pd.Series(held, TICKERS),
            cost_bps=costs[0],
            fee=fee,
            lot_size=dict(zip(TICKERS, lots, strict=True)),
            min_order_value=least,
            optimizer=lam if limited else None,
        )

    changes, amounts, left = every_order(weights, prices, held, lots, cash, rate, fee, least)
    chosen = np.array([shares(plan).get(ticker, 0) for ticker in TICKERS])
    (row,) = np.flatnonzero((changes == chosen).all(axis=1))
    assert plan.cash == pytest.approx(left[row] - amounts[row].sum())
    after = amounts / left[:, None]
    kept = ((after == 0) | (after >= low)).all(axis=1) & (after <= high).all(axis=1)
    kept &= (after[:, 2] > 0) & (np.abs(after[:, :2].sum(axis=1) - pair + 0.03) <= 0.05)
    kept |= not limited
    said = " ".join(str(one.message) for one in caught)
    assert ("No whole lots can" in said) == (not kept.any())
    assert ("stays in cash" in said) == (amounts[row, :3] == 0).any()
    if kept.any():
        wanted = weights * value_after_exact_orders(weights, held * prices, cash, rate, fee)
        distances = np.abs(amounts - wanted).sum(axis=1)
        assert kept[row]
        assert distances[row] == pytest.approx(distances[kept].min(), abs=3 * fee + 1e-6)


def test_where_no_lots_keep_a_floor_the_ceilings_are_still_kept():
    lam = LAM(max_weight=0.5, include="B")
    weights = pd.Series({"A": 0.5, "B": 0.1, "C": 0.4})
    with pytest.warns(DataWarning, match=r"B \(0.00%\) not held.* No whole lots can keep"):
        plan = plan_orders(weights, PRICES, cash=3900, lot_size=100, optimizer=lam)
    assert shares(plan) == {"A": 100, "C": 300}
    assert "No whole lot of B" in plan.notes[0]


def test_lots_keep_an_exposure_and_a_least_number_of_assets():
    weights, trading = pd.Series({"A": 0.7, "B": 0.05, "C": 0.25}), {"cash": 1e4, "lot_size": 100}
    beta = Exposure("beta", {"A": 2, "B": 1, "C": 0.1}, max_total=1.3)
    for model, expected in ((None, 700), (Markowitz(exposures=[beta]), 600)):
        with pytest.warns(DataWarning, match="No whole lot of B fits its weight"):
            plan = plan_orders(weights, PRICES, optimizer=model, **trading)
        assert shares(plan) == {"A": expected, "C": 500}
    assert shares(plan_orders(weights, PRICES, optimizer=LAM(min_assets=3), **trading))["B"] == 100


def test_lots_do_not_sell_more_than_the_turnover_allows():
    weights, account = pd.Series({"A": 0.84, "C": 0.16}), {"cash": 0, "holdings": {"A": 1000}}
    assert shares(plan_orders(weights, PRICES, lot_size=100, **account))["A"] == -200
    model = Markowitz(max_turnover=0.16)
    plan = plan_orders(weights, PRICES, lot_size=100, optimizer=model, **account)
    assert shares(plan) == {"A": -100, "C": 200}


def test_single_shares_keep_the_limits_unless_that_would_leave_an_asset_out():
    weights, cash = pd.Series({"A": 0.4, "B": 0.4, "C": 0.2}), 139
    assert plan_orders(weights, PRICES, cash=cash).weights.max() > 0.4
    plan = plan_orders(weights, PRICES, cash=cash, optimizer=LAM(max_weight=0.4))
    assert (shares(plan), plan.notes) == ({"A": 5, "B": 2, "C": 6}, ())
    equal, halves = LAM(min_weight=0.5, max_weight=0.5), pd.Series({"A": 0.5, "B": 0.5})
    with pytest.warns(DataWarning, match="break the limits.* below min_weight"):
        assert shares(plan_orders(halves, PRICES, cash=1001, optimizer=equal)) == {"A": 50, "B": 25}


def test_a_backtest_buys_the_same_lots():
    prices, model = random_prices(), Markowitz(max_weight=0.25)
    trading = {"cash": 50_000, "cost_bps": 10, "fee": 2, "lot_size": 10, "min_order_value": 100}
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        result = backtest(model, prices, window=59, **trading)
        plan = plan_orders(result.weights.iloc[0], prices, optimizer=model, **trading)
    assert len(plan.orders) >= 4
    pd.testing.assert_frame_equal(plan.orders, result.trades.drop(columns="date"))


def test_an_account_of_millions_of_lots():
    rng = np.random.default_rng(0)
    prices, weights = pd.Series(rng.uniform(0.5, 90, 12)), pd.Series(np.full(12, 1 / 12))
    trading = {"cash": 1e9, "cost_bps": 10, "fee": 5, "lot_size": 1}
    plan = plan_orders(weights, prices, optimizer=Markowitz(max_weight=1 / 12), **trading)
    assert 0 <= plan.cash < 2 * prices.sum()
    assert plan.weights.max() < 1 / 12 + 1e-7
    assert plan.notes == ()


def test_a_lot_may_be_a_fraction_and_an_unnamed_ticker_trades_in_shares():
    prices, weights = pd.Series({"BTC": 60_000.0, "A": 70.0}), pd.Series({"BTC": 0.5, "A": 0.5})
    plan = plan_orders(weights, prices, cash=1000, lot_size=pd.Series({"BTC": 0.001}))
    assert shares(plan) == pytest.approx({"BTC": 0.008, "A": 7})


def test_a_least_value_stops_small_orders_but_not_a_closing_sale():
    weights, held = pd.Series({"A": 0.5, "B": 0.5}), {"A": 105, "B": 10, "C": 3}
    plan = plan_orders(weights, PRICES, cash=735, holdings=held, min_order_value=200)
    assert shares(plan) == {"C": -3, "B": 37}


def test_a_misspelled_lot_size_is_noticed():
    weights = pd.Series({"A": 0.5, "B": 0.5})
    with pytest.warns(DataWarning, match="names BB, with no prices, and leaves B"):
        plan_orders(weights, PRICES, cash=1e4, lot_size={"A": 100, "BB": 100})
    with pytest.raises(DataError, match="names no ticker"):
        plan_orders(weights, PRICES, cash=1e4, lot_size={"X": 100})


@pytest.mark.parametrize(
    "keywords",
    [
        *({"lot_size": size} for size in (0, -100, np.nan, True, "100", {"A": 0})),
        *({"min_order_value": value} for value in (-1, np.inf, None)),
    ],
)
def test_bad_sizes_are_refused_by_name(keywords):
    with pytest.raises(ValueError, match=f"{next(iter(keywords))}.* must be"):
        plan_orders(pd.Series({"A": 1.0}), PRICES, cash=100, **keywords)
