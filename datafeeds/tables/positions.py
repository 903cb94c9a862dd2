"""How much of each asset: an account's shares, a fund's weights, and the size of a lot."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from sparsefolio.datafeeds.errors import DataError, listing
from sparsefolio.datafeeds.files import StrPath
from sparsefolio.datafeeds.reader.options import DateOrder, DecimalMark, ReadOptions
from sparsefolio.datafeeds.reader.spellings import is_date
from sparsefolio.datafeeds.reader.vocabulary import listed, words_of
from sparsefolio.datafeeds.tables.finder import Table, find_table, required_table, within
from sparsefolio.datafeeds.tables.labels import (
    AS_OF,
    DATE,
    LOT_SIZE,
    MARKET_VALUE,
    SHARES,
    TRADE,
    WEIGHT,
    Field,
    Naming,
    asset_columns,
    naming_of,
)
from sparsefolio.datafeeds.tables.screen import Tickers, screened
from sparsefolio.datafeeds.tables.sheets import reading

_NEXT_TO_NOTHING = re.compile(r"< ?0[.,]0*1 ?%?|-+")


def load_holdings(
    path: StrPath,
    *,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    column: str | None = None,
    date_order: DateOrder | None = None,
    tickers: Tickers = None,
) -> pd.Series:
    """Shares by ticker, from a broker's export or any table with the columns ticker and shares.

    Lots and accounts are added up. Cash, totals, options and futures are left out, and named.

    decimal, encoding, sheet, date_order: as in `load_prices`.
    column: the name of the column to read, or its number from 1.
    tickers: those of your prices. A share class is then spelled their way, BRK-B for BRK/B, and
        assets go by ISIN or by name if they do. Tickers not among them are kept.
    """
    options = ReadOptions(
        decimal=decimal, encoding=encoding, sheet=sheet, column=column, date_order=date_order
    )
    with reading(path, options) as sheets:
        table = required_table(sheets, [SHARES])
        with within(table):
            _check_trades(table)
            table = _latest(screened(table, tickers, portfolio=True), AS_OF)
            return _added(table, _amounts(table, "shares"))


def load_weights(
    path: StrPath,
    *,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    column: str | None = None,
    date_order: DateOrder | None = None,
    tickers: Tickers = None,
) -> pd.Series:
    """A fund's or an index's weights by ticker, for `track_weights`. They are scaled to sum to 1.

    Market values serve where there are no weights. The rest is as in `load_holdings`.
    """
    options = ReadOptions(
        decimal=decimal, encoding=encoding, sheet=sheet, column=column, date_order=date_order
    )
    with reading(path, options) as sheets:
        by_weight = find_table(sheets, [WEIGHT])
        by_value = None if by_weight else find_table(sheets, [MARKET_VALUE])
        table = by_weight or by_value or required_table(sheets, [WEIGHT])
        with within(table):
            table = _latest(screened(table, tickers, portfolio=True), DATE)
            weights = _added(table, _amounts(table, "weight", as_weights=True))
            if not 0 < (total := weights.sum()) < np.inf:
                raise DataError("it gives no ticker a weight above zero.")
            whole = any(0.95 < total / scale < 1.02 for scale in (1, 100))
            if not whole and WEIGHT.rank(table.header[table.columns[0]] or "weight") is not None:
                table.sheet.log.warn(
                    f"its weights sum to {total:.4g}, not to 1 or 100, and were scaled. "
                    "Check that it lists every holding."
                )
            return weights / total


def load_lot_sizes(
    path: StrPath,
    *,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    column: str | None = None,
    tickers: Tickers = None,
) -> pd.Series:
    """The shares in one lot, from a table with the columns ticker and lot size.

    The keywords are as in `load_holdings`.
    """
    options = ReadOptions(decimal=decimal, encoding=encoding, sheet=sheet, column=column)
    with reading(path, options) as sheets:
        table = required_table(sheets, [LOT_SIZE])
        with within(table):
            sizes = _amounts(screened(table, tickers, portfolio=False), "lot size")
            if sizes.empty:
                raise DataError("it gives no ticker a lot size.")
            if len(empty := sizes.index[sizes == 0]):
                raise DataError(f"the lot size of {listing(empty)} is 0. Give at least one share.")
            return once_each(sizes)


def once_each(figures: pd.Series) -> pd.Series:
    """The figures without repeats, which must agree."""
    counts = figures.groupby(level=0, sort=False).nunique()
    if len(twice := counts.index[counts > 1]):
        raise DataError(f"{listing(twice)} has two different figures for {figures.name}. Keep one.")
    return figures[~figures.index.duplicated()]


def _amounts(table: Table, name: str, *, as_weights: bool = False) -> pd.Series:
    """The wanted column, whose every cell must be a number of zero or more."""
    texts = table.column(table.columns[0])
    texts = ["0" if as_weights and _NEXT_TO_NOTHING.fullmatch(text) else text for text in texts]
    values = table.sheet.numbers(texts).values
    if not as_weights:
        values = np.where(["%" in text for text in texts], np.nan, values)
    if len(bad := np.flatnonzero(~(values >= 0))):
        n = bad[0]
        unit = "shares" if name == "shares" else f"as its {name}"
        way_out = "A short position cannot be held" if values[n] < 0 else "Give a number"
        raise DataError(
            f"{table.tickers[n]} has {texts[n][:40]!r} {unit} in line {table.lines[n]}. "
            f"{way_out}: write zero or more, or delete the row."
        )
    return pd.Series(values, pd.Index(table.tickers, name="ticker"), name=name)


def _added(table: Table, amounts: pd.Series) -> pd.Series:
    """Each ticker's sum, with a warning where its rows may not be lots of one holding."""
    if amounts.index.has_duplicates:
        doubts = {"in several tables": np.searchsorted(table.breaks, table.lines).tolist()}
        for column in asset_columns(table.header):
            if naming_of(table.header[column]) == Naming.NAME:
                doubts["under several names"] = list(map(str.upper, table.column(column)))
        for doubt, marks in doubts.items():
            counts = pd.Series(marks, amounts.index).groupby(level=0, sort=False).nunique()
            if len(spread := counts.index[counts > 1]):
                table.sheet.log.warn(f"it has {listing(spread)} {doubt}, which were added up.")
    return amounts.groupby(level=0, sort=False).sum()


def _check_trades(table: Table) -> None:
    """Adding up a log of trades would count its sales as holdings."""
    columns = TRADE.columns(table.header)
    if len(columns) > 1:
        table.sheet.log.warn("it looks like a log of trades, and may lack what was held before.")
    for column in columns:
        for line, row in table.records:
            if not listed("sale").isdisjoint(words_of(row[column])):
                raise DataError(
                    f"it is a log of trades, with a sale in line {line}, and not of what is held. "
                    "Export the account's positions."
                )


def _latest(table: Table, field: Field) -> Table:
    """Of a table that lists the holdings on several dates, those on the last."""
    for column in field.columns(table.header)[:1]:
        texts = table.column(column)
        repeats = len(set(table.tickers)) < len(texts)
        if repeats and len(set(texts)) > 1 and all(map(is_date, texts)):
            dates = table.sheet.dates(texts, table.lines)
            table.sheet.log.warn(f"it has several dates. Only {dates.max():%Y-%m-%d} was read.")
            last = np.flatnonzero(dates == dates.max())
            return replace(table, records=[table.records[n] for n in last])
    return table
