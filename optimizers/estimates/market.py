"""What is known of the assets: checked returns or moments, and the covariance they give."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.linalg import lapack

from sparsefolio.optimizers.solvers.kernels.compiler import Floats

Estimator = Literal["sample", "ledoit-wolf"]
MOST_ASSETS = 30_000  # their covariance matrix takes 7 GB


@dataclass(frozen=True, eq=False)
class Moments:
    """Mean returns and their covariance per period, as arrays or pandas, in place of returns."""

    mean: Any
    covariance: Any


@dataclass(frozen=True, eq=False)
class Market:
    """The assets, known by their returns or else by a given covariance."""

    tickers: pd.Index
    mean: Floats
    returns: Floats | None = None
    given: Floats | None = None
    estimator: Estimator = "sample"

    @cached_property
    def deviations(self) -> Floats:
        assert self.returns is not None
        deviations = self.returns - self.mean
        deviations[:, np.ptp(self.returns, axis=0) == 0] = 0.0  # riskless, not nearly so
        return deviations

    @cached_property
    def variances(self) -> Floats:
        """Before any shrinkage."""
        if self.given is not None:
            return self.given.diagonal().copy()
        return (self.deviations**2).sum(axis=0) / (len(self.deviations) - 1)

    @cached_property
    def unit(self) -> float:
        """A typical variance. The solvers work in this unit, so tolerances suit any frequency."""
        risky = self.variances[self.variances > 1e-12 * self.variances.max()]
        return float(np.median(risky)) if len(risky) else float(np.abs(self.mean).max() ** 2) or 1.0

    @cached_property
    def mean_unit(self) -> float:
        return max(float(self.mean.std()), 1e-4 * self.unit**0.5)

    def scale_means(self, means: Floats) -> Floats:
        return (means - self.mean.mean()) / self.mean_unit

    @cached_property
    def shrinkage(self) -> float:
        """The weight of the scaled identity, by Ledoit and Wolf (2004)."""
        if self.estimator == "sample":
            return 0.0
        periods, assets = self.deviations.shape
        scaled = self.deviations / self.unit**0.5
        gram = scaled @ scaled.T if periods < assets else scaled.T @ scaled
        lengths = (scaled**2).sum(axis=1)
        norm = (gram**2).sum() / periods**2
        distance = norm - lengths.mean() ** 2 / assets
        noise = ((lengths**2).mean() - norm) / periods
        return float(np.clip(noise / distance, 0, 1)) if distance > 0 else 0.0

    @property
    def own_variance(self) -> float:
        """What shrinkage adds to each asset's variance and to no covariance."""
        return self.shrinkage * float(self.variances.mean())

    @cached_property
    def scaled_covariance(self) -> Floats:
        if self.given is not None:
            return _checked_covariance(self.given, self.unit)
        covariance = self.deviations.T @ self.deviations
        covariance *= (1 - self.shrinkage) / (len(self.deviations) - 1) / self.unit
        covariance[np.diag_indices_from(covariance)] += self.own_variance / self.unit
        return covariance

    def variance_of(self, weights: Floats) -> float:
        held = np.flatnonzero(weights)
        weights = weights[held]
        if self.given is not None:
            return max(float(weights @ self.given[np.ix_(held, held)] @ weights), 0.0)
        swings = self.deviations[:, held] @ weights
        sample = swings @ swings / (len(swings) - 1)
        return float((1 - self.shrinkage) * sample + self.own_variance * weights @ weights)


def read_market(data: Any, track: Any = None, estimator: Estimator = "sample") -> Market:
    """Check a table of returns, or moments. With `track`, returns are taken net of that index."""
    if isinstance(data, Moments):
        if track is not None or estimator != "sample":
            option = "track" if track is not None else f"covariance={estimator!r}"
            raise ValueError(f"{option} needs the returns themselves. Pass them, not Moments.")
        return _from_moments(data)
    table = pd.DataFrame(data)
    _check_tickers(table.columns)
    if len(table) < 2:
        raise ValueError(f"Risk needs at least 2 periods of returns, not {len(table)}. Give more.")
    returns = _finite(table, "returns")
    if track is not None:
        returns = returns - _finite(_aligned(track, table), "index returns in track")
    return Market(table.columns, returns.mean(axis=0), returns, estimator=estimator)


def _check_tickers(tickers: pd.Index) -> None:
    if not 0 < len(tickers) <= MOST_ASSETS:
        raise ValueError(
            f"There are {len(tickers):,} assets. Give from 1 to {MOST_ASSETS:,}, one per column."
        )
    if tickers.has_duplicates:
        twice = tickers[tickers.duplicated()][0]
        raise ValueError(f"The ticker {twice!r} appears twice. Drop or rename one of its columns.")


def _finite(table: pd.DataFrame, what: str) -> Floats:
    try:
        if any(dtype.kind in "mM" for dtype in set(table.dtypes)):
            raise TypeError("a column holds dates")
        values = np.array(table.to_numpy(dtype=float, na_value=np.nan), order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The {what} are not all numbers ({error}). Put dates in the index, and drop any text."
        ) from None
    missing = ~np.isfinite(values)
    if missing.any():
        row, column = np.argwhere(missing)[0]
        when = str(table.index[row]).removesuffix(" 00:00:00")
        raise ValueError(
            f"The {what} hold {missing.sum():,} NaN or infinite values, the first for "
            f"{table.columns[column]!r} at {when}. Drop those assets or periods (dropna), "
            "or start at a later date."
        )
    return values


def _aligned(track: Any, table: pd.DataFrame) -> pd.DataFrame:
    index = pd.DataFrame(track)
    if index.shape[1] != 1:
        raise ValueError(f"track has {index.shape[1]} columns. Give one series of index returns.")
    unlabelled = isinstance(index.index, pd.RangeIndex) or isinstance(table.index, pd.RangeIndex)
    if len(index) == len(table) and (unlabelled or index.index.equals(table.index)):
        return index
    absent = table.index.difference(index.index)
    if unlabelled or len(absent) or index.index.has_duplicates:
        first = f", and none for {absent[0]}" if len(absent) else ""
        raise ValueError(
            f"track has {len(index)} returns for {len(table)} periods{first}. "
            "Give the index's returns on the same dates as the assets'."
        )
    return index.reindex(table.index)


def _from_moments(moments: Moments) -> Market:
    mean, covariance = moments.mean, moments.covariance
    assets = np.size(mean)
    if np.ndim(mean) != 1 or np.shape(covariance) != (assets, assets):
        raise ValueError(
            f"Moments needs a vector of n means and an n by n covariance, not shapes "
            f"{np.shape(mean)} and {np.shape(covariance)}."
        )
    tickers = mean.index if isinstance(mean, pd.Series) else pd.RangeIndex(assets)
    if isinstance(covariance, pd.DataFrame) and not isinstance(mean, pd.Series):
        tickers = covariance.columns
    _check_tickers(tickers)
    if isinstance(covariance, pd.DataFrame) and not isinstance(covariance.columns, pd.RangeIndex):
        if not set(tickers) == set(covariance.columns) == set(covariance.index):
            raise ValueError("The mean and the covariance name different tickers. Use the same.")
        covariance = covariance.reindex(index=tickers, columns=tickers)
    mean, covariance = np.array(mean, dtype=float), np.asarray(covariance, dtype=float)
    if not (np.isfinite(mean).all() and np.isfinite(covariance).all()):
        raise ValueError("The moments hold NaN or infinite values. Drop those assets.")
    return Market(tickers, mean, given=covariance)


def _checked_covariance(covariance: Floats, unit: float) -> Floats:
    """A scaled copy. Every bound rests on the matrix being positive semidefinite."""
    scaled = np.divide(covariance, unit, order="C")
    rounding = 1e-10 * max(float(scaled.diagonal().max()), 1.0)
    for first in range(0, len(scaled), 256):
        rows = slice(first, first + 256)
        if np.abs(scaled[rows, first:] - scaled[first:, rows].T).max() > rounding:
            raise ValueError("The covariance is not symmetric. Check how it was put together.")
    scaled[np.diag_indices_from(scaled)] += rounding
    if lapack.dpotrf(scaled.T, overwrite_a=True, clean=False)[1] != 0:
        raise ValueError(
            "The covariance is not positive semidefinite, so some portfolio would have a negative "
            "variance. Estimate it from complete rows, or pass the returns themselves."
        )
    return np.divide(covariance, unit, out=scaled)
