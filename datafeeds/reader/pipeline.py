"""The reader's steps in order, from a path to one table of dates by assets."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from sparsefolio.datafeeds.errors import DataError, counted, listing, naming
from sparsefolio.datafeeds.files import StrPath
from sparsefolio.datafeeds.orlib import (
    NOMINAL_DATES,
    OrlibMoments,
    OrlibPrices,
    is_orlib,
    parse_orlib,
)
from sparsefolio.datafeeds.periods import DateLike, between
from sparsefolio.datafeeds.reader.assembly import merged, pivoted, respelled
from sparsefolio.datafeeds.reader.cells import Grid, spread
from sparsefolio.datafeeds.reader.date_columns import find_date_columns
from sparsefolio.datafeeds.reader.dates import parse_dates
from sparsefolio.datafeeds.reader.grids import grids
from sparsefolio.datafeeds.reader.kinds import checked_prices, checked_returns
from sparsefolio.datafeeds.reader.layouts import find_layout
from sparsefolio.datafeeds.reader.numbers import Numbers, decimal_mark, parse_numbers
from sparsefolio.datafeeds.reader.options import Kind, Log, ReadOptions, option
from sparsefolio.datafeeds.reader.regions import Region, find_regions
from sparsefolio.datafeeds.reader.sources import Source, sources
from sparsefolio.datafeeds.reader.text import GUESSED, to_utf8
from sparsefolio.datafeeds.returns import compound

_SAMPLE_CELLS = 20_000
_BATCH_CELLS = 50_000


@dataclass(frozen=True, eq=False)
class Reading:
    """What a path holds, and how it was read."""

    content: pd.DataFrame | OrlibPrices | OrlibMoments
    kind: Kind
    facts: dict[str, str]
    warnings: list[str]

    def prices(self, start: DateLike | None = None, end: DateLike | None = None) -> pd.DataFrame:
        """The assets that have prices from `start` to `end`. Returns are compounded."""
        if isinstance(self.content, OrlibMoments):
            raise DataError("An OR-Library port file holds means and covariances, not prices.")
        table = self.content.prices if isinstance(self.content, OrlibPrices) else self.content
        table = between(table, start, end).dropna(axis="columns", how="all")
        return compound(table) if self.kind == "returns" else table


def read(path: StrPath, options: ReadOptions) -> Reading:
    """Read a file, a folder or an archive. Every message starts with the path."""
    log = Log()
    with naming(path):
        tables: list[tuple[str, pd.DataFrame]] = []
        for source in sources(Path(path).expanduser(), log):
            if not tables and (orlib := _orlib(source, options, log)):
                return Reading(orlib, options.kind, log.facts, [])
            inner = "" if source.name == Path(path).name else f"{source.name}: "
            own = Log()
            with naming(inner.removesuffix(": ")):
                tables.append((source.stem, _read_source(source, options, own)))
            log.warnings += [inner + warning for warning in own.warnings]
            log.facts = _combined(log.facts, own.facts)
        table = _without_empty(_joined(tables, log), log)
    return Reading(
        table, options.kind, log.facts, [f"{path}: {warning}" for warning in log.warnings]
    )


def _combined(facts: dict[str, str], more: dict[str, str]) -> dict[str, str]:
    return facts | {
        topic: fact if facts.get(topic, fact) == fact else "differs from file to file"
        for topic, fact in more.items()
    }


def _orlib(source: Source, options: ReadOptions, log: Log) -> OrlibMoments | OrlibPrices | None:
    head = source.data[:4000].replace(b"\0", b"").decode("ascii", "ignore")
    if not is_orlib(head):
        return None
    if options.kind == "returns":
        raise DataError("it is an OR-Library file, not one of returns. Leave out --kind.")
    content = parse_orlib(to_utf8(source.data, options.encoding, Log()).decode())
    log.note("format", "OR-Library")
    if isinstance(content, OrlibPrices):
        log.note("dates", NOMINAL_DATES)
    return content


def _read_source(source: Source, options: ReadOptions, log: Log) -> pd.DataFrame:
    regions = find_regions(_first_sheet(grids(source.data, options, log), log), log)
    parts = [_read_region(region, options, log) for region in regions]
    if len(parts) > 1:
        log.note("layout", "side by side: each asset has its own dates")
        if any("" in part.columns for part, _ in parts):
            raise DataError("it has several tables side by side. Put a ticker above each.")
    table = merged([part.rename(columns={"": source.stem}) for part, _ in parts])
    _check_names(table.columns, log)
    percent_signs = any(signs for _, signs in parts)
    if options.kind == "returns":
        return checked_returns(table, percent_signs, options.unit, log)
    return checked_prices(table, percent_signs, log)


def _first_sheet(sheets: dict[str, Grid], log: Log) -> Grid:
    """The first sheet with dated rows."""
    if not sheets:
        raise DataError("it has no visible sheet.")
    dated = [name for name, grid in sheets.items() if len(sheets) > 1 and find_date_columns(grid)]
    first, *others = dated or sheets
    if first:
        log.note("sheet", first)
    if dated and others:
        log.warn(
            f"read the sheet {first!r} and left out {listing(others)}. To change, give "
            f"{option('sheet', 'NAME')}."
        )
    return sheets[first]


def _read_region(region: Region, options: ReadOptions, log: Log) -> tuple[pd.DataFrame, bool]:
    """The region's values by date and asset, and whether they had per cent signs."""
    layout = find_layout(region, options, log)
    texts, codes = region.grid.distinct(region.rows, region.date_column)
    days = parse_dates(texts, options.date_order, log).astype("datetime64[us]")
    dates = pd.DatetimeIndex(days[codes], name="Date")
    numbers = _read_numbers(region, list(layout.assets), options, log)
    values = numbers.values.reshape(len(dates), len(layout.assets))
    if layout.ticker_column is None:
        table = pd.DataFrame(values, dates, list(layout.assets.values()), copy=False)
    else:
        tickers, owners = region.grid.distinct(region.rows, layout.ticker_column)
        table = respelled(pivoted(values[:, 0], days, codes, tickers, owners), log)
    return table, numbers.percent_signs


def _read_numbers(region: Region, columns: list[int], options: ReadOptions, log: Log) -> Numbers:
    grid, rows = region.grid, region.rows
    others = sorted(set(region.columns) - set(columns))[:50]
    mark = decimal_mark(
        grid.block(spread(rows, max(10, _SAMPLE_CELLS // len(columns))), columns),
        grid.block(spread(rows, 200), others),
        options.decimal,
        log,
    )
    values = np.empty(len(rows) * len(columns))
    unread = np.empty(len(values), dtype=bool)
    percent_signs = False
    # In batches, so that one odd cell slows only its own.
    batch = max(1, _BATCH_CELLS // len(columns))
    for start in range(0, len(rows), batch):
        part = parse_numbers(grid.block(rows[start : start + batch], columns), mark)
        place = slice(start * len(columns), (start + batch) * len(columns))
        values[place], unread[place] = part.values, part.unreadable
        percent_signs |= part.percent_signs
    numbers = Numbers(values, unread, percent_signs)
    _report_unreadable(numbers, region, columns, log)
    return numbers


def _report_unreadable(numbers: Numbers, region: Region, columns: list[int], log: Log) -> None:
    if len(unreadable := np.flatnonzero(numbers.unreadable)):
        places = [
            (region.rows[n // len(columns)], columns[n % len(columns)]) for n in unreadable[:3]
        ]
        examples = listing(
            f"{region.grid.row(row)[column][:40]!r} in line {row + 1}" for row, column in places
        )
        count = counted(len(unreadable), "cell")
        if len(unreadable) > max(3, 0.2 * np.isfinite(numbers.values).sum()):
            raise DataError(f"{count} cannot be read as numbers, such as {examples}. Correct them.")
        log.warn(f"{count} counted as missing, being no number: {examples}.")


def _check_names(names: pd.Index, log: Log) -> None:
    foreign = [name for name in names if not name.isascii()]
    if foreign and (encoding := log.facts.get("encoding", "")).endswith(GUESSED):
        log.warn(
            f"it is not UTF-8, and was read as {encoding}. If {foreign[0]!r} is misspelled, give "
            f"{option('encoding', 'NAME')}."
        )


def _joined(tables: list[tuple[str, pd.DataFrame]], log: Log) -> pd.DataFrame:
    """One table of all files. If one-asset files share a column's name, each goes by its own."""
    if len(tables) == 1:
        return tables[0][1]
    log.note("files", f"{len(tables):,}")
    names = [table.columns[0] for _, table in tables if table.shape[1] == 1]
    if len(set(names)) < len(names):
        tables = [
            (stem, t.set_axis([stem], axis=1) if t.shape[1] == 1 else t) for stem, t in tables
        ]
    return merged([table for _, table in tables])


def _without_empty(table: pd.DataFrame, log: Log) -> pd.DataFrame:
    present = table.notna()
    if not present.any(axis=None):
        raise DataError("it has dates, but no values beside them. Export it again.")
    rows, columns = present.any(axis=1), present.any(axis=0)
    if not columns.all():
        log.warn(f"left out {listing(table.columns[~columns])}, with no value at all.")
    if not rows.all():
        log.note("empty dates", f"{np.count_nonzero(~rows):,} left out")
    return table if rows.all() and columns.all() else table.loc[rows, columns]
