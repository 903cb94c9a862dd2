"""A stand-in for Yahoo Finance, under the real yfinance."""

import json
import time

import curl_cffi.requests
import numpy as np
import pandas as pd
import pytest
import requests

DAYS = pd.bdate_range("2024-01-01", "2024-04-10").drop(pd.Timestamp("2024-03-29"))  # Good Friday
RISING = pd.Series(100.0 + np.arange(len(DAYS)), DAYS)
JANUARY = {"start": "2024-01-01", "end": "2024-01-31"}
OFFLINE = requests.ConnectionError("no route")
NOT_FOUND = json.dumps(
    {
        "chart": {
            "result": None,
            "error": {"code": "Not Found", "description": "No data found, symbol may be delisted"},
        }
    }
)


def chart(closes, currency="USD", zone="America/New_York", **meta):
    """A reply with these adjusted closes by date. The unadjusted ones are twice as high."""
    closes = pd.Series(closes, dtype=float)
    times = (pd.DatetimeIndex(closes.index) + pd.Timedelta(hours=9.5)).tz_localize(zone)
    adjusted = [None if pd.isna(close) else close for close in closes]
    raw = [close and 2 * close for close in adjusted]
    quote = dict.fromkeys(["open", "high", "low", "close"], raw) | {"volume": [100] * len(raw)}
    meta |= {"currency": currency, "exchangeTimezoneName": zone, "instrumentType": "EQUITY"}
    result = {
        "meta": meta | {"validRanges": ["1d", "max"]},
        "timestamp": [int(moment.timestamp()) for moment in times],
        "indicators": {"quote": [quote if raw else {}], "adjclose": [{"adjclose": adjusted}]},
    }
    return 200, json.dumps({"chart": {"result": [result], "error": None}})


class Replay(curl_cffi.requests.Session):
    """Answers from `replies`: by ticker, a status and a body, an error to raise, or a function."""

    def __init__(self):
        super().__init__()
        self.replies = {}
        self.asked = []
        self.waits = []

    def request(self, method, url, params=None, **_):
        ticker = url.partition("/v8/finance/chart/")[2]
        answer = (200, "crumb" if "getcrumb" in url else "{}")
        if ticker:
            self.asked.append((ticker, dict(params)))
            answer = self.replies.get(ticker, (404, NOT_FOUND))
        answer = answer() if callable(answer) else answer
        if isinstance(answer, BaseException):
            raise answer
        reply = requests.Response()
        reply.status_code, reply.url, reply._content = answer[0], url, answer[1].encode()
        return reply


@pytest.fixture
def yahoo(tmp_path, monkeypatch):
    """A `Replay` that every request goes to, with no waiting, and caches in a temporary folder."""
    import yfinance

    session = Replay()
    yfinance.set_tz_cache_location(str(tmp_path / "yfinance"))
    yfinance.data.YfData(session=session)  # a singleton, which keeps the session for later calls
    monkeypatch.setattr(time, "sleep", session.waits.append)
    monkeypatch.setattr(
        "sparsefolio.datafeeds.yahoo.cache.user_cache_path", lambda *_, **__: tmp_path / "cache"
    )
    return session
