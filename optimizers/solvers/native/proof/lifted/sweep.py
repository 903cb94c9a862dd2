"""The lifted bound on a run of close targets: first lines under them all, then a tree for each."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparsefolio.optimizers.solvers.convex import Relaxed
from sparsefolio.optimizers.solvers.kernels.compiler import Floats
from sparsefolio.optimizers.solvers.kernels.limits import MEAN, Limits
from sparsefolio.optimizers.solvers.native.proof.lifted.best_first import LiftedTree
from sparsefolio.optimizers.solvers.native.proof.lifted.branch import Branch
from sparsefolio.optimizers.solvers.native.proof.lifted.columns import Start
from sparsefolio.optimizers.solvers.native.proof.lifted.facts import Facts
from sparsefolio.optimizers.solvers.native.proof.lifted.fitting import Fit
from sparsefolio.optimizers.solvers.native.proof.lifted.scaling import ScaledCovariance
from sparsefolio.optimizers.solvers.problem import Answers, Problem
from sparsefolio.optimizers.solvers.workers import Workers

MOST_COPIED = 500  # assets; a larger market is shared, and those ruled out are capped at zero
FEWEST_SQUARES, MOST_SQUARES = 24, 96  # columns of V
SQUARES_PER_ASSET = 0.55  # that the convex optimum holds
SMALL_GAP = 0.01


class Stretch(NamedTuple):
    """Points that may be worth a line of their own, if their gaps are wider than this."""

    first: int
    end: int
    gap: float


class Sweep:
    """It can be paused, moved and resumed. Its bounds hold for all portfolios."""

    def __init__(
        self, problem: Problem, covariance: ScaledCovariance, known: Answers, relaxed: Relaxed
    ) -> None:
        hopeful = (relaxed.entry_bounds < known.risks[:, None]).any(axis=0)
        hopeful |= problem.limits.required > 0
        self._problem, self._convex = problem, relaxed.answers.weights
        limits = problem.limits._replace(high=np.where(hopeful, problem.limits.high, 0.0))
        squares = SQUARES_PER_ASSET * (self._convex > 0).sum(axis=1).max()
        start = Start(int(np.clip(squares, FEWEST_SQUARES, MOST_SQUARES)))
        self._root = Branch(np.arange(problem.assets), covariance, limits, -np.inf, start)
        if 0 < hopeful.sum() <= min(MOST_COPIED, 0.8 * problem.assets):
            self._root = self._root.among(np.flatnonzero(hopeful))
        self._start = start  # the last certificate's
        points = len(known.targets)
        self._stretches = [Stretch(0, points, SMALL_GAP)] if points > 2 else []
        self._waiting = list(range(points))  # the last is the easiest, and goes first
        self._tree: LiftedTree | None = None
        self.work = 0

    @property
    def finished(self) -> bool:
        return not self._waiting

    def advance(self, known: Answers, work: float, budget: float, workers: Workers) -> None:
        """Improve what is `known` until the work done in all passes `work`, within the `budget`."""
        while self._waiting and self.work < min(work, budget) and not workers.expired:
            if self._stretches:
                self._draw_line(known, self._stretches.pop(0), budget, workers)
            else:
                self._grow_tree(known, work, budget, workers)

    def _draw_line(self, known: Answers, stretch: Stretch, budget: float, workers: Workers) -> None:
        """Bound the risk less a multiple of the mean, at any target, and halve the stretch."""
        first, end, _ = stretch
        if first >= end or self._gaps(known)[first:end].max() <= stretch.gap:
            return
        point, targets, risks = (first + end) // 2, known.targets, known.risks
        slope = _slope(targets, risks, point)
        if (
            self._root.limits.row_high[MEAN] == np.inf
        ):  # a higher mean will do, and must not cost less
            slope = max(slope, 0.0)
        facts = Facts(_without_target(self._root.limits), 0.0)
        start = self._start_for(facts, known, point)
        fit = Fit(self._root.covariance, facts, start, budget - self.work, workers, slope)
        goal, scale = (risks - slope * targets).min(), self._scales(known)[point]
        so_far = known.bounds[point] - slope * targets[point]
        if (level := fit.best_bound(goal - SMALL_GAP / 2 * scale, scale, so_far)) > so_far:
            # A portfolio with an asset that was ruled out is no better than the best one.
            np.maximum(known.bounds, np.minimum(level + slope * targets, risks), out=known.bounds)
        self._start, self.work = fit.as_start(), self.work + fit.work
        gap = max(1.3 * self._gaps(known)[point], SMALL_GAP)
        self._stretches += [Stretch(first, point, gap), Stretch(point + 1, end, gap)]

    def _grow_tree(self, known: Answers, work: float, budget: float, workers: Workers) -> None:
        point = np.array(self._waiting[-1:])
        if known.is_open(self._problem.tolerance)[point[0]]:
            tree = self._tree = self._tree or self._plant(known, int(point[0]))
            elsewhere = self.work - tree.work
            tree.advance(work - elsewhere, budget - elsewhere, workers)
            known.merge(tree.answers(), point)
            self._start, self.work = tree.root.start, elsewhere + tree.work
            if not tree.finished:
                return
        self._tree = None
        self._waiting.pop()

    def _plant(self, known: Answers, point: int) -> LiftedTree:
        start = self._start_for(Facts(self._root.limits, known.targets[point]), known, point)
        root = replace(self._root, bound=known.bounds[point], start=start)
        return LiftedTree(self._problem, root, known.at(np.array([point])))

    def _start_for(self, facts: Facts, known: Answers, point: int) -> Start:
        """The last certificate, with the limits that bind at the best portfolio or convex one."""
        start = replace(self._start, names=())
        for weights in (self._convex[point], known.weights[point]):
            if weights.any():
                start = start.adding(facts.binding(weights[self._root.assets]))
        return start

    def _scales(self, known: Answers) -> Floats:
        return np.maximum(np.abs(known.risks), self._problem.risk.negligible)

    def _gaps(self, known: Answers) -> Floats:
        return (known.risks - known.bounds) / self._scales(known)


def _slope(targets: Floats, risks: Floats, point: int) -> float:
    """Of the frontier, between the neighbours a few points to either side."""
    reach = max(min(3, point, len(targets) - 1 - point), 1)
    low, high = max(point - reach, 0), min(point + reach, len(targets) - 1)
    width = targets[high] - targets[low]
    return float((risks[high] - risks[low]) / width) if width > 1e-6 else 0.0


def _without_target(limits: Limits) -> Limits:
    low, high = limits.row_low.copy(), limits.row_high.copy()
    low[MEAN], high[MEAN] = -np.inf, np.inf
    return limits._replace(row_low=low, row_high=high)
