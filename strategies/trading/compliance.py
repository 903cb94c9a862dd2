"""An optimizer's limits as they bind an account: on shares of its value, cash included."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sparsefolio.datafeeds.errors import listing
from sparsefolio.optimizers import Optimizer
from sparsefolio.optimizers.limits.exposure import total_range
from sparsefolio.optimizers.limits.mandate import DEFAULT_MIN_WEIGHT, Weights
from sparsefolio.optimizers.models.limited import LimitedModel
from sparsefolio.optimizers.models.minimiser import Minimiser
from sparsefolio.strategies.policy.history import Floats, Mask

_ROUNDING = 1e-7


class Range(NamedTuple):
    """The range of a sum over the assets, each counted by its entry in `values`."""

    name: str
    values: Floats
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class AccountLimits:
    """Limits by column.

    Attributes:
        low: The least weight of an asset that is held.
        totals: Ranges of sums of weights.
        counts: Ranges of numbers of assets held.
        most_sold: The share of the value that may be sold. Investing cash is no turnover.
    """

    tickers: pd.Index
    low: Floats
    high: Floats
    required: Mask
    totals: tuple[Range, ...] = ()
    counts: tuple[Range, ...] = ()
    most_sold: float = math.inf

    @classmethod
    def of(cls, optimizer: Optimizer | None, tickers: pd.Index) -> "AccountLimits":
        size = len(tickers)
        limits = cls(tickers, np.zeros(size), np.ones(size), np.zeros(size, dtype=bool))
        if isinstance(optimizer, Minimiser):
            limits = replace(
                limits,
                high=_by_column(optimizer.max_weight, tickers, 1.0),
                totals=tuple(_totals(optimizer, tickers)),
                most_sold=math.inf if optimizer.max_turnover is None else optimizer.max_turnover,
            )
        if isinstance(optimizer, LimitedModel):
            limits = replace(
                limits,
                low=_by_column(optimizer.min_weight, tickers, DEFAULT_MIN_WEIGHT),
                required=tickers.isin(list(optimizer.include)),
                counts=tuple(_counts(optimizer, tickers)),
            )
        return limits

    def without_floors(self) -> "AccountLimits":
        """Only the limits that an account in cash would keep, which no lack of money can break."""

        def eased(ranges: tuple[Range, ...]) -> tuple[Range, ...]:
            return tuple(
                one._replace(
                    low=one.low if one.low <= 0 else -math.inf,
                    high=one.high if one.high >= 0 else math.inf,
                )
                for one in ranges
            )

        required = np.zeros_like(self.required)
        return replace(
            self, required=required, totals=eased(self.totals), counts=eased(self.counts)
        )

    def breaches(self, weights: Floats, sold: float) -> list[str]:
        """Each limit that these weights break, in words."""
        held, found = weights > 0, []
        for words, marked in (
            ("above max_weight", weights > self.high + _ROUNDING),
            ("below min_weight", held & (weights < self.low - _ROUNDING)),
            ("not held, though included", self.required & ~held),
        ):
            pairs = zip(self.tickers[marked], weights[marked], strict=True)
            names = [f"{ticker} ({weight:.2%})" for ticker, weight in pairs]
            found += [f"{listing(names, 3)} {words}"] if names else []
        for ranges, amounts in ((self.totals, weights), (self.counts, held)):
            for name, values, low, high in ranges:
                total, slack = values @ amounts, _ROUNDING * np.abs(values).max()
                if not low - slack <= total <= high + slack:
                    side = f"below {low:g}" if total < low else f"above {high:g}"
                    found.append(f"{name} at {total:.4g}, {side}")
        if sold > self.most_sold + _ROUNDING:
            found.append(f"a turnover of {sold:.2%}, above max_turnover")
        return found


def _by_column(bound: Weights, tickers: pd.Index, default: float) -> Floats:
    if isinstance(bound, Mapping):
        return np.array([bound.get(ticker, default) for ticker in tickers])
    return np.full(len(tickers), bound)


def _totals(optimizer: Minimiser, tickers: pd.Index) -> Iterator[Range]:
    for group in optimizer.groups:
        if group.min_total > 0 or group.max_total < 1:
            members = tickers.isin(list(group.tickers)).astype(float)
            yield Range(f"the weight of {group.name}", members, group.min_total, group.max_total)
    for exposure in optimizer.exposures:
        values = pd.Series(dict(exposure.values)).rename(str).reindex(tickers.astype(str))
        # Only an asset that is being sold can lack a figure.
        yield Range(
            f"the exposure {exposure.name}", values.fillna(0.0).to_numpy(), *total_range(exposure)
        )


def _counts(optimizer: LimitedModel, tickers: pd.Index) -> Iterator[Range]:
    fewest = optimizer.min_assets or 0
    yield Range("the number of assets", np.ones(len(tickers)), fewest, optimizer.max_assets)
    for group in optimizer.groups:
        if group.max_assets is not None:
            members = tickers.isin(list(group.tickers)).astype(float)
            yield Range(f"the number of assets in {group.name}", members, 0, group.max_assets)
