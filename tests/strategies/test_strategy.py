"""The strategies in a user's own Cerebro."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from sparsefolio import optimizers, strategies
from sparsefolio.datafeeds import DataError, DataWarning
from sparsefolio.optimizers import LAM, EqualWeight
from sparsefolio.strategies import LAMStrategy, OptimizerStrategy, backtest
from support.backtests import average_of, random_prices

PRICES = random_prices()
RAGGED = PRICES.copy()
RAGGED.iloc[:14, 0] = RAGGED.iloc[33:, 1] = RAGGED.iloc[[24, 25, 31], 2] = np.nan
RULES = {"window": 12, "rebalance": 6}


def cerebro_on(prices, opens=None, keep_blanks=False, **options):
    cerebro = bt.Cerebro(**options)
    for ticker, closes in prices.items():
        bars = pd.DataFrame({"close": closes, "open": closes if opens is None else opens[ticker]})
        bars = bars.assign(high=bars.max(axis=1) * 2, low=bars.min(axis=1) / 2)
        cerebro.adddata(
            bt.feeds.PandasData(dataname=bars if keep_blanks else bars.dropna()), ticker
        )
    cerebro.broker.setcash(100_000)
    cerebro.broker.setcommission(commission=0.001)
    return cerebro


def run(cerebro, strategy=OptimizerStrategy, **params):
    cerebro.addstrategy(strategy, **params)
    return cerebro.run()[0]


def assert_same(strategy, result):
    pd.testing.assert_frame_equal(strategy.journal.weights, result.weights, check_index_type=False)
    pd.testing.assert_frame_equal(strategy.journal.trades, result.trades, check_dtype=False)
    assert strategy.broker.getvalue() == pytest.approx(result.value.iloc[-1], rel=1e-12)


@pytest.mark.filterwarnings("ignore:datetime.datetime.utcnow")
@pytest.mark.parametrize("optimizer", [LAM(max_assets=3), EqualWeight()])
@pytest.mark.parametrize(
    "options",
    [{}, {"keep_blanks": True}, {"runonce": False}, {"preload": False}, {"exactbars": 1}],
    ids=str,
)
def test_it_equals_backtest_with_feeds_that_start_late_skip_bars_and_end(optimizer, options):
    cerebro = cerebro_on(RAGGED, **options)
    cerebro.addanalyzer(bt.analyzers.TimeReturn, _name="returns")
    strategy = run(cerebro, optimizer=optimizer, **RULES)
    result = backtest(optimizer, RAGGED, cost_bps=10, **RULES)
    assert_same(strategy, result)
    growth = np.prod([1 + move for move in strategy.analyzers.returns.get_analysis().values()])
    assert 100_000 * growth == pytest.approx(result.value.iloc[-1])


@pytest.mark.parametrize("model", ["LAM", "LACVaR", "LAMAD", "Markowitz", "CVaR", "MAD"])
def test_the_named_strategies_take_the_optimizers_keywords(model):
    limits = {"max_weight": 0.5} | ({"max_assets": 3} if model.startswith("LA") else {})
    rules = {"window": 20, "rebalance": 15, "target_level": 0.5}
    strategy = run(cerebro_on(PRICES), getattr(strategies, f"{model}Strategy"), **limits, **rules)
    assert_same(
        strategy, backtest(getattr(optimizers, model)(**limits), PRICES, cost_bps=10, **rules)
    )


@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"split": "2020-08-09"},
        {"window": 12, "rebalance": "quarterly", "lag": 2, "whole_shares": True},
    ],
    ids=str,
)
def test_it_follows_the_same_rules(rules):
    strategy = run(cerebro_on(PRICES), LAMStrategy, max_assets=3, **rules)
    assert_same(strategy, backtest(LAM(max_assets=3), PRICES, cost_bps=10, **rules))


def test_one_feed_can_be_the_index_to_track():
    index = average_of(PRICES)
    cerebro = cerebro_on(PRICES.assign(SPX=index))
    strategy = run(cerebro, LAMStrategy, max_assets=2, index="SPX", track=True, **RULES)
    assert_same(
        strategy, backtest(LAM(max_assets=2), PRICES, index, track=True, cost_bps=10, **RULES)
    )


def test_with_cheat_on_open_it_trades_at_the_next_open():
    opens = PRICES * np.random.default_rng(1).uniform(0.9, 1.1, PRICES.shape)
    strategy = run(
        cerebro_on(PRICES, opens, cheat_on_open=True), LAMStrategy, max_assets=3, window=20
    )
    weights = backtest(LAM(max_assets=3), PRICES, window=20).weights.iloc[0]
    expected = 100_000 / 1.001 * weights @ (PRICES.iloc[-1] / opens.iloc[21])
    assert strategy.broker.getvalue() == pytest.approx(expected, rel=1e-12)
    assert set(strategy.journal.trades["date"]) == {PRICES.index[21]}


def test_it_leaves_room_for_the_brokers_slippage_and_commission_per_share():
    cerebro = cerebro_on(PRICES)
    cerebro.broker.set_slippage_perc(0.01)
    cerebro.broker.setcommission(0.5, commtype=bt.CommInfoBase.COMM_FIXED, stocklike=True)
    strategy = run(cerebro, optimizer=LAM(max_assets=3), **RULES)
    assert {order.getstatusname() for order in cerebro.broker.orders} == {"Completed"}
    assert 0 <= cerebro.broker.getcash() < 1e-6
    first = strategy.journal.trades.iloc[0]
    assert first["price"] == pytest.approx(1.01 * PRICES.at[first["date"], first["ticker"]])


def test_a_refused_order_is_never_silent():
    class Spendthrift(OptimizerStrategy):
        def next(self):
            if len(self) == 13:
                self.buy(size=10)
            super().next()

    with pytest.raises(RuntimeError, match=r"refused the order of 2020-03-27.*Margin"):
        run(cerebro_on(PRICES), Spendthrift, optimizer=EqualWeight(), **RULES)


def test_a_strategy_that_never_invests_warns():
    with pytest.warns(DataWarning, match="never invested"):
        run(cerebro_on(PRICES), LAMStrategy, target_return=0.5, **RULES)


@pytest.mark.filterwarnings("ignore:datetime.datetime.utcnow")
def test_bad_set_ups_are_refused():
    with pytest.raises(TypeError, match="such as LAM"):
        run(cerebro_on(PRICES))
    with pytest.raises(ValueError, match="name of one of the feeds"):
        run(cerebro_on(PRICES), LAMStrategy, index="SPX")
    with pytest.raises(ValueError, match="same name"):
        run(cerebro_on(PRICES.rename(columns={"A0": "A1"})), LAMStrategy)
    with pytest.raises(ValueError, match="need a `window` or a `split`"):
        run(cerebro_on(PRICES, preload=False), LAMStrategy)
    with pytest.raises(DataError, match="A2 has the close nan"):
        run(cerebro_on(RAGGED, keep_blanks=True, preload=False), optimizer=EqualWeight(), **RULES)
    cerebro = cerebro_on(PRICES)
    cerebro.broker.setcommission(commission=2, margin=100)
    with pytest.raises(ValueError, match="stocklike=True"):
        run(cerebro, LAMStrategy)


def with_bars(frames, **options):
    cerebro = bt.Cerebro(stdstats=False, **options)
    for ticker, bars in frames.items():
        cerebro.adddata(bt.feeds.PandasData(dataname=bars), ticker)
    return cerebro


def closes_only(prices):
    return {ticker: closes.to_frame("close") for ticker, closes in prices.items()}


@pytest.mark.parametrize("lines", [["close"], ["open", "high", "low", "close"]])
def test_slippage_is_a_cost_whatever_the_next_bar_does(lines):
    cerebro = with_bars({t: pd.DataFrame(dict.fromkeys(lines, c)) for t, c in PRICES.items()})
    cerebro.broker.set_slippage_perc(0.0005)
    trades = run(cerebro, optimizer=LAM(max_assets=3), **RULES).journal.trades
    closes = [PRICES.at[trade.date, trade.ticker] for trade in trades.itertuples()]
    np.testing.assert_allclose(trades["price"], closes * (1 + 0.0005 * np.sign(trades["shares"])))


def test_a_fill_that_is_no_number_is_refused():
    bars = {ticker: pd.DataFrame({"open": c, "close": c}) for ticker, c in PRICES.items()}
    cerebro = with_bars(bars, cheat_on_open=True)
    cerebro.broker.set_slippage_perc(0.0005)
    with pytest.raises(DataError, match="slip_out=True"):
        run(cerebro, optimizer=EqualWeight(), **RULES)


@pytest.mark.filterwarnings("ignore:datetime.datetime.utcnow")
@pytest.mark.parametrize("preload", [True, False])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Sydney", "America/New_York"])
def test_zone_aware_feeds_are_dated_in_their_own_zone(zone, preload):
    prices = random_prices(rows=90, assets=3, freq="B", start="2023-02-01")
    rules = {"split": "2023-03-30", "rebalance": "monthly"}
    cerebro = cerebro_on(prices.tz_localize(zone), preload=preload)
    strategy = run(cerebro, optimizer=EqualWeight(), **rules)
    assert_same(strategy, backtest(EqualWeight(), prices, cost_bps=10, **rules))


def test_a_second_strategy_and_a_second_run_still_see_the_blanks():
    prices = PRICES.copy()
    prices.iloc[20:, 2] = np.nan
    cerebro = with_bars(closes_only(prices))
    for _ in range(2):
        cerebro.addstrategy(LAMStrategy, window=12, split="2020-12-31", lag=99)
    for strategy in cerebro.run():
        assert list(strategy.journal.weights["A2"]) == [0]
    assert np.isnan(cerebro.datas[2].close.array[-1])


def test_at_the_open_an_order_waits_for_its_feeds_next_bar():
    prices, opens = PRICES.copy(), PRICES * 1.01
    prices.iloc[21:23, 0] = np.nan
    strategy = run(
        cerebro_on(prices, opens, cheat_on_open=True), optimizer=EqualWeight(), window=20
    )
    last = strategy.journal.trades.iloc[-1]
    assert list(last[["date", "ticker", "price"]]) == [PRICES.index[23], "A0", opens.iloc[23, 0]]


@pytest.mark.filterwarnings("ignore:datetime.datetime.utcnow")
def test_a_resampled_copy_is_not_an_asset():
    prices = random_prices(freq="B")
    cerebro = cerebro_on(prices)
    cerebro.resampledata(cerebro.datas[0], timeframe=bt.TimeFrame.Weeks)
    with pytest.warns(DataWarning, match="not traded as an asset"):
        strategy = run(cerebro, optimizer=EqualWeight(), **RULES)
    assert_same(strategy, backtest(EqualWeight(), prices, cost_bps=10, **RULES))


def test_feeds_and_brokers_that_would_give_wrong_fills_are_refused_at_once():
    def refusal(cerebro):
        with pytest.raises(ValueError) as caught:
            run(cerebro, optimizer=EqualWeight(), **RULES)
        return str(caught.value)

    assert "has no opens" in refusal(with_bars(closes_only(PRICES), cheat_on_open=True))
    assert "oldest first" in refusal(with_bars(closes_only(PRICES.iloc[::-1])))
    assert "not returns" in refusal(with_bars(closes_only(PRICES.pct_change())))
    cerebro = cerebro_on(PRICES)
    cerebro.broker.set_filler(bt.broker.fillers.FixedSize(size=10))
    assert "set_filler" in refusal(cerebro)
    cerebro = cerebro_on(PRICES)
    cerebro.replaydata(cerebro.datas[0], timeframe=bt.TimeFrame.Months)
    assert "replaydata" in refusal(cerebro)


def test_the_named_strategies_take_forecasts_a_benchmark_and_lots():
    alphas = pd.Series(np.linspace(0.001, 0.006, 6), PRICES.columns)
    limits = {"max_assets": 3, "keep_within": 0.1, "half_life": 8}
    rules = RULES | {"expected_returns": alphas, "track_weights": alphas, "lot_size": 5}
    strategy = run(cerebro_on(PRICES), LAMStrategy, max_volatility=0.09, **limits, **rules)
    assert_same(
        strategy, backtest(LAM(**limits), PRICES, cost_bps=10, max_volatility=0.09, **rules)
    )
