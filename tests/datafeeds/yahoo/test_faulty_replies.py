"""What Yahoo gets wrong, and what yfinance may rename."""

import json

import numpy as np
import pandas as pd
import pytest

from sparsefolio.datafeeds import DataError, DataWarning
from support import DATA, needs_data
from support.yahoo import JANUARY, NOT_FOUND, OFFLINE, RISING, chart

WEEK = pd.Series([10, 11, 12, 13, np.nan], pd.bdate_range("2024-01-08", periods=5))


@needs_data
def test_sydneys_day_is_kept_though_its_last_trade_came_before_the_bell(fetch, session, set_clock):
    set_clock("2022-01-13 14:00")
    session.replies["ALL.AX"] = 200, (DATA / "yahoo/ALL.AX_daily_sydney.json").read_text()
    assert fetch("ALL.AX", start="2022").index[-1] == pd.Timestamp("2022-01-13")


def test_a_blank_last_close_is_asked_for_again(fetch, session, set_clock):
    set_clock("2024-01-13 12:00")
    session.replies["AAA"] = chart(WEEK)
    assert list(fetch("AAA", end="2024-01-12")["AAA"]) == [10, 11, 12, 13]
    with pytest.raises(DataError, match="no finished week"):
        fetch("AAA", end="2024-01-12", interval="weekly")
    session.replies["AAA"] = OFFLINE
    with pytest.warns(DataWarning, match="came from the cache"):
        assert len(fetch("AAA", end="2024-01-12")) == 4
    set_clock("2024-03-01 12:00")
    session.replies["AAA"] = chart(WEEK.fillna(9))
    assert list(fetch("AAA", end="2024-01-12")["AAA"]) == [10, 11, 12, 13, 9]


def test_a_series_that_ended_on_a_blank_holds_no_other_back(fetch, session):
    session.replies["OLD"] = chart(WEEK)
    weekly = fetch("AAA OLD", end="2024-02-02", interval="weekly")
    assert weekly.index[-1] == pd.Timestamp("2024-02-02")


@pytest.mark.parametrize("rows", [1, 20])
@pytest.mark.parametrize("wrong", [-0.7, np.inf])
def test_a_negative_or_infinite_close_is_missing(fetch, session, wrong, rows):
    session.replies["NEG"] = chart(RISING.mask(np.arange(len(RISING)) < rows, wrong))
    for _ in ("from Yahoo", "from the cache"):
        with pytest.warns(DataWarning, match=f"NEG.*start after {RISING.index[rows - 1]:%F}"):
            prices = fetch("AAA NEG", end="2024-04-10")
        assert prices.count().to_dict() == {"AAA": len(RISING), "NEG": len(RISING) - rows}


def test_a_ticker_with_only_negative_closes_can_be_skipped(fetch, session):
    session.replies["NEG"] = chart(-RISING)
    with pytest.warns(DataWarning, match="NEG is without an adjusted close above zero"):
        assert list(fetch("AAA NEG", **JANUARY, skip_failed=True)) == ["AAA"]


@pytest.mark.parametrize("reply", [chart(RISING[-1:]), chart({}), (404, NOT_FOUND)])
def test_a_history_that_yahoo_loses_stays_in_the_cache(fetch, session, tmp_path, reply):
    fetch("AAA", end="2024-03-28")
    stored = (tmp_path / "prices/yahoo-AAA.json").read_text()
    session.replies = {"AAA": reply, "BBB": chart(RISING)}
    with pytest.warns(DataWarning, match=r"no longer has .* AAA \(2024-01-01 to 2024-03-28\)"):
        prices = fetch("AAA BBB")
    assert list(prices["AAA"].dropna()) == list(RISING[:"2024-03-28"])
    assert list(prices["BBB"]) == list(RISING)
    assert (tmp_path / "prices/yahoo-AAA.json").read_text() == stored
    with pytest.raises(DataError, match="AAA is no longer known to Yahoo"):
        fetch("AAA", start="2024-04-01")


def test_the_cache_keeps_what_release_1_reads(fetch, tmp_path):
    fetch("AAA", start="2024-01-01", end="2024-01-02")
    record = json.loads((tmp_path / "prices/yahoo-AAA.json").read_text())
    assert (record["version"], record["through"]) == (1, "2024-01-02")
    assert record["closes"] == {"2024-01-01": 100, "2024-01-02": 101}


@pytest.mark.parametrize("name", ["data", "exceptions"])
def test_a_private_name_that_yfinance_drops_does_not_stop_a_fetch(fetch, monkeypatch, name):
    monkeypatch.delattr(f"yfinance.{name}")
    assert len(fetch("AAA", **JANUARY)) == 23
    with pytest.raises(DataError, match="BBB is unknown to Yahoo"):
        fetch("BBB", **JANUARY)


def test_without_yfinances_switch_each_call_asks_for_its_errors(fetch, session, monkeypatch):
    fetch("AAA", **JANUARY, cache=False)
    monkeypatch.delattr("yfinance.config", raising=False)
    assert len(fetch("AAA", **JANUARY, cache=False)) == 23
    session.replies["AAA"] = OFFLINE
    with pytest.raises(DataError, match="outage"):
        fetch("AAA", **JANUARY)
