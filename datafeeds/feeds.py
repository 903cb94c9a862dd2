"""Backtrader feeds over a table of closes.

Backtrader's time grows with feeds times bars, and a limited portfolio holds few of a market's
assets. So the Cerebro gets one feed for the whole market, which opens a feed for an asset when
it is first traded and moves it along only when it is traded again.
"""

from array import array

import backtrader as bt
import numpy as np
import pandas as pd
from numpy.typing import NDArray

_UNIX_EPOCH = pd.Timestamp(0)


class CloseFeed(bt.feed.DataBase):
    """Bars that open and close at one price, loaded at once instead of row by row."""

    params = (("stamps", None), ("closes", None), ("column", None))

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
        self._tickers = prices.columns
        # One NaN would make the broker's whole value NaN, so a missing price is the last known.
        closes = prices.ffill().to_numpy(dtype=float)
        self._closes = np.vstack([closes, closes[-1:]])
        self._opened: dict[int, CloseFeed] = {}

    def asset(self, column: int) -> CloseFeed:
        """The feed of one column, brought to the current bar."""
        feed = self._opened.get(column)
        if feed is None:
            feed = self._opened[column] = self._open(column)
        bar = self.lines.datetime.idx
        for line in (feed.lines.close, feed.lines.datetime):  # all that an order reads
            line.advance(bar - line.idx)
        return feed

    def closes(self, columns: NDArray[np.intp]) -> NDArray[np.float64]:
        """The latest closes of these columns at the current bar."""
        return self._closes[self.lines.datetime.idx, columns]

    def _open(self, column: int) -> CloseFeed:
        feed = CloseFeed(
            stamps=self.p.stamps,
            closes=self._closes[:, column],
            column=column,
            name=str(self._tickers[column]),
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
