"""The native solver of the limited models: bound, search, then prove."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np

from sparsefolio.optimizers import beam, convex, feasibility, neighbourhood
from sparsefolio.optimizers.convex import Relaxed
from sparsefolio.optimizers.kernels.compiler import Floats, Ints
from sparsefolio.optimizers.kernels.limits import MEAN
from sparsefolio.optimizers.problem import Answers, Mask, Problem
from sparsefolio.optimizers.proof import SECOND, Attempt, Proof
from sparsefolio.optimizers.risks import Scenarios, Variance
from sparsefolio.optimizers.workers import OnSolved, Workers

Effort = Literal["search", "balanced", "prove"]

CHUNKS = 16  # to a whole frontier; the targets of a chunk share one tree
MOST_IN_CHUNK = 40
GENERATIONS = 3  # of the neighbourhood search; chunks swap their best sets in between

# The work for a single solve. Each chunk of a frontier gets about as much.
GLANCE = 0.4 * SECOND  # at a proof, which may make the search needless
SEARCH = 1.5 * SECOND
PROOF = 2 * SECOND


@dataclass(frozen=True)
class Native:
    effort: Effort
    beam: int | None
    workers: Workers
    on_solved: OnSolved

    def solve(
        self, problem: Problem, variance: Variance, targets: Floats, sizes: Sequence[int]
    ) -> dict[int, Answers]:
        """Answers at rising targets for each of the rising numbers of assets.

        `variance` gives the first portfolios, whatever the problem's own risk.
        """
        relaxed = convex.relax(problem, targets, self.workers)
        guide, own_risk = replace(problem, risk=variance), variance is problem.risk
        bounds = relaxed.answers.bounds if own_risk else None
        found = beam.search(guide, targets, sizes, self.beam, self.workers, bounds)
        smaller = None
        for size in sizes:
            sized = problem.with_size(size)
            answers = relaxed.holdable(sized)
            if own_risk:
                answers.offer(found[size].risks, found[size].weights)
            if smaller is not None:
                answers.offer(smaller.risks, smaller.weights)
            _Stages(self, sized, relaxed).run(answers, found[size])
            smaller = found[size] = answers
        return found


class _Stages:
    """What follows the Increasing Set, for one number of assets."""

    def __init__(self, native: Native, problem: Problem, relaxed: Relaxed) -> None:
        self._effort, self._on_solved = native.effort, native.on_solved
        self._problem, self._relaxed, self._workers = problem, relaxed, native.workers

    def run(self, answers: Answers, hints: Answers) -> None:
        problem = self._problem
        if isinstance(problem.risk, Scenarios) or problem.has_mandate:
            self._search(answers, hints)
        self._rescue(answers)
        unproved = answers.is_open(problem.tolerance) & (self._effort != "search")
        self._on_solved(int((~unproved).sum()))
        chunks = self._chunks(unproved)
        work = np.inf if self._effort == "prove" else PROOF
        self._prove(answers, chunks, work * _share(chunks), self._on_solved)
        singular = isinstance(problem.risk, Variance) and problem.risk.rank < problem.assets
        if singular and answers.is_open(problem.tolerance)[unproved].any():
            _suggest_shrinkage()
        if problem.limits.row_high[MEAN] == np.inf:
            _pass_down(answers)

    def _search(self, answers: Answers, hints: Answers) -> None:
        """The glance works on a copy, so that more effort never gives a worse portfolio."""
        chunks, glimpsed = self._chunks(answers.is_open(self._problem.tolerance)), answers.copy()
        work = SEARCH * _share(chunks)
        if isinstance(self._problem.risk, Variance):
            work /= 4  # the Increasing Set has done most of it
        if self._effort != "search":
            self._generation(glimpsed, hints, chunks, 0.0, 0)
            self._prove(glimpsed, chunks, self._in_time(GLANCE * _share(chunks), 0.1, chunks))
            unproved = glimpsed.is_open(self._problem.tolerance)
            chunks = [chunk for chunk in chunks if unproved[chunk].any()]
        work = self._in_time(work, 0.5, chunks) / GENERATIONS
        for generation in range(GENERATIONS):
            self._generation(answers, answers if generation else hints, chunks, work, generation)
        answers.merge(glimpsed, np.arange(len(answers.targets)))

    def _generation(
        self, answers: Answers, hints: Answers, chunks: list[Ints], work: float, number: int
    ) -> None:
        walks = 2 if len(answers.targets) == 1 and work > 0 else 1  # one solve can use two cores
        jobs = [
            self._job(answers, chunk, _sets_near(hints, chunk), work / walks, (number, walk))
            for chunk in chunks
            for walk in range(walks)
        ]
        for index, found in enumerate(self._workers.distribute(neighbourhood.improve, jobs)):
            answers.merge(found, chunks[index // walks])

    def _job(
        self, answers: Answers, chunk: Ints, hints: list[Ints], work: float, seed: tuple[int, ...]
    ) -> neighbourhood.Search:
        weights, seed = self._relaxed.answers.weights[chunk], (*seed, int(chunk[0]))
        return neighbourhood.Search(self._problem, answers.at(chunk), weights, hints, work, seed)

    def _rescue(self, answers: Answers) -> None:
        """Where the search found nothing, find something or show that nothing exists."""
        self._prove(answers, self._chunks(answers.is_blank()), GLANCE)
        for chunk in self._chunks(answers.is_blank()):
            if self._workers.expired:
                return
            lowest, highest = answers.targets[chunk[[0, -1]]]
            assets, impossible = feasibility.find_assets(
                self._problem.limits, lowest, highest, self._workers.seconds_left
            )
            if impossible:
                answers.bounds[chunk] = np.inf
            elif assets is not None:
                job = self._job(answers, chunk, [assets], SEARCH, ())
                answers.merge(neighbourhood.improve(job, self._workers), chunk)

    def _prove(
        self, answers: Answers, chunks: list[Ints], work: float, on_solved: OnSolved | None = None
    ) -> None:
        """Spend up to `work` on each chunk, in turns, so that they share a time limit."""

        def report(attempt: Attempt) -> None:
            if on_solved and attempt.is_over:
                on_solved(len(attempt.points))

        attempts = []
        for chunk in chunks:
            relaxed = self._relaxed.at(chunk)
            proof = Proof.of_all(self._problem, answers.at(chunk), relaxed)
            attempts.append(Attempt(chunk, proof, relaxed.answers.weights.mean(axis=0), work))
        while attempts and not self._workers.expired:
            attempts = self._workers.distribute(Attempt.take_turn, attempts, report)
            for attempt in attempts:
                answers.merge(attempt.proof.answers(), attempt.points)
            attempts = [attempt for attempt in attempts if not attempt.is_over]

    def _in_time(self, work: float, share: float, chunks: list[Ints]) -> float:
        """The work for each chunk, cut to a share of the time that is left."""
        at_once = min(self._workers.threads / max(len(chunks), 1), 1.0)
        return min(work, share * self._workers.seconds_left * SECOND * at_once)

    def _chunks(self, wanted: Mask) -> list[Ints]:
        """The wanted points, in runs of close targets."""
        targets = self._relaxed.answers.targets
        width = (self._problem.limits.rows[MEAN].max() - targets[0]) / CHUNKS
        chunks: list[list[int]] = []
        for point in np.flatnonzero(wanted).tolist():
            near = chunks and targets[point] - targets[chunks[-1][0]] <= width
            if near and len(chunks[-1]) < MOST_IN_CHUNK:
                chunks[-1].append(point)
            else:
                chunks.append([point])
        return [np.array(chunk) for chunk in chunks]


@cache  # once is enough, however many windows a backtest has
def _suggest_shrinkage() -> None:
    logging.getLogger(__name__).info(
        "With more assets than periods the proof has only a weak bound, so a gap is left. "
        'covariance="ledoit-wolf" gives it a stronger one, and a steadier estimate.'
    )


def _share(chunks: list[Ints]) -> float:
    """Of a single solve's work, for each chunk. The total stops growing at a whole frontier."""
    return min(CHUNKS / max(len(chunks), 1), 1.0)


def _sets_near(answers: Answers, chunk: Ints) -> list[Ints]:
    """The distinct sets held in the chunk and as far again on either side."""
    reach = len(chunk)
    points = range(max(chunk[0] - reach, 0), min(chunk[-1] + reach + 1, len(answers.targets)))
    sets = {held.tobytes(): held for held in map(answers.held, points) if len(held)}
    return list(sets.values())


def _pass_down(answers: Answers) -> None:
    """A portfolio that reaches a target reaches every lower one too."""
    for point in reversed(range(len(answers.targets) - 1)):
        if answers.risks[point + 1] < answers.risks[point]:
            answers.risks[point] = answers.risks[point + 1]
            answers.weights[point] = answers.weights[point + 1]
