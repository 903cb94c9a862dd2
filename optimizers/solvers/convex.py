"""The problem without counts or minimum weights: the unconstrained models, and the first bound."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparsefolio.optimizers.solvers.interface import Task
from sparsefolio.optimizers.solvers.kernels.compiler import Floats, Ints
from sparsefolio.optimizers.solvers.kernels.engines import solve_relaxation
from sparsefolio.optimizers.solvers.kernels.limits import IN, OUT, Node
from sparsefolio.optimizers.solvers.problem import Answers, Problem
from sparsefolio.optimizers.solvers.workers import Workers

SWEEP = 64  # targets solved in a row, each from the last one's solution


@dataclass(eq=False)
class Relaxed:
    """The convex optima. Their weights need not be holdable."""

    answers: Answers
    entry_bounds: Floats  # by target and asset: no portfolio that holds it has less risk

    def at(self, points: Ints) -> "Relaxed":
        return Relaxed(self.answers.at(points), self.entry_bounds[points])

    def holdable(self, problem: Problem) -> Answers:
        """The bounds, and those optima that happen to meet every limit."""
        relaxed, answers = self.answers, Answers.blank(problem, self.answers.targets)
        valid = problem.is_holdable(relaxed.weights, relaxed.targets)
        answers.offer(np.where(valid, relaxed.risks, np.inf), relaxed.weights)
        answers.bounds[:] = relaxed.bounds
        return answers


class ConvexSolver:
    """The native solver of the unconstrained models."""

    def solve(self, task: Task, workers: Workers) -> dict[int, Answers]:
        answers = relax(task.problem, task.targets, workers).holdable(task.problem)
        task.on_solved(len(task.targets))
        return dict.fromkeys(task.sizes, answers)


def relax(problem: Problem, targets: Floats, workers: Workers) -> Relaxed:
    """Solve at every target. When time runs out, the lines found so far bound the rest."""
    answers = Answers.blank(problem, targets)
    entry_bounds = np.full(answers.weights.shape, -np.inf)
    state = problem.root()

    def sweep(first: int) -> None:
        engine, start = problem.engine(), problem.cold_start()
        end = min(first + SWEEP, len(targets))
        bounds = answers.bounds[first:end]
        for point in reversed(range(first, end)):  # high targets hold few assets: start there
            node = Node(state, start, 0, problem.assets, targets[point], problem.ceiling)
            bound, slope, risk = solve_relaxation(engine, problem.limits, node)
            np.maximum(bounds, bound + slope * (targets[first:end] - targets[point]), out=bounds)
            if bound >= problem.ceiling:
                answers.bounds[point] = np.inf
            elif risk < np.inf:
                answers.risks[point], answers.weights[point] = risk, start[: problem.assets]
                entry_bounds[point] = bound + np.maximum(engine.prices, 0) * (state != IN)
            if workers.expired:
                break

    _ = problem.convex, problem.ceiling  # made once, before the threads ask for them
    workers.map(sweep, range(0, len(targets), SWEEP))
    return Relaxed(answers, entry_bounds)


def reweigh(problem: Problem, held: Ints, targets: Floats) -> Answers:
    """The best portfolios that hold just these assets, where there are any. It has no bounds."""
    answers, few = Answers.blank(problem, targets), problem.among(held)
    state, engine, start = np.full(len(held), IN), few.engine(), few.cold_start()
    for point, target in enumerate(targets):
        node = Node(state, start, 0, 0, target, problem.ceiling)
        answers.risks[point] = solve_relaxation(engine, few.limits, node).risk
        answers.weights[point, held] = start[: len(held)]
    answers.risks[~problem.is_holdable(answers.weights, targets)] = np.inf
    answers.weights[answers.risks == np.inf] = 0.0
    return answers


class Solution(NamedTuple):
    risk: float  # infinite if no weights meet the limits
    bound: float
    weights: Floats
    prices: Floats  # by asset: what holding it would add to the bound


def solve_once(problem: Problem, target: float = 0.0, held: Ints | None = None) -> Solution:
    """The convex optimum, or the best weights of just the assets `held`."""
    state, engine, start = problem.root(), problem.engine(), problem.cold_start()
    if held is not None:
        state[:], state[held] = OUT, IN
    node = Node(state, start, 0, problem.assets, float(target), problem.ceiling)
    bound, _, risk = solve_relaxation(engine, problem.limits, node)
    return Solution(risk, bound, start[: problem.assets], engine.prices)
