"""The models of record: the paper's mixed-integer programs in CVXPY, for any general solver."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from sparsefolio.optimizers import convex
from sparsefolio.optimizers.errors import SolveError
from sparsefolio.optimizers.kernels.compiler import Floats
from sparsefolio.optimizers.kernels.limits import MEAN
from sparsefolio.optimizers.problem import Answers, Problem
from sparsefolio.optimizers.risks import Variance, linear_rows
from sparsefolio.optimizers.workers import OnSolved, Workers

ACCURACY = 1e-9  # the default of 1e-6 lets a weight through on an asset that is not chosen


@dataclass(frozen=True)
class Request:
    relative_gap: float
    absolute_gap: float
    seconds: float
    threads: int


@dataclass(frozen=True)
class Dialect:
    """How to tell a solver its tolerances, and where its raw result keeps the bound."""

    options: Callable[[Request], dict[str, Any]]
    bound: Callable[[Any], float]


def _highs_options(request: Request) -> dict[str, Any]:
    from highspy import Highs

    Highs.resetGlobalScheduler(True)  # or it refuses a new number of threads
    return {
        "mip_rel_gap": request.relative_gap,
        "mip_abs_gap": request.absolute_gap,
        "time_limit": request.seconds,
        "threads": request.threads,
        "mip_feasibility_tolerance": ACCURACY,
    }


@cache
def _quiet_gurobi() -> Any:
    """Its default environment prints a banner on standard output."""
    import gurobipy

    return gurobipy.Env(params={"OutputFlag": 0})


DIALECTS = {
    "highs": Dialect(_highs_options, lambda raw: raw["info"].mip_dual_bound),
    "scip": Dialect(
        lambda request: {
            "scip_params": {
                "limits/gap": request.relative_gap,
                "limits/absgap": request.absolute_gap,
                "limits/time": request.seconds,
                "numerics/feastol": 100 * ACCURACY,  # the least that its LP solver can follow
            }
        },
        lambda raw: raw["model"].getDualbound(),
    ),
    "gurobi": Dialect(
        lambda request: {
            "env": _quiet_gurobi(),
            "MIPGap": request.relative_gap,
            "MIPGapAbs": request.absolute_gap,
            "TimeLimit": request.seconds,
            "Threads": request.threads,
            "IntFeasTol": ACCURACY,
            "FeasibilityTol": ACCURACY,
        },
        lambda raw: raw["model"].ObjBound,
    ),
    "cplex": Dialect(
        lambda request: {
            "cplex_params": {
                "mip.tolerances.mipgap": request.relative_gap,
                "mip.tolerances.absmipgap": request.absolute_gap,
                "timelimit": request.seconds,
                "threads": request.threads,
                "mip.tolerances.integrality": ACCURACY,
                "simplex.tolerances.feasibility": ACCURACY,
            }
        },
        lambda raw: raw["model"].solution.MIP.get_best_objective(),
    ),
    "scipy": Dialect(
        lambda request: {
            "scipy_options": {"mip_rel_gap": request.relative_gap, "time_limit": request.seconds}
        },
        lambda raw: raw["mip_dual_bound"],
    ),
}
_UNKNOWN = Dialect(lambda request: {}, lambda raw: -np.inf)


def check_solver(solver: str, limited: bool, quadratic: bool, timed: bool) -> None:
    from cvxpy.reductions.solvers import defines

    usable = defines.INSTALLED_MI_SOLVERS if limited else defines.INSTALLED_SOLVERS
    unable = ({"HIGHS"} if limited else set()) | {"SCIPY", "GLPK", "GLPK_MI", "CBC"}
    usable = sorted(name.lower() for name in usable if not (quadratic and name in unable))
    if solver not in usable:
        installed = solver.upper() in defines.INSTALLED_SOLVERS
        kind = ("mixed-integer " if limited else "") + ("quadratic" if quadratic else "linear")
        cause = f"cannot solve this model's {kind} program" if installed else "is not installed"
        choices = ", ".join(map(repr, ["auto", "native", *usable]))
        raise ValueError(f"The solver {solver!r} {cause}. Use one of {choices}.")
    if timed and solver not in DIALECTS:
        raise ValueError(
            f"time_limit cannot be passed on to {solver!r}. Drop it, or use another solver."
        )


def solve(
    problem: Problem,
    targets: Floats,
    solver: str,
    workers: Workers,
    on_solved: OnSolved,
) -> Answers:
    """The solver chooses the assets. Their weights are then worked out to full precision."""
    answers = Answers.blank(problem, targets)
    answers.bounds = convex.relax(problem, targets, workers).answers.bounds
    for point, target in enumerate(targets):
        if answers.bounds[point] < np.inf and not workers.expired:
            # Solvers' tolerances are absolute, so the optimum should be near 1.
            scale = max(abs(answers.bounds[point]), 1e-3)
            seconds = min(workers.seconds_left / (len(targets) - point), 1e9)
            relative, absolute = problem.tolerance
            request = Request(relative, absolute / scale, seconds, workers.threads)
            chosen, bound = _choose_assets(problem, target, scale, solver, request)
            if chosen is not None:
                solution = convex.solve_once(problem, target, np.flatnonzero(chosen))
                answers.risks[point], answers.weights[point] = solution.risk, solution.weights
            answers.bounds[point] = max(answers.bounds[point], bound)
        on_solved(1)
    answers.risks[~problem.is_holdable(answers.weights, targets)] = np.inf
    answers.weights[answers.risks == np.inf] = 0.0
    return answers


def _variance(weights: Any, covariance: Floats, solver: str) -> Any:
    import cvxpy as cp

    if solver != "scip":
        return cp.quad_form(weights, cp.psd_wrap(covariance))
    # SCIP gets a cone, and CVXPY's own would undo the scaling that its tolerances need.
    values, vectors = np.linalg.eigh(covariance)
    return cp.sum_squares((vectors * np.sqrt(values.clip(0))).T @ weights)


def _formulate(problem: Problem, target: float, scale: float, solver: str) -> tuple[Any, Any, Any]:
    """The program, its weights, and the binaries that choose assets if it needs any."""
    import cvxpy as cp

    limits, chosen = problem.limits, None
    rows, low, high = linear_rows(limits)
    low[MEAN], high[MEAN] = low[MEAN] + target, high[MEAN] + target
    weights = cp.Variable(problem.assets, bounds=[0, 1])
    totals = rows[:, : problem.assets] @ weights
    if purchases := rows.shape[1] - problem.assets:
        totals += rows[:, problem.assets :] @ cp.Variable(purchases, bounds=[0, 1])
    equal = low == high
    constraints = [totals[equal] == low[equal]]
    if (floored := np.isfinite(low) & ~equal).any():
        constraints.append(totals[floored] >= low[floored])
    if (capped := np.isfinite(high) & ~equal).any():
        constraints.append(totals[capped] <= high[capped])
    if limits.low.any() or len(limits.most) > 1 or limits.most[0] < problem.assets:
        chosen = cp.Variable(problem.assets, boolean=True)
        constraints += [
            weights >= cp.multiply(limits.low, chosen),
            weights <= cp.multiply(limits.high, chosen),
            limits.members @ chosen <= limits.most,
            cp.sum(chosen) >= limits.fewest,
            limits.required @ chosen >= limits.required.sum(),
        ]
    else:
        constraints.append(weights <= limits.high)
    risk = problem.risk
    if isinstance(risk, Variance):
        payment = risk.reward / scale * limits.rows[MEAN] @ weights
        objective = _variance(weights, risk.covariance / scale, solver) - payment
    else:
        threshold = 0.0 if risk.tail is None else cp.Variable()
        excess = cp.Variable(len(risk.losses), nonneg=True)
        constraints.append(excess >= risk.losses @ weights - threshold)
        objective = (threshold + risk.slope * cp.sum(excess)) / scale
    return cp.Problem(cp.Minimize(objective), constraints), weights, chosen


def _choose_assets(
    problem: Problem, target: float, scale: float, solver: str, request: Request
) -> tuple[Any, float]:
    """Which assets to hold, if the solver found some, and its bound."""
    import cvxpy as cp

    program, weights, chosen = _formulate(problem, target, scale, solver)
    dialect = DIALECTS.get(solver, _UNKNOWN)
    options, deadline = dialect.options(request), time.monotonic() + request.seconds
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # "may be inaccurate": the gap says by how much
        try:
            data, chain, inverse = program.get_problem_data(solver.upper(), solver_opts=options)
            raw = chain.solve_via_data(program, data, solver_opts=options)
            if solver == "scip":  # CVXPY misreads its duals when a row is empty
                raw.pop("eq_dual", None)
            program.unpack_results(raw, chain, inverse)
        except Exception as error:  # each solver has its own kinds
            if time.monotonic() >= deadline:  # stopped before its first portfolio
                return None, -np.inf
            raise SolveError(
                f"The solver {solver!r} failed ({error}). If it is a free edition, the problem "
                "may be too large for it. Use solver='auto'."
            ) from error
    if program.status in (cp.INFEASIBLE, "infeasible_or_unbounded"):
        # Some interfaces say so of a run that was cut short, too.
        return None, np.inf if time.monotonic() < deadline else -np.inf
    if weights.value is None or abs(weights.value.sum() - 1) > 1e-3:
        return None, -np.inf
    if chosen is None:
        return weights.value > 1e-9, -np.inf
    return chosen.value > 0.5, float(dialect.bound(raw)) * scale
