"""Backtests with chosen returns, and a reader of the pages that they give."""

from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd

from sparsefolio.optimizers import EqualWeight
from sparsefolio.strategies import backtest

HOSTILE = "<b>=1+1"


def prices_earning(returns, freq="W-FRI"):
    """A series that is flat for its first three rows, and then has exactly these returns."""
    closes = 100 * np.concatenate([np.ones(3), np.cumprod(1 + np.asarray(returns, dtype=float))])
    return pd.Series(closes, pd.date_range("2020-01-03", periods=len(closes), freq=freq))


def run_earning(returns, index=None, *, label="Run", freq="W-FRI", **settings):
    """A real backtest of one asset with these returns."""
    prices = prices_earning(returns, freq).to_frame("A")
    closes = None if index is None else prices_earning(index, freq)
    result = backtest(EqualWeight(), prices, closes, split=prices.index[2], **settings)
    return replace(result, label=label)


class Page(HTMLParser):
    """The tags, visible text and tables of an HTML file."""

    def __init__(self, source):
        super().__init__()
        self.source = source if isinstance(source, str) else source.read_text(encoding="utf-8")
        self.tags, self.tables, self._pieces = [], [], []
        self._cell = self._hidden = False
        self.feed(self.source)
        self.text = " ".join("".join(self._pieces).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self._hidden = tag in ("style", "script")
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag in ("td", "th"):
            self.tables[-1][-1].append("")
            self._cell = True

    def handle_endtag(self, tag):
        self._hidden = False
        if tag in ("td", "th"):
            self._cell = False
            self.tables[-1][-1][-1] = " ".join(self.tables[-1][-1][-1].split())

    def handle_data(self, data):
        if not self._hidden:
            self._pieces.append(data)
            if self._cell:
                self.tables[-1][-1][-1] += data

    def table(self, column):
        """The first table with this column, as cells by row name and column name."""
        header, *rows = next(table for table in self.tables if column in table[0])
        return {row[0]: dict(zip(header[1:], row[1:], strict=True)) for row in rows}

    def attribute(self, name):
        return [attributes[name] for _, attributes in self.tags if name in attributes]
