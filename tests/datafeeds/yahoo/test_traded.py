"""Orders on fetched prices. In `chart`, the traded close is twice the adjusted one."""

from pathlib import Path

import pandas as pd
import pytest

from sparsefolio.datafeeds import DataError, DataWarning
from sparsefolio.datafeeds.yahoo.traded import in_cash_unit
from sparsefolio.strategies import plan_orders
from support import DATA, needs_data
from support.yahoo import JANUARY, RISING, chart

LAST = 2 * RISING["2024-01-31"]


def bought(prices, ticker, cash=100_000):
    plan = plan_orders(pd.Series({ticker: 1.0}), prices, cash=cash)
    return plan.orders.loc[0, "shares"], plan.orders.loc[0, "price"], plan.currency


@needs_data
@pytest.mark.parametrize(
    ("file", "end", "shares", "price"),
    [
        ("MUV2.DE_daily_xetra", "2018-01-26", 523, 191.05),
        ("MSFT_daily_dividends", "2021-06-02", 404, 247.30),
    ],
)
def test_recorded_replies_are_bought_at_their_plain_close(fetch, session, file, end, shares, price):
    ticker = file.partition("_")[0]
    session.replies[ticker] = 200, (DATA / f"yahoo/{file}.json").read_text()
    for _ in ("from Yahoo", "from the cache"):
        assert bought(fetch(ticker, end=end), ticker)[:2] == pytest.approx((shares, price))


@pytest.mark.parametrize(
    ("unit", "currency", "parts"),
    [("GBp", "GBP", 100), ("ZAc", "ZAR", 100), ("KWF", "KWD", 1000), ("EUR", "EUR", 1)],
)
def test_the_cash_is_in_the_whole_currency(fetch, session, unit, currency, parts):
    session.replies["P"] = chart(RISING, unit)
    prices, price = fetch("P", **JANUARY), LAST / parts
    expected = (100_000 // price, pytest.approx(price), currency)
    assert bought(prices, "P") == bought(prices.iloc[-1], "P") == expected
    assert bought(fetch("P", **JANUARY, currency=currency), "P") == expected
    assert in_cash_unit(prices)[0]["P"].iloc[-1] == pytest.approx(price / 2)


def test_a_converted_price_and_a_mixture(fetch, session):
    session.replies["P.L"] = chart(RISING, "GBp", "Europe/London")
    session.replies["GBPUSD=X"] = chart(RISING * 0 + 1.25, zone="UTC")
    _, price, currency = bought(fetch("AAA P.L", **JANUARY, currency="USD"), "P.L")
    assert (price, currency) == (pytest.approx(LAST * 0.0125), "USD")
    with pytest.warns(DataWarning, match="mixed"):
        mixed = fetch("AAA P.L", **JANUARY)
    with pytest.raises(DataError, match=r"one currency.* give currency="):
        plan_orders(pd.Series({"AAA": 0.5, "P.L": 0.5}), mixed, cash=1000)


def test_monthly_rows_are_bought_at_the_latest_day(fetch, set_clock):
    set_clock("2024-02-27 12:00")
    plan = plan_orders(pd.Series({"AAA": 1.0}), fetch("AAA", interval="monthly"), cash=1e4)
    assert plan.orders.loc[0, "price"] == 2 * RISING["2024-02-26"]
    assert plan.date == pd.Timestamp("2024-02-26")


def test_a_table_that_was_cut_or_rescaled_is_not_bought_at_what_it_remembers(fetch, session):
    session.replies["P"] = chart(RISING, "GBp")
    prices = fetch("P", **JANUARY)
    assert bought(prices / 100, "P")[1] == RISING["2024-01-31"] / 100
    with pytest.warns(DataWarning, match="adjusted closes from an earlier row"):
        assert bought(prices.loc[:"2024-01-01"], "P") == (100_000, 1.0, "GBP")


def test_a_cache_of_release_1_has_only_adjusted_closes_and_says_so(fetch, session):
    stored = Path(__file__).parents[1] / "cache-version-1"
    prices = fetch("^AAA", start="2024-01-01", end="2024-01-07", cache=stored)
    with pytest.warns(DataWarning, match="Only an adjusted close is known"):
        assert bought(prices, "^AAA", cash=100) == (101, 0.99, "GBP")
    assert not session.asked
