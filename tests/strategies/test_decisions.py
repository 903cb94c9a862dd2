"""Schedules, changing markets and mandates."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from sparsefolio.datafeeds import DataError, DataWarning, load_prices
from sparsefolio.datafeeds.yahoo.traded import remember_trades
from sparsefolio.optimizers import LAM, LAMAD, EqualWeight, Group, LACVaR, Markowitz
from sparsefolio.strategies import backtest
from support import DATA, needs_data
from support.backtests import average_of, ledger, random_prices, replay

PRICES = random_prices()
DATES = PRICES.index
RETURNS = np.log(PRICES / PRICES.shift())
DAILY = random_prices(rows=600, freq="B")


def blanked(ticker, start, stop=None):
    prices = PRICES.copy()
    prices.loc[DATES[start:stop], ticker] = np.nan
    return prices


@pytest.mark.parametrize(
    ("rules", "rows"),
    [
        ({}, [48]),
        ({"window": 10}, [10]),
        ({"window": 19, "rebalance": 20}, [19, 39, 59]),
        ({"split": DATES[30] + pd.Timedelta(days=3), "window": 10, "rebalance": 20}, [30, 50]),
        ({"split": DATES[-1]}, [59]),
    ],
)
def test_decision_rows(rules, rows):
    result = backtest(EqualWeight(), PRICES, **rules)
    assert list(result.weights.index) == list(result.trades["date"].unique()) == list(DATES[rows])


@pytest.mark.parametrize(
    ("name", "period"), [("monthly", "M"), ("quarterly", "Q"), ("yearly", "Y")]
)
def test_calendar_schedules_decide_on_the_first_row_of_each_period(name, period):
    dates = DAILY.index[30:]
    result = backtest(EqualWeight(), DAILY, window=30, rebalance=name)
    assert list(result.weights.index) == list(dates[~dates.to_period(period).duplicated()])


@pytest.mark.parametrize("simple", [False, True])
def test_each_estimate_uses_its_own_window_and_kind_of_return(simple):
    returns = np.expm1(RETURNS) if simple else RETURNS
    result = backtest(Markowitz(), PRICES, window=20, rebalance=15, simple_returns=simple)
    for date, weights in result.weights.iterrows():
        expected = Markowitz().solve(returns.loc[:date].iloc[-20:]).weights
        np.testing.assert_allclose(weights, expected, atol=1e-8)


def test_weekly_returns_from_daily_prices():
    result = backtest(Markowitz(), DAILY, window=30, rebalance=203, weekly_returns=True)
    assert list(result.weights.index) == list(DAILY.index[150::203])
    for date, weights in result.weights.iterrows():
        weekly = np.log(DAILY.loc[:date].iloc[-151::5]).diff().dropna()
        np.testing.assert_allclose(weights, Markowitz().solve(weekly).weights, atol=1e-8)
    assert (result.periods_per_year, result.risk_periods_per_year) == (252, 52)


def test_a_yearly_target_is_converted_to_the_estimates_period():
    prices = DAILY.mul(np.exp(np.outer(np.arange(600), np.linspace(0, 0.02, 6))))
    result = backtest(Markowitz(), prices, annual_return=60.0, weekly_returns=True)
    assert result.decisions["expected_return"].iloc[0] == pytest.approx(np.log(61) / 52)


def test_max_sharpe():
    result = backtest(LAM(max_assets=2), PRICES, window=40, max_sharpe=True, risk_free=-0.01)
    expected = LAM(max_assets=2).max_sharpe(RETURNS.iloc[1:41], risk_free=-0.01).weights
    np.testing.assert_allclose(result.weights.iloc[0], expected, atol=1e-8)
    with pytest.raises(ValueError, match="works with LAM and Markowitz"):
        backtest(LAMAD(), PRICES, max_sharpe=True)


def test_a_late_listing_joins_once_it_has_a_full_window():
    result = backtest(EqualWeight(), blanked("A0", 0, 15), window=10, rebalance=1)
    assert result.weights["A0"].gt(0).idxmax() == DATES[25]


def test_without_a_window_a_late_listing_never_joins_and_that_is_said():
    with pytest.warns(DataWarning, match="never be bought: A0. Give a window"):
        result = backtest(EqualWeight(), blanked("A0", 0, 15), split=DATES[10], rebalance=5)
    assert not result.weights["A0"].any()


@pytest.mark.parametrize(("gap", "carry", "ends"), [(5, 5, False), (6, 5, True), (1, 0, True)])
def test_a_price_is_carried_for_a_few_rows_only(gap, carry, ends):
    prices = blanked("A0", 20, 20 + gap)
    with pytest.warns(DataWarning, match="pause in trading") if ends else nullcontext():
        result = backtest(EqualWeight(), prices, window=10, rebalance=1, carry=carry)
    absent = result.weights.index[result.weights["A0"] == 0]
    assert list(absent) == (list(DATES[20 + carry : 30 + gap]) if ends else [])
    np.testing.assert_allclose(result.value, replay(prices, result.trades, 1e5)[1].iloc[10:])
    assert any("gap" in note and "A0" in note for note in result.notes) == ends


def test_an_ended_holding_is_sold_at_its_last_price_at_the_next_rebalance():
    prices = blanked("A0", 23)
    result = backtest(EqualWeight(), prices, window=10, rebalance=10, cost_bps=10)
    last = PRICES["A0"].iloc[22]
    assert result.ended.to_numpy().tolist() == [[DATES[30], "A0", DATES[22], last]]
    expected = ledger(prices, result.weights, cost_bps=10)
    np.testing.assert_allclose(result.value, expected, rtol=1e-11)


def test_an_ended_holding_that_is_never_sold_is_noted():
    result = backtest(EqualWeight(), blanked("A0", 23), window=10)
    assert "ended series: A0 (2020-06-05)" in result.notes[0]


def test_an_asset_that_ends_before_a_lagged_trade_is_not_bought():
    result = backtest(EqualWeight(), blanked("A0", 7), window=10, lag=3)
    assert "A0" not in set(result.trades["ticker"])
    assert result.holdings.loc[DATES[13]].sum() == pytest.approx(5 / 6)
    assert "stayed in cash" in result.notes[0]


def test_a_zero_price_is_missing():
    with pytest.warns(DataWarning, match="zero counts as missing: A0"):
        result = backtest(EqualWeight(), blanked("A0", 50, 52).fillna(0.0))
    assert result.value.equals(backtest(EqualWeight(), blanked("A0", 50, 52)).value)


def test_a_window_that_cannot_meet_the_target_keeps_the_holdings():
    best = RETURNS.rolling(10).mean().max(axis=1).iloc[10::5]
    target = best.nsmallest(4).iloc[2:].mean()
    result = backtest(
        Markowitz(), PRICES, window=10, rebalance=5, target_return=target, at_least=True
    )
    assert list(result.skipped["date"]) == list(best.index[best < target])
    assert list(result.weights.index) == list(best.index[best > target])
    assert result.skipped["cause"].str.contains("target").all()
    invested = result.value.loc[result.weights.index[0] :]
    np.testing.assert_allclose(invested, ledger(PRICES, result.weights), rtol=1e-11)


def test_a_skipped_window_still_sells_what_has_ended():
    optimizer = Markowitz(max_weight=1 / 6 + 1e-3)
    result = backtest(optimizer, blanked("A0", 23), window=10, rebalance=10)
    assert list(result.skipped["date"]) == list(DATES[30::10])
    assert list(result.trades.loc[result.trades["date"] >= DATES[30], "ticker"]) == ["A0"]


def test_membership_limits_the_market_at_each_date():
    members = pd.DataFrame(
        [
            ("A0", None, DATES[20]),
            ("A0", DATES[50], None),
            ("A1", DATES[20], None),
            ("A2", None, None),
            ("GONE", None, DATES[5]),
        ],
        columns=["ticker", "from", "to"],
    )
    with pytest.warns(DataWarning, match=r"without prices \(GONE\)"):
        result = backtest(EqualWeight(), PRICES, membership=members, window=10, rebalance=10)
    held = [" ".join(row.index[row > 0]) for _, row in result.weights.iterrows()]
    assert held == ["A0 A2", "A0 A1 A2", "A1 A2", "A1 A2", "A0 A1 A2"]
    assert result.has_membership
    assert result.ended.empty


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"ticker": ["A0"], "from": [None]}, "columns ticker, from and to"),
        ({"ticker": ["a0"], "from": [None], "to": [None]}, "Spell them like A0"),
        ({"ticker": ["A0"], "from": ["soon"], "to": [None]}, "must hold dates"),
        ({"ticker": ["A0"], "from": ["2021-01-01"], "to": ["2020-01-01"]}, "ends before it starts"),
    ],
)
def test_a_bad_membership_table_is_refused(members, message):
    with pytest.raises(DataError, match=message):
        backtest(EqualWeight(), PRICES, membership=pd.DataFrame(members))


def test_limits_on_an_asset_apply_from_when_it_is_in_the_market():
    optimizer = LAM(max_assets=3, include=["A0"], groups=[Group("G", ["A0", "A1"], max_total=0.3)])
    weights = backtest(optimizer, blanked("A0", 0, 15), window=10, rebalance=10).weights
    assert list(weights["A0"] > 0) == [False, False, True, True, True]
    assert (weights["A0"] + weights["A1"] <= 0.3 + 1e-9).all()


@pytest.mark.parametrize("model", [LAM, LACVaR, LAMAD])
def test_turnover_is_limited_from_the_drifted_weights_after_a_free_first_purchase(model):
    result = backtest(model(max_assets=3, max_turnover=0.1), PRICES, window=10, rebalance=10)
    free = backtest(model(max_assets=3), PRICES, window=10, rebalance=10)
    np.testing.assert_allclose(result.weights.iloc[0], free.weights.iloc[0], atol=1e-9)
    weights, closes = result.weights.to_numpy(), PRICES.to_numpy()[10::10]
    drifted = weights[:-1] * closes[1:] / closes[:-1]
    turnover = np.abs(weights[1:] - drifted / drifted.sum(axis=1, keepdims=True)).sum(axis=1) / 2
    assert turnover.max() == pytest.approx(0.1, abs=1e-7)
    np.testing.assert_allclose(result.turnover, turnover, atol=1e-9)
    assert free.turnover.max() > 0.2


def test_replacing_an_ended_holding_is_free_of_the_turnover_limit():
    optimizer = LAM(max_assets=2, min_weight=0.4, include=["A0"], max_turnover=0.05)
    result = backtest(optimizer, blanked("A0", 13), window=10, rebalance=10)
    assert DATES[20] in result.weights.index
    assert result.holdings.loc[DATES[20]].sum() == pytest.approx(1)


@pytest.mark.parametrize("model", [LAM, LACVaR, LAMAD])
def test_tracking_finds_the_assets_that_make_up_the_index(model):
    index = np.exp((0.7 * RETURNS["A1"] + 0.3 * RETURNS["A4"]).fillna(0).cumsum())
    result = backtest(model(max_assets=2), PRICES, index, window=30, track=True, target_return=0)
    np.testing.assert_allclose(result.weights.iloc[0], [0, 0.7, 0, 0, 0.3, 0], atol=1e-5)


def test_tracking_error_in_and_out_of_sample():
    index = average_of(PRICES)
    result = backtest(LAM(max_assets=2), PRICES, index, window=30, track=True)
    moves, decision = np.log(index).diff(), result.decisions.iloc[0]
    inside = (RETURNS @ result.weights.iloc[0] - moves).iloc[1:31]
    outside = (np.log(result.value).diff() - moves).dropna()
    assert decision["tracking_error_in"] == pytest.approx(inside.std() * 52**0.5)
    assert decision["tracking_error_out"] == pytest.approx(outside.std() * 52**0.5)
    assert decision["predicted_risk"] == pytest.approx(inside.var())
    assert decision["realised_risk"] == pytest.approx(outside.var())


@needs_data
def test_twenty_stocks_with_late_listings():
    prices = load_prices(DATA / "exports/pyportfolioopt_stock_prices.csv")
    result = backtest(LAM(max_assets=5), prices, window=252, rebalance="quarterly", cost_bps=10)
    assert list(result.value.index) == list(prices.index[252:])
    assert result.decisions["eligible"].iloc[0] < result.decisions["eligible"].iloc[-1] == 20
    expected = ledger(prices, result.weights, cost_bps=10)
    np.testing.assert_allclose(result.value, expected, rtol=1e-10, equal_nan=False)


def test_a_snapshot_that_lacks_a_ticker_bars_it_on_that_very_day():
    members = pd.DataFrame({"ticker": ["A0", "A1"], "from": None, "to": [DATES[20], None]})
    members.attrs["to"] = "excluded"
    result = backtest(EqualWeight(), PRICES, membership=members, window=10, rebalance=10)
    assert list(result.weights["A0"].iloc[:2]) == [0.5, 0]


def test_shares_of_a_fetched_table_in_pence_are_counted_in_pounds():
    pence = 100 * PRICES
    remember_trades(pence, pence, pence, dict.fromkeys(pence, "GBp"), None)
    result = backtest(EqualWeight(), pence, whole_shares=True)
    pounds = backtest(EqualWeight(), PRICES, whole_shares=True)
    assert result.trades["shares"].equals(pounds.trades["shares"])
    assert "pence" in result.notes[0]
