"""The optimizers that minimise a risk: their keywords, and the road from a call to its answer."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, get_args

import numpy as np

from sparsefolio.optimizers import convex, general
from sparsefolio.optimizers.beam import NARROWEST
from sparsefolio.optimizers.checks import (
    check_choice,
    check_count,
    check_number,
    check_share,
    ticker_tuple,
)
from sparsefolio.optimizers.kernels.compiler import Floats
from sparsefolio.optimizers.mandate import (
    DEFAULT_MIN_WEIGHT,
    Group,
    Weights,
    frozen_weights,
    with_target,
)
from sparsefolio.optimizers.market import Market, read_market
from sparsefolio.optimizers.native import Effort, Native
from sparsefolio.optimizers.optimizer import Optimizer
from sparsefolio.optimizers.problem import Answers, Problem
from sparsefolio.optimizers.question import Measure, Question, scaled_variance
from sparsefolio.optimizers.results import OPTIMAL_GAP, Frontier, Portfolio
from sparsefolio.optimizers.risks import Variance
from sparsefolio.optimizers.workers import OnSolved, Progress, Workers


def _unwatched(points: int) -> None:
    """Nobody is waiting for progress."""


@dataclass(frozen=True, kw_only=True)
class RiskModel(Optimizer):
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
            general.check_solver(self.solver, self.limited, quadratic, timed)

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
            answers = self._answer(question, problem, scaled, workers)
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
            answers = self._answer(question, problem, scaled, workers, _tally(progress, len(grid)))
            return question.frontier(problem, answers, grid)

    @abstractmethod
    def _measure(self, market: Market) -> Measure: ...

    @property
    def _is_native(self) -> bool:
        return self.solver in ("auto", "native")

    def _question(self, returns: Any, holdings: Any, track: Any) -> Question:
        market = read_market(returns, track, getattr(self, "covariance", "sample"))
        return Question(market, self._mandate(), holdings, self._measure(market))

    def _problem(self, question: Question, at_least: bool | None) -> Problem:
        """With None for `at_least`, there is no target."""
        limits = question.limits if at_least is None else with_target(question.limits, at_least)
        return Problem(question.measure.scaled, limits)

    def _answer(
        self,
        question: Question,
        problem: Problem,
        targets: Floats,
        workers: Workers,
        on_solved: OnSolved = _unwatched,
    ) -> Answers:
        if not self._is_native:
            return general.solve(problem, targets, self.solver, workers, on_solved)
        answers = convex.relax(problem, targets, workers).holdable(problem)
        on_solved(len(targets))
        return answers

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


@dataclass(frozen=True, kw_only=True)
class LimitedModel(RiskModel):
    """Least risk with few assets, none in a crumb.

    Attributes:
        max_assets: The most assets held.
        min_assets: The fewest. It needs a positive `min_weight`.
        min_weight: The least in an asset that is held: a number, or a mapping by ticker.
        include: Tickers that must be held.
        relative_gap: The proof stops once no portfolio can be better by this share of the risk,
        absolute_gap: or by this much risk.
    """

    limited: ClassVar[bool] = True
    _twin: ClassVar[type[RiskModel]]

    max_assets: int = 10
    min_assets: int | None = None
    min_weight: Weights = DEFAULT_MIN_WEIGHT
    include: Iterable[Hashable] = ()
    relative_gap: float = OPTIMAL_GAP
    absolute_gap: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("max_assets", check_count)
        self._set("min_assets", lambda name, value: check_count(name, value, 0), optional=True)
        self._set("min_weight", frozen_weights)
        self._set("include", lambda _, tickers: ticker_tuple(tickers))
        self._set("relative_gap", check_share)
        self._set("absolute_gap", lambda name, value: check_number(name, value, 0))

    @property
    def label(self) -> str:
        return f"{self.name} K={self.max_assets}"

    def unconstrained(self) -> RiskModel:
        shared = {field.name: getattr(self, field.name) for field in fields(self._twin)}
        shared["groups"] = [replace(group, max_assets=None) for group in self.groups]
        return self._twin(**shared)

    def frontiers(
        self,
        returns: Any,
        points: int = 500,
        targets: Iterable[float] | None = None,
        at_least: bool = False,
        *,
        sizes: Iterable[int] | None = None,
        holdings: Any = None,
        track: Any = None,
        progress: Progress | None = None,
        executor: Executor | None = None,
    ) -> dict[int, Frontier]:
        """The frontier for every K up to `max_assets`, or for those in `sizes`, from one search."""
        wanted = range(1, self.max_assets + 1) if sizes is None else sizes
        sizes = sorted({check_count("sizes", size) for size in wanted})
        if not sizes or sizes[-1] > self.max_assets:
            raise ValueError(f"sizes must be from 1 to max_assets={self.max_assets}, not {sizes}.")
        with Workers(self.threads, self.time_limit, executor) as workers:
            question = self._question(returns, holdings, track)
            grid, problem = question.grid(points, targets), self._problem(question, at_least)
            scaled = question.market.scale_means(np.sort(grid))
            on_solved = _tally(progress, len(grid) * len(sizes))
            found = self._answer_sizes(question, problem, scaled, sizes, workers, on_solved)
            return {k: question.frontier(problem.with_size(k), found.pop(k), grid) for k in sizes}

    def _problem(self, question: Question, at_least: bool | None) -> Problem:
        gaps = self.relative_gap, self.absolute_gap / question.measure.unit
        plain = super()._problem(question, at_least)
        return Problem(plain.risk, plain.limits, *gaps)

    def _answer(
        self,
        question: Question,
        problem: Problem,
        targets: Floats,
        workers: Workers,
        on_solved: OnSolved = _unwatched,
    ) -> Answers:
        size = self.max_assets
        return self._answer_sizes(question, problem, targets, [size], workers, on_solved)[size]

    def _answer_sizes(
        self,
        question: Question,
        problem: Problem,
        targets: Floats,
        sizes: Sequence[int],
        workers: Workers,
        on_solved: OnSolved,
    ) -> dict[int, Answers]:
        risk, beam = problem.risk, getattr(self, "beam", NARROWEST)

        def natively(native: Native, at: Floats, for_sizes: Sequence[int]) -> dict[int, Answers]:
            guide = risk if isinstance(risk, Variance) else scaled_variance(question.market)
            return native.solve(problem.with_size(max(for_sizes)), guide, at, for_sizes)

        if self._is_native:
            return natively(Native(self.effort, beam, workers, on_solved), targets, sizes)
        found = {}
        for size in sizes:
            answers = general.solve(
                problem.with_size(size), targets, self.solver, workers, on_solved
            )
            missed = np.flatnonzero(answers.is_blank())
            if len(missed):  # the solver ran out of time before its first portfolio
                searched = natively(
                    Native("search", beam, workers, _unwatched), targets[missed], [size]
                )
                answers.merge(searched[size], missed)
            found[size] = answers
        return found


def _tally(progress: Progress | None, total: int) -> OnSolved:
    done = 0

    def on_solved(points: int) -> None:
        nonlocal done
        done += points
        if progress is not None:
            progress(done, total)

    on_solved(0)
    return on_solved
