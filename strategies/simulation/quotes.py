"""Where a strategy reads its prices: a user's feeds, or the table given to `backtest`."""

import math
from typing import Any, Protocol

import backtrader as bt
import numpy as np
import pandas as pd

from sparsefolio.datafeeds import DataError
from sparsefolio.datafeeds.errors import listing
from sparsefolio.datafeeds.feeds import MarketFeed
from sparsefolio.strategies.policy.history import Floats


class Quotes(Protocol):
    """A market, bar by bar.

    Attributes:
        calendar: Every row's date, if that is known in advance.
    """

    tickers: pd.Index
    calendar: pd.Index | None
    has_index: bool

    def read(self) -> tuple[Any, Floats, float] | None:
        """The current bar's date, closes (NaN where missing) and index close, if it is a row."""

    def feed(self, column: int) -> Any:
        """The feed on which to trade an asset."""

    def release(self, column: int) -> None:
        """Hear that an asset is no longer held."""


class TableQuotes:
    """A table of closes, traded through one `MarketFeed`."""

    def __init__(self, prices: pd.DataFrame, index: pd.Series | None) -> None:
        self.market = MarketFeed(prices)
        self.tickers = prices.columns
        self.calendar: pd.Index | None = prices.index
        self.has_index = index is not None
        closes = np.full(len(prices), np.nan) if index is None else index.to_numpy()
        self._rows = zip(prices.index, prices.to_numpy(), closes, strict=True)

    def read(self) -> tuple[Any, Floats, float] | None:
        return next(self._rows, None)

    def feed(self, column: int) -> Any:
        return self.market.asset(column)

    def release(self, column: int) -> None:
        self.market.release(column)


class FeedQuotes:
    """The feeds of a user's Cerebro, which may start late, skip bars and end early."""

    def __init__(self, strategy: bt.Strategy, index: str | None, carry: int) -> None:
        feeds = {data._name or f"data{i}": data for i, data in enumerate(strategy.datas)}
        if len(feeds) < len(strategy.datas):
            raise ValueError("Two feeds have the same name. Use adddata(feed, name=ticker).")
        if index is not None and not (isinstance(index, str) and index in feeds):
            raise ValueError(f"index must be the name of one of the feeds: {listing(feeds)}.")
        self._clock = strategy.datetime
        self._index = None if index is None else _Reader(feeds.pop(index))
        self._assets = [_Reader(data) for data in feeds.values()]
        self._carry, self._index_age, self._index_close = carry, 0, math.nan
        self.tickers = pd.Index(list(feeds))
        self.has_index = index is not None
        self.calendar = _calendar(strategy.datas) if strategy.env._dopreload else None

    def read(self) -> tuple[Any, Floats, float] | None:
        closes = np.array([asset.close() for asset in self._assets])
        if self._index is not None:
            close = self._index.close()
            self._index_age = 0 if close > 0 else self._index_age + 1
            self._index_close = close if close > 0 else self._index_close
        index_close = self._index_close if self._index_age <= self._carry else math.nan
        return pd.Timestamp(bt.num2date(self._clock[0])), closes, index_close

    def feed(self, column: int) -> Any:
        self._assets[column].traded = True
        return self._assets[column].data

    def release(self, column: int) -> None:
        """A user's feeds move on their own."""


class _Reader:
    """Tells a feed's new bars from the old one that backtrader repeats."""

    def __init__(self, data: Any) -> None:
        self.data = data
        self.traded = False
        self._bars = 0
        self._blank = _fill_blanks(data)

    def close(self) -> float:
        # Before its first bar, a preloaded feed would answer with its last.
        is_new, self._bars = len(self.data) > self._bars, len(self.data)
        if not is_new or self._bars - 1 in self._blank:
            return math.nan
        close = float(self.data.close[0])
        if self.traded and not close > 0:
            raise DataError(
                f"The feed {self.data._name} has the close {close:g} on "
                f"{self.data.datetime.date(0)}, by which the broker cannot value it. Drop such "
                "rows from the feed, or let the Cerebro preload it."
            )
        return close


def _fill_blanks(data: Any) -> set[int]:
    """Give a preloaded feed's blank bars the close before, and say which they were.

    A single NaN close makes the value of a broker that holds the asset NaN.
    """
    closes = pd.Series(data.close.array, dtype=float)
    last = closes.where(closes > 0).ffill()
    blank = set(closes.index[~(closes > 0) & last.notna()])
    for bar in blank:
        for line in (data.open, data.high, data.low, data.close):
            line.array[bar] = last[bar]
    return blank


def _calendar(feeds: list[Any]) -> pd.Index:
    stamps = np.unique(np.concatenate([data.datetime.array for data in feeds]))
    return pd.DatetimeIndex([bt.num2date(stamp) for stamp in stamps[np.isfinite(stamps)]])
