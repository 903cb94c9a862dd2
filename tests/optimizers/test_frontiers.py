"""Frontiers: their grid, their points and their table."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsefolio.optimizers import LAM, Markowitz
from support.brute_force import BruteForce
from support.problems import (
    ALL_MODELS,
    LIMITED,
    assert_frontier,
    check_frontier,
    close_targets,
    market,
    random_case,
    seeds,
    some_limits,
    some_quirks,
)


@pytest.mark.parametrize("model", ALL_MODELS)
@settings(max_examples=10)
@given(seeds, some_quirks, some_limits, st.booleans())
def test_close_and_unsorted_targets_equal_brute_force(model, seed, quirks, limits, at_least):
    case = random_case(model, seed, quirks, limits)
    check_frontier(case, at_least, targets=close_targets(case))


@pytest.mark.parametrize("model", ALL_MODELS)
def test_a_dense_frontier_equals_brute_force(model):
    check_frontier(random_case(model, 4, assets=5, size=3), points=70)


@pytest.mark.parametrize("model", LIMITED)
@pytest.mark.parametrize("limits", [(), ["caps"], ["include"], ["min_assets"], ["counts"]], ids=str)
def test_frontiers_for_every_size_equal_brute_force(model, limits):
    case, at_least = random_case(model, 5, (), limits, assets=5, size=4), len(limits) == 1
    frontiers = case.optimizer.frontiers(case.returns, points=5, at_least=at_least)
    assert list(frontiers) == [1, 2, 3, 4]
    for size, frontier in frontiers.items():
        assert_frontier(case.using(max_assets=size).brute, frontier, at_least)


@pytest.mark.parametrize("model", LIMITED)
def test_chosen_sizes_may_exceed_the_market(model):
    case = random_case(model, 0, assets=4, size=7)
    frontiers = case.optimizer.frontiers(case.returns, points=4, sizes=[7, 2, 5, 2])
    assert list(frontiers) == [2, 5, 7]
    for size, frontier in frontiers.items():
        assert_frontier(case.using(max_assets=size).brute, frontier)


@pytest.mark.parametrize("model", ALL_MODELS)
@pytest.mark.parametrize("limits", [(), ["caps"], ["totals"], ["turnover"], ["include"]], ids=str)
def test_the_grid_runs_from_least_variance_to_the_highest_mean(model, limits):
    case = random_case(model, 1, (), limits, assets=6, size=3)
    shared = {
        name: getattr(case.optimizer, name) for name in ("max_weight", "groups", "max_turnover")
    }
    loose = BruteForce(Markowitz(**shared), case.returns, **case.given)
    expected = np.linspace(loose.least_variance_mean(), loose.highest_mean(), 7)
    np.testing.assert_allclose(case.frontier(points=7).to_frame()["target"], expected, atol=1e-8)


@pytest.mark.parametrize("model", LIMITED)
@pytest.mark.parametrize("at_least", [False, True])
def test_a_point_is_efficient_unless_a_higher_return_has_at_most_its_risk(model, at_least):
    case = random_case(model, 0, assets=9, size=2, periods=60)
    means = case.returns.mean()
    targets = np.random.default_rng(0).permutation(np.linspace(means.min(), means.max(), 60))
    table = case.frontier(targets=targets, at_least=at_least).to_frame()
    found = table.dropna()
    for point in found.itertuples():
        higher = found[found["expected_return"] > point.expected_return + 1e-10]
        assert point.efficient == (higher["risk"] > point.risk).all()
    assert set(table["efficient"]) == ({True} if at_least else {True, False})


def test_the_table_keeps_every_target_in_the_order_given():
    returns = market(6, 30)
    best = returns.mean().max()
    targets = [best, 1.0, returns.mean().median(), best - 1e-9, best, -1.0]
    frontier = LAM(max_assets=3).frontier(returns, targets=iter(targets))
    table = frontier.to_frame()
    assert " ".join(table.columns) == (
        "target expected_return risk lower_bound gap status n_assets efficient"
    )
    assert table["target"].tolist() == targets
    assert table["status"].tolist() == ["optimal", "infeasible"] * 3
    assert table["risk"].isna().tolist() == [False, True] * 3
    assert frontier.weights.shape == (6, 6)
    pd.testing.assert_index_equal(frontier.weights.columns, returns.columns)


@pytest.mark.parametrize("model", ALL_MODELS)
def test_progress_rises_to_the_number_of_points(model):
    calls = []
    case = random_case(model, 0, assets=12, size=3, periods=40)
    case.frontier(points=30, progress=lambda done, total: calls.append((done, total)))
    assert calls == sorted(calls)
    assert calls[-1] == (30, 30)
