"""Forecasts, benchmarks, exposures and risk models. test_brute_force.py has their mixes."""

import json
import pickle
import tracemalloc

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from sparsefolio.datafeeds import DataError, DataWarning
from sparsefolio.optimizers import (
    LAM,
    LAMAD,
    EqualWeight,
    Exposure,
    FactorModel,
    InfeasibleError,
    Markowitz,
    Moments,
)
from sparsefolio.optimizers.estimates import statistical
from sparsefolio.optimizers.estimates.estimators import Estimator
from support.problems import (
    Case,
    HalfDiagonal,
    check_frontier,
    check_solve,
    close_targets,
    market,
    random_case,
)

RETURNS = market(6, 60)
TICKERS = RETURNS.columns
BETAS = pd.Series([0.6, 0.8, 1.0, 1.1, 1.3, 1.5], TICKERS)
FORECASTS = BETAS / 500


def factor_model(tickers, factors=("market", "size", "value")):
    random = np.random.default_rng(0)
    root = random.normal(0, 0.01, (len(factors), len(factors)))
    return FactorModel(
        pd.DataFrame(random.normal(0.5, 1, (len(tickers), len(factors))), tickers, factors),
        pd.DataFrame(root @ root.T, factors, factors),
        pd.Series(random.uniform(1e-4, 1e-3, len(tickers)), tickers),
    )


def simulated(assets, periods, factors):
    """Returns, and their true covariance."""
    random = np.random.default_rng(factors)
    loadings = random.normal(0, 0.01, (assets, factors))
    loadings[:, 0] = random.normal(0.02, 0.005, assets)
    specific = random.uniform(0.015, 0.03, assets)
    values = random.normal(size=(periods, factors)) @ loadings.T
    values += random.normal(size=values.shape) * specific
    return pd.DataFrame(values), loadings @ loadings.T + np.diag(specific**2)


def dense(factors):
    return factors.loadings @ factors.loadings.T + np.diag(factors.specific)


def test_forecasts_replace_the_means_and_leave_the_risk():
    plain, told = LAMAD().solve(RETURNS), LAMAD().solve(RETURNS, expected_returns=FORECASTS[::-1])
    assert told.risk == pytest.approx(plain.risk)
    assert told.expected_return == pytest.approx(FORECASTS @ told.weights)


def test_an_asset_with_no_forecast_is_named_and_not_held():
    favourite = LAM().solve(RETURNS).weights.idxmax()
    forecasts = FORECASTS.mask(favourite == TICKERS).to_dict() | {"ELSEWHERE": 0.001}
    for model in (LAM(), EqualWeight()):
        with pytest.warns(DataWarning, match=f"no forecast for 1 asset.*held: {favourite}"):
            assert model.solve(RETURNS, expected_returns=forecasts).weights[favourite] == 0
    for model, message in (
        (LAM(include=[favourite]), f"include names '{favourite}', which has no forecast"),
        (LAM(max_turnover=0.1), rf"max_turnover=0.1 and .* no forecast \({favourite}\)"),
        (Markowitz(max_weight=0.18), "the assets that have a forecast take 90.0%"),
    ):
        with pytest.warns(DataWarning), pytest.raises(InfeasibleError, match=message):
            model.solve(RETURNS, holdings={favourite: 1.0}, expected_returns=forecasts)


def test_a_benchmarks_weights_measure_as_its_returns_do():
    weights = BETAS / BETAS.sum()
    model = LAM(max_assets=3)
    expected = model.solve(RETURNS, track=RETURNS @ weights)
    for data in (RETURNS, Moments(RETURNS.mean(), RETURNS.cov())):
        found = model.solve(data, track_weights=100 * weights[::-1])
        np.testing.assert_allclose(found.weights, expected.weights, atol=1e-7)
        assert found.risk == pytest.approx(expected.risk)
        assert found.expected_return == pytest.approx(expected.expected_return)


def test_a_benchmarks_tickers_without_data_are_named():
    with pytest.warns(DataWarning, match="20.0% of track_weights is in tickers with no data: X"):
        found = Markowitz().solve(RETURNS, track_weights={"A0": 0.6, "A1": 0.2, "X": 0.2})
    assert found.weights[["A0", "A1"]].tolist() == pytest.approx([0.75, 0.25])
    with pytest.raises(DataError, match=r"60\.0% of track_weights"):
        Markowitz().solve(RETURNS, track_weights={"A0": 0.4, "X": 0.6})


def test_exposures_that_clash_are_named():
    exposures = [
        Exposure("yield", -BETAS / 50, min_total=-0.016),
        Exposure("beta", BETAS, min_total=1.0, max_total=1.4),
    ]
    names = "min_total=-0.016 of exposure 'yield' and min_total=1 of exposure 'beta' together"
    with pytest.raises(InfeasibleError, match=names):
        LAM(exposures=exposures).solve(RETURNS)
    with pytest.raises(InfeasibleError, match="min_total=2 above max_total=1"):
        Exposure("beta", BETAS, min_total=2, max_total=1)


def test_an_exposure_needs_a_value_for_every_asset():
    model = LAM(exposures=[Exposure("ESG", BETAS.mask(BETAS > 1.4), min_total=1)])
    with pytest.raises(DataError, match="Exposure 'ESG' has no value for A5"):
        model.check_tickers(TICKERS)
    few = model.restricted_to(TICKERS[:5]).solve(RETURNS.iloc[:, :5])
    assert few.weights @ BETAS[:5] >= 1 - 1e-8


@pytest.mark.parametrize(("low", "feasible"), [(0.3, True), (0.31, False), (1e30, False)])
def test_an_exposure_that_is_the_same_everywhere(low, feasible):
    model = LAM(exposures=Exposure("flat", dict.fromkeys(TICKERS, 0.3), min_total=low))
    if feasible:
        assert model.solve(RETURNS).risk == pytest.approx(LAM().solve(RETURNS).risk)
    else:
        with pytest.raises(InfeasibleError, match="exposure 'flat'"):
            model.solve(RETURNS)


@pytest.mark.parametrize("tickers", [list(TICKERS), [5, 3, 1, 0, 2, 4]])
def test_a_factor_model_is_matched_by_label_and_may_cover_more(tickers):
    model, mean = factor_model([*tickers, "OTHER"]), pd.Series(FORECASTS.to_numpy(), tickers)
    exposures, specific = model.exposures.loc[tickers], model.specific[tickers]
    matrix = exposures @ model.covariance @ exposures.T + np.diag(specific)
    expected = LAM(max_assets=3).solve(Moments(mean, matrix), target_level=0.5)
    shuffled = FactorModel(
        model.exposures[::-1],
        model.covariance.iloc[[2, 0, 1], ::-1],
        model.specific.sample(frac=1, random_state=0),
    )
    plain = FactorModel(exposures.to_numpy(), model.covariance.to_numpy(), specific.tolist())
    for factors in (shuffled, plain):
        found = LAM(max_assets=3).solve(Moments(mean, factors), target_level=0.5)
        pd.testing.assert_series_equal(found.weights, expected.weights, atol=1e-8)


@pytest.mark.parametrize(
    ("part", "change", "message"),
    [
        ("exposures", lambda table: table.T, "a row for each asset, has no value for A0"),
        ("exposures", lambda table: table.to_numpy().T, "3 rows for 6 means"),
        ("exposures", lambda table: table.mask(table > 1), "NaN"),
        ("exposures", lambda table: table.add_prefix("x"), "name different factors"),
        ("covariance", lambda matrix: matrix - 0.01, "positive semidefinite"),
        ("covariance", np.diag, r"3 factors.*shape \(3,\)"),
        ("specific", lambda variances: -variances, "that of A0 is negative"),
        ("specific", lambda variances: variances[1:], "specific has no value for A0"),
    ],
)
def test_a_faulty_factor_model_is_refused(part, change, message):
    parts = vars(factor_model(TICKERS))
    with pytest.raises(DataError, match=message):
        LAM().solve(Moments(FORECASTS, FactorModel(**parts | {part: change(parts[part])})))


@pytest.mark.parametrize("kind", ["given", "sample", "ledoit-wolf", "factor"])
def test_memory_grows_with_the_factors_and_not_with_their_covariance(kind):
    """The solvers reserve a triangle, half of a matrix, of which they touch next to nothing."""
    returns = market(3000, 30)
    data = Moments(returns.mean(), factor_model(returns.columns)) if kind == "given" else returns
    model = Markowitz(covariance="sample" if kind == "given" else kind, threads=1)
    model.solve(data, target_level=0.9)
    tracemalloc.start()
    try:
        model.solve(data, target_level=0.9)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.75 * 8 * 3000**2


def test_half_life_is_pandas_exponential_weighting():
    matrix = RETURNS.ewm(halflife=12).cov().loc[RETURNS.index[-1]]
    expected = Markowitz().solve(Moments(RETURNS.mean(), matrix))
    found = Markowitz(half_life=12).solve(RETURNS.sample(frac=1, random_state=0))
    assert found.risk == pytest.approx(expected.risk, rel=1e-9)
    assert found.expected_return == pytest.approx(expected.expected_return)


@pytest.mark.parametrize("method", ["ledoit-wolf", "factor"])
def test_half_life_follows_a_change_of_regime(method):
    returns = market(6, 300)
    returns.iloc[:200, 0] /= 10
    plain, recent = (Markowitz(covariance=method, half_life=h).solve(returns) for h in (None, 10))
    assert recent.weights["A0"] < plain.weights["A0"] - 0.1


@pytest.mark.parametrize(("assets", "periods"), [(80, 400), (300, 150)])
@pytest.mark.parametrize("factors", [1, 4, 7])
def test_the_factor_estimate_finds_the_factors_and_beats_the_sample(assets, periods, factors):
    returns, truth = simulated(assets, periods, factors)
    estimate = Estimator("factor").estimate(returns, None, None)
    assert factors <= estimate.loadings.shape[1] <= factors + 2
    np.testing.assert_allclose(estimate.variances, returns.var())
    errors = [np.linalg.norm(matrix - truth) for matrix in (dense(estimate), returns.cov())]
    assert errors[0] < errors[1]


@pytest.mark.parametrize("quirk", ["few periods", "riskless", "all riskless", "duplicates", "tiny"])
@pytest.mark.parametrize("assets", [1, 6])
def test_the_factor_estimate_is_solved_exactly_whatever_the_data(quirk, assets):
    returns = market(assets, 20, quirks=[quirk])
    factors = Estimator("factor").estimate(returns, None, None)
    given = FactorModel(factors.loadings, np.eye(factors.loadings.shape[1]), factors.specific)
    case = Case(LAM(max_assets=3, covariance="factor"), returns, {})
    expected = check_solve(Case(LAM(max_assets=3), returns, {}, factors=given))
    assert case.solve().risk == pytest.approx(expected.risk, rel=1e-6, abs=1e-30)
    assert Case(case.optimizer, returns, {"track": returns.mean(axis=1)}).solve().risk >= 0


@pytest.mark.parametrize(("assets", "periods"), [(12, 60), (60, 25)])
def test_the_weights_implied_by_an_index_are_a_ridge_fit(assets, periods, monkeypatch):
    swings = market(assets, periods).to_numpy() * 10
    index = swings[:, :5] @ [0.5, 0.2, 0.1, 0.1, 0.1] + np.sin(np.arange(periods)) / 50
    monkeypatch.setattr(statistical, "RIDGES", (0.05,))
    weights, unexplained = statistical.implied_weights(swings, index)
    ridge, fit = 0.05 * np.median((swings**2).sum(axis=0)), cp.Variable(assets, nonneg=True)
    error = cp.sum_squares(swings @ fit - index)
    cp.Problem(cp.Minimize(error + ridge * cp.sum_squares(fit)), [sum(fit) == 1]).solve("CLARABEL")
    np.testing.assert_allclose(weights, fit.value, atol=1e-4)
    assert unexplained == pytest.approx(error.value, rel=1e-3)


def test_tracking_by_factors_finds_the_index_and_counts_what_no_asset_explains():
    returns, weights = market(8, 500), np.r_[0.5, 0.3, 0.2, np.zeros(5)]
    noise = np.random.default_rng(1).normal(0, 0.002, 500)
    found = LAM(max_assets=3, covariance="factor").solve(returns, track=returns @ weights + noise)
    np.testing.assert_allclose(found.weights, weights, atol=0.02)
    assert found.risk == pytest.approx(0.002**2, rel=0.2)


def test_a_scikit_learn_estimator_is_used_and_left_unfitted():
    estimator = pytest.importorskip("sklearn.covariance").OAS()
    model = LAM(max_assets=3, covariance=estimator)
    found = model.solve(RETURNS)
    assert not hasattr(estimator, "covariance_")
    matrix = estimator.fit(RETURNS).covariance_
    assert found.risk == pytest.approx(LAM(max_assets=3).solve(Moments(FORECASTS, matrix)).risk)
    assert model.settings()["covariance"]["complete"]


def test_what_is_no_estimator_is_refused():
    class Forgetful:
        def fit(self, returns):
            pass

    for wrong in (HalfDiagonal, RETURNS.cov(), factor_model(TICKERS), "pca"):
        with pytest.raises(ValueError, match=r"covariance must be one of .*goes in Moments"):
            LAM(covariance=wrong)
    with pytest.raises(ValueError, match="half_life cannot be passed on"):
        LAM(covariance=HalfDiagonal(), half_life=10)
    with pytest.raises(DataError, match="Forgetful has no covariance_"):
        LAM(covariance=Forgetful()).solve(RETURNS)
    with pytest.raises(ValueError, match="half_life needs the returns themselves"):
        LAM(half_life=10).solve(Moments(RETURNS.mean(), RETURNS.cov()))


def test_settings_tell_all_inputs_apart_and_admit_what_they_cannot_hold():
    models = [
        LAM(),
        LAM(half_life=20),
        LAM(keep_within=0),
        *(LAM(covariance=HalfDiagonal(share)) for share in (0.1, 0.2, np.ones(2), abs)),
        *(LAM(exposures=[Exposure("beta", betas, max_total=1)]) for betas in (BETAS, 2 * BETAS)),
    ]
    records = [json.dumps(model.settings(), allow_nan=False) for model in models]
    assert len(set(records)) == len(models)
    assert ['"complete": false' in record for record in records].count(True) == 1
    assert not {"half_life", "keep_within", "exposures"} & LAM().settings().keys()
    assert pickle.loads(pickle.dumps(models[-1])) in set(models)


@pytest.mark.parametrize(
    ("model", "solver"), [(LAM, "auto"), (LAM, "scip"), (Markowitz, "clarabel"), (LAMAD, "highs")]
)
def test_frontiers_with_everything_at_once(model, solver):
    if solver == "scip":
        pytest.importorskip("pyscipopt")
    for seed, risk_model in enumerate(["factor model", "estimator", "half_life"]):
        limits = ["exposures", "some forecasts", "track_weights", risk_model]
        case = random_case(model, seed, (), limits, assets=6, size=3).using(solver=solver)
        check_frontier(case, True, targets=close_targets(case, 1))


def test_every_size_at_one_aim_comes_from_one_search():
    keywords = {"target_level": 0.3, "at_least": True, "expected_returns": FORECASTS}
    found = LAM(max_assets=5, max_weight=0.4).solve_sizes(RETURNS, **keywords)
    assert list(found) == [3, 4, 5]
    for size, portfolio in found.items():
        alone = LAM(max_assets=size, max_weight=0.4).solve(RETURNS, **keywords)
        assert portfolio.risk == pytest.approx(alone.risk)
    with pytest.raises(InfeasibleError, match="max_assets=2 with max_weight"):
        LAM(max_weight=0.4).solve_sizes(RETURNS, sizes=[1, 2])
