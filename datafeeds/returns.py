"""From prices to returns and back."""

from typing import TypeVar, cast

import numpy as np
import pandas as pd

from sparsefolio.datafeeds.errors import DataError
from sparsefolio.datafeeds.periods import period_before, row_label

Table = TypeVar("Table", pd.DataFrame, pd.Series)


def simple_returns(prices: Table) -> Table:
    """Each price over the one before, less 1. One row shorter; NaN beside a missing price."""
    return _growth(prices) - 1


def log_returns(prices: Table) -> Table:
    """The log of each price over the one before. One row shorter; NaN beside a missing price."""
    return cast(Table, np.log(_growth(prices)))


def _growth(prices: Table) -> Table:
    table = pd.DataFrame(prices)
    rows, columns = np.nonzero(table.to_numpy(dtype=float) <= 0)
    if len(rows):
        row, column = int(rows[0]), int(columns[0])
        raise DataError(
            f"{table.columns[column]} has the price {table.iat[row, column]!s} on "
            f"{row_label(table.index[row])}, and returns need prices above zero. "
            "Correct it, or set it to NaN."
        )
    return (prices / prices.shift()).iloc[1:]


def compound(returns: pd.DataFrame) -> pd.DataFrame:
    """Prices that have these simple returns, each starting at 100 one row before its first.

    A missing return leaves its row without a price, and the series goes on from its last level.
    """
    dates = pd.DatetimeIndex(returns.index)
    padded = returns.reindex(dates.insert(0, period_before(dates)))
    started = padded.notna().cummax()
    base = started.shift(-1, fill_value=False) & ~started
    return 100 * (1 + padded.mask(base, 0.0)).cumprod()
