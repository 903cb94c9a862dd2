"""Prices in: files, Yahoo, benchmark sets, checks and cleaning."""

from sparsefolio.datafeeds.errors import DataError, DataWarning
from sparsefolio.datafeeds.orlib import OrlibMoments, OrlibPrices, load_orlib
from sparsefolio.datafeeds.periods import periods_per_year
from sparsefolio.datafeeds.prices import load_prices
from sparsefolio.datafeeds.returns import log_returns, simple_returns
from sparsefolio.datafeeds.sample import load_sample
from sparsefolio.datafeeds.tables import load_groups, load_holdings, load_membership

__all__ = [
    "DataError",
    "DataWarning",
    "OrlibMoments",
    "OrlibPrices",
    "load_groups",
    "load_holdings",
    "load_membership",
    "load_orlib",
    "load_prices",
    "load_sample",
    "log_returns",
    "periods_per_year",
    "simple_returns",
]
