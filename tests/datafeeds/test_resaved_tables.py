"""However a table is saved, it gives what the clean file gives."""

import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsefolio.datafeeds import (
    load_expected_returns,
    load_groups,
    load_holdings,
    load_lot_sizes,
    load_membership,
    load_tickers,
    load_weights,
)
from support.files import heard, plain

TABLES = {
    "holdings": (load_holdings, "ticker,shares|ALFA,36.5|BRK.B,1200|NA,7"),
    "positions": (load_holdings, "Symbol,Name,Quantity|ALFA,Alfa Works,36.5|NA,N Bank,7|Cash,,50"),
    "groups": (load_groups, "ticker,group|ALFA,Heavy Industry|NA,Média|0700,Heavy Industry"),
    "ticker table": (load_tickers, "Name,Ticker|Alfa Works,ALFA|N Bank,NA|Tencent,0700.HK"),
    "ticker column": (load_tickers, "Symbol|ALFA|NA|0700.HK"),
    "ticker list": (load_tickers, "ALFA|NA|0700.HK|BRK.B"),
    "spells": (load_membership, "ticker,from,to|ALFA,2020-01-02,2021-03-22|NA,2020-06-22,"),
    "snapshots": (load_membership, 'date,tickers|2020-01-02,"ALFA,NA"|2020-06-22,"ALFA,DLTA"'),
    "weights": (load_weights, "ticker,weight|ALFA,0.75|NA,0.25"),
    "lots": (load_lot_sizes, "ticker,lot size|7203,100|NA,1"),
    "forecasts": (load_expected_returns, "ticker,expected return|ALFA,0.08|NA,-0.015"),
}
TITLES = ["Exported list", "Report of 31 January 2024", "# Saved 2024-01-31", "Account: 12345"]
FOOTERS = ["Source: an example", "This line is a notice, and no advice.", "# end"]


def resaved(rows, draw):
    """The rows as a spreadsheet, a script or a person might save them."""
    separator = draw(st.sampled_from(",;\t|"))
    if len(rows[0]) > 1 or rows[0] == ["Symbol"]:
        rows[0] = list(map(draw(st.sampled_from([str.upper, str.lower, str.title])), rows[0]))
    if separator == ";" and draw(st.booleans()):
        rows = [[c.replace(".", ",") if c[-1:].isdigit() else c for c in row] for row in rows]
    pad = draw(st.sampled_from(["", " ", "\xa0"]))
    rows = [[pad + cell.replace(" ", pad or " ") + pad for cell in row] for row in rows]
    rows.insert(draw(st.integers(0, len(rows))), [])
    titles = draw(st.lists(st.sampled_from(TITLES), max_size=2))
    footers = draw(st.lists(st.sampled_from(FOOTERS), max_size=1))
    rows = [*([title] for title in titles), *rows, *([footer] for footer in footers)]
    if draw(st.booleans()):
        width = max(map(len, rows)) + draw(st.integers(0, 2))
        rows = [row + [""] * (width - len(row)) for row in rows]
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    ending = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending).writerows(rows)
    return text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))


@pytest.mark.parametrize("name", TABLES)
@settings(max_examples=25)
@given(data=st.data())
def test_a_resaved_table_reads_the_same(tmp_path_factory, name, data):
    load, text = TABLES[name]
    path = tmp_path_factory.getbasetemp() / "resaved.csv"
    path.write_text(text.replace("|", "\n"), encoding="utf-8")
    clean, _ = heard(load, path)
    assert len(clean) >= 2
    path.write_bytes(resaved(list(csv.reader(text.split("|"))), data.draw))
    assert plain(heard(load, path)[0]) == plain(clean), path.read_bytes()
