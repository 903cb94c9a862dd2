"""Backtrader's broker, spared the work that a table of fully paid shares does not need."""

from typing import Any

import backtrader as bt
import numpy as np

from sparsefolio.datafeeds.feeds import MarketFeed


class TableBroker(bt.brokers.BackBroker):
    """Backtrader still executes and books every order, and refuses one that lacks the cash.

    On every bar its broker also visits each position three times: for interest on shorts, for
    the margin of futures, and for its value. Here the first two are zero, and the third is one
    operation on arrays. Every order is at the close and stands alone, so none is rehearsed,
    and none is searched for brackets or for orders that it would cancel.
    """

    def __init__(self, market: MarketFeed) -> None:
        super().__init__()
        self._market = market
        self._take_stock()

    def submit(self, order: Any, check: bool = True) -> Any:
        order.accept(self)
        self.orders.append(order)
        self.pending.append(order)
        return order

    def notify(self, order: Any) -> None:
        self.notifs.append(order)  # it is finished, so it needs no copy to stay as it is

    def next(self) -> None:
        if self.pending:
            while self.pending:
                order = self.pending.popleft()
                self._execute(order, ago=0, price=order.created.pclose, dtcoc=order.created.dt)
            self._take_stock()
        closes = self._market.closes(self._columns)
        gains = self._sizes * (closes - self._paid)
        # Backtrader's own terms in its own order, so that the value agrees to the last bit.
        terms = np.column_stack([self._sizes * closes - gains, gains])
        self._value = self.cash + (float(terms.cumsum()[-1]) if len(terms) else 0.0)

    def _ocoize(self, order: Any, oco: Any) -> None:
        pass

    def _ococheck(self, order: Any) -> None:
        pass

    def _take_stock(self) -> None:
        held = [(feed.p.column, at.size, at.price) for feed, at in self.positions.items() if at]
        columns, self._sizes, self._paid = np.array(held, dtype=float).reshape(-1, 3).T
        self._columns = columns.astype(np.intp)
