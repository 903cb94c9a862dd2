"""Backtrader feeds over a table of closes.

Backtrader's time grows with feeds times bars, and a limited portfolio holds few of a market's
assets. So the Cerebro gets one feed for the whole market, which opens a feed for an asset when
it is first traded and moves it along only while it is held.
"""

from array import array
from typing import Any

import backtrader as bt
import numpy as np
import pandas as pd
from numpy.typing import NDArray

_UNIX_EPOCH = pd.Timestamp(0)


class CloseFeed(bt.feed.DataBase):
    """Bars that open and close at one price, loaded at once instead of row by row."""

    params = (("stamps", None), ("closes", None))

    def preload(self) -> None:
        closes = array("d", self.p.closes.tobytes())
        lines = self.lines
        lines.open.array = lines.high.array = lines.low.array = lines.close.array = closes
        lines.volume.array = lines.openinterest.array = array("d", [0.0]) * len(closes)
        lines.datetime.array = self.p.stamps
        self.home()


class MarketFeed(CloseFeed):
    """The calendar of a table of closes, and the source of its assets' feeds.

    It has one bar more than the table has rows, because a broker books an order during the bar
    after the one in which it was sent.
    """

    def __init__(self, prices: pd.DataFrame) -> None:
        super().__init__()
        self.p.stamps = array("d", _stamps(prices.index).tobytes())
        self.p.closes = np.ones(len(self.p.stamps))
        self._prices = prices
        self._opened: dict[int, CloseFeed] = {}
        self._moving: dict[int, CloseFeed] = {}

    def asset(self, column: int) -> CloseFeed:
        """The feed of one column, at the current bar. It moves with this one until released."""
        if column not in self._opened:
            self._opened[column] = self._open(column)
        if column not in self._moving:
            feed = self._moving[column] = self._opened[column]
            feed.lines.advance(len(self) - len(feed))
        return self._moving[column]

    def release(self, column: int) -> None:
        """Stop moving the feed of an asset that is no longer held."""
        del self._moving[column]

    def advance(self, *args: Any, **kwargs: Any) -> None:
        super().advance(*args, **kwargs)
        for feed in self._moving.values():
            feed.lines.advance()

    def _open(self, column: int) -> CloseFeed:
        # One NaN would make the broker's whole value NaN, so a missing price is the last known.
        closes = self._prices.iloc[:, column].ffill().to_numpy(dtype=float)
        feed = CloseFeed(
            stamps=self.p.stamps,
            closes=np.append(closes, closes[-1]),
            name=str(self._prices.columns[column]),
        )
        feed.setenvironment(self.getenvironment())
        feed._start()
        feed.preload()
        return feed


def _stamps(labels: pd.Index) -> NDArray[np.float64]:
    """Backtrader's day numbers for the rows, and for the extra bar. Undated rows count as days."""
    if isinstance(labels, pd.DatetimeIndex):
        days = np.asarray((labels - _UNIX_EPOCH) / pd.Timedelta(days=1), dtype=float)
    else:
        days = np.arange(len(labels), dtype=float)
    return np.append(days, days[-1] + 1) + _UNIX_EPOCH.toordinal()
