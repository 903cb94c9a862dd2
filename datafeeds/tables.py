"""The small tables that go with prices: tickers, groups, holdings and index membership.

They pass through the price reader's steps, so they may be saved in all the same ways.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from sparsefolio.datafeeds.errors import DataError, DataWarning, listing, naming
from sparsefolio.datafeeds.files import StrPath
from sparsefolio.datafeeds.reader.cells import Grid
from sparsefolio.datafeeds.reader.dates import parse_dates
from sparsefolio.datafeeds.reader.grids import grids
from sparsefolio.datafeeds.reader.numbers import classify, decimal_mark, parse_numbers
from sparsefolio.datafeeds.reader.options import DateOrder, DecimalMark, Log, ReadOptions
from sparsefolio.datafeeds.reader.sources import sources
from sparsefolio.datafeeds.reader.spellings import is_date
from sparsefolio.datafeeds.reader.vocabulary import ASSET_ROLES, Role, fold, role_of

_SEARCH_ROWS = 50
_TOTALS = frozenset(("total", "totals", "sum", "summe", "gesamt", "totale", "totaal", "итого"))
_OPEN_ENDS = frozenset(("present", "current", "today", "now", "open", "9999-12-31"))


@dataclass(frozen=True)
class _Table:
    """The wanted columns of the rows that have a ticker."""

    tickers: list[str]
    columns: list[list[str]]
    lines: list[int]
    grid: Grid


def load_groups(path: StrPath) -> dict[str, str]:
    """Each ticker's group, from a table with the columns ticker and group."""
    with _reading(path) as log:
        table = _read(path, [Role.GROUP], log)
        groups: dict[str, str] = {}
        for ticker, group in zip(table.tickers, table.columns[0], strict=True):
            if group and groups.setdefault(ticker, group) != group:
                raise DataError(f"{ticker} is in both {groups[ticker]} and {group}. Keep one.")
        if not groups:
            raise DataError("it gives no ticker a group. It needs the columns ticker and group.")
        return groups


def load_holdings(path: StrPath, *, decimal: DecimalMark | None = None) -> pd.Series:
    """Shares by ticker, from a table with the columns ticker and shares. Lots are added up."""
    with _reading(path) as log:
        table = _read(path, [Role.SHARES], log)
        cells = _cells(table.columns[0])
        mark = decimal_mark(
            cells, table.grid.everything(), ReadOptions(decimal=decimal).decimal, log
        )
        shares = parse_numbers(cells, mark).values
        if len(bad := np.flatnonzero(~(shares >= 0))):
            raise DataError(
                f"{table.tickers[bad[0]]} has {table.columns[0][bad[0]]!r} shares in line "
                f"{table.lines[bad[0]]}. Give a number of zero or more."
            )
        lots = pd.Series(shares, pd.Index(table.tickers, name="ticker"), name="shares")
        return lots.groupby(level=0, sort=False).sum()


def load_membership(path: StrPath, *, date_order: DateOrder | None = None) -> pd.DataFrame:
    """Spells in an index: the columns ticker, from and to. An empty date, NaT, is an open end."""
    with _reading(path) as log:
        table = _read(path, [Role.FROM, Role.TO], log)
        if not table.tickers:
            raise DataError("it lists no member.")
        texts = [*table.columns[0], *table.columns[1]]
        dates = _dates(texts, ReadOptions(date_order=date_order).date_order, log)
        starts, ends = dates[: len(table.tickers)], dates[len(table.tickers) :]
        if len(bad := np.flatnonzero(ends < starts)):
            raise DataError(
                f"{table.tickers[bad[0]]} leaves before it joins, in line {table.lines[bad[0]]}. "
                "Swap the dates."
            )
        return pd.DataFrame({"ticker": table.tickers, "from": starts, "to": ends})


def load_tickers(path: StrPath) -> list[str]:
    """The tickers in a table's ticker column, or in a plain list, where # starts a comment."""
    with _reading(path) as log:
        rows = _rows(_grid(path, log))
        header = _find_header(rows, [])
        # Alone on a line, words such as ID and CODE may well be tickers.
        if header and not (header[0] and rows[header[0]][header[1][0]].isupper()):
            return [row[header[1][0]] for row in rows[header[0] + 1 :] if row[header[1][0]]]
        return [word for row in rows for word in " ".join(row).partition("#")[0].split()]


@contextmanager
def _reading(path: StrPath) -> Iterator[Log]:
    log = Log()
    with naming(path):
        yield log
    for message in log.warnings:
        warnings.warn(f"{path}: {message}", DataWarning, stacklevel=4)


def _grid(path: StrPath, log: Log) -> Grid:
    if Path(path).is_dir():
        raise DataError("it is a folder. Name a file.")
    source = next(sources(Path(path).expanduser(), log))
    return next(iter(grids(source.data, ReadOptions(), log).values()), Grid.of_rows([]))


def _rows(grid: Grid) -> list[list[str]]:
    return [grid.row(row) for row in range(grid.height)]


def _read(path: StrPath, roles: Sequence[Role], log: Log) -> _Table:
    grid = _grid(path, log)
    rows = _rows(grid)
    header_row, columns = _find_header(rows, roles) or _assume_header(rows, roles)
    header = rows[header_row] if header_row >= 0 else []
    named = max((column + 1 for column, name in enumerate(header) if name), default=grid.width)
    kept, lines = [], []
    for line, row in enumerate(rows[header_row + 1 :], start=header_row + 2):
        ticker, *values = (row[column] for column in columns)
        is_remark = not any(values) and (" " in ticker or not ticker[:1].isalnum())
        if not ticker or row == header or is_remark or fold(ticker).rstrip(":") in _TOTALS:
            continue
        if any(row[named:]):
            raise DataError(
                f"line {line} has more cells than the header. Put {ticker}'s in quotes."
            )
        kept.append([ticker, *values])
        lines.append(line)
    tickers, *values_by_column = ([row[n] for row in kept] for n in range(len(columns)))
    return _Table(tickers, values_by_column, lines, grid)


def _find_header(rows: list[list[str]], roles: Sequence[Role]) -> tuple[int, list[int]] | None:
    """The first row that names a ticker column and each of the roles, and those columns."""
    for number, row in enumerate(rows[:_SEARCH_ROWS]):
        found = [role_of(cell) for cell in row]
        assets = [found.index(role) for role in ASSET_ROLES if role in found]
        if assets and all(role in found for role in roles):
            # Of the columns sector and group, "group" is the one asked for.
            names = [fold(cell) for cell in row]
            own = (names.index(role) if role in names else found.index(role) for role in roles)
            return number, [assets[0], *own]
    return None


def _assume_header(rows: list[list[str]], roles: Sequence[Role]) -> tuple[int, list[int]]:
    """Without known names, a table of just the wanted columns is read in their order."""
    filled = [column for column, cells in enumerate(zip(*rows, strict=True)) if any(cells)]
    unclear = DataError(f"it needs a header row with the columns {listing(['ticker', *roles])}.")
    if len(filled) != len(roles) + 1:
        raise unclear
    first = next(n for n, row in enumerate(rows) if sum(map(bool, row)) > 1 or n == len(rows) - 1)
    found = [role_of(rows[first][column]) for column in filled]
    if found[0] not in ASSET_ROLES and not any(role in found for role in roles):
        return first - 1, filled
    # Any name will do for a group, but a column called "weight" must not pass for shares.
    if list(roles) != [Role.GROUP] or found[0] == Role.GROUP:
        raise unclear
    return first, filled


def _cells(texts: list[str]) -> pa.Array:
    return pa.array(texts, pa.large_string())


def _dates(texts: list[str], order: DateOrder | None, log: Log) -> pd.DatetimeIndex:
    codes, distinct = pd.factorize(pd.Index(texts))
    numeric, worded = classify(_cells(list(distinct)))
    for text in distinct[numeric | worded]:
        if not is_date(text) and fold(text) not in _OPEN_ENDS:
            raise DataError(f"{text!r} is not a date. Write it as YYYY-MM-DD, or leave it empty.")
    days = parse_dates(list(distinct), order, log, chronological=False)
    return pd.DatetimeIndex(days.astype("datetime64[us]")[codes])
