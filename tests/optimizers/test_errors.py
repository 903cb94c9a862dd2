"""Each refusal names the cause and the way out."""

import numpy as np
import pandas as pd
import pytest

from sparsefolio.optimizers import LAM, MAD, Group, InfeasibleError, LACVaR, Markowitz, Moments
from support.problems import ALL_MODELS, LIMITED, market

RETURNS = market(6, 40)
BEST = RETURNS.mean().max()


@pytest.mark.parametrize("model", ALL_MODELS)
@pytest.mark.parametrize("at_least", [False, True])
def test_a_target_above_the_best_mean_gets_the_range(model, at_least):
    with pytest.raises(InfeasibleError, match=r"out of reach.*Choose a target") as caught:
        model().solve(RETURNS, 1.01 * BEST, at_least=at_least)
    assert f"{RETURNS.mean().min():.6g} to {BEST:.6g}" in str(caught.value)
    assert "yearly" not in str(caught.value)


def test_a_yearly_target_gets_a_hint():
    with pytest.raises(InfeasibleError, match="yearly"):
        LAM().solve(RETURNS, 0.08)


@pytest.mark.parametrize("model", LIMITED)
@pytest.mark.parametrize("effort", ["search", "balanced", "prove"])
def test_a_target_in_the_gap_below_the_best_mean(model, effort):
    with pytest.raises(InfeasibleError, match=r"min_weight=0\.01.*exactly.*at_least"):
        model(effort=effort).solve(RETURNS, BEST - 1e-7)
    assert model(effort=effort).solve(
        RETURNS, BEST - 1e-7, at_least=True
    ).weights.max() == pytest.approx(1)


@pytest.mark.parametrize("model", ALL_MODELS)
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_missing_return_is_located(model, value):
    returns = RETURNS.copy()
    returns.loc["2020-01-17", "A4"] = value
    with pytest.raises(ValueError, match=r"NaN.*'A4' at 2020-01-17.*Drop"):
        model().solve(returns)


@pytest.mark.parametrize(
    "keywords",
    [
        {"include": ["a1"]},
        {"min_weight": {"a1": 0.1}},
        {"max_weight": {"a1": 0.1}},
        {"groups": [Group("banks", ["a1"])]},
    ],
    ids=lambda keywords: next(iter(keywords)),
)
def test_an_unknown_ticker_gets_a_suggestion(keywords):
    with pytest.raises(ValueError, match=r"unknown tickers: 'a1'\. Did you mean 'A1'"):
        LAM(**keywords).solve(RETURNS)


BANKS, OILS, REST = ["A0", "A1"], ["A2", "A3"], ["A4", "A5"]
CLASHES = [
    ({"max_assets": 2, "max_weight": 0.4}, ["max_assets=2", "max_weight=0.4", "max_assets to 3"]),
    ({"max_weight": 0.1}, ["all 6 assets", "max_weight=0.1"]),
    ({"max_assets": 1, "include": BANKS}, ["include", "max_assets=1"]),
    ({"max_assets": 2, "min_assets": 3}, ["min_assets=3", "max_assets=2"]),
    ({"min_weight": 0.5, "max_weight": 0.4}, ["min_weight", "max_weight=0.4"]),
    ({"min_weight": 0.4, "max_weight": 0.45}, ["min_weight=0.4", "max_weight=0.45"]),
    ({"min_assets": 4, "min_weight": 0.3}, ["min_assets=4", "min_weight=0.3"]),
    ({"include": BANKS, "groups": [Group("banks", BANKS, max_assets=1)]}, ["include", "'banks'"]),
    (
        {"groups": [Group("banks", BANKS, min_total=0.6), Group("oils", OILS, min_total=0.6)]},
        ["min_total=0.6 of group 'banks'", "min_total=0.6 of group 'oils'"],
    ),
    (
        {"max_assets": 1, "groups": [Group("banks", BANKS, min_total=0.2, max_total=0.5)]},
        ["max_assets=1", "'banks'"],
    ),
    ({"max_turnover": 0.1, "max_assets": 2}, ["max_turnover=0.1", "max_assets=2"]),
]


@pytest.mark.parametrize("model", LIMITED)
@pytest.mark.parametrize(("keywords", "named"), CLASHES, ids=[" ".join(c[1]) for c in CLASHES])
@pytest.mark.parametrize("level", [None, 0.5])
def test_clashing_limits_are_named_and_no_others(model, keywords, named, level):
    groups = [*keywords.get("groups", []), Group("bystander", REST, max_total=0.99)]
    holdings = dict.fromkeys(BANKS + OILS, 0.25)
    with pytest.raises(InfeasibleError, match=r"Raise|Lower|Loosen") as caught:
        model(**keywords | {"groups": groups}).solve(RETURNS, target_level=level, holdings=holdings)
    assert [name for name in named if name not in str(caught.value)] == []
    assert "bystander" not in str(caught.value)


@pytest.mark.parametrize(
    "keywords",
    [
        {"max_assets": 0},
        {"max_assets": 2.5},
        {"max_assets": True},
        {"min_assets": -1},
        {"min_weight": -0.1},
        {"max_weight": 40},
        {"max_weight": {"A0": np.nan}},
        {"max_turnover": "a lot"},
        {"tail": 0},
        {"tail": 5},
        {"effort": "best"},
        {"time_limit": -1},
        {"threads": 0},
        {"relative_gap": -1},
        {"groups": ["banks"]},
    ],
    ids=str,
)
def test_a_bad_keyword_is_named_at_once(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        LACVaR(**keywords)


BAD_CALLS = {
    "at least 2 periods": lambda: LAM().solve(RETURNS[:1]),
    "0 assets": lambda: LAM().solve(RETURNS[[]]),
    "'A0' appears twice": lambda: LAM().solve(RETURNS[["A0", "A0"]]),
    "dates in the index": lambda: LAM().solve(RETURNS.reset_index()),
    "not both": lambda: LAM().solve(RETURNS, 0.001, 0.5),
    "target_level must be between 0 and 1": lambda: LAM().solve(RETURNS, target_level=50),
    "target_return must be a finite": lambda: LAM().solve(RETURNS, np.nan),
    "points must be": lambda: LAM().frontier(RETURNS, 0),
    "targets must be": lambda: LAM().frontier(RETURNS, targets=[]),
    "sizes must be": lambda: LAM().frontiers(RETURNS, sizes=[11]),
    "Pass them as holdings": lambda: LAM(max_turnover=0.1).solve(RETURNS),
    "sum to 30": lambda: LAM(max_turnover=0.1).solve(RETURNS, holdings={"A0": 30}),
    "holdings names unknown": lambda: LAM(max_turnover=0.1).solve(RETURNS, holdings={"Z": 1}),
    "same dates": lambda: LAM().solve(RETURNS, track=RETURNS["A0"][5:]),
    "positive min_weight": lambda: LAM(min_assets=3, min_weight=0).solve(RETURNS),
    "cannot count assets": lambda: MAD(groups=[Group("banks", BANKS, max_assets=1)]),
    "needs the returns": lambda: MAD().solve(Moments(RETURNS.mean(), RETURNS.cov())),
    "n by n": lambda: LAM().solve(Moments(np.zeros(3), np.eye(2))),
    "not symmetric": lambda: LAM().solve(Moments([0, 1], [[1, 0.5], [0, 1]])),
    "not positive semidefinite": lambda: Markowitz().solve(Moments([0, 1], [[1, 2], [2, 1]])),
    "different tickers": lambda: LAM().solve(
        Moments(pd.Series(0.0, list("abcdef")), RETURNS.cov())
    ),
}


@pytest.mark.parametrize("message", BAD_CALLS)
def test_bad_input(message):
    with pytest.raises(ValueError, match=message):
        BAD_CALLS[message]()
