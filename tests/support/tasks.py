"""Problems as the solvers see them, and their optima by enumeration."""

from itertools import combinations

import numpy as np

from sparsefolio.optimizers.solvers.kernels.limits import BUYS, Limits
from sparsefolio.optimizers.solvers.problem import Problem
from sparsefolio.optimizers.solvers.risks import Variance


def factor_problem(seed, assets, size, mandate=True, dense=False, factors=3):
    """A factor model that tracks a benchmark. The mandate's limits are drawn at random."""
    random = np.random.default_rng(seed)
    loadings = random.normal(0, 0.3, (assets, factors)) + np.eye(1, factors) * 0.6
    specific = random.uniform(0.2, 1.0, assets)
    risk = Variance(None, assets, specific, loadings=loadings)
    if dense:
        risk = Variance.of_factors(loadings, specific)
    benchmark, holdings = random.dirichlet(np.ones(assets)), np.zeros(assets)
    rows = np.vstack([np.ones(assets), random.normal(size=assets), np.ones(assets), loadings[:, 1]])
    exposure = rows[-1] @ benchmark
    wanted = (random.random(6) < 0.5) & mandate
    if wanted[0]:
        holdings[random.permutation(assets)[:size]] = random.dirichlet(np.full(size, 5))
    members = np.vstack([np.ones(assets), random.random(assets) < 0.5]).astype(np.int64)
    ranges = [
        (1.0, 1.0),
        (0.0, np.inf) if wanted[1] else (-np.inf, np.inf),
        (-np.inf, 0.4 if wanted[0] else np.inf),
        (exposure - 0.05, exposure + 0.05),
    ][: 3 + wanted[2]]
    limits = Limits(
        low=np.full(assets, (0.5 if wanted[3] else 0.02) / size),
        high=np.full(assets, 1.4 / size if wanted[4] else 1.0),
        required=np.zeros(assets, np.int64),
        holdings=holdings,
        rows=rows[: len(ranges)],
        row_low=np.array([low for low, _ in ranges]),
        row_high=np.array([high for _, high in ranges]),
        members=members[: 1 + wanted[5]],
        most=np.array([size, max(size // 3, 1)][: 1 + wanted[5]]),
        fewest=0,
    )
    return Problem(risk.tracking(benchmark), limits)


def least_risk(problem):
    """At a target of 0; infinite if no portfolio meets the limits."""
    limits, everyone = problem.limits, range(problem.assets)
    sets = (list(s) for k in range(1, limits.most[0] + 1) for s in combinations(everyone, k))
    allowed = (held for held in sets if (limits.members[:, held].sum(axis=1) <= limits.most).all())
    return min((least_among(problem, held, limits.low[held]) for held in allowed), default=np.inf)


def least_among(problem, held, low):
    """By Clarabel, over the weights and the purchases."""
    import clarabel
    from scipy import sparse

    limits, risk, size = problem.limits, problem.risk, len(held)
    one, none = np.eye(size), np.zeros((size, size))
    rows = np.hstack([limits.rows[:, held], np.zeros((len(limits.rows), size))])
    rows[BUYS] = np.repeat([0.0, 1.0], size)
    boxes = np.block([[one, none], [-one, none], [one, -one], [none, -one], [none, one]])
    edges = [limits.high[held], -low, limits.holdings[held], np.zeros(size), np.ones(size)]
    matrix = np.vstack([rows[:1], rows[1:], -rows[1:], boxes])
    levels = np.concatenate([[1.0], limits.row_high[1:], -limits.row_low[1:], *edges])
    finite = np.isfinite(levels)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-10, 1e-10
    solution = clarabel.DefaultSolver(
        sparse.triu(
            np.block([[2 * risk.covariance[np.ix_(held, held)], none], [none, none]]), format="csc"
        ),
        np.r_[risk.linear[held], np.zeros(size)],
        sparse.csc_matrix(matrix[finite]),
        levels[finite],
        [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(int(finite.sum()) - 1)],
        settings,
    ).solve()
    return solution.obj_val if "Solved" in str(solution.status) else np.inf
