"""A fund's whole mandate on a seeded market of thousands of assets, raced against SCIP.

The most forecast return under a cap on tracking error, with a factor model, ranges on ten
exposures, a limit on turnover and at most K names.
"""

import importlib.util
import logging
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from sparsefolio.benchmarks.apart import peak_megabytes, run_apart, serve
from sparsefolio.benchmarks.checks import WEIGHT_TOLERANCE, Array
from sparsefolio.benchmarks.harness import PASSED, Benchmark, Column, Row, timed, verdict
from sparsefolio.optimizers import LAM, Exposure, FactorModel, Moments, Portfolio

MONTHS = 12
INDUSTRIES, STYLES = 19, 10  # with the market, 30 factors
MIN_WEIGHT, MAX_WEIGHT = 0.002, 0.05
STYLE_RANGE = 0.1  # standard deviations either side of the benchmark's exposure
MAX_TURNOVER = 0.25
SCIP_TOLERANCE = 1e-4  # its portfolio meets the limits only this well

logger = logging.getLogger(__name__)

_COLUMNS = (
    Column("solver", "Solver"),
    Column("max_assets", "K"),
    Column("seconds", "Seconds", ".1f"),
    Column("held", "Held"),
    Column("active_return", "Active return", ".4%"),
    Column("return_bound", "Bound", ".4%"),
    Column("gap", "Gap", ".2%"),
    Column("active_risk", "Tracking error", ".3%"),
    Column("peak_megabytes", "Peak MB", ",.0f"),
)


@dataclass(frozen=True)
class Fund:
    """The market and the mandate, by month. Everything follows from the seed."""

    assets: int = 3000
    max_assets: int = 100
    tracking_error: float = 0.02  # a year
    seed: int = 0
    threads: int | None = None

    @cached_property
    def model(self) -> FactorModel:
        random = np.random.default_rng([self.seed, 0])
        betas = random.normal(1, 0.25, (self.assets, 1))
        industries = np.eye(INDUSTRIES)[random.integers(INDUSTRIES, size=self.assets)]
        exposures = np.hstack([betas, industries, random.normal(size=(self.assets, STYLES))])
        yearly = np.r_[
            0.16, random.uniform(0.04, 0.1, INDUSTRIES), random.uniform(0.01, 0.05, STYLES)
        ]
        history = random.normal(size=(5 * len(yearly), len(yearly)))
        covariance = np.corrcoef(history.T) * np.outer(yearly, yearly) / MONTHS
        return FactorModel(
            exposures, covariance, random.uniform(0.2, 0.45, self.assets) ** 2 / MONTHS
        )

    @cached_property
    def forecasts(self) -> Array:
        """Scores with an information coefficient of 0.05, above 6% a year."""
        scores = np.random.default_rng([self.seed, 1]).normal(size=self.assets)
        return np.asarray((0.06 + 0.05 * scores * (self.model.specific * MONTHS) ** 0.5) / MONTHS)

    @cached_property
    def benchmark(self) -> Array:
        sizes = np.random.default_rng([self.seed, 2]).lognormal(0, 1.6, self.assets)
        sizes = np.minimum(sizes, 0.04 * sizes.sum())
        return np.asarray(sizes / sizes.sum())

    @cached_property
    def holdings(self) -> Array:
        """The benchmark's largest names, which share the weight of the rest equally."""
        largest, holdings = np.argsort(-self.benchmark)[: self.max_assets], np.zeros(self.assets)
        holdings[largest] = self.benchmark[largest]
        holdings[largest] += (1 - holdings.sum()) / len(largest)
        return holdings

    @property
    def styles(self) -> Array:
        return np.asarray(self.model.exposures[:, -STYLES:].T)

    @property
    def max_risk(self) -> float:
        return self.tracking_error**2 / MONTHS

    @property
    def optimizer(self) -> LAM:
        exposures = [
            Exposure(
                f"style {number}", style, min_total=own - STYLE_RANGE, max_total=own + STYLE_RANGE
            )
            for number, (style, own) in enumerate(
                zip(self.styles, self.styles @ self.benchmark, strict=True), 1
            )
        ]
        return LAM(
            max_assets=self.max_assets,
            min_weight=MIN_WEIGHT,
            max_weight=MAX_WEIGHT,
            max_turnover=MAX_TURNOVER,
            exposures=exposures,
            threads=self.threads,
        )

    def solve(self) -> Portfolio:
        return self.optimizer.max_return(
            Moments(self.forecasts, self.model),
            self.max_risk,
            holdings=self.holdings,
            track_weights=self.benchmark,
        )


def plan(funds: Sequence[Fund], *, patience: float) -> Benchmark:
    """SCIP is given `patience` times as long as the native solver took."""
    title = (
        f"A mandate: {funds[0].assets:,} assets, {1 + INDUSTRIES + STYLES} factors, "
        f"tracking error up to {funds[0].tracking_error:.1%}"
    )
    cases = {f"K={fund.max_assets}": partial(_race, fund, patience) for fund in funds}
    return Benchmark(title, _COLUMNS, cases, [LAM()], _conclude)


def _race(fund: Fund, patience: float) -> list[Row]:
    ours: Row = asdict(fund) | {"solver": "native"} | run_apart(__name__, asdict(fund))
    if "seconds" not in ours or patience == 0:
        return [ours]
    if importlib.util.find_spec("pyscipopt") is None:
        logger.info("scip is not installed: pip install pyscipopt. Going on without.")
        return [ours]
    return [
        ours,
        asdict(fund) | {"solver": "scip"} | _by_scip(fund, patience * ours["seconds"], ours),
    ]


def _measure(**fields: Any) -> Row:
    fund = Fund(**fields)
    replace(fund, assets=600, max_assets=40, tracking_error=0.08).solve()  # loads the kernels
    portfolio, seconds = timed(fund.solve)
    assert portfolio.return_bound is not None
    return figures_of(fund, portfolio.weights.to_numpy(), WEIGHT_TOLERANCE) | {
        "seconds": seconds,
        "return_bound": portfolio.return_bound * MONTHS,
        "gap": portfolio.gap,
        "peak_megabytes": peak_megabytes(),
    }


def figures_of(fund: Fund, weights: Array, tolerance: float) -> Row:
    """From the definitions, whoever found the weights."""
    model, active, held = fund.model, weights - fund.benchmark, weights[weights > 0]
    exposures = active @ model.exposures
    risk = exposures @ model.covariance @ exposures + model.specific @ active**2
    excesses = {
        "is not fully invested": abs(weights.sum() - 1),
        "holds too many assets": len(held) - fund.max_assets,
        "has a weight out of bounds": max(MIN_WEIGHT - held.min(), held.max() - MAX_WEIGHT),
        "passes a style's range": np.abs(fund.styles @ active).max() - STYLE_RANGE,
        "trades too much": np.abs(weights - fund.holdings).sum() / 2 - MAX_TURNOVER,
        "passes the cap on risk": risk / fund.max_risk - 1,
    }
    return {
        "held": len(held),
        "active_return": fund.forecasts @ active * MONTHS,
        "active_risk": (risk * MONTHS) ** 0.5,
        "check": verdict(fault for fault, excess in excesses.items() if not excess <= tolerance),
    }


@np.errstate(invalid="ignore", over="ignore")  # as in `formulate`
def _by_scip(fund: Fund, seconds: float, ours: Row) -> Row:
    """One mixed-integer cone program in factor form, with its risk and return scaled to about 1."""
    import cvxpy as cp

    model, weights = fund.model, cp.Variable(fund.assets, bounds=[0, MAX_WEIGHT])
    chosen, active = cp.Variable(fund.assets, boolean=True), weights - fund.benchmark
    loadings = model.exposures @ np.linalg.cholesky(model.covariance)
    swings = cp.hstack([loadings.T @ active, cp.multiply(model.specific**0.5, active)])
    program = cp.Problem(
        cp.Minimize(-100 * MONTHS * fund.forecasts @ weights),
        [
            cp.sum(weights) == 1,
            weights >= MIN_WEIGHT * chosen,
            weights <= MAX_WEIGHT * chosen,
            cp.sum(chosen) <= fund.max_assets,
            cp.abs(fund.styles @ active) <= STYLE_RANGE,
            cp.sum(cp.pos(weights - fund.holdings)) <= MAX_TURNOVER,
            cp.norm(swings / fund.max_risk**0.5) <= 1,
        ],
    )
    options = {"scip_params": {"limits/time": seconds}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # "may be inaccurate", when time runs out
        data, chain, inverse = program.get_problem_data("SCIP", solver_opts=options)
        raw = chain.solve_via_data(program, data, solver_opts=options)
        scip = raw["model"]
        if scip.getNSols():
            program.unpack_results(raw, chain, inverse)
    row: Row = {"seconds": scip.getSolvingTime(), "check": PASSED}
    if not scip.isInfinity(abs(scip.getDualbound())):
        row["return_bound"] = -scip.getDualbound() / 100 - MONTHS * fund.forecasts @ fund.benchmark
    if scip.getNSols():
        assert chosen.value is not None
        row |= figures_of(fund, np.where(chosen.value > 0.5, weights.value, 0.0), SCIP_TOLERANCE)
        row["gap"] = row.get("return_bound", np.inf) / row["active_return"] - 1
    slack = SCIP_TOLERANCE * abs(ours["active_return"])
    if row.get("active_return", -np.inf) > ours["return_bound"] + slack:
        row["check"] = "passes the native solver's bound"
    if row.get("return_bound", np.inf) < ours["active_return"] - slack:
        row["check"] = "has a bound below the native solver's return"
    return row


def _conclude(rows: list[Row]) -> list[str]:
    lines = ["Returns and tracking errors are yearly. Peak MB: of the whole process."]
    for ours, theirs in pairwise(rows):
        if theirs["solver"] != "scip":
            continue
        if "active_return" not in theirs:
            outcome = "no portfolio"
        elif theirs["active_return"] < ours["active_return"] - 1e-6 * abs(ours["active_return"]):
            outcome = "no portfolio as good"
        else:
            outcome = "a portfolio as good"
        times = theirs["seconds"] / ours["seconds"]
        lines.append(f"In {times:.0f} times the native solver's time, SCIP found {outcome}.")
    return lines


if __name__ == "__main__":
    serve(_measure)
