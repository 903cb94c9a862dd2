"""One market gives one result, by whichever way it comes and on whichever calendar."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsefolio.datafeeds import DataError, DataWarning, load_prices
from sparsefolio.optimizers import LAM, EqualWeight, Markowitz
from sparsefolio.reports import write_report
from sparsefolio.reports.comparison import report
from sparsefolio.strategies import OptimizerStrategy, backtest
from support.backtests import average_of, random_prices

ZONES = [None, "Europe/Berlin", "Asia/Tokyo", "America/New_York"]


def in_order(trades):
    table = trades.sort_values(["date", "ticker"], ignore_index=True)
    return table.astype({"date": "datetime64[ns]", "ticker": object})


def through_feeds(optimizer, series, **rules):
    cerebro = bt.Cerebro(stdstats=False)
    for closes in series:
        cerebro.adddata(bt.feeds.PandasData(dataname=closes.to_frame("close")), name=closes.name)
    cerebro.broker.setcash(100_000)
    cerebro.broker.setcommission(commission=0.001)
    cerebro.addstrategy(OptimizerStrategy, optimizer=optimizer, **rules)
    return cerebro.run()[0].journal.trades


@settings(max_examples=12)
@given(
    seed=st.integers(0, 1000),
    step=st.sampled_from(["B", "D", "W-FRI", "ME"]),
    optimizer=st.sampled_from([LAM(max_assets=3, threads=1), Markowitz(), EqualWeight()]),
    rules=st.fixed_dictionaries({"rebalance": st.sampled_from([3, 7]), "lag": st.integers(0, 1)}),
    zones=st.lists(st.sampled_from(ZONES), min_size=5, max_size=5),
)
def test_a_file_a_shuffled_table_and_feeds_give_the_same_trades(
    tmp_path_factory, seed, step, optimizer, rules, zones
):
    rng = np.random.default_rng(seed)
    prices = random_prices(rows=45, assets=5, seed=seed, freq=step).round(4)
    prices = prices.mask(rng.random(prices.shape) < 0.04)
    prices.iloc[:8, 0] = prices.iloc[30:, 1] = prices.iloc[20] = np.nan
    rules |= {"window": 12}
    path = tmp_path_factory.mktemp("market") / "prices.csv"
    prices.to_csv(path, index_label="Date")
    shuffled = prices.iloc[rng.permutation(45), rng.permutation(5)]
    series = [
        shuffled[name].sort_index().tz_localize(z) for name, z in zip(shuffled, zones, strict=True)
    ]
    expected = in_order(backtest(optimizer, load_prices(path), cost_bps=10, **rules).trades)
    from_table = in_order(backtest(optimizer, shuffled, cost_bps=10, **rules).trades)
    from_feeds = in_order(through_feeds(optimizer, series, **rules))
    pd.testing.assert_frame_equal(from_table, expected, rtol=1e-6)
    # Backtrader never fills an order that is sent on its last bar.
    ours, theirs = (t[t["date"] < prices.index[-1]] for t in (from_feeds, expected))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6)


def test_feeds_with_two_kinds_of_month_end_share_rows():
    prices = random_prices(rows=40, assets=2, freq="ME")
    trading = prices["A1"].set_axis(pd.date_range("2020-01-03", periods=40, freq="BME"))
    trades = through_feeds(Markowitz(), [prices["A0"], trading], window=12, rebalance=5)
    expected = backtest(Markowitz(), prices, window=12, rebalance=5, cost_bps=10).trades
    pd.testing.assert_frame_equal(in_order(trades), in_order(expected))


def steady(dates):
    """Grows by 20% a year, with a wiggle that is the same on every other row."""
    years = np.asarray((dates - dates[0]) / pd.Timedelta(days=365.25))
    return pd.DataFrame({"A": 100 * 1.2**years * (1 + 0.01 * (np.arange(len(dates)) % 2))}, dates)


@settings(max_examples=12)
@given(
    step=st.sampled_from(["4h", "B", "2B", "5B", "W", "SME", "BME", "QE", "6ME"])
    | st.integers(1, 120).map("{}D".format),
    start=st.dates(pd.Timestamp("1990").date(), pd.Timestamp("2020").date()),
)
def test_on_any_regular_calendar_a_steady_20_per_cent_is_reported_as_that(step, start):
    dates = pd.date_range(start, periods=301, freq=step)
    result = backtest(EqualWeight(), steady(dates), window=10)
    assert float(result._card().figures["CAGR"].rstrip("%")) == pytest.approx(20, abs=0.3)


@pytest.mark.parametrize("step", ["D", "B", "10D"])
def test_so_does_the_report(step, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "tearsheet", lambda *_: "")
    result = backtest(
        EqualWeight(), steady(pd.date_range("2020", periods=301, freq=step)), window=10
    )
    assert write_report([result], tmp_path).summary["cagr"].iloc[0] == pytest.approx(0.2, abs=1e-3)


def test_periods_per_year_overrides_the_dates():
    prices = random_prices(freq="B")
    result = backtest(Markowitz(), prices, periods_per_year=260.0, annual_return=2.0)
    assert (result.periods_per_year, result.risk_periods_per_year) == (260, 260)
    same = backtest(Markowitz(), prices, target_return=np.log(3) / 260, at_least=True)
    np.testing.assert_allclose(result.weights, same.weights, atol=1e-9)
    assert backtest(EqualWeight(), prices.reset_index(drop=True), periods_per_year=12).notes == ()


def test_intraday_rows_that_cannot_be_annualised_or_compared_are_refused():
    prices = random_prices(rows=300, freq="h")
    with pytest.raises(DataError, match="Give periods_per_year"):
        backtest(Markowitz(), prices, window=20, annual_return=0.1)
    with pytest.raises(DataError, match="several rows a day"):
        backtest(Markowitz(), prices, average_of(prices).resample("D").last())
    assert backtest(Markowitz(), prices, window=20).risk_periods_per_year == 8760


def test_a_yearly_riskless_rate():
    prices, rules = random_prices(), {"max_sharpe": True, "window": 40}
    yearly = backtest(Markowitz(), prices, annual_risk_free=0.04, **rules)
    weekly = backtest(Markowitz(), prices, risk_free=np.log(1.04) / 52, **rules)
    np.testing.assert_allclose(yearly.weights, weekly.weights, atol=1e-12)
    assert weekly.annual_risk_free == pytest.approx(yearly.annual_risk_free)
    with pytest.warns(DataWarning, match="annual_risk_free=0.04"):
        backtest(Markowitz(), prices, risk_free=0.04)
    with pytest.raises(ValueError, match="400% a year"):
        backtest(Markowitz(), prices, annual_risk_free=4)
    with pytest.raises(ValueError, match="exclude each other"):
        backtest(Markowitz(), prices, annual_risk_free=0.04, risk_free=0.001)


def test_an_index_yield_is_reinvested():
    prices = random_prices(rows=147, freq="10D")
    plain, paid = (
        backtest(EqualWeight(), prices, average_of(prices), window=10, index_yield=rate)
        for rate in (None, 0.03)
    )
    years = np.arange(137) * 10 / 365.25
    np.testing.assert_allclose(paid.index_value / plain.index_value, 1.03**years)
    assert paid.value.equals(plain.value)
    with pytest.raises(ValueError, match="needs an index"):
        backtest(EqualWeight(), prices, index_yield=0.03)


MONTHS = pd.date_range("1990-01-31", periods=40, freq="ME")


@pytest.mark.parametrize(
    ("labels", "per_year"),
    [
        (range(1980, 2020), 1),
        (MONTHS.year * 100 + MONTHS.month, 12),
        (MONTHS.as_unit("s").asi8, 12),
        (MONTHS.as_unit("ms").asi8, 12),
        (range(1, 41), 52),
    ],
)
def test_whole_numbers_that_spell_dates_give_the_calendar(labels, per_year):
    prices = random_prices(rows=40).set_axis(list(labels))
    result = backtest(EqualWeight(), prices, window=10)
    assert result.periods_per_year == result.risk_periods_per_year == per_year


def test_intraday_tables_in_other_zones_are_matched_by_the_moment():
    hours = pd.date_range("2021-10-25", periods=450, freq="h", tz="Asia/Tokyo")
    prices = random_prices(rows=450).set_axis(hours)
    index, forecasts = average_of(prices), prices.pct_change().rolling(50).mean()

    def weights(zone, others):
        return backtest(
            Markowitz(),
            prices.tz_convert(zone),
            index.tz_convert(others),
            expected_returns=forecasts.tz_convert(others),
            track=True,
            target_level=0.5,
            window=200,
            rebalance=100,
        ).weights.to_numpy()

    right = weights("Asia/Tokyo", "Asia/Tokyo")
    np.testing.assert_array_equal(weights("Asia/Tokyo", "UTC"), right)
    # New York's clocks go back within these rows.
    np.testing.assert_array_equal(weights("America/New_York", "Asia/Tokyo"), right)
