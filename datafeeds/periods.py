"""The calendar of a table: how often it has a row, and which rows a range of dates takes."""

import datetime as dt
from collections.abc import Hashable
from typing import Literal, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from sparsefolio.datafeeds.errors import DataError

WEEKS_PER_YEAR = 52

Interval = Literal["daily", "weekly", "monthly"]
DateLike = str | dt.date
Table = TypeVar("Table", pd.DataFrame, pd.Series)


class Frequency(NamedTuple):
    name: str
    per_year: int
    longest_step: float  # days between rows, above which the next frequency fits better
    step: pd.DateOffset


FREQUENCIES = (
    Frequency("daily", 252, 4.5, pd.DateOffset(days=1)),
    Frequency("weekly", WEEKS_PER_YEAR, 18, pd.DateOffset(weeks=1)),
    Frequency("monthly", 12, 60, pd.DateOffset(months=1)),
    Frequency("quarterly", 4, 240, pd.DateOffset(months=3)),
    Frequency("yearly", 1, np.inf, pd.DateOffset(years=1)),
)


def frequency_of(dates: pd.Index) -> Frequency:
    """The frequency nearest to the median step between the dates."""
    if not isinstance(dates, pd.DatetimeIndex) or dates.nunique() < 2:
        raise DataError("Telling daily from weekly or monthly data takes at least two dated rows.")
    step = dates.unique().sort_values().to_series().diff().median() / pd.Timedelta(days=1)
    return next(frequency for frequency in FREQUENCIES if step <= frequency.longest_step)


def periods_per_year(dates: pd.Index) -> int:
    """252 for daily dates, 52 for weekly, 12 for monthly, 4 for quarterly and 1 for yearly."""
    return frequency_of(dates).per_year


def period_before(dates: pd.DatetimeIndex) -> pd.Timestamp:
    """The date of the row that would come before the first."""
    return dates[0] - frequency_of(dates).step


def row_label(label: Hashable) -> str:
    """A row's label for a message: a date without its midnight."""
    return f"{label:%Y-%m-%d}" if isinstance(label, dt.date) else str(label)


def date_range(
    start: DateLike | None, end: DateLike | None
) -> tuple[pd.Timestamp | None, pd.Timestamp | None]:
    """The first and last day asked for. A bare year or month stands for all of it."""
    first = None if start is None else _period(start, "start").start_time
    last = None if end is None else _period(end, "end").end_time.normalize()
    if first is not None and last is not None and first > last:
        raise DataError(f"The start, {start}, is after the end, {end}. Swap them.")
    return first, last


def _period(value: DateLike, name: str) -> pd.Period:
    if isinstance(value, dt.date):
        return pd.Period(f"{value:%Y-%m-%d}")
    text = str(value).strip()
    for pattern, unit in (("%Y-%m-%d", "D"), ("%Y%m%d", "D"), ("%Y-%m", "M"), ("%Y", "Y")):
        try:
            return pd.Period(dt.datetime.strptime(text, pattern), unit)
        except ValueError:
            continue
    raise DataError(f"The {name}, {value!r}, is not a date. Write it as YYYY-MM-DD.")


def between(table: Table, start: DateLike | None, end: DateLike | None) -> Table:
    """The rows from `start` to `end`, both included."""
    first, last = date_range(start, end)
    rows = table.loc[first:last]
    if rows.empty:
        raise DataError(
            f"No row lies between {start or 'the start'} and {end or 'the end'}: the data runs "
            f"from {row_label(table.index[0])} to {row_label(table.index[-1])}. "
            "Change --start or --end."
        )
    return rows
