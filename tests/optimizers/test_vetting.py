"""Arguments that are not what they are given as get the right result, or a message."""

import numpy as np
import pandas as pd
import pytest

from sparsefolio.datafeeds import DataError, DataWarning, load_sample, log_returns
from sparsefolio.optimizers import LAM, MAD, CVaR, EqualWeight, Markowitz, Moments
from sparsefolio.optimizers.estimates.vetting import already_vetted
from support.problems import market

RETURNS = market(6, 80)
INDEX = RETURNS.mean(axis=1)
PRICES = np.exp(RETURNS.cumsum()) * [900, 4, 30, 0.4, 55, 12]
CALLS = {
    "solve": LAM(max_assets=3).solve,
    "equal weight": EqualWeight().solve,
    "frontier": lambda data, **keywords: MAD().frontier(data, 3, **keywords),
    "frontiers": lambda data, **keywords: LAM(max_assets=2).frontiers(data, 3, **keywords),
    "max_sharpe": lambda data, **keywords: Markowitz().max_sharpe(data, -0.004, **keywords),
    "max_return": lambda data, **keywords: MAD().max_return(data, 1, **keywords),
}
every_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


@every_call
def test_prices_are_refused_in_any_argument(call):
    for data, keywords in [
        (PRICES, {}),
        (PRICES.to_numpy()[:4], {}),
        (PRICES.iloc[::10] ** 3, {}),
        (1 + RETURNS, {}),
        (RETURNS.assign(A2=PRICES["A2"]), {}),
        (RETURNS, {"track": PRICES["A0"]}),
        (RETURNS, {"track": (1 + INDEX).cumprod()}),
        (RETURNS, {"expected_returns": PRICES.iloc[-1]}),
    ]:
        with pytest.raises(DataError, match=r"looks? like .*prices"):
            call(data, **keywords)


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        (PRICES / 1e4, {}, "look like prices"),
        (Moments(PRICES.mean(), PRICES.cov()), {}, "prices"),
        (Moments(FORECASTS := pd.Series(0.08, RETURNS.columns), RETURNS.cov()), {}, "yearly"),
        (RETURNS, {"expected_returns": FORECASTS}, "yearly"),
        (RETURNS, {"track": 100 * INDEX}, "per cent"),
        (RETURNS, {"track_weights": {"A0": 0.3, "A1": 0.3}}, "sums to 0.6"),
        (
            RETURNS.assign(FUND=INDEX.round(6)),
            {"track": INDEX},
            "FUND has the returns of the index",
        ),
        (RETURNS.assign(**{"^GSPC": INDEX}), {}, r"\^GSPC is named like an index"),
        (RETURNS.assign(A4=RETURNS["A4"].iloc[:60]).fillna(0), {}, "A4 has stopped moving"),
        (RETURNS.assign(A4=0.0), {}, "A4 has stopped moving"),
    ],
)
def test_doubts_point_at_the_users_line_unless_the_caller_has_vetted(data, keywords, message):
    with pytest.warns(DataWarning, match=message) as caught:
        Markowitz().solve(data, **keywords)
    assert caught[0].filename == __file__
    with already_vetted():
        Markowitz().solve(data, **keywords)


@pytest.mark.parametrize("model", [LAM(), MAD(), CVaR(), EqualWeight()], ids=lambda m: m.name)
def test_the_risk_of_prices_is_refused(model):
    with pytest.raises(DataError, match="look like prices"):
        model.risk_of(PRICES["A0"])


@pytest.mark.parametrize("swap", [False, True])
def test_a_whole_yfinance_frame_is_refused(swap):
    frame = pd.concat({"Close": PRICES, "Open": PRICES, "Volume": PRICES**2}, axis=1)
    frame = frame.swaplevel(axis=1) if swap else frame
    for data in (frame, frame.pct_change().dropna()):
        with pytest.raises(DataError, match="its close and its volume"):
            LAM().solve(data)


@pytest.mark.parametrize("scale", [1, 100])
def test_clean_data_and_real_cash_raise_no_alarm(scale):
    prices, index = load_sample()
    bills = np.linspace(2e-4, 9e-4, len(RETURNS))
    for cash in ({"CASH": 0.0}, {"SAFE": 0.0005}, {"SAFE": bills}):
        assert Markowitz().solve(scale * RETURNS.assign(**cash)).weights[list(cash)].sum() > 0.9
    Markowitz().solve(scale * RETURNS, track=scale * bills)
    for step in (1, 4, 52):
        returns, track = (scale * log_returns(each[::step]) for each in (prices, index))
        for periods in (3, 12, 1000):
            Markowitz().solve(returns[-periods:], track=track)


@pytest.mark.parametrize(
    "labels",
    [RETURNS.index, RETURNS.index.date, RETURNS.index.astype(str), RETURNS.index.to_period("W")],
)
def test_newest_first_is_sorted_with_a_word(labels):
    model, returns = Markowitz(half_life=10), RETURNS.set_axis(labels)
    with pytest.warns(DataWarning, match="newest first"):
        found = model.solve(returns[::-1], track=(INDEX**3).to_numpy()[::-1])
    assert found.weights.equals(model.solve(RETURNS, track=INDEX**3).weights)


def test_numbers_are_labels_too():
    returns, index = RETURNS.reset_index(drop=True), (INDEX**3).reset_index(drop=True)
    returns.columns = range(6)
    model = LAM(max_assets=3)
    expected = model.solve(returns, track=index)
    assert model.solve(returns, track=index[::-1]).weights.equals(expected.weights)
    with pytest.raises(DataError, match="none for 0"):
        model.solve(returns[:40], track=index[40:])

    mean, matrix = returns.mean(), pd.DataFrame(returns.cov().to_numpy())
    expected = model.solve(returns, target_level=0.5).weights
    for data, keywords in [
        (Moments(mean[::-1], matrix), {}),
        (Moments(mean, matrix[::-1]), {}),
        (returns, {"expected_returns": mean[::-1]}),
    ]:
        found = model.solve(data, target_level=0.5, **keywords).weights
        np.testing.assert_allclose(found.sort_index(), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"holdings": pd.Series([0.2, 0.3], ["A1", "A1"])}, "holdings names 'A1' twice"),
        ({"expected_returns": {"A0": "high"}}, "has high for A0"),
        ({"expected_returns": {"a0": 0.001}}, "nothing for any of the assets"),
        ({"expected_returns": [0.001, 0.002]}, "2 numbers for 6 assets"),
        ({"expected_returns": RETURNS}, "one number for each ticker"),
        ({"track_weights": INDEX}, "An index's returns go in track"),
        ({"track_weights": {"A0": 1}, "track": INDEX}, "not both"),
    ],
)
def test_figures_by_ticker_are_checked(keywords, message):
    with pytest.raises(ValueError, match=message):
        LAM().solve(RETURNS, **keywords)


def test_a_yearly_rate_is_spread_over_the_periods_of_the_dates():
    model, weekly = Markowitz(), 1.04 ** (1 / 52) - 1
    expected = model.max_sharpe(RETURNS, weekly).weights
    for data, keywords in ((RETURNS, {}), (RETURNS.to_numpy(), {"periods_per_year": 52})):
        found = model.max_sharpe(data, annual_risk_free=0.04, **keywords)
        np.testing.assert_allclose(found.weights, expected, atol=1e-7)
    with pytest.warns(DataWarning, match="give annual_risk_free=0.01"):
        model.max_sharpe(RETURNS + 0.01, 0.01)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"annual_risk_free": 0.04}, "needs returns with dates, or periods_per_year"),
        ({"annual_risk_free": 4}, r"For 4%, write 0\.04"),
        ({"annual_risk_free": 0.04, "risk_free": 0.001}, "not both"),
        ({"annual_risk_free": 0.04, "periods_per_year": 0}, "above 0"),
    ],
)
def test_a_yearly_rate_that_cannot_be_spread_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        Markowitz().max_sharpe(RETURNS.to_numpy(), **keywords)
