"""The race with skfolio, on a small market."""

import pandas as pd
import pytest

from support.backtests import random_prices
from support.cli import run, succeed

pytest.importorskip("skfolio")
pytest.importorskip("pyscipopt")


def test_both_libraries_find_the_same_portfolios(tmp_path):
    (tmp_path / "daily").mkdir()
    prices = random_prices(rows=290, assets=6, freq="B", start="2016-12-01")
    prices.to_csv(tmp_path / "daily" / "sp500_stocks.csv", index_label="Date")
    succeed("bench", "peers", "--solver", "skfolio", "--data", ".", "--max-assets", 2, "--out", "o")
    table = pd.read_csv("o/peers-skfolio.csv")
    ours, theirs = (rows.set_index("race") for _, rows in table.groupby("library", sort=False))
    assert list(ours["portfolios"]) == list(theirs["portfolios"]) == [1, 2, 2]
    assert list(ours["volatility"]) == pytest.approx(list(theirs["volatility"]), rel=1e-3)
    assert list(theirs["times_ours"]) == pytest.approx(list(theirs["seconds"] / ours["seconds"]))


def test_without_the_market_it_says_what_it_needs():
    outcome = run("bench", "peers", "--solver", "skfolio")
    assert outcome.status == 1
    assert "daily/sp500_stocks.csv" in outcome.stderr
