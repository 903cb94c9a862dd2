from dataclasses import replace

import numpy as np
import pytest

from sparsefolio.reports.comparison.pairs import compare
from sparsefolio.reports.comparison.runs import prepare
from sparsefolio.reports.comparison.verdict import verdict
from support.reports import run_earning

generator = np.random.default_rng(0)
MARKET = generator.normal(0.003, 0.02, 200)
NOISE = generator.normal(0, 0.002, 200)
NOISE -= NOISE.mean()
CLEARLY, BARELY = 0.004, 0.0001
DIVIDENDS = 0.03 / 52


def headline(edges, periods=200, *, index_yield=0, members=True):
    results = [
        run_earning(
            (MARKET + NOISE + edge)[:periods],
            MARKET[:periods],
            label=label,
            index_yield=index_yield,
        )
        for label, edge in zip("ABC", edges, strict=False)
    ]
    runs = prepare(replace(result, has_membership=members) for result in results)
    return verdict(runs, compare(runs)).headline.replace(" the index on return for risk", " it")


@pytest.mark.parametrize(
    ("edges", "expected"),
    [
        ([CLEARLY], "A beat it, by more than luck would explain."),
        ([BARELY], "A beat it, but that could be luck."),
        ([-BARELY], "A did not beat it, though the shortfall could be luck."),
        ([-CLEARLY], "A did not beat it, and fell short by more than luck would explain."),
        ([BARELY, CLEARLY], "Both runs beat it, but only B by more than luck would explain."),
        ([BARELY, BARELY, -CLEARLY], "2 of 3 runs beat it, but that could be luck."),
        ([-BARELY, BARELY], "Of 2 runs, only B beat it, but that could be luck."),
        ([-BARELY, -CLEARLY], "No run beat it, and 1 fell short by more than luck would explain."),
    ],
)
def test_the_headline_claims_no_more_than_the_test_found(edges, expected):
    assert headline(edges) == expected


@pytest.mark.parametrize(
    ("edges", "index_yield", "members", "expected"),
    [
        ([DIVIDENDS], None, True, "Missing dividends could explain why A led it."),
        ([DIVIDENDS], 0, True, "A beat it, by more than luck would explain."),
        ([DIVIDENDS], 0.035, True, "A did not beat it, though the shortfall could be luck."),
        ([CLEARLY], None, True, "A beat it, by more than luck would explain."),
        ([CLEARLY], 0.02, False, "Survivorship bias could explain why A led it."),
        (
            [DIVIDENDS, CLEARLY],
            None,
            True,
            "Of 2 runs, only B beat it, by more than luck or a head start would explain.",
        ),
        (
            [BARELY, DIVIDENDS],
            None,
            False,
            "Luck, missing dividends or survivorship bias could explain why both runs led it.",
        ),
    ],
)
def test_no_headline_claims_what_a_head_start_could_explain(edges, index_yield, members, expected):
    assert headline(edges, index_yield=index_yield, members=members) == expected


def test_a_short_run_proves_nothing():
    assert headline([0.05], periods=10) == "A beat it, but over too few periods to rule out luck."


def test_without_a_rival_it_says_what_happened():
    runs = prepare([run_earning([0.1, -0.5])])
    answer = verdict(runs, compare(runs))
    assert answer.headline == "Run lost 45.00%."
    assert "turned 100,000 into 55,000 (-45.00%), with a worst fall of 50.00%." in answer.story
