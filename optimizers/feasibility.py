"""Questions about the limits alone, whatever the risk. HiGHS answers those that are not plain."""

from typing import Any

import numpy as np

from sparsefolio.optimizers.kernels.compiler import Floats, Ints
from sparsefolio.optimizers.kernels.limits import BUYS, MEAN, Limits
from sparsefolio.optimizers.risks import linear_rows

MOST_NODES = 2000
_INFEASIBLE = 2  # scipy's status


def extreme_weights(limits: Limits, direction: float) -> Floats | None:
    """The weights of the highest (+1) or lowest (-1) mean, ignoring counts and minimum weights."""
    scores = direction * limits.rows[MEAN]
    if len(limits.rows) == BUYS + 1 and limits.row_high[BUYS] == np.inf:
        order, weights = np.argsort(-scores, kind="stable"), np.zeros(len(scores))
        weights[order] = np.diff(np.minimum(np.cumsum(limits.high[order]), 1.0), prepend=0.0)
        return weights
    from scipy.optimize import milp

    rows, low, high = linear_rows(limits)
    purchases = np.zeros(rows.shape[1] - len(scores))
    caps = np.concatenate([limits.high, purchases + 1])
    result = milp(
        np.concatenate([-scores, purchases]), bounds=(0, caps), constraints=(rows, low, high)
    )
    return None if result.x is None else result.x[: len(scores)]


def find_assets(
    limits: Limits, lowest: float, highest: float, seconds: float = np.inf
) -> tuple[Ints | None, bool]:
    """Assets that can be held within all limits, at some target in the range.

    Without them, the flag says whether it is proved that there are none.
    """
    result = _solve(limits, lowest, highest, seconds)
    if result.x is None:
        return None, result.status == _INFEASIBLE
    return np.flatnonzero(result.x[-len(limits.low) :] > 0.5), False


def _solve(limits: Limits, lowest: float, highest: float, seconds: float) -> Any:
    from scipy import sparse
    from scipy.optimize import milp

    rows, low, high = linear_rows(limits)
    low[MEAN], high[MEAN] = low[MEAN] + lowest, high[MEAN] + highest
    assets, columns = len(limits.low), rows.shape[1]
    weights, zeros = sparse.eye_array(assets, columns), np.zeros(assets)
    matrix = sparse.block_array(
        [
            [sparse.csr_array(rows), None],
            [weights, sparse.diags_array(-limits.low)],
            [-weights, sparse.diags_array(limits.high)],
            [None, sparse.csr_array(limits.members)],
        ]
    )
    fewest = np.zeros(len(limits.most))
    fewest[0] = limits.fewest
    low = np.concatenate([low, zeros, zeros, fewest])
    high = np.concatenate([high, zeros + np.inf, zeros + np.inf, limits.most])
    return milp(
        np.zeros(columns + assets),
        integrality=np.arange(columns + assets) >= columns,
        bounds=(np.concatenate([np.zeros(columns), limits.required]), 1),
        constraints=(matrix, low, high),
        options={"node_limit": MOST_NODES, "time_limit": seconds},
    )
