"""Whatever the bytes, every reader ends in a result or a DataError."""

import gzip
import io
import random
import warnings
from contextlib import suppress
from functools import partial

import pandas as pd
import pytest
import xlwt

from sparsefolio import datafeeds
from sparsefolio.datafeeds import DataError, DataWarning
from support.files import FILES

LOADERS = [name for name in datafeeds.__all__ if name.startswith("load_")]
READERS = [
    *(getattr(datafeeds, name) for name in LOADERS if name != "load_sample"),
    partial(datafeeds.load_returns, frequency="weekly", repeats="last"),
    partial(datafeeds.load_prices, column="2"),
    partial(datafeeds.load_tickers, column="2"),
    partial(datafeeds.load_holdings, column="3", tickers=["ALFA", "BRK-B"]),
]
JUNK = [
    *(bytes([code]) for code in b',;\t|"\n\r -.0%#\0\x1f\xff\xe9'),
    *(b"\n\n", b"1e999", b"9" * 30, b"Total", b"Cash", b"ticker", b"date", b"min", b"2024-01-31"),
    *("²".encode(), "٣".encode(), b"sep=", b"-100", b"nan", b"<table>"),
]


def workbooks():
    table = pd.DataFrame({"Date": ["2024-01-30"] * 2, "Ticker": ["A", "B"], "Close": [1.5, 2]})
    xlsx, xls, book = io.BytesIO(), io.BytesIO(), xlwt.Workbook()
    table.to_excel(xlsx)
    sheet = book.add_sheet("S")
    for column, name in enumerate(table):
        for row, value in enumerate([name, *table[name]]):
            sheet.write(row, column, value)
    book.save(xls)
    packed = gzip.compress(table.to_csv().encode(), mtime=0)
    return [xlsx.getvalue(), xls.getvalue(), table.to_parquet(), table.to_html().encode(), packed]


SEEDS = [
    *(path.read_bytes() for path in sorted(FILES.iterdir())),
    b"ticker,from,to\nA,2020-02-01,2021-06-30\nB,,\n",
    b"Date,A,B\n2020-01-31,1,0\n2020-02-28,0,1\n",
    b"ticker,alpha,lot size\nA,8%,100\nB,0.05,1\nmin,0.01,\nmax,0.2,\n",
    b",F,G,specific\nA,1,0.5,0.1\nB,1,2,0.2\n\n,F,G\nF,1,0\nG,0,1\n",
    b"PERMNO,date,DLRET,PRC,RET\n1,20140131,,10,C\n1,20140228,-0.3,-9,-0.1\n",
    b" 2\n .1 .2\n .1 .3\n 1 1 1.0\n 1 2 .5\n 2 2 1.0\n",
    b"1 2\n1.5 1.6 1.7\n2.5 2.6 2.7\n",
    b"# list\nAAPL MSFT\nBRK B\n",
    *workbooks(),
]


def damaged(data, rng):
    for _ in range(rng.randint(1, 4)):
        start, lines = rng.randint(0, len(data)), data.split(b"\n")
        match rng.randrange(6):
            case 0:
                data = data[:start] + rng.choice(JUNK) + data[start + rng.choice([0, 1, 5, 40]) :]
            case 1:
                data = data[:start] + rng.randbytes(1) + data[start + 1 :]
            case 2:
                data = b"\n".join(line for line in lines if rng.random() < 0.6)
            case 3:
                data = b"\n".join([*lines, *rng.choice(SEEDS).split(b"\n")][rng.randrange(3) :])
            case 4:
                cells = rng.choice(lines).split(b",")
                data = data.replace(rng.choice(cells) or b",", rng.choice([b"", *JUNK]))
            case 5:
                data = data[:start]
    return data


@pytest.mark.parametrize("seed", range(len(SEEDS)))
def test_damaged_files(tmp_path, seed):
    rng, path = random.Random(seed), tmp_path / "damaged.csv"
    for _ in range(3):
        path.write_bytes(damaged(SEEDS[seed], rng))
        for read in READERS:
            with (
                warnings.catch_warnings(action="ignore", category=DataWarning),
                suppress(DataError),
            ):
                assert read(path) is not None
