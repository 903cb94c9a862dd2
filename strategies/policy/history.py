"""The prices seen so far. It is filled row by row, so a decision cannot reach a later one."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


class History:
    """Closes by row, each carried over at most `carry` missing rows.

    Attributes:
        last: Each asset's latest price however old, or NaN before its first.
        quoted_on: The row of that price, or -1.
    """

    def __init__(self, tickers: pd.Index, carry: int) -> None:
        self.tickers = tickers
        self.dates: list[Any] = []
        self.last = np.full(len(tickers), np.nan)
        self._carry = carry
        self._rows: list[Floats] = []
        self._index: list[float] = []
        self.quoted_on = np.full(len(tickers), -1)
        self._unbroken_from = np.zeros(len(tickers), dtype=int)

    @property
    def row(self) -> int:
        """The number of the current row."""
        return len(self.dates) - 1

    @property
    def live(self) -> Mask:
        """The series that have started and not ended."""
        return (self.quoted_on >= 0) & (self.row - self.quoted_on <= self._carry)

    def append(self, date: Hashable, closes: Floats, index_close: float) -> None:
        """Add a row. A close that is not above zero is missing."""
        self.dates.append(date)
        quoted = closes > 0
        self.last = np.where(quoted, closes, self.last)
        self.quoted_on[quoted] = self.row
        self._unbroken_from[~self.live] = self.row + 1
        self._rows.append(self.last)
        self._index.append(index_close)

    def complete_since(self, row: int) -> Mask:
        """The assets with a price on every row from that one to the current."""
        return self._unbroken_from <= row

    def closes(self, rows: NDArray[np.intp], assets: Mask) -> Floats:
        return np.array([self._rows[row][assets] for row in rows])

    def index_closes(self, rows: NDArray[np.intp]) -> Floats:
        return np.array(self._index)[rows]
