"""What the optimizers return."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

OPTIMAL_GAP = 1e-6


@dataclass(frozen=True, eq=False)
class Portfolio:
    """The best portfolio found, and how far from optimal it can be.

    Attributes:
        weights: By ticker. They sum to 1, and are exactly 0 where an asset is not held.
        risk: Per period, in the units of the model's risk measure.
        expected_return: The mean return per period.
        lower_bound: No portfolio within the same limits has less risk.
        gap: The largest share of the risk that a better portfolio could remove. For
            `max_return`, the largest share of the return that one could add.
        return_bound: For `max_return`: no portfolio within its limits has more return.
        optimum: With `keep_within`: the portfolio that would have been chosen without it.
    """

    weights: pd.Series
    risk: float
    expected_return: float
    lower_bound: float
    gap: float
    return_bound: float | None = None
    optimum: "Portfolio | None" = None

    @property
    def status(self) -> Literal["optimal", "feasible"]:
        """Optimal only when the bound proves it."""
        return "optimal" if self.gap <= OPTIMAL_GAP else "feasible"


class Frontier:
    """The best portfolio at each of a list of target returns."""

    def __init__(self, points: pd.DataFrame, weights: pd.DataFrame) -> None:
        self._points, self._weights = points, weights

    @property
    def weights(self) -> pd.DataFrame:
        """Points by tickers. A point without a portfolio has all zeros."""
        return self._weights.copy(deep=False)

    def to_frame(self) -> pd.DataFrame:
        """One row per target.

        The columns are `target`, `expected_return`, `risk`, `lower_bound`, `gap`, `status`,
        `n_assets` and `efficient`. A target without a portfolio has NaN risk, and the status
        "infeasible" if it is proved that there is none, else "unknown".
        """
        return self._points.copy()

    def __len__(self) -> int:
        return len(self._points)

    def __repr__(self) -> str:
        counts = self._points["status"].value_counts()
        return f"<Frontier: {', '.join(f'{n} {status}' for status, n in counts.items())}>"
