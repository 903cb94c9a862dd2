import pandas as pd
import pytest

from sparsefolio.datafeeds import fetch_prices
from support.yahoo import RISING, chart, yahoo  # noqa: F401


@pytest.fixture
def session(yahoo):  # noqa: F811
    yahoo.replies["AAA"] = chart(RISING)
    return yahoo


@pytest.fixture
def fetch(session, tmp_path):
    return lambda *args, **options: fetch_prices(
        *args, **{"session": session, "cache": tmp_path / "prices"} | options
    )


@pytest.fixture
def set_clock(monkeypatch):
    return lambda utc: monkeypatch.setattr(
        "sparsefolio.datafeeds.yahoo.client.now", lambda: pd.Timestamp(utc, tz="UTC")
    )
