"""The options that all commands share for their input, and the commands fetch and inspect."""

import json

import numpy as np
import pandas as pd
import pytest

from sparsefolio.cli.options.prices import MarketOptions, load_market, warn_of_held
from sparsefolio.cli.options.sources import FileOptions
from sparsefolio.datafeeds import DataWarning, load_prices, load_sample, simple_returns
from support.cli import refusal, succeed
from support.yahoo import chart, yahoo  # noqa: F401

STOCKS, INDEX = (table.iloc[-80:] for table in load_sample())
PRICES = STOCKS[["JNJ", "KO", "PG"]]
SOLVE = ("--model", "equal", "--json")


@pytest.fixture
def saved(tmp_path):
    def save(table, name="prices.csv", **options):
        table.to_csv(tmp_path / name, **options)
        return tmp_path / name

    return save


@pytest.fixture
def faulty(saved):
    prices = PRICES.copy()
    prices.iloc[60:, 1] /= 100
    prices.iloc[10, 2] = np.nan
    return saved(prices)


@pytest.fixture
def served(yahoo):  # noqa: F811
    yahoo.replies = {ticker: chart(PRICES[ticker]) for ticker in PRICES} | {"^GSPC": chart(INDEX)}
    return yahoo


def test_returns_give_the_same_answer_as_their_prices(saved):
    returns = saved(100 * simple_returns(PRICES), "returns.csv")
    risks = [
        json.loads(succeed("optimize", *source, *SOLVE).stdout)["risk"]
        for source in ([saved(PRICES)], [returns, "--kind", "returns"])
    ]
    assert risks[0] == pytest.approx(risks[1], rel=1e-9)
    assert "--kind returns" in refusal("optimize", returns, *SOLVE)


def test_the_index_is_a_file_or_a_column(saved):
    from_file = load_market(MarketOptions(saved(PRICES), index=str(saved(INDEX, "index.csv"))))
    from_column = load_market(MarketOptions(saved(PRICES.join(INDEX)), index="S&P 500"))
    for market in (from_file, from_column):
        assert list(market.prices) == list(PRICES)
        assert list(market.index) == list(INDEX)


def test_the_index_may_be_spelled_otherwise_than_the_prices(saved):
    prices = saved(PRICES, date_format="%d/%m/%Y")
    index = saved(INDEX, "index.csv", date_format="%m/%d/%Y")
    source = MarketOptions(prices, index=str(index), file=FileOptions(date_order="day-first"))
    assert load_market(source).index.index.equals(INDEX.index)


def test_a_held_suspect_is_named_and_another_is_not(faulty):
    with pytest.warns(DataWarning, match="Suspect price jumps in 1 asset"):
        market = load_market(MarketOptions(faulty))
    assert "KO" in market.warnings[0]
    assert warn_of_held(market, ["JNJ", "PG"]) == []
    with pytest.warns(DataWarning, match="held asset .* KO .* change of unit"):
        warn_of_held(market, ["JNJ", "KO"])


def test_cleaning_says_what_it_changed(faulty):
    outcome = succeed("optimize", faulty, "--drop-suspects", "--fill-gaps", *SOLVE)
    assert list(json.loads(outcome.stdout)["weights"]) == ["JNJ", "PG"]
    assert "Dropped 1 asset with a suspect jump: KO" in outcome.stderr
    assert "Filled 1 missing price of PG" in outcome.stderr


def test_a_backtest_drops_no_asset_for_a_later_jump(faulty):
    source = MarketOptions(faulty, drop_suspects=True)
    with pytest.warns(DataWarning, match="Suspect price jumps"):
        assert "KO" in load_market(source, known_until=lambda prices: prices.index[50]).prices


def test_options_that_would_do_nothing_are_refused(saved):
    path = saved(PRICES)
    assert "either a file" in refusal("optimize", *SOLVE)
    assert "either a file" in refusal("optimize", path, "--tickers", "KO", *SOLVE)
    assert "--currency works only" in refusal("optimize", path, "--currency", "EUR", *SOLVE)
    assert "--sheet works only" in refusal("optimize", "--tickers", "KO", "--sheet", "A", *SOLVE)
    assert "holds 3 assets" in refusal("optimize", path, "--index", path, *SOLVE)


def test_one_command_goes_from_tickers_to_a_report(served, tmp_path):
    source = ("--tickers", "JNJ,KO", "--tickers", "PG", "--index", "^GSPC")
    succeed("backtest", *source, "--model", "equal", "--split", "2022-06-24", "--out", tmp_path)
    values = pd.read_csv(tmp_path / "values.csv", index_col=0).iloc[-1] / 100_000
    growth = PRICES.iloc[-1] / PRICES.loc["2022-06-24"]
    assert list(values) == pytest.approx([growth.mean(), INDEX.iloc[-1] / INDEX["2022-06-24"]])


@pytest.mark.parametrize("name", ["p.csv", "p.csv.gz", "p.parquet", "p.xlsx"])
def test_fetch_writes_a_file_that_reads_back(served, tmp_path, name):
    (tmp_path / "list.txt").write_text("KO\npg\n")
    outcome = succeed("fetch", "JNJ", tmp_path / "list.txt", "--out", tmp_path / name)
    assert "of 3 tickers" in outcome.stdout
    pd.testing.assert_frame_equal(load_prices(tmp_path / name), PRICES)


def test_fetch_writes_nothing_if_a_ticker_fails(served, tmp_path):
    message = refusal("fetch", "KO", "BBB", "--out", tmp_path / "p.csv")
    assert "BBB is unknown" in message
    assert "--skip-failed" in message
    assert not (tmp_path / "p.csv").exists()
    outcome = succeed("fetch", "KO", "BBB", "--skip-failed")
    assert outcome.stdout.startswith("Date,KO\n")
    assert "BBB is unknown" in outcome.stderr


def test_inspect(faulty):
    text = succeed("inspect", faulty).stdout
    assert "prices of 3 assets in 80 weekly rows, 2021-06-18 to 2022-12-23" in text
    assert "Changes of unit: 1\n  KO  2022-08-12" in text
    document = json.loads(succeed("inspect", faulty, "--json").stdout)
    assert (document["frequency"], document["read"]["separator"]) == ("weekly", "comma")
    assert [(f["ticker"], f["kind"]) for f in document["findings"]] == [
        ("KO", "unit change"),
        ("PG", "gap"),
    ]
    assert "Nothing looks wrong" in succeed("inspect", faulty, "--end", "2021-08-01").stdout


def test_an_ambiguous_file_names_the_flag_that_settles_it(tmp_path):
    (path := tmp_path / "p.csv").write_text("Date,A\n02/01/2024,1.5\n03/01/2024,1.6\n")
    assert "--date-order day-first or --date-order month-first" in refusal("inspect", path)
    assert "2024-01-02 to" in succeed("inspect", path, "--date-order", "day-first").stdout
