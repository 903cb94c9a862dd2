"""The three risk measures, scaled so that a typical asset's risk is about 1."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sparsefolio.optimizers.solvers.kernels.compiler import Floats, Ints
from sparsefolio.optimizers.solvers.kernels.limits import BUYS, MEAN, Limits
from sparsefolio.optimizers.solvers.kernels.tableau import Program

JITTER = 1e-12


def cvar(returns: Floats, tail: float) -> float:
    """The mean loss over the worst `tail` share of the periods; the last counts in part."""
    losses = -np.sort(returns)
    periods = tail * len(losses)
    return float(losses @ np.clip(periods - np.arange(len(losses)), 0, 1) / periods)


def mad(returns: Floats) -> float:
    return float(np.abs(returns - returns.mean()).mean())


@dataclass(frozen=True, eq=False)
class Variance:
    """x'Qx, less `reward` times the scaled mean."""

    covariance: Floats
    rank: int  # no less than that of the covariance
    own_variance: float = 0.0  # may be taken off the diagonal, and Q stays semidefinite
    reward: float = 0.0

    negligible = 1e-6  # the least risk that a gap is measured against

    @cached_property
    def shared_covariance(self) -> Floats:
        """Q without `own_variance`."""
        shared = self.covariance.copy()
        shared[np.diag_indices_from(shared)] -= self.own_variance
        return shared

    @property
    def guide(self) -> "Variance":
        return self

    def among(self, assets: Ints) -> "Variance":
        return replace(self, covariance=self.covariance[np.ix_(assets, assets)])

    def span(self, limits: Limits) -> tuple[float, float]:
        """No portfolio's risk is outside this range."""
        payment = self.reward * float(np.abs(limits.rows[MEAN]).max())
        return -payment, float(self.covariance.diagonal().max()) + payment


@dataclass(frozen=True, eq=False)
class Scenarios:
    """CVaR of the losses or, without a tail, twice the mean of their positive parts.

    The second is the mean absolute deviation, when the losses are deviations from the mean.
    """

    losses: Floats  # periods by assets
    tail: float | None

    negligible = 1e-3

    @property
    def guide(self) -> Variance:
        """The variance of the losses, whose best portfolios are good first ones."""
        deviations = self.losses - self.losses.mean(axis=0)
        covariance = deviations.T @ deviations
        covariance /= len(deviations) - 1
        return Variance(covariance, len(deviations) - 1)

    def among(self, assets: Ints) -> "Scenarios":
        return replace(self, losses=self.losses[:, assets])

    def span(self, limits: Limits) -> tuple[float, float]:
        """No portfolio's risk is outside this range."""
        least = 0.0 if self.tail is None else float(self.losses.mean(axis=0).min())
        return least, 2 * float(np.abs(self.losses).max())

    @property
    def slope(self) -> float:
        """What one period's loss costs, beyond the threshold."""
        periods = len(self.losses)
        return 2 / periods if self.tail is None else 1 / max(self.tail * periods, 1.0)

    def program(self, limits: Limits) -> Program:
        """Its columns: the assets, the purchases of those already held, and CVaR's threshold."""
        rows, kinks, slopes, target_row = _limit_rows(limits)
        (periods, assets), first = self.losses.shape, len(rows)
        matrix = np.zeros((first + periods, rows.shape[1] + (self.tail is not None)))
        matrix[:first, : rows.shape[1]], matrix[first:, :assets] = rows, self.losses
        cost, low, high = np.zeros((3, matrix.shape[1]))
        high[:] = 1.0
        if self.tail is not None:
            matrix[first:, -1], cost[-1] = -1.0, 1.0
            low[-1], high[-1] = self.losses.min() - 1, self.losses.max() + 1
        scatter = (np.arange(1, periods + 1) ** 2 * 0.6180339887498949) % 2 - 1
        return Program(
            matrix=matrix,
            columns=np.ascontiguousarray(matrix.T),
            cost=cost,
            low=low,
            high=high,
            size=np.einsum("ij,ij->j", matrix[first:], matrix[first:]) / periods + 0.05,
            kinks=np.concatenate([kinks, np.zeros(periods)]),
            jitter=np.concatenate([np.zeros(first), JITTER * scatter]),
            slope_low=np.concatenate([slopes[:, 0], np.zeros(periods)]),
            slope_high=np.concatenate([slopes[:, 1], np.full(periods, self.slope)]),
            limit_rows=first,
            target_row=target_row,
        )


def linear_rows(limits: Limits) -> tuple[Floats, Floats, Floats]:
    """The rows and their ranges, made linear by a column for the purchase of each asset held."""
    held = np.flatnonzero(limits.holdings)
    count, assets = limits.rows.shape
    rows = np.zeros((count + len(held), assets + len(held)))
    rows[:count, :assets] = limits.rows
    rows[BUYS, held], rows[BUYS, assets:] = 0.0, 1.0
    extra = np.arange(len(held))
    rows[count + extra, held], rows[count + extra, assets + extra] = 1.0, -1.0
    low = np.concatenate([limits.row_low, np.full(len(held), -np.inf)])
    return rows, low, np.concatenate([limits.row_high, limits.holdings[held]])


def _limit_rows(limits: Limits) -> tuple[Floats, Floats, Floats, int]:
    """One kinked row for each equality, and for each finite end of a range."""
    rows, lows, highs = linear_rows(limits)
    kinked = []
    for row, (low, high) in enumerate(zip(lows.tolist(), highs.tolist(), strict=True)):
        if low > -np.inf:
            kinked.append((row, low, -np.inf, np.inf if low == high else 0.0))
        if low < high < np.inf:
            kinked.append((row, high, 0.0, np.inf))
    sources, table = [entry[0] for entry in kinked], np.array(kinked)
    return rows[sources], table[:, 1], table[:, 2:], sources.index(MEAN) if MEAN in sources else -1
