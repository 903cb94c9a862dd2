"""The highest Sharpe ratio, by a few solves of "variance less a reward for the excess return".

Each solve gives a line under all portfolios in the plane of excess return and variance. A Sharpe
ratio is a parabola in that plane, so the best that the lines still allow is at one of their
corners. The next reward is the one that cuts that corner off.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparsefolio.optimizers.errors import InfeasibleError
from sparsefolio.optimizers.models.question import Question
from sparsefolio.optimizers.results import Portfolio
from sparsefolio.optimizers.solvers import convex
from sparsefolio.optimizers.solvers.kernels.compiler import Floats
from sparsefolio.optimizers.solvers.kernels.limits import DUST, FEASIBILITY, MEAN
from sparsefolio.optimizers.solvers.problem import Answers, Problem
from sparsefolio.optimizers.solvers.risks import Variance
from sparsefolio.optimizers.solvers.workers import Workers

MOST_SOLVES = 80
RISKLESS = 1e-12  # the least variance that a ratio divides by


class Point(NamedTuple):
    """A solve at one reward: every portfolio has variance ≥ bound + reward · excess."""

    reward: float
    bound: float
    excess: float
    variance: float
    weights: Floats

    @property
    def ratio(self) -> float:
        """The squared Sharpe ratio."""
        return self.excess**2 / max(self.variance, RISKLESS) if self.excess > FEASIBILITY else 0.0

    @property
    def value(self) -> float:
        return self.variance - self.reward * self.excess


def maximise(
    question: Question,
    plain: Problem,
    risk_free: float,
    solve: Callable[[Problem], Answers],
    workers: Workers,
) -> Portfolio:
    """`solve` minimises a problem within all limits."""
    highest = question.extreme_mean(+1)
    if highest <= risk_free + FEASIBILITY * question.market.mean_unit:
        raise _no_excess(question, risk_free, highest)
    rows = plain.limits.rows.copy()
    rows[MEAN] = (question.market.mean - risk_free) / question.market.mean_unit
    # Cash at the risk-free rate changes no ratio, and can only help to meet a mandate.
    cash = (question.market.variances == 0) & (np.abs(rows[MEAN]) <= FEASIBILITY)
    useless = cash & (plain.limits.required == 0) & (not plain.has_mandate)
    limits = plain.limits._replace(rows=rows, high=np.where(useless, 0.0, plain.limits.high))
    problem = replace(plain, limits=limits, relative_gap=plain.relative_gap / 4)
    relaxed = _tangency(problem)
    if not relaxed:
        raise question.clash(None, at_least=False)
    reward = max(relaxed, key=_merit).reward
    first = solve(_rewarding(problem, reward))
    if first.risks[0] == np.inf:
        raise question.failure(first, None, at_least=False)
    lines = _Lines(problem, relaxed, (highest - risk_free) / question.market.mean_unit)
    lines.add(reward, first)
    while len(lines.solved) < MOST_SOLVES and not workers.expired:
        reward = lines.next_reward(plain.relative_gap / 2)
        if reward == 0 or (answers := solve(_rewarding(problem, reward))).risks[0] == np.inf:
            break
        lines.add(reward, answers)
    best = lines.best
    if best.ratio == 0:
        raise _no_excess(question, risk_free, float(question.market.mean @ best.weights))
    bound = min(best.excess**2 / lines.highest_ratio(lines.solved)[0], best.variance)
    answers = Answers(np.zeros(1), np.array([best.variance]), best.weights[None], np.array([bound]))
    return question.portfolio(plain, answers)


class _Lines:
    """The solves so far. `reach` is the highest excess return there is."""

    def __init__(self, problem: Problem, relaxed: list[Point], reach: float) -> None:
        self._problem, self._relaxed, self._reach = problem, relaxed, reach
        self._portfolios: list[Point] = []
        self.solved: list[Point] = []

    @property
    def best(self) -> Point:
        return max(self._portfolios, key=_merit)

    def add(self, reward: float, answers: Answers) -> None:
        self.solved.append(_point(self._problem, reward, answers.bounds[0], answers.weights[0]))
        self._portfolios += _refined(self._problem, self.solved[-1])

    def next_reward(self, tolerance: float) -> float:
        """The reward that cuts off the worst corner, or 0 if no solve is worth making."""
        best, last = self.best, self.solved[-1]
        if best.ratio == 0:
            return 10 * last.reward if len(self.solved) < 8 else 0.0
        # Steer by the values found: where they are not proved, more solves would not lift a bound.
        ratio, excess = self.highest_ratio([p._replace(bound=p.value) for p in self.solved])
        unproved = (last.value - last.bound) / max(best.variance, RISKLESS)
        close = ratio <= best.ratio * (1 + max(tolerance, min(unproved, 0.01)))
        return 0.0 if close or best.variance <= RISKLESS else 2 * excess / best.ratio

    def highest_ratio(self, solved: list[Point]) -> tuple[float, float]:
        """The highest squared ratio that these solves leave possible, and its excess return."""
        ends = np.array([min((self.best.ratio * RISKLESS) ** 0.5, self._reach), self._reach])
        lines = [(point.bound, point.reward) for point in solved + self._relaxed]
        levels, slopes = np.array([(RISKLESS, 0.0), *lines]).T
        with np.errstate(divide="ignore", invalid="ignore"):
            crossings = ((levels[:, None] - levels) / (slopes - slopes[:, None])).ravel()
        corners = np.append(crossings[(crossings > ends[0]) & (crossings < ends[1])], ends)
        ratios = corners**2 / (levels + slopes * corners[:, None]).max(axis=1)
        cones = [_cone_ratio(point, ends) for point in self._relaxed]
        return min(float(ratios.max()), *cones), float(corners[ratios.argmax()])


def _merit(point: Point) -> float:
    """The ratio, but of equals the one with less cash at the risk-free rate."""
    return max(point.excess, 0.0) ** 2 / (point.variance + RISKLESS)


def _no_excess(question: Question, risk_free: float, highest: float) -> InfeasibleError:
    what = "asset" if question.market.mean.max() <= risk_free else "portfolio within the limits"
    return InfeasibleError(
        f"No {what} beats the risk-free rate of {risk_free:.6g}: the highest mean return is "
        f"{highest:.6g}. Check that risk_free is per period, not per year, or minimise risk."
    )


def _rewarding(problem: Problem, reward: float) -> Problem:
    assert isinstance(problem.risk, Variance)
    return replace(problem, risk=replace(problem.risk, reward=reward))


def _point(problem: Problem, reward: float, bound: float, weights: Floats) -> Point:
    assert isinstance(problem.risk, Variance)
    held = np.flatnonzero(weights)
    variance = float(weights[held] @ problem.risk.among(held).covariance @ weights[held])
    return Point(reward, bound, float(problem.limits.rows[MEAN] @ weights), variance, weights)


def _tangency(problem: Problem) -> list[Point]:
    """Convex solves that close in on the tangency portfolio, where reward · excess = 2 variance."""
    from scipy.optimize import brentq

    points = []

    def overshoot(power: float) -> float:
        reward = 10**power
        solution = convex.solve_once(_rewarding(problem, reward))
        if solution.risk == np.inf:
            return 0.0
        points.append(point := _point(problem, reward, solution.bound, solution.weights))
        return point.excess - 2 * point.variance / reward

    low = high = 0.0
    while overshoot(high) < 0 and high < 5:
        low, high = high, high + 1
    while overshoot(low) > 0 and low > -9:
        low, high = low - 1, low
    if overshoot(low) < 0 < overshoot(high):
        brentq(overshoot, low, high, xtol=1e-9, disp=False)
    return points


def _refined(problem: Problem, point: Point) -> list[Point]:
    """The point, and the way to the tangency portfolio of its assets."""
    held, refined = np.flatnonzero(point.weights > DUST), [point]
    few = problem.among(held)
    few = replace(few, limits=few.limits._replace(required=np.ones(len(held), np.int64)))
    for other in _tangency(few):
        weights = np.zeros(problem.assets)
        weights[held] = other.weights
        if problem.is_holdable(weights[None], np.zeros(1))[0]:
            refined.append(other._replace(weights=weights))
    return refined


def _cone_ratio(point: Point, excess: Floats) -> float:
    """From a convex solve with volatility s: 2s·volatility ≥ bound + s² + reward·excess."""
    height = point.bound + point.variance + point.reward * excess
    if height.min() <= 0 or point.variance <= RISKLESS:
        return np.inf
    return float((4 * point.variance * (excess / height) ** 2).max())
