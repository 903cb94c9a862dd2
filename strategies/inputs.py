"""The data of a backtest, checked once: prices, an index and the index's members."""

import hashlib
import json
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sparsefolio.datafeeds import DataError
from sparsefolio.datafeeds.errors import counted, listing
from sparsefolio.datafeeds.periods import row_label


class Membership:
    """Which tickers belong to the market on a date. Both ends of a spell count."""

    def __init__(self, table: pd.DataFrame, tickers: pd.Index) -> None:
        table = pd.DataFrame(table).rename(columns=lambda name: str(name).lower())
        if not {"ticker", "from", "to"} <= set(table.columns):
            raise DataError(
                f"A membership table has the columns ticker, from and to, not {listing(table)}."
            )
        names = table["ticker"].astype(str)
        self.columns = tickers.astype(str).get_indexer(pd.Index(names))
        self.unpriced = list(names[self.columns < 0].unique())
        self._starts, self._ends = (_days(table[end]) for end in ("from", "to"))
        self._size = len(tickers)
        if (self.columns < 0).all():
            raise DataError(
                f"The membership table names no ticker of the prices. Spell them like "
                f"{listing(tickers)}."
            )
        if (backwards := self._starts > self._ends).any():
            raise DataError(
                f"The membership of {listing(names[backwards])} ends before it starts. "
                "Swap from and to."
            )

    def on(self, date: Hashable) -> NDArray[np.bool_]:
        """A mask over the tickers."""
        if not isinstance(date, pd.Timestamp):
            raise DataError("A membership table needs prices with dates. Leave it out.")
        day = date.normalize()
        # An open end is NaT, for which every comparison is false.
        current = ~((self._starts > day) | (self._ends < day)) & (self.columns >= 0)
        members = np.zeros(self._size, dtype=bool)
        members[self.columns[current]] = True
        return members

    def spells(self) -> list[list[str]]:
        return [list(map(str, part)) for part in (self.columns, self._starts, self._ends)]


@dataclass(frozen=True, eq=False)
class Inputs:
    """Prices in order of date, positive or NaN, and what goes with them."""

    prices: pd.DataFrame
    index: pd.Series | None
    membership: Membership | None
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, prices: Any, index: Any = None, membership: pd.DataFrame | None = None) -> "Inputs":
        warnings: list[str] = []
        table = _checked(prices, "prices", warnings)
        closes = None if index is None else _only_column(_checked(index, "index", warnings))
        members = None if membership is None else Membership(membership, table.columns)
        if members and members.unpriced:
            warnings.append(
                f"The membership table names {counted(len(members.unpriced), 'ticker')} without "
                f"prices ({listing(members.unpriced)}), so some survivorship bias remains."
            )
        return cls(table, closes, members, tuple(warnings))

    @cached_property
    def hash(self) -> str:
        """SHA-256 of everything here that a result can depend on."""
        digest = hashlib.sha256()
        for table in (self.prices, pd.DataFrame(self.index)):
            labels = [list(map(str, axis)) for axis in (table.index, table.columns)]
            digest.update(json.dumps(labels).encode())
            # NaN has many bit patterns, and no price is 0.
            digest.update(np.nan_to_num(table.to_numpy(dtype="<f8")).tobytes())
        digest.update(json.dumps(self.membership and self.membership.spells()).encode())
        return digest.hexdigest()


def _checked(data: Any, what: str, warnings: list[str]) -> pd.DataFrame:
    try:
        table = pd.DataFrame(data).astype(float)
    except (TypeError, ValueError):
        raise DataError(
            f"The {what} must be a table of numbers, with the dates as its index. "
            "Read a file with load_prices."
        ) from None
    table = table.set_axis(_row_labels(table.index, what)).sort_index()
    for labels in (table.index, table.columns):
        if labels.has_duplicates:
            repeated = listing(map(row_label, labels[labels.duplicated()].unique()))
            raise DataError(f"{repeated} appears more than once in the {what}. Keep one of each.")
    values = table.to_numpy()
    for row, column in np.argwhere((values < 0) | np.isinf(values))[:1]:
        raise DataError(
            f"{table.columns[column]} is {values[row, column]:g} on {row_label(table.index[row])}. "
            f"The {what} must be closes above zero, not returns: correct it, or set it to NaN."
        )
    if (zero := values == 0).any():
        names = listing(table.columns[zero.any(axis=0)])
        warnings.append(f"A price of zero counts as missing: {names}.")
    table = pd.DataFrame(np.where(zero, np.nan, values), table.index, table.columns)
    table = table[table.notna().any(axis=1).cummax()]
    if len(table) < 2:
        raise DataError(f"The {what} must have at least two rows with a close.")
    return table


def _row_labels(labels: pd.Index, what: str) -> pd.Index:
    """Dates without a time zone, or whole numbers."""
    if pd.api.types.is_integer_dtype(labels):
        return pd.Index(labels.to_numpy(dtype=np.int64), name=labels.name)
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.end_time.normalize()
    try:
        dates = pd.to_datetime(labels, format="ISO8601")
    except (TypeError, ValueError):
        dates = None
    if dates is None or dates.hasnans:
        raise DataError(
            f"The rows of the {what} must be labelled by dates or whole numbers, not "
            f"{listing(labels, 3)}. Read a file with load_prices."
        )
    return pd.DatetimeIndex(dates.tz_localize(None).to_numpy(), name=labels.name)


def _only_column(table: pd.DataFrame) -> pd.Series:
    if table.shape[1] > 1:
        raise DataError(
            f"The index must be one series, but has the columns {listing(table)}. Choose one."
        )
    return table.iloc[:, 0].dropna()


def _days(column: pd.Series) -> pd.DatetimeIndex:
    try:
        days = pd.DatetimeIndex(pd.to_datetime(column, format="ISO8601"))
    except (TypeError, ValueError):
        raise DataError(
            f"The membership table's column {column.name!r} must hold dates like 2007-03-26, "
            "or nothing for an open end."
        ) from None
    return days.tz_localize(None).normalize()
