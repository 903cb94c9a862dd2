"""Users' forecasts, benchmarks, risk caps and ways of trading less, in backtests and studies."""

import numpy as np
import pandas as pd
import pytest

from sparsefolio.datafeeds import DataError, DataWarning, log_returns
from sparsefolio.optimizers import LAM, LAMAD, EqualWeight, Exposure, Markowitz
from sparsefolio.strategies import backtest, load_run, open_executor, run_study
from support.backtests import assert_same_result, average_of, random_prices

PRICES = random_prices()
DATES, RETURNS = PRICES.index, log_returns(PRICES)
ALPHAS = pd.Series(np.linspace(0.001, 0.006, 6), PRICES.columns)
FUND = pd.Series([0.3, 0.25, 0.2, 0.1, 0.1, 0.05], PRICES.columns)
RULES = {"window": 20, "rebalance": 15}
BEST = {"target_level": 1.0}


class Diagonal:
    def __init__(self, floor=0.0):
        self.floor = floor

    def fit(self, returns):
        self.covariance_ = np.diag(np.var(np.asarray(returns), axis=0) + self.floor)
        return self


def windows(result):
    return [(RETURNS.loc[:date].tail(20), weights) for date, weights in result.weights.iterrows()]


def study(optimizers, **keywords):
    with open_executor(workers=1) as executor:
        return run_study(optimizers, PRICES, executor=executor, **RULES, **keywords)


@pytest.mark.parametrize("alphas", [ALPHAS[::-1], ALPHAS.to_dict(), ALPHAS.to_frame("alpha")])
def test_forecasts_by_ticker_replace_the_means(alphas):
    result = backtest(
        LAMAD(max_assets=3), PRICES, expected_returns=alphas, target_return=0.005, **RULES
    )
    np.testing.assert_allclose(result.weights @ ALPHAS, 0.005)
    np.testing.assert_allclose(result.decisions["expected_return"], 0.005)


def test_a_decision_sees_the_last_forecasts_up_to_its_own_date():
    dates = [DATES[21], DATES[35], DATES[35] + pd.Timedelta(hours=1), DATES[51]]
    table = pd.DataFrame(0.01 * np.eye(6)[:4], dates, PRICES.columns).iloc[::-1, ::-1]
    result = backtest(Markowitz(), PRICES, expected_returns=table, **BEST, **RULES)
    assert result.weights.idxmax(axis=1).to_dict() == {DATES[35]: "A1", DATES[50]: "A2"}
    assert "start on 2020-05-29" in result.skipped["cause"].item()


def test_a_function_gets_the_window_and_cannot_change_it():
    seen = []

    def momentum(returns):
        seen.append(returns.copy())
        means = returns.mean().to_numpy()
        returns.iloc[:] = 0.0
        return means

    result = backtest(Markowitz(), PRICES, expected_returns=momentum, target_level=0.5, **RULES)
    plain = backtest(Markowitz(), PRICES, target_level=0.5, **RULES)
    np.testing.assert_allclose(result.weights, plain.weights, atol=1e-9)
    for given, (window, _) in zip(seen, windows(result), strict=True):
        pd.testing.assert_frame_equal(given, window, check_freq=False)
    assert result.forecasts == "from momentum"


@pytest.mark.parametrize("optimizer", [Markowitz(), EqualWeight()])
def test_an_asset_with_no_forecast_is_not_held_and_that_is_said(optimizer):
    with pytest.warns(DataWarning, match="lack of an expected return: A0"):
        result = backtest(optimizer, PRICES, expected_returns=ALPHAS.iloc[1:], **RULES)
    assert not result.weights["A0"].any()


def test_forecasts_in_other_units_or_for_other_tickers_are_not_believed():
    with pytest.warns(DataWarning, match="yearly figures"):
        backtest(Markowitz(), PRICES, expected_returns=52 * ALPHAS)
    with pytest.warns(DataWarning, match="or prices"):
        backtest(Markowitz(), PRICES, expected_returns=PRICES)
    with pytest.raises(DataError, match="Spell them like A0"):
        backtest(Markowitz(), PRICES, expected_returns={"IBM": 0.001})


def test_numbers_as_tickers_are_matched_by_label():
    prices = PRICES.set_axis([5, 4, 3, 2, 1, 0], axis=1)
    result = backtest(Markowitz(), prices, expected_returns=pd.Series(ALPHAS.to_numpy()), **BEST)
    assert result.weights.iloc[0].idxmax() == 5


def test_the_most_return_for_a_yearly_volatility():
    result = backtest(
        LAM(max_assets=3), PRICES, expected_returns=ALPHAS, max_volatility=0.2, **RULES
    )
    for window, weights in windows(result):
        best = LAM(max_assets=3).max_return(window, 0.2**2 / 52, expected_returns=ALPHAS)
        np.testing.assert_allclose(weights, best.weights, atol=1e-7)
        assert (window @ weights).std() * 52**0.5 <= 0.2 + 1e-7
    with pytest.raises(ValueError, match="give max_risk"):
        backtest(LAMAD(), PRICES, max_volatility=0.2)
    capped = backtest(LAMAD(max_assets=3), PRICES, max_risk=0.025, **RULES)
    assert capped.decisions["predicted_risk"].max() <= 0.025 + 1e-9


def test_risk_is_measured_against_a_benchmarks_weights():
    result = backtest(LAM(max_assets=2), PRICES, track_weights=100 * FUND[::-1], **RULES)
    fund = (1 + PRICES.pct_change().iloc[21:] @ FUND).cumprod()
    np.testing.assert_allclose(result.tracked_value.iloc[1:], 100_000 * fund)
    assert result.index_value.equals(result.tracked_value)
    risks = [(window @ (weights - FUND)).var() for window, weights in windows(result)]
    np.testing.assert_allclose(result.decisions["predicted_risk"], risks)
    active = np.log(result.value / result.tracked_value).diff().iloc[1:16]
    assert result.decisions["realised_risk"].iloc[0] == pytest.approx(active.var())


def test_a_benchmark_with_parts_that_have_no_prices():
    with pytest.warns(DataWarning, match=r"20\.0% of track_weights has no prices \(X\)"):
        result = backtest(Markowitz(), PRICES, track_weights={**FUND, "X": 0.25})
    np.testing.assert_allclose(result.weights.iloc[0], FUND, atol=1e-7)
    with pytest.raises(DataError, match="Add the prices"):
        backtest(Markowitz(), PRICES, track_weights={**FUND, "X": 3})
    with pytest.raises(ValueError, match="exclude each other"):
        backtest(Markowitz(), PRICES, average_of(PRICES), track=True, track_weights=FUND)


@pytest.mark.parametrize("rules", [{}, {"lag": 2}, {"whole_shares": True}])
def test_holdings_that_are_good_enough_are_not_traded(rules):
    result = backtest(LAM(max_assets=3, keep_within=1), PRICES, window=30, rebalance=5, **rules)
    assert result.trades["date"].nunique() == 1
    assert (result.decisions["status"] == "optimal").all()
    assert 0 < result.decisions["excess"].max() <= 1


def test_keep_within_trades_less_for_a_little_more_risk():
    kept, free = (
        backtest(LAM(max_assets=3, keep_within=within), PRICES, window=20, rebalance=5)
        for within in (0.1, None)
    )
    assert kept.turnover.sum() < free.turnover.sum()
    np.testing.assert_allclose(kept.decisions["least_risk"], free.decisions["predicted_risk"])
    assert kept.decisions["excess"].max() <= 0.1 + 1e-7


def test_orders_are_in_lots_and_of_a_least_value():
    lots = {"lot_size": {"A0": 100, "A1": 10}, "min_order_value": 700}
    trades = backtest(EqualWeight(), PRICES, cash=500_000, **lots, **RULES).trades
    assert (trades["shares"] % trades["ticker"].map(lots["lot_size"]).fillna(1) == 0).all()
    assert (trades["shares"].abs() * trades["price"]).min() >= 700
    assert trades["date"].nunique() > 1


def test_a_saved_run_keeps_what_it_was_given(tmp_path):
    beta = Exposure("beta", 200 * ALPHAS, max_total=0.7)
    model = LAM(max_assets=3, exposures=[beta], half_life=10, keep_within=0.1, covariance="factor")
    given = {"expected_returns": ALPHAS, "track_weights": FUND, "lot_size": {"A0": 10}}
    (result,) = study(model, out=tmp_path, **given).results
    assert_same_result(load_run(next(tmp_path.glob("runs/*.json"))), result)
    assert (result.weights @ (200 * ALPHAS)).max() <= 0.7 + 1e-9


def test_a_run_with_an_estimator_opens_but_does_not_solve_without_it(tmp_path):
    (result,) = study(Markowitz(covariance=Diagonal()), out=tmp_path).results
    saved = load_run(next(tmp_path.glob("runs/*.json")))
    assert saved.value.equals(result.value)
    with pytest.raises(ValueError, match=r"only records.*Diagonal"):
        saved.optimizer.solve(RETURNS)


def test_a_study_never_reuses_a_run_whose_inputs_differ(tmp_path):
    dated = pd.DataFrame(np.array([ALPHAS, ALPHAS[::-1]]), DATES[[0, 30]], PRICES.columns)
    different = [
        (Markowitz(), {}),
        (Markowitz(), {"expected_returns": ALPHAS}),
        (Markowitz(), {"expected_returns": 2 * ALPHAS}),
        (Markowitz(), {"expected_returns": dated}),
        (Markowitz(), {"expected_returns": dated.set_axis(DATES[[0, 40]])}),
        (Markowitz(), {"track_weights": FUND}),
        (Markowitz(), {"track_weights": FUND**2}),
        (Markowitz(covariance=Diagonal()), {}),
        (Markowitz(covariance=Diagonal(0.01)), {}),
    ]
    for again in (False, True):
        for model, given in different:
            assert bool(study(model, out=tmp_path, **given).reused) == again, (model, given)
    for sign in (1, -1, 1):
        outcome = study(
            Markowitz(), out=tmp_path, expected_returns=lambda _, s=sign: s * ALPHAS, **BEST
        )
        assert not outcome.reused
        assert outcome.results[0].weights.iloc[0].idxmax() == ("A5" if sign > 0 else "A0")
