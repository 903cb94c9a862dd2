"""The benchmark sets: where their files are, and what the models estimate from."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from sparsefolio.benchmarks import paper
from sparsefolio.benchmarks.download import fetch_orlib
from sparsefolio.datafeeds import DataError, OrlibMoments, load_orlib, load_prices, log_returns
from sparsefolio.optimizers import Moments

logger = logging.getLogger(__name__)

DAILY = "daily"  # S&P 500 stocks and their index, in a folder of that name
_DAILY_STOCKS, _DAILY_INDEX = "sp500_stocks.csv", "sp500_index.csv"

Sample = pd.DataFrame | Moments


@dataclass(frozen=True, eq=False)
class Dataset:
    name: str
    sample: Sample  # in-sample log returns, or a port file's moments
    tickers: list[str]
    prices: pd.DataFrame | None = None  # in and out of sample
    index: pd.Series | None = None  # of an indtrack file, or of the daily market


@dataclass(frozen=True)
class DataFolder:
    """A folder of benchmark files, flat or sorted by kind. With no root, the OR-Library online."""

    root: Path | None

    def find(self, kind: str, file_name: str) -> Path | None:
        """A file in the subfolder `kind`, in the folder itself, or in `kind` beside the folder."""
        if self.root is None:
            return None
        places = (self.root / kind, self.root, self.root.resolve().parent / kind)
        return next((place / file_name for place in places if (place / file_name).is_file()), None)

    def load(self, chosen: Sequence[str], offered: Sequence[str]) -> list[Dataset]:
        """The `chosen` sets; or, if there are none, all of the `offered` that are at hand."""
        spelling = {name.lower(): name for name in offered}
        if unknown := [name for name in chosen if name.lower() not in spelling]:
            raise DataError(f"This benchmark has no set {unknown[0]}. It has {', '.join(offered)}.")
        names = [spelling[name.lower()] for name in chosen] or offered
        paths = {name: self._locate(name) for name in dict.fromkeys(names)}
        missing = [_file_name(name) for name, path in paths.items() if path is None]
        if missing and (chosen or len(missing) == len(paths)):
            raise DataError(f"{self._lacks(missing)} Give --data a folder with the files.")
        if missing:
            logger.info("%s Going on without.", self._lacks(missing))
        return [_read(name, path) for name, path in paths.items() if path]

    def load_index(self, market: str) -> pd.Series:
        file_name = f"{paper.INDICES[market]}.csv"
        path = self.find("indices", file_name)
        if path is None:
            raise DataError(f"{self._lacks([file_name])} It is the index of {market}.")
        return load_prices(path).iloc[:, 0]

    def _locate(self, name: str) -> Path | None:
        if name == DAILY:
            return self.find(DAILY, _DAILY_STOCKS)
        if name in paper.MARKETS:
            return self.find("markets", _file_name(name))
        return self.find("orlib", _file_name(name)) if self.root else fetch_orlib(_file_name(name))

    def _lacks(self, file_names: list[str]) -> str:
        return f"{self.root or 'The OR-Library'} has no {', '.join(file_names)}."


def _file_name(name: str) -> str:
    if name == DAILY:
        return _DAILY_STOCKS
    return f"{name}.csv" if name in paper.MARKETS else f"{name}.txt"


def _read(name: str, path: Path) -> Dataset:
    if name == DAILY:
        prices, index = load_prices(path), load_prices(path.with_name(_DAILY_INDEX)).iloc[:, 0]
        return Dataset(name, log_returns(prices), list(prices.columns), prices, index)
    if name in paper.MARKETS:
        prices = load_prices(path)
        return Dataset(name, log_returns(prices.loc[: paper.SPLIT]), list(prices.columns), prices)
    try:
        found = load_orlib(path)
    except ValueError as error:
        raise DataError(f"{path}: {error}") from error
    if isinstance(found, OrlibMoments):
        return Dataset(name, Moments(found.mean, found.covariance), list(found.mean.index))
    tickers = list(found.prices.columns)
    return Dataset(name, log_returns(found.prices), tickers, found.prices, found.index)
