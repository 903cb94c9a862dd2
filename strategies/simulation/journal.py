"""What a strategy decided and traded, as it happened."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from sparsefolio.datafeeds.errors import listing
from sparsefolio.strategies.policy.decisions import Decision
from sparsefolio.strategies.policy.history import History
from sparsefolio.strategies.trading.orders import Order


class Ending(NamedTuple):
    """The sale of a holding whose series had ended."""

    row: int
    order: Order
    last_row: int


@dataclass(eq=False)
class Journal:
    """The record of a run. Its tables are those of a `BacktestResult`.

    Attributes:
        values: The broker's value on each row, before that row's orders.
        fills: The orders that the broker executed, each with the row on which it was sent.
        failures: The rows on which there was no portfolio, and why.
        shut_out: The columns that had a price but lacked one earlier, when `window` is None.
    """

    history: History
    decisions: list[Decision] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    fills: list[tuple[int, Order]] = field(default_factory=list)
    failures: list[tuple[int, Exception]] = field(default_factory=list)
    endings: list[Ending] = field(default_factory=list)
    shut_out: set[int] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)

    @property
    def weights(self) -> pd.DataFrame:
        """The portfolios chosen: decision dates by tickers."""
        tickers = self.history.tickers
        weights = np.array([decision.weights for decision in self.decisions])
        dates = self._dates([decision.row for decision in self.decisions])
        return pd.DataFrame(weights.reshape(len(dates), len(tickers)), dates, tickers)

    @property
    def trades(self) -> pd.DataFrame:
        """One row per order filled: date, ticker, shares, price, cost."""
        table = self._orders([row for row, _ in self.fills], [order for _, order in self.fills])
        return table[["date", "ticker", "shares", "price", "cost"]]

    @property
    def skipped(self) -> pd.DataFrame:
        """The windows that gave no portfolio: date, cause."""
        causes = pd.Series([str(error) for _, error in self.failures], dtype="str")
        dates = self._dates([row for row, _ in self.failures])
        return pd.DataFrame({"date": dates, "cause": causes})

    @property
    def ended(self) -> pd.DataFrame:
        """Holdings sold because their series had ended: date, ticker, last_date, price."""
        sales = self.endings
        table = self._orders([sale.row for sale in sales], [sale.order for sale in sales])
        table["last_date"] = self._dates([sale.last_row for sale in sales])
        return table[["date", "ticker", "last_date", "price"]]

    @property
    def warnings(self) -> list[str]:
        if not self.shut_out:
            return []
        names = listing(self.history.tickers[sorted(self.shut_out)])
        return [
            f"With no window, an asset needs a price on every row from the first, so those that "
            f"start late or have a long gap can never be bought: {names}. Give a window."
        ]

    def _dates(self, rows: list[int]) -> pd.Index:
        return pd.Index(self.history.dates, name="date")[rows]

    def _orders(self, rows: list[int], orders: list[Order]) -> pd.DataFrame:
        table = pd.DataFrame(orders, columns=Order._fields, dtype=float)
        tickers = self.history.tickers[[order.column for order in orders]]
        return table.assign(date=self._dates(rows), ticker=tickers)
