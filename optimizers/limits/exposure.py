"""A limit on the weighted sum of any figure by ticker."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from sparsefolio.optimizers.checks import check_number
from sparsefolio.optimizers.errors import InfeasibleError
from sparsefolio.optimizers.estimates.labels import ByTicker, for_each, read_figures
from sparsefolio.optimizers.solvers.kernels.compiler import Floats


@dataclass(frozen=True, repr=False)
class Exposure:
    """Limits on a portfolio's beta, yield, ESG score, factor loading or the like.

    Attributes:
        values: The figure of each asset, by ticker. Other tickers are ignored.
        min_total: The least that the sum of weight times figure may be.
        max_total: The most that it may be.
    """

    name: str
    values: Any
    _: KW_ONLY
    min_total: float | None = None
    max_total: float | None = None

    def __post_init__(self) -> None:
        figures = read_figures(f"Exposure {self.name!r}", self.values).dropna()
        object.__setattr__(self, "values", ByTicker(figures.to_dict()))
        for limit, total, absent in (
            ("min_total", self.min_total, -np.inf),
            ("max_total", self.max_total, np.inf),
        ):
            name = f"{limit} of exposure {self.name!r}"
            checked = None if total is None or total == absent else check_number(name, total)
            object.__setattr__(self, limit, checked)
        low, high = total_range(self)
        if low > high:
            raise InfeasibleError(
                f"Exposure {self.name!r} has min_total={low:g} above max_total={high:g}. "
                "Lower the first or raise the second."
            )

    def __repr__(self) -> str:
        limits = f"min_total={self.min_total}, max_total={self.max_total}"
        return f"Exposure({self.name!r}, <{len(self.values):,} values>, {limits})"


def total_range(exposure: Exposure) -> tuple[float, float]:
    low, high = exposure.min_total, exposure.max_total
    return -np.inf if low is None else low, np.inf if high is None else high


def values_of(exposure: Exposure, tickers: pd.Index) -> Floats:
    name = f"Exposure {exposure.name!r}"
    return for_each(name, read_figures(name, exposure.values), tickers)


def scaled_row(exposure: Exposure, tickers: pd.Index) -> tuple[Floats, float, float]:
    """The row and its range, of about unit size. Weights sum to 1, so it may be centred."""
    values = values_of(exposure, tickers)
    centre = float(values.mean())
    unit = max(float(values.std()), 1e-4 * abs(centre)) or 1.0
    row = (values - centre) / unit
    low, high = ((total - centre) / unit for total in total_range(exposure))
    # An end that no asset passes binds nothing, and one far out of reach is as good as a near one.
    low = -np.inf if low <= row.min() else min(low, row.max() + 1)
    high = np.inf if high >= row.max() else max(high, row.min() - 1)
    return row, low, high
