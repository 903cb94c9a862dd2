"""A small simulated market, saved as a user's files would be."""

import numpy as np
import pandas as pd

from support.orlib import simulated_returns

TICKERS = list("ABCDEFGH")


def write_market(folder, name="prices.csv", index_name="index.csv", start="2020-01-03", weeks=80):
    """Weekly prices and their index. Returns both as they were written."""
    dates = pd.date_range(start, periods=weeks + 1, freq="7D", name="Date")
    levels = 50 * np.exp(np.cumsum(simulated_returns(len(TICKERS), weeks + 1), axis=0))
    prices = pd.DataFrame(levels, dates, TICKERS).round(4)
    index = prices.mean(axis=1).round(4).rename("Close")
    prices.to_csv(folder / name)
    index.to_csv(folder / index_name)
    return prices, index
