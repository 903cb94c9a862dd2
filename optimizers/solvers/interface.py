"""What a model hands to a solver, and what it gets back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from sparsefolio.optimizers.solvers.kernels.compiler import Floats
from sparsefolio.optimizers.solvers.problem import Answers, Problem
from sparsefolio.optimizers.solvers.workers import OnSolved, Workers


def unwatched(points: int) -> None:
    """Nobody is waiting for progress."""


@dataclass(frozen=True, eq=False)
class Task:
    """One problem, at rising targets and for rising numbers of assets."""

    problem: Problem
    targets: Floats
    sizes: Sequence[int]
    on_solved: OnSolved = unwatched


class Solver(Protocol):
    def solve(self, task: Task, workers: Workers) -> dict[int, Answers]:
        """For each size, the best portfolios found and true bounds on the best there are."""
