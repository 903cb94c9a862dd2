import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsefolio.datafeeds import (
    DataError,
    DataWarning,
    drop_suspects,
    fill_gaps,
    inspect_prices,
    load_prices,
)
from support import DATA, needs_data

DAYS = pd.bdate_range("2023-01-02", periods=200)


def market(seed=0):
    moves = np.random.default_rng(seed).normal(0, 0.015, (200, 3))
    return pd.DataFrame(50 * np.exp(moves.cumsum(axis=0)), DAYS, list("ABC"))


def found(prices):
    return [(f.ticker, f.kind, DAYS.get_loc(f.date)) for f in inspect_prices(prices)]


@pytest.mark.parametrize(
    ("rows", "factor", "kind", "row"),
    [
        (slice(80, 81), 3, "spike", 80),
        (slice(80, 82), 0.5, "spike", 80),
        (slice(80, None), 1 / 2, "split", 80),
        (slice(80, None), 10, "split", 80),
        (slice(80, None), 1 / 100, "unit change", 80),
        (slice(80, 81), 100, "unit change", 80),
        (slice(80, None), 3.5, "jump", 80),
        (slice(80, 84), np.nan, "gap", 79),
        (slice(0, 80), np.nan, "late listing", 80),
        (slice(80, None), np.nan, "ended", 79),
    ],
)
def test_each_fault_is_found_once_and_nothing_else(rows, factor, kind, row):
    prices = market()
    prices.iloc[rows, 1] *= factor
    assert found(prices) == [("B", kind, row)]


def test_stale_prices_and_a_hole_in_the_dates():
    prices = market()
    prices.iloc[20:35, 0] = prices.iloc[20, 0]
    assert found(prices.drop(DAYS[100:120])) == [("A", "stale", 20), (None, "gap", 99)]


@needs_data
def test_every_absurd_move_in_nasdaq_is_found():
    prices = load_prices(DATA / "markets/NASDAQ.csv")
    moves = np.log(prices).diff().abs().stack()
    absurd = {(date, ticker) for date, ticker in moves.index[moves > np.log(3.01)]}
    assert len(absurd) > 20
    assert absurd <= {(f.date, f.ticker) for f in inspect_prices(prices) if f.suspect}


@needs_data
def test_sp500_raises_few_alarms():
    findings = inspect_prices(load_prices(DATA / "markets/SP500.csv"))
    assert len(findings) == 3
    assert {finding.ticker for finding in findings} == {"BSC", "ABK"}  # their collapses were real


def test_the_papers_rule():
    nan = np.nan
    columns = {"A": [1, nan, nan, 4, 5], "B": [1, nan, nan, nan, 5], "C": [nan, 2, 3, 4, nan]}
    with pytest.warns(DataWarning) as caught:
        cleaned = fill_gaps(pd.DataFrame(columns, DAYS[:5]))
    assert cleaned.to_dict("list") == {"A": [1, 2, 3, 4, 5], "C": [2, 2, 3, 4, 4]}
    assert [str(warning.message) for warning in caught] == [
        "Dropped 1 asset with more than two missing prices in a row: B.",
        "Filled 4 missing prices of A, C.",
    ]


def test_dropping_suspects():
    prices = market()
    prices.iloc[80:, 1] /= 2
    with pytest.warns(DataWarning, match="Dropped 1 asset .*: B"):
        assert list(drop_suspects(prices)) == ["A", "C"]
    with pytest.raises(DataError, match="Every asset"):
        drop_suspects(prices[["B"]])


@settings(max_examples=25)
@given(st.integers(0, 1000), st.integers(10, 190), st.sampled_from([fill_gaps, drop_suspects]))
def test_cleaning_until_a_date_neither_sees_nor_changes_later_rows(seed, known, clean):
    rng = np.random.default_rng(seed)
    prices = market(seed)
    prices.iloc[:, 1:] *= rng.choice([1, np.nan, 4], (200, 2), p=[0.85, 0.145, 0.005])
    other = prices.copy()
    other.iloc[known:] *= rng.choice([1, np.nan, 9], (200 - known, 3))
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        first, second = (clean(table, until=DAYS[known - 1]) for table in (prices, other))
    pd.testing.assert_frame_equal(first.iloc[:known], second.iloc[:known])
    pd.testing.assert_frame_equal(second.iloc[known:], other.iloc[known:][second.columns])


def sectors(seed=0):
    """Two sectors of six stocks, which move with their own kind."""
    rng = np.random.default_rng(seed)
    moves = rng.normal(0, 0.01, (200, 12)) + np.repeat(rng.normal(0, 0.012, (200, 2)), 6, axis=1)
    return pd.DataFrame(50 * np.exp(moves.cumsum(axis=0)), DAYS, list("ABCDEFUVWXYZ"))


@pytest.mark.parametrize("row", [5, 150])  # with and without a past to tell the peers by
def test_a_crash_with_company_is_no_split(row):
    prices = sectors()
    prices.iloc[row:] *= [0.5, 0.52, 0.667, 0.6, 0.58, 0.66, *[0.93] * 6]
    assert found(prices) == []


def test_a_split_is_found_on_the_day_of_anothers_crash_and_worded_as_a_doubt():
    prices = sectors()
    prices.iloc[150:] *= [0.5, 0.52, 0.667, 0.6, 0.58, 0.66, *[0.9] * 5, 0.9 / 2]
    assert found(prices) == [("Z", "split", 150)]
    assert "may be an unadjusted 2-for-1 split, or a real fall" in inspect_prices(prices)[0].message


@pytest.mark.parametrize("columns", ["AB", "ABU", "ABCDEFUVWXYZ"])
def test_two_share_classes_that_split_together_are_both_found(columns):
    prices = sectors()[list(columns)]
    prices.iloc[150:, :2] /= 2
    assert sorted(found(prices)) == [("A", "split", 150), ("B", "split", 150)]


def test_a_fall_of_a_third_is_a_split_only_if_the_next_day_is_calm():
    prices = sectors()
    prices.iloc[150:, 0] *= prices.iloc[149, 0] / prices.iloc[150, 0] / 1.5
    assert found(prices) == [("A", "split", 150)]
    prices.iloc[151:, 0] *= 1.1
    assert found(prices) == []


def test_a_total_loss_is_not_suspect():
    prices = market()
    prices.iloc[-1, 0] *= 1e-12
    assert found(prices) == []


@needs_data
def test_the_daily_market_raises_no_alarm_and_splits_put_into_it_are_found():
    prices = load_prices(DATA / "daily/sp500_stocks.csv")
    assert not [finding for finding in inspect_prices(prices) if finding.suspect]
    splits = {"MSFT": ("2020-03-09", 2), "KO": ("2017-05-10", 1.5), "XOM": ("2016-02-02", 0.1)}
    for ticker, (day, ratio) in splits.items():
        prices.loc[day:, ticker] /= ratio
    assert {(f.ticker, f"{f.date:%F}", f.kind) for f in inspect_prices(prices) if f.suspect} == {
        (ticker, day, "split") for ticker, (day, _) in splits.items()
    }
