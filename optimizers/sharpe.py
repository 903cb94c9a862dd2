"""The highest Sharpe ratio, by a few solves of "variance less a reward for the excess return".

Each solve gives a line under all portfolios in the plane of excess return and variance. A Sharpe
ratio is a parabola in that plane, so the best that the lines still allow is at one of their
corners. The next reward is the one that cuts that corner off.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparsefolio.optimizers import convex
from sparsefolio.optimizers.errors import InfeasibleError
from sparsefolio.optimizers.kernels.compiler import Floats
from sparsefolio.optimizers.kernels.limits import DUST, FEASIBILITY, MEAN
from sparsefolio.optimizers.problem import Answers, Problem
from sparsefolio.optimizers.question import Question
from sparsefolio.optimizers.results import Portfolio
from sparsefolio.optimizers.risks import Variance
from sparsefolio.optimizers.workers import Workers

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
    limits = plain.limits._replace(rows=rows)
    problem = replace(plain, limits=limits, relative_gap=plain.relative_gap / 4)
    relaxed = _tangency(problem)
    if not relaxed:
        raise question.clash(None, at_least=False)
    reach = (highest - risk_free) / question.market.mean_unit
    reward, solved, best = max(relaxed, key=_merit).reward, [], None
    for _ in range(MOST_SOLVES):
        answers = solve(_rewarding(problem, reward))
        if answers.risks[0] == np.inf:
            if not solved:
                return question.portfolio(plain, answers, None, at_least=False)  # it raises
            break
        solved.append(point := _point(problem, reward, answers.bounds[0], answers.weights[0]))
        best = max([best or point, *_refined(problem, point)], key=_merit)
        if best.ratio == 0:
            reward *= 10
            if reward > 1e6 * solved[0].reward:
                break
            continue
        # Steer by the values found: where they are not proved, more solves would not lift a bound.
        hoped = [point._replace(bound=point.value) for point in solved]
        ratio, excess = _highest_ratio(hoped, relaxed, best, reach)
        unproved = (point.value - point.bound) / max(best.variance, RISKLESS)
        if ratio <= best.ratio * (1 + max(plain.relative_gap / 2, min(unproved, 0.01))):
            break
        if workers.expired or best.variance <= RISKLESS:
            break
        reward = 2 * excess / best.ratio
    assert best is not None
    if best.ratio == 0:
        raise _no_excess(question, risk_free, float(question.market.mean @ best.weights))
    bound = best.excess**2 / _highest_ratio(solved, relaxed, best, reach)[0]
    bounds = np.array([min(bound, best.variance)])
    answers = Answers(np.zeros(1), np.array([best.variance]), best.weights[None], bounds)
    return question.portfolio(plain, answers, None, at_least=False)


def _merit(point: Point) -> float:
    """The ratio, but of equals the one with less cash at the risk-free rate."""
    return max(point.excess, 0.0) ** 2 / (point.variance + RISKLESS)


def _no_excess(question: Question, risk_free: float, highest: float) -> InfeasibleError:
    what = "asset" if question.market.mean.max() <= risk_free else "portfolio within the limits"
    return InfeasibleError(
        f"No {what} beats the risk-free rate of {risk_free:.6g}: the highest mean return is "
        f"{highest:.6g}. Check that risk_free is per period, not per year, or minimise risk instead."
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


def _highest_ratio(
    solved: list[Point], relaxed: list[Point], best: Point, reach: float
) -> tuple[float, float]:
    """The highest squared ratio that the solves leave possible, and the excess return there."""
    least = min((best.ratio * RISKLESS) ** 0.5, reach)
    lines = [(RISKLESS, 0.0), *((point.bound, point.reward) for point in solved + relaxed)]
    levels, slopes = np.array(lines).T
    with np.errstate(divide="ignore", invalid="ignore"):
        crossings = ((levels[:, None] - levels) / (slopes - slopes[:, None])).ravel()
    corners = np.append(crossings[(crossings > least) & (crossings < reach)], [least, reach])
    ratios = corners**2 / (levels + slopes * corners[:, None]).max(axis=1)
    cones = [_cone_ratio(point, least, reach) for point in relaxed]
    return min(float(ratios.max()), *cones), float(corners[ratios.argmax()])


def _cone_ratio(point: Point, least: float, reach: float) -> float:
    """A convex solve bounds volatility itself: 2σ₀σ ≥ bound + σ₀² + reward · excess."""
    excess = np.array([least, reach])
    height = point.bound + point.variance + point.reward * excess
    if height[0] <= 0 or point.variance <= RISKLESS:
        return np.inf
    return float((4 * point.variance * (excess / height) ** 2).max())
