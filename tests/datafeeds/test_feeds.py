import backtrader as bt
import numpy as np

from sparsefolio.datafeeds.feeds import MarketFeed
from support.backtests import random_prices


def test_an_assets_feed_is_on_the_markets_bar_whenever_it_is_asked_for():
    prices = random_prices(rows=10, assets=2)
    prices.iloc[4, 1] = np.nan
    seen = {}

    class Watch(bt.Strategy):
        def next(self):
            row = len(self) - 1
            if row in (2, 3, 4, 8, 9, 10):
                self.feed = self.data.asset(1)
                assert self.data.closes(np.array([1])) == self.feed.close[0]
                seen[row] = self.feed.close[0]
                assert self.feed.datetime[0] == self.data.datetime[0]
            if row == 4:
                assert self.feed.datetime.datetime(0) == prices.index[4]

    cerebro = bt.Cerebro(stdstats=False)
    cerebro.adddata(MarketFeed(prices))
    cerebro.addstrategy(Watch)
    cerebro.run()
    assert list(seen.values()) == list(prices.iloc[[2, 3, 3, 8, 9, 9], 1])
