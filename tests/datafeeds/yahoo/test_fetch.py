"""The real yfinance, against recorded and written replies."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sparsefolio.datafeeds import DataError, DataWarning
from support import DATA, needs_data
from support.yahoo import JANUARY, OFFLINE, RISING, chart

TOO_MANY = (429, "Too Many Requests")


def days_of(prices):
    return list(prices.index.strftime("%m-%d"))


@needs_data
@pytest.mark.parametrize("path", sorted((DATA / "yahoo").glob("*daily*")), ids=lambda p: p.stem)
def test_recorded_replies_give_their_adjusted_closes_on_local_dates(fetch, session, path):
    result = json.loads(path.read_text())["chart"]["result"][0]
    ticker, zone = result["meta"]["symbol"], result["meta"]["exchangeTimezoneName"]
    times = pd.to_datetime(result["timestamp"], unit="s", utc=True).tz_convert(zone)
    closes = pd.Series(result["indicators"]["adjclose"][0]["adjclose"], times.date).dropna()
    expected = closes.iloc[:-1] if len(closes) > 1 else closes  # the last may be a live bar
    session.replies[ticker] = 200, path.read_text()

    prices = fetch([ticker], start=expected.index[0], end=expected.index[-1])

    assert dict(zip(prices.index.date, prices[ticker], strict=True)) == expected.to_dict()
    assert prices.attrs["currency"] == result["meta"]["currency"]


@needs_data
def test_the_recorded_unfinished_week_and_the_recorded_404(fetch, session, set_clock):
    set_clock("2024-09-19 12:00")
    session.replies["AAPL"] = 200, (DATA / "yahoo/AAPL_weekly.json").read_text()
    session.replies["BBB"] = 404, (DATA / "yahoo/error_not_found.json").read_text()
    assert fetch("AAPL", start="2024-08-01", interval="weekly")["AAPL"].iloc[-1] == 222.5
    with pytest.raises(DataError, match="BBB is unknown"):
        fetch("BBB")


def test_both_ends_are_included(fetch, session):
    prices = fetch("aaa", start="2024-01-03", end="2024-01-05")
    assert prices.to_dict("list") == {"AAA": [102, 103, 104]}
    [until] = {asked["period2"] for _, asked in session.asked if "period2" in asked}
    asked_until = pd.Timestamp(until, unit="s", tz="America/New_York")
    assert asked_until == pd.Timestamp("2024-01-06", tz="America/New_York")


def test_markets_in_different_zones_share_a_row_per_date(fetch, session):
    session.replies["SYD"] = chart(RISING, zone="Australia/Sydney")
    prices = fetch("AAA,SYD", **JANUARY)
    assert list(prices["AAA"]) == list(prices["SYD"]) == list(RISING[:"2024-01-31"])


def test_a_day_that_is_unfinished_anywhere_is_left_out(fetch, session, set_clock):
    set_clock("2024-04-10 16:00")  # noon in New York; the next morning in Sydney
    session.replies["SYD"] = chart(RISING, zone="Australia/Sydney")
    assert days_of(fetch("AAA SYD"))[-1] == "04-09"
    assert days_of(fetch("SYD"))[-1] == "04-10"


@pytest.mark.parametrize(("utc", "last"), [("04:10", "04-09"), ("05:00", "04-10")])
def test_a_day_is_finished_once_the_clock_is_past_its_session(fetch, session, set_clock, utc, last):
    set_clock(f"2024-04-11 {utc}")  # the session ends half an hour after midnight
    opened = int(pd.Timestamp("2024-04-10 18:00", tz="America/New_York").timestamp())
    hours = {"start": opened, "end": opened + 23_400, "gmtoffset": -14_400, "timezone": "EDT"}
    periods = dict.fromkeys(["pre", "regular", "post"], hours)
    session.replies["AAA"] = chart(
        RISING, regularMarketTime=opened + 60, currentTradingPeriod=periods
    )
    assert days_of(fetch("AAA"))[-1] == last
    set_clock("2024-04-11 06:00")
    assert days_of(fetch("AAA"))[-1] == "04-10"


def test_weeks_and_months_are_finished_and_dated_by_their_last_trading_day(fetch, set_clock):
    set_clock("2024-04-10 16:00")
    weekly = fetch("AAA", start="2024-03-18", interval="weekly")
    assert days_of(weekly) == ["03-22", "03-28", "04-05"]
    assert list(weekly["AAA"]) == list(RISING[weekly.index])
    assert days_of(fetch("AAA", interval="monthly")) == ["01-31", "02-29", "03-28"]
    assert days_of(fetch("AAA", end="2024-01-12", interval="weekly")) == ["01-05", "01-12"]


@pytest.mark.parametrize("order", ["AAA BBB CCC", "CCC BBB AAA"])
def test_unknown_and_rate_limited_are_told_apart_and_no_failure_is_cached(
    fetch, session, tmp_path, order
):
    session.replies["CCC"] = TOO_MANY
    with pytest.raises(DataError, match=r"(?s)BBB is unknown.*CCC is rate-limited.*skip_failed"):
        fetch(order, **JANUARY)
    assert [path.name for path in (tmp_path / "prices").iterdir()] == ["yahoo-AAA.json"]
    assert session.waits == [1, 2, 4]

    session.replies = {"AAA": OFFLINE, "BBB": chart(RISING), "CCC": chart(RISING)}
    assert list(fetch(order, **JANUARY)) == order.split()


@pytest.mark.parametrize(
    "reply",
    [
        OFFLINE,
        (200, "<html>Will be right back</html>"),
        (502, "Bad Gateway"),
        (500, '{"chart": {"result": null, "error": {"code": "x", "description": "Internal"}}}'),
    ],
)
@pytest.mark.parametrize("seen_before", [False, True])
def test_an_outage_is_not_called_an_unknown_ticker(fetch, session, reply, seen_before):
    if seen_before:  # then yfinance knows its time zone, and fails in another way
        fetch("AAA", **JANUARY, cache=False)
    session.replies["AAA"] = reply
    with pytest.raises(DataError, match="AAA is held up by an outage"):
        fetch("AAA", **JANUARY)


@pytest.mark.parametrize("closes", [{}, RISING * np.nan, RISING["2024-03":]])
def test_a_known_ticker_without_prices(fetch, session, closes):
    session.replies["AAA"] = chart(closes)
    with pytest.raises(DataError, match="AAA is without prices in these dates"):
        fetch("AAA", **JANUARY)


def test_a_rate_limit_that_passes_is_waited_out(fetch, session):
    session.replies["AAA"] = lambda: chart(RISING) if len(session.waits) == 2 else TOO_MANY
    calls = []
    assert len(fetch("AAA", **JANUARY, progress=lambda *call: calls.append(call))) == 23
    assert calls == [(1, 1)]


def test_yahoo_is_left_alone_after_three_refusals(fetch, session):
    session.replies = dict.fromkeys("ABCDE", TOO_MANY)
    with pytest.raises(DataError, match="A, B, C, D, E are rate-limited"):
        fetch(list("ABCDE"))
    assert {ticker for ticker, _ in session.asked} == set("ABC")


def test_going_on_with_fewer_tickers_lists_them(fetch):
    with pytest.warns(DataWarning, match="BBB is unknown"):
        assert list(fetch("AAA BBB", **JANUARY, skip_failed=True)) == ["AAA"]


def test_an_interrupted_run_resumes(fetch, session):
    session.replies["BBB"] = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        fetch("AAA BBB", **JANUARY)
    session.replies["BBB"], session.asked = chart(RISING), []
    fetch("AAA BBB", **JANUARY)
    assert {ticker for ticker, _ in session.asked} == {"BBB"}


def test_old_and_new_adjustments_are_never_spliced(fetch, session):
    fetch("AAA", **JANUARY)
    session.replies["AAA"] = chart(RISING / 2)  # restated after a split
    fetch("AAA", start="2024-02-01", end="2024-02-29")
    session.replies["AAA"] = OFFLINE
    both = fetch("AAA", start="2024-01-01", end="2024-02-29")
    assert list(both["AAA"]) == list(RISING[:"2024-02-29"] / 2)


def test_offline_a_later_run_gets_the_cache_and_is_told_so(fetch, session, set_clock):
    set_clock("2024-02-01 16:00")
    first = fetch("AAA")
    session.replies["AAA"] = OFFLINE
    pd.testing.assert_frame_equal(fetch("AAA"), first)
    set_clock("2024-02-09 16:00")
    with pytest.warns(DataWarning, match="came from the cache.*2024-01-31"):
        pd.testing.assert_frame_equal(fetch("AAA"), first)
    with pytest.raises(DataError, match="outage"):
        fetch("AAA", end="2024-02-05")


def test_a_stored_version_1_cache_opens(fetch, session):
    stored = Path(__file__).parents[1] / "cache-version-1"
    prices = fetch("^AAA", start="2024-01-01", end="2024-01-07", cache=stored)
    assert dict(zip(days_of(prices), prices["^AAA"], strict=True)) == {
        "01-02": 100.5,
        "01-03": 101.25,
        "01-05": 99.0,
    }
    assert prices.attrs["currency"] == "GBp"
    assert not session.asked


@pytest.mark.parametrize(
    "damage",
    [lambda text: text[:99], lambda _: "[]", lambda text: text.replace('n": 1', 'n": 2')],
)
def test_a_damaged_or_newer_cache_file_is_fetched_again(fetch, session, tmp_path, damage):
    fetch("AAA", **JANUARY)
    path = tmp_path / "prices/yahoo-AAA.json"
    path.write_text(damage(path.read_text()))
    session.replies["AAA"] = chart(RISING / 2)
    assert fetch("AAA", **JANUARY)["AAA"].iloc[0] == 50


def test_a_cache_that_cannot_be_written_only_warns(fetch, tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(DataWarning, match="not cached"):
        assert len(fetch("AAA", **JANUARY, cache=tmp_path / "file/prices")) == 23


def test_pence_against_pounds(fetch, session):
    session.replies = {"P.L": chart(RISING, "GBp"), "Q.L": chart(RISING, "GBP")}
    with pytest.warns(DataWarning, match=r"P.L in GBp \(pence\); Q.L in GBP"):
        fetch("P.L Q.L", **JANUARY)
    assert list(fetch("P.L Q.L", **JANUARY, currency="gbp").iloc[0]) == [1, 100]


def test_conversion_uses_the_latest_rate_up_to_each_day(fetch, session):
    session.replies["P.L"] = chart(RISING, "GBp", "Europe/London")
    session.replies["GBPUSD=X"] = chart({"2024-01-02": 1.25, "2024-01-04": 1.5}, zone="UTC")
    with pytest.warns(DataWarning, match="no exchange rate for 1 price of P.L"):
        prices = fetch("AAA P.L", start="2024-01-01", end="2024-01-04", currency="USD")
    np.testing.assert_allclose(prices["P.L"], [np.nan, 1.01 * 1.25, 1.02 * 1.25, 1.03 * 1.5])
    assert list(prices["AAA"]) == [100, 101, 102, 103]
    with pytest.raises(DataError, match="USDXXX=X is unknown"):
        fetch("AAA", **JANUARY, currency="XXX")


@pytest.mark.parametrize(
    ("tickers", "options", "cause"),
    [
        ([], {}, "at least one ticker"),
        ("../x", {}, "cannot be Yahoo tickers"),
        ("AAA", {"start": "01/02/2024"}, "YYYY-MM-DD"),
        ("AAA", {"start": "2024-02-01", "end": "2024-01-01"}, "after the end"),
        ("AAA", {"interval": "1wk"}, "weekly"),
        ("AAA", {"currency": "$"}, "three letters"),
    ],
)
def test_bad_arguments_are_refused_before_any_request(fetch, session, tickers, options, cause):
    with pytest.raises(DataError, match=cause):
        fetch(tickers, **options)
    assert not session.asked


def test_importing_the_package_leaves_the_slow_libraries_alone():
    code = "import sys, sparsefolio.datafeeds; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "pandas" in modules.split()
    assert not {"yfinance", "backtrader", "openpyxl", "babel"} & set(modules.split())
