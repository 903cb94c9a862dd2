"""From prices to returns and back."""

import warnings
from typing import TypeVar, cast

import numpy as np
import pandas as pd

from sparsefolio.datafeeds.bars import closes_of
from sparsefolio.datafeeds.errors import DataError, DataWarning, listing
from sparsefolio.datafeeds.intake import check_like_prices
from sparsefolio.datafeeds.periods import period_before, row_label
from sparsefolio.datafeeds.plausibility import RUIN
from sparsefolio.datafeeds.rows import shared_rows

Table = TypeVar("Table", pd.DataFrame, pd.Series)


def simple_returns(prices: Table) -> Table:
    """Each price over the one before, less 1. One row shorter; NaN beside a missing price."""
    return _growth(prices) - 1


def log_returns(prices: Table) -> Table:
    """The log of each price over the one before. One row shorter; NaN beside a missing price."""
    return cast(Table, np.log(_growth(prices)))


def _growth(prices: Table) -> Table:
    doubts: list[str] = []
    prices = _oldest_first(prices)
    if isinstance(prices, pd.DataFrame):
        prices = shared_rows(closes_of(prices), doubts.append)
    table = pd.DataFrame(prices)
    values = table.to_numpy(dtype=float, na_value=np.nan)
    for row, column in np.argwhere((values <= 0) | np.isinf(values))[:1]:
        many = (values < 0).sum() > max(1, 0.05 * values.size)
        raise DataError(
            f"{table.columns[column]} has the price {table.iat[row, column]!s} on "
            f"{row_label(table.index[row])}, and returns need prices above zero. "
            + ("These look like returns already." if many else "Correct it, or set it to NaN.")
        )
    check_like_prices(values, "prices", doubts.append)
    for doubt in doubts:
        warnings.warn(doubt, DataWarning, stacklevel=3)
    return (prices / prices.shift()).iloc[1:]


def _oldest_first(prices: Table) -> Table:
    """Rows keep their labels. Those that are not dates stay in their order, unless it is down."""
    labels = prices.index
    if pd.api.types.is_numeric_dtype(labels):
        return prices.iloc[::-1] if labels[::-1].is_monotonic_increasing else prices
    dates = labels if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex) else _dates_in(labels)
    if dates is None:
        return prices
    if dates.has_duplicates:
        repeated = listing(map(row_label, labels[dates.duplicated()].unique()))
        raise DataError(f"{repeated} appears more than once in the prices. Keep one of each.")
    return prices if dates.is_monotonic_increasing else prices.iloc[dates.argsort()]


def _dates_in(labels: pd.Index) -> pd.Index | None:
    """Text as dates. Day and month can be mistaken, so only ISO dates may be out of order."""
    for spelling in ("ISO8601", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "mixed"):
        try:
            dates = pd.to_datetime(labels, format=spelling, utc=True)
        except (TypeError, ValueError):
            continue
        if spelling == "ISO8601" or dates.is_monotonic_increasing or dates.is_monotonic_decreasing:
            return dates
    return None


def compound(returns: pd.DataFrame) -> pd.DataFrame:
    """Prices that have these simple returns, each starting at 100 one row before its first.

    A missing return leaves its row without a price, and the series goes on from its last level.
    A return of -100% ends it, at a price that is next to nothing.
    """
    dates = pd.DatetimeIndex(returns.index)
    padded = returns.reindex(dates.insert(0, period_before(dates)))
    started = padded.notna().cummax()
    base = started.shift(-1, fill_value=False) & ~started
    growth = (1 + padded.mask(base, 0.0)).clip(lower=RUIN)
    return 100 * growth.mask((growth == RUIN).cummax().shift(fill_value=False)).cumprod()
