"""The optimizers that minimise a risk: their keywords, and the road from a call to its answer."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from sparsefolio.optimizers.checks import (
    check_choice,
    check_count,
    check_number,
    check_share,
)
from sparsefolio.optimizers.estimates.market import Market, read_market
from sparsefolio.optimizers.limits.mandate import (
    Group,
    Weights,
    frozen_weights,
    with_target,
)
from sparsefolio.optimizers.models.optimizer import Optimizer
from sparsefolio.optimizers.models.question import Measure, Question
from sparsefolio.optimizers.results import Frontier, Portfolio
from sparsefolio.optimizers.solvers.convex import ConvexSolver
from sparsefolio.optimizers.solvers.general.adapter import GeneralSolver
from sparsefolio.optimizers.solvers.general.dialects import check_solver
from sparsefolio.optimizers.solvers.interface import Solver, Task, unwatched
from sparsefolio.optimizers.solvers.kernels.compiler import Floats
from sparsefolio.optimizers.solvers.native.stages import Effort
from sparsefolio.optimizers.solvers.problem import Answers, Problem
from sparsefolio.optimizers.solvers.workers import OnSolved, Progress, Workers, tally


@dataclass(frozen=True, kw_only=True)
class Minimiser(Optimizer):
    """Least risk over long-only weights that sum to 1.

    Attributes:
        max_weight: The most in one asset: a number, or a mapping by ticker.
        groups: Limits on sectors, countries or other sets of tickers.
        max_turnover: The most that half the sum of absolute changes from `holdings` may be.
        solver: "auto", "native", or the name of an installed CVXPY solver.
        effort: "search" for no proof, "balanced" for a fixed budget of it, or "prove".
            The unconstrained models are always solved to optimality.
        time_limit: Seconds for one call. The answer is then the best so far, with its gap.
        threads: By default, one for each core.
    """

    max_weight: Weights = 1.0
    groups: Sequence[Group] = ()
    max_turnover: float | None = None
    solver: str = "auto"
    effort: Effort = "balanced"
    time_limit: float | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        self._set("max_weight", frozen_weights)
        self._set("groups", self._checked_groups)
        self._set("max_turnover", check_share, optional=True)
        self._set("time_limit", lambda name, value: check_number(name, value, 0), optional=True)
        self._set("threads", check_count, optional=True)
        self._set("solver", lambda _, value: str(value).lower())
        check_choice("effort", self.effort, get_args(Effort))
        if not self._is_native:
            quadratic, timed = self.risk_measure == "variance", self.time_limit is not None
            check_solver(self.solver, self.limited, quadratic, timed)

    def solve(
        self,
        returns: Any,
        target_return: float | None = None,
        target_level: float | None = None,
        at_least: bool = False,
        holdings: Any = None,
        track: Any = None,
    ) -> Portfolio:
        with Workers(self.threads, self.time_limit) as workers:
            question = self._question(returns, holdings, track)
            target = question.target(target_return, target_level, at_least)
            problem = self._problem(question, None if target is None else at_least)
            scaled = np.zeros(1) if target is None else question.market.scale_means(target)
            answers = self._answer(problem, scaled, workers)
            if answers.risks[0] == np.inf:
                raise question.failure(answers, target, at_least)
            return question.portfolio(problem, answers)

    def targets(
        self, returns: Any, points: int = 500, *, holdings: Any = None, track: Any = None
    ) -> Floats:
        """A frontier's equally spaced targets, from the least-variance mean to the highest."""
        with Workers(self.threads, None):
            return self._question(returns, holdings, track).grid(points, None)

    def frontier(
        self,
        returns: Any,
        points: int = 500,
        targets: Iterable[float] | None = None,
        at_least: bool = False,
        *,
        holdings: Any = None,
        track: Any = None,
        progress: Progress | None = None,
        executor: Executor | None = None,
    ) -> Frontier:
        """The portfolio of least risk at each of `points` targets, or at the given `targets`.

        `progress(done, total)` is called as points are finished. With an `executor`, chunks of
        targets are solved through it, with the same result. The rest is as in `solve`.
        """
        with Workers(self.threads, self.time_limit, executor) as workers:
            question = self._question(returns, holdings, track)
            grid, problem = question.grid(points, targets), self._problem(question, at_least)
            scaled = question.market.scale_means(np.sort(grid))
            answers = self._answer(problem, scaled, workers, tally(progress, len(grid)))
            return question.frontier(problem, answers, grid)

    @abstractmethod
    def _measure(self, market: Market) -> Measure: ...

    @property
    def _is_native(self) -> bool:
        return self.solver in ("auto", "native")

    def _solver(self) -> Solver:
        return ConvexSolver() if self._is_native else GeneralSolver(self.solver)

    def _market(self, returns: Any, track: Any) -> Market:
        return read_market(returns, track)

    def _question(self, returns: Any, holdings: Any, track: Any) -> Question:
        market = self._market(returns, track)
        return Question(market, self._mandate(), holdings, self._measure(market))

    def _problem(self, question: Question, at_least: bool | None) -> Problem:
        """With None for `at_least`, there is no target."""
        limits = question.limits if at_least is None else with_target(question.limits, at_least)
        return Problem(question.measure.scaled, limits)

    def _answer(
        self, problem: Problem, targets: Floats, workers: Workers, on_solved: OnSolved = unwatched
    ) -> Answers:
        size = int(problem.limits.most[0])
        return self._solver().solve(Task(problem, targets, [size], on_solved), workers)[size]

    def _set(self, name: str, check: Callable[[str, Any], Any], optional: bool = False) -> None:
        value = getattr(self, name)
        if value is not None or not optional:
            object.__setattr__(self, name, check(name, value))

    def _checked_groups(self, name: str, groups: Any) -> tuple[Group, ...]:
        groups = (groups,) if isinstance(groups, Group) else tuple(groups or ())
        for group in groups:
            if not isinstance(group, Group):
                raise ValueError(
                    f"{name} must be a list of Group(name, tickers), not of {group!r}."
                )
            if group.max_assets is not None and not self.limited:
                raise ValueError(
                    f"{self.name} cannot count assets, but group {group.name!r} has max_assets. "
                    "Remove that, or use a limited model."
                )
        return groups
