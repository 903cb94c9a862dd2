"""Backtests against ledgers kept in plain numpy."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsefolio.datafeeds import DataError, DataWarning, load_prices
from sparsefolio.optimizers import LAM, MODELS, EqualWeight, InfeasibleError, Markowitz
from sparsefolio.strategies import backtest
from sparsefolio.strategies.trading import orders
from support import DATA, needs_data
from support.backtests import average_of, ledger, random_prices, replay

PRICES = random_prices()
INDEX = average_of(PRICES)


@pytest.mark.parametrize("model", MODELS)
def test_every_model_buys_its_own_solution_at_the_split_and_holds(model):
    optimizer = MODELS[model](**({"max_assets": 3} if MODELS[model].limited else {}))
    result = backtest(optimizer, PRICES, INDEX, split=PRICES.index[40])
    weights = optimizer.solve(np.log(PRICES / PRICES.shift()).iloc[1:41]).weights
    np.testing.assert_allclose(result.weights.iloc[0], weights, atol=1e-9)
    held = 100_000 * (PRICES.iloc[40:] / PRICES.iloc[40]) @ result.weights.iloc[0]
    np.testing.assert_allclose(result.value, held, rtol=1e-12)
    np.testing.assert_allclose(result.index_value, 100_000 * INDEX.iloc[40:] / INDEX.iloc[40])
    assert list(result.value.index) == list(PRICES.index[40:])


@settings(max_examples=20)
@given(
    seed=st.integers(0, 1000),
    rebalance=st.sampled_from([1, 3, 7, "monthly", "quarterly"]),
    lag=st.integers(0, 4),
    cost_bps=st.sampled_from([0, 10, 250]),
    fee=st.sampled_from([0, 1e-4]),
)
def test_a_walk_forward_equals_the_ledger_on_every_row(seed, rebalance, lag, cost_bps, fee):
    prices = random_prices(seed=seed)
    trading = {"lag": lag, "cost_bps": cost_bps, "fee": fee}
    result = backtest(LAM(max_assets=3), prices, window=20, rebalance=rebalance, **trading)
    np.testing.assert_allclose(result.value, ledger(prices, result.weights, **trading), rtol=1e-11)


def test_fixed_fees_equal_the_ledger():
    result = backtest(LAM(max_assets=2), PRICES, window=20, rebalance=13, fee=5, cost_bps=10)
    expected = ledger(PRICES, result.weights, fee=5, cost_bps=10)
    np.testing.assert_allclose(result.value, expected, rtol=1e-11)


def test_a_switch_between_flat_assets_costs_what_it_should():
    prices = pd.DataFrame({"A": 10.0, "B": 20.0}, PRICES.index[:7])
    members = pd.DataFrame(
        {"ticker": ["A", "B"], "from": [None, prices.index[6]], "to": [prices.index[5], None]}
    )
    result = backtest(
        EqualWeight(), prices, membership=members, window=2, rebalance=2, cash=1000, cost_bps=10
    )
    assert list(result.value.round(3)) == [999.001] * 4 + [997.005]
    assert list(result.trades["ticker"]) == ["A", "A", "B"]  # none when nothing is to change
    assert result.trades["date"].iloc[-1] == prices.index[-1]
    assert result.costs == pytest.approx(1000 - result.value.iloc[-1])
    assert 1000 * (1 + result.returns).prod() == pytest.approx(result.value.iloc[-1])
    assert list(result.turnover) == pytest.approx([1 / 1.001])


@pytest.mark.filterwarnings("ignore:Nothing was bought")
@settings(max_examples=20)
@given(
    seed=st.integers(0, 1000),
    cash=st.sampled_from([150, 1000, 100_000]),
    fee=st.sampled_from([0, 1, 40]),
    whole_shares=st.booleans(),
)
def test_cash_never_goes_negative_and_the_trades_explain_the_value(seed, cash, fee, whole_shares):
    prices = random_prices(seed=seed).round(1)
    trading = {"cash": cash, "fee": fee, "cost_bps": 25, "whole_shares": whole_shares}
    result = backtest(LAM(max_assets=3), prices, window=8, rebalance=2, **trading)
    trades = result.trades
    balance, value = replay(prices, trades, cash)
    assert (balance > -1e-12 * cash).all()
    np.testing.assert_allclose(result.value, value.iloc[8:], rtol=1e-10)
    np.testing.assert_allclose(
        trades["cost"], fee + 25e-4 * trades["shares"].abs() * trades["price"]
    )
    assert all((day > 0).is_monotonic_increasing for _, day in trades.groupby("date")["shares"])
    assert not whole_shares or (trades["shares"] % 1 == 0).all()


def test_a_collapse_in_price_gets_no_order_rejected():
    prices = PRICES.mul(np.logspace(0, -8, len(PRICES)), axis=0)
    result = backtest(LAM(max_assets=2), prices, window=5, rebalance=6, cost_bps=10)
    assert result.trades["date"].nunique() == len(result.weights)


def test_the_orders_go_through_a_real_broker(monkeypatch):
    brokers, run = [], bt.Cerebro.run
    monkeypatch.setattr(bt.Cerebro, "run", lambda self: brokers.append(self.broker) or run(self))
    result = backtest(LAM(max_assets=3), PRICES, window=19, rebalance=10, cost_bps=10)
    (broker,) = brokers
    assert [order.getstatusname() for order in broker.orders] == ["Completed"] * len(result.trades)
    assert broker.getvalue() == pytest.approx(result.value.iloc[-1], rel=1e-13)


def test_holdings_drift_with_prices():
    result = backtest(EqualWeight(), PRICES, split=PRICES.index[40])
    growth = PRICES.iloc[40:] / PRICES.iloc[40]
    np.testing.assert_allclose(result.holdings, growth.div(growth.sum(axis=1), axis=0))


def test_predicted_and_realised_risk():
    result = backtest(Markowitz(), PRICES, window=20, rebalance=20)
    returns = np.log(PRICES / PRICES.shift())
    first = result.decisions.iloc[0]
    held = (PRICES.iloc[20:41] / PRICES.iloc[20]) @ result.weights.iloc[0]
    assert first["predicted_risk"] == pytest.approx((returns[1:21] @ result.weights.iloc[0]).var())
    assert first["realised_risk"] == pytest.approx(np.log(held).diff().var())


def test_progress_counts_the_rows():
    calls = []
    backtest(EqualWeight(), PRICES, progress=lambda *call: calls.append(call))
    assert calls == [(row + 1, 60) for row in range(60)]


def test_a_table_without_dates():
    prices, index = PRICES.reset_index(drop=True), INDEX.reset_index(drop=True)
    result = backtest(LAM(max_assets=3), prices, index, split=30, rebalance=10)
    dated = backtest(LAM(max_assets=3), PRICES, INDEX, split=PRICES.index[30], rebalance=10)
    assert list(result.weights.index) == [30, 40, 50]
    np.testing.assert_array_equal(result.value, dated.value)
    np.testing.assert_array_equal(result.index_value, dated.index_value)
    assert len(backtest(LAM(max_assets=3), prices.to_numpy()).value) == 12


@pytest.mark.parametrize(
    "respell",
    [
        lambda table: table.iloc[::-1],
        lambda table: table.tz_localize("Asia/Tokyo"),
        lambda table: table.set_axis(table.index.strftime("%Y-%m-%d")),
        lambda table: table.set_axis(table.index.date),
        lambda table: table.set_axis(table.index + pd.Timedelta(hours=16)),
        lambda table: table.astype("Float64"),
    ],
)
def test_other_spellings_of_the_same_table(respell):
    expected = backtest(EqualWeight(), PRICES, INDEX, split="2020-10-02")
    result = backtest(EqualWeight(), respell(PRICES), respell(INDEX.to_frame()), split="2020-10-02")
    np.testing.assert_array_equal(result.value, expected.value)
    np.testing.assert_array_equal(result.index_value, expected.index_value)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"split": "2030-01-01"}, ValueError, "outside.*from 2020-01-03 to 2021-02-19"),
        ({"split": "2010-01-01"}, ValueError, "outside.*from 2020-01-03 to 2021-02-19"),
        ({"split": "2020-01-10"}, ValueError, "1 return .*Move the split later"),
        ({"split": "spring"}, ValueError, "not a date"),
        ({"split": 30}, ValueError, "must be a date"),
        ({"split": "2020-03-06", "window": 20}, ValueError, "9 returns.*shorten the window"),
        ({"window": 60}, ValueError, "59 returns.*more prices"),
        ({"window": 2.5}, ValueError, "window must be a whole number"),
        ({"rebalance": 0}, ValueError, "rebalance must be"),
        ({"rebalance": "often"}, ValueError, "'monthly'"),
        ({"lag": -1}, ValueError, "lag must be"),
        ({"cash": 0}, ValueError, "cash must be above 0"),
        ({"cost_bps": np.nan}, ValueError, "finite"),
        ({"fee": -1}, ValueError, "fee must be"),
        ({"target_level": 2}, ValueError, "from 0 to 1"),
        ({"target_level": 0, "target_return": 0.001}, ValueError, "exclude each other"),
        ({"target_return": 0.5}, InfeasibleError, "No portfolio on 2020-12-04"),
        ({"target_return": 0.5, "rebalance": 2}, InfeasibleError, "nor on any later date"),
        ({"weekly_returns": True}, ValueError, "needs daily prices"),
        ({"track": True}, ValueError, "needs an index"),
        ({"track": INDEX}, ValueError, "pass it as index="),
        ({"max_assets": 3}, TypeError, "Limits go to the optimizer"),
        ({"index": INDEX.iloc[:-3]}, DataError, "does not cover.*fuller index"),
        ({"index": INDEX.iloc[30:], "track": True}, DataError, "does not cover"),
        ({"index": PRICES}, DataError, "one series"),
        ({"prices": PRICES.pct_change()}, DataError, "not returns"),
        ({"prices": PRICES.reset_index()}, DataError, "table of numbers"),
        ({"prices": PRICES.iloc[[0, 1, 1, 2]]}, DataError, "2020-01-10 appears more than once"),
        ({"prices": PRICES.iloc[:0]}, DataError, "at least two rows"),
        ({"optimizer": LAM(include=["ZZZ"])}, ValueError, "ZZZ"),
        ({"optimizer": LAM}, TypeError, "such as LAM"),
        ({"optimizer": EqualWeight(), "target_level": 0}, ValueError, "takes no target"),
    ],
)
def test_bad_input_names_its_cause(keywords, error, message):
    with pytest.raises(error, match=message):
        backtest(**{"optimizer": LAM(max_assets=3), "prices": PRICES} | keywords)


def test_a_run_that_buys_nothing_says_so():
    with pytest.warns(DataWarning, match="does not pay for a single order"):
        result = backtest(EqualWeight(), PRICES, cash=1, whole_shares=True)
    assert (result.value == 1).all()
    assert result.turnover.empty


@needs_data
@pytest.mark.parametrize("level", [0, 0.5])
@pytest.mark.parametrize("optimizer", [LAM(max_assets=5), LAM(max_assets=10), Markowitz()])
def test_the_papers_experiment_on_the_sp500(optimizer, level):
    prices = load_prices(DATA / "markets/SP500.csv")
    index = load_prices(DATA / "indices/GSPC.csv")
    result = backtest(optimizer, prices, index, split="2007-03-26", target_level=level)
    later = prices.loc["2007-03-26":].to_numpy()
    held = 100_000 * (later / later[0]) @ result.weights.iloc[0].to_numpy()
    np.testing.assert_allclose(result.value, held, rtol=1e-10)
    closes = index.iloc[:, 0]
    growth = closes["2008-03-28"] / closes["2007-03-30"]
    assert list(result.index_value.iloc[[0, -1]]) == pytest.approx([1e5, 1e5 * growth], rel=1e-12)

    prices.iloc[213:] *= np.random.default_rng(0).uniform(0.5, 2, prices.iloc[213:].shape)
    changed = backtest(optimizer, prices, index, split="2007-03-26", target_level=level)
    assert changed.weights.equals(result.weights)


def test_the_broker_still_refuses_an_order_that_lacks_the_cash(monkeypatch):
    monkeypatch.setattr(orders, "_booked", lambda *_: 0.0)
    monkeypatch.setattr(orders, "_RESERVE", -0.01)
    with pytest.raises(RuntimeError, match=r"refused the order.*Margin"):
        backtest(EqualWeight(), PRICES)
