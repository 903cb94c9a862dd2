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
        gap: The largest share of the risk that a better portfolio could remove.
    """

    weights: pd.Series
    risk: float
    expected_return: float
    lower_bound: float
    gap: float

    @property
    def status(self) -> Literal["optimal", "feasible"]:
        """Optimal only when the bound proves it."""
        return "optimal" if self.gap <= OPTIMAL_GAP else "feasible"
