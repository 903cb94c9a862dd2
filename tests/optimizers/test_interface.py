"""Optimizers as values, and the forms that their input may take."""

import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest

from sparsefolio.optimizers import (
    LAM,
    MAD,
    MODELS,
    CVaR,
    EqualWeight,
    Group,
    LACVaR,
    Markowitz,
    Moments,
)
from support.problems import ALL_MODELS, market, random_case

RETURNS = market(8, 40)


def mandated(**keywords):
    groups = [Group("banks", ["A1", "A2"], max_total=0.4, max_assets=1)]
    limits = {"max_weight": {"A1": 0.3, "A0": 0.5}, "include": ["A3"], "groups": groups}
    return LAM(max_assets=4, **limits | keywords)


@pytest.mark.parametrize("model", MODELS.values())
def test_optimizers_are_immutable_and_take_keywords_only(model):
    with pytest.raises(dataclasses.FrozenInstanceError):
        model().max_weight = 0.5
    with pytest.raises(TypeError):
        model(5)


def test_an_optimizer_keeps_its_own_copy_of_what_it_was_given():
    caps, include, members = {"A0": 0.5}, ["A3"], ["A1"]
    optimizer = LAM(max_weight=caps, include=include, groups=[Group("g", members)])
    before = repr(optimizer)
    caps["A0"], include[0], members[0] = 0.1, "A4", "A2"
    assert repr(optimizer) == before
    with pytest.raises(TypeError):
        optimizer.max_weight["A0"] = 0.1


def test_equal_optimizers_hash_alike():
    reordered = mandated(max_weight=pd.Series({"A0": 0.5, "A1": 0.3}), include="A3")
    assert len({mandated(), reordered, mandated(beam=7), LAM(), LACVaR(), MAD(), Markowitz()}) == 6
    assert repr(reordered) == repr(mandated())


def test_optimizers_and_results_survive_pickling():
    optimizer = mandated()
    results = optimizer, optimizer.solve(RETURNS), optimizer.frontier(RETURNS, 4)
    copy, portfolio, frontier = pickle.loads(pickle.dumps(results))
    assert copy == optimizer and hash(copy) == hash(optimizer)
    pd.testing.assert_series_equal(portfolio.weights, copy.solve(RETURNS).weights)
    pd.testing.assert_frame_equal(frontier.to_frame(), copy.frontier(RETURNS, 4).to_frame())


def test_changing_a_table_does_not_change_its_frontier():
    frontier = LAM().frontier(RETURNS, 3)
    weights, table = frontier.weights, frontier.to_frame()
    weights.iloc[:, :], table["risk"] = 0.0, 0.0
    np.testing.assert_allclose(frontier.weights.sum(axis=1), 1)
    assert (frontier.to_frame()["risk"] > 0).all()


@pytest.mark.parametrize(
    ("model", "keyword"),
    [(Markowitz, "max_assets"), (MAD, "min_weight"), (LAM, "tail"), (CVaR, "covariance")],
)
def test_a_keyword_that_does_not_apply_is_refused(model, keyword):
    with pytest.raises(TypeError, match=keyword):
        model(**{keyword: 1})


def test_the_twin_keeps_the_shared_limits():
    groups = [Group("banks", ["A1", "A2"], max_total=0.4)]
    assert mandated().unconstrained() == Markowitz(max_weight={"A1": 0.3, "A0": 0.5}, groups=groups)
    assert LACVaR(tail=0.2).unconstrained() == CVaR(tail=0.2)


def test_restricting_drops_absent_tickers_from_every_limit():
    groups = [Group("banks", ["A2"], max_total=0.4, max_assets=1)]
    expected = mandated(max_weight={"A0": 0.5}, include=[], groups=groups)
    assert mandated().restricted_to(["A0", "A2"]) == expected


def test_settings_are_json():
    settings = json.loads(json.dumps(mandated(threads=np.int64(2)).settings()))
    assert (settings["model"], settings["include"], settings["threads"]) == ("LAM", ["A3"], 2)
    assert settings["groups"][0]["tickers"] == ["A1", "A2"]


@pytest.mark.parametrize("model", ALL_MODELS)
def test_any_table_will_do_and_is_left_as_it_was(model):
    case = random_case(model, 0, assets=8, size=3, periods=40)
    values = case.returns.to_numpy().copy()
    expected = case.solve().weights.to_numpy()
    for table in (
        values,
        np.asfortranarray(values),
        values.tolist(),
        case.returns.astype("Float64"),
    ):
        np.testing.assert_array_equal(case.optimizer.solve(table).weights, expected)
    np.testing.assert_array_equal(values, case.returns)
    assert case.optimizer.risk_of(values @ expected) == pytest.approx(case.brute.risk(expected))


@pytest.mark.parametrize("optimizer", [LAM(max_assets=3), Markowitz()], ids=lambda o: o.name)
@pytest.mark.parametrize("periods", [6, 40])
def test_moments_stand_in_for_returns(optimizer, periods):
    returns = RETURNS[:periods]
    mean, covariance = returns.mean(), returns.cov()
    expected = optimizer.solve(returns, mean.median())
    for moments in (
        Moments(mean.values, covariance.values),
        Moments(mean, covariance.iloc[::-1, ::-1]),
    ):
        portfolio = optimizer.solve(moments, mean.median())
        assert portfolio.risk == pytest.approx(expected.risk, rel=1e-6)
    pd.testing.assert_index_equal(portfolio.weights.index, returns.columns)


def test_the_tracked_index_is_matched_by_date():
    index = market(1, 60, seed=1).iloc[:, 0]
    aligned, longer = (LAM().solve(RETURNS, track=track) for track in (index[:40], index[::-1]))
    pd.testing.assert_series_equal(aligned.weights, longer.weights)


def test_equal_weight():
    portfolio = EqualWeight().solve(RETURNS)
    assert (portfolio.weights == 1 / 8).all()
    assert portfolio.risk == pytest.approx(RETURNS.mean(axis=1).var())
    with pytest.raises(ValueError, match="Drop the target"):
        EqualWeight().solve(RETURNS, target_level=0)
