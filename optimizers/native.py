"""The native solver of the limited models: bound, search, then prove."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sparsefolio.optimizers import beam, convex, feasibility, neighbourhood
from sparsefolio.optimizers.convex import Relaxed
from sparsefolio.optimizers.kernels.compiler import Floats, Ints
from sparsefolio.optimizers.kernels.limits import MEAN
from sparsefolio.optimizers.problem import Answers, Mask, Problem
from sparsefolio.optimizers.proof import SECOND, Proof
from sparsefolio.optimizers.risks import Scenarios, Variance
from sparsefolio.optimizers.workers import Workers

Effort = Literal["search", "balanced", "prove"]

CHUNKS = 16  # to a whole frontier; the targets of a chunk share one tree
MOST_IN_CHUNK = 40
GENERATIONS = 3  # of the neighbourhood search; chunks swap their best sets in between

# Budgets of work for a chunk. A call with few chunks gets up to SINGLE times as much for each.
SINGLE = 4
GLANCE = SECOND // 8  # a proof that may make the search needless
SEARCH = SECOND // 2
PROOF = SECOND
HOPELESS_PROOF = SECOND // 25  # for a variance without a diagonal


@dataclass(frozen=True)
class Native:
    """Solves one problem at rising targets, for one or more numbers of assets."""

    effort: Effort
    beam: int | None
    workers: Workers
    on_solved: Callable[[int], None] = lambda points: None

    def solve(
        self, problem: Problem, variance: Variance, targets: Floats, sizes: Sequence[int]
    ) -> dict[int, Answers]:
        """`variance` guides the search, whatever the problem's own risk."""
        relaxed = convex.relax(problem, targets, self.workers)
        guide = replace(problem, risk=variance)
        found = beam.search(guide, targets, sizes, self.beam, self.workers)
        smaller = None
        for size in sorted(sizes):
            sized = problem.with_size(size)
            answers = relaxed.holdable(sized)
            if smaller is not None:
                answers.offer(smaller.risks, smaller.weights)
            self._complete(sized, answers, relaxed, found[size])
            smaller = found[size] = answers
        return found

    def _complete(
        self, problem: Problem, answers: Answers, relaxed: Relaxed, found: Answers
    ) -> None:
        if isinstance(problem.risk, Variance):
            answers.offer(found.risks, found.weights)
        if isinstance(problem.risk, Scenarios) or problem.has_mandate:
            self._search(problem, answers, relaxed, found)
        self._rescue(problem, answers, relaxed)
        unproved = answers.is_open(problem.tolerance) & (self.effort != "search")
        self.on_solved(int((~unproved).sum()))
        chunks = _chunks(problem, answers.targets, unproved)
        work = np.inf if self.effort == "prove" else PROOF * _boost(chunks)
        prove(problem, answers, relaxed, chunks, work, self.workers, self.on_solved)
        if problem.limits.row_high[MEAN] == np.inf:
            _pass_down(answers)

    def _search(self, problem: Problem, answers: Answers, relaxed: Relaxed, hints: Answers) -> None:
        chunks = _chunks(problem, answers.targets, answers.is_open(problem.tolerance))
        work = SEARCH * _boost(chunks) / GENERATIONS
        if isinstance(problem.risk, Variance):
            work /= 4  # the Increasing Set has done most of it
        glimpsed = answers.at(np.arange(len(answers.targets)))
        if self.effort != "search":
            self._generation(problem, glimpsed, relaxed, hints, chunks, 0.0, 0)
            prove(problem, glimpsed, relaxed, chunks, GLANCE * _boost(chunks), self.workers)
            unproved = glimpsed.is_open(problem.tolerance)
            chunks = [chunk for chunk in chunks if unproved[chunk].any()]
        for generation in range(GENERATIONS):
            self._generation(problem, answers, relaxed, hints, chunks, work, generation)
            hints = answers
        answers.merge(glimpsed, np.arange(len(answers.targets)))

    def _generation(
        self,
        problem: Problem,
        answers: Answers,
        relaxed: Relaxed,
        hints: Answers,
        chunks: list[Ints],
        work: float,
        generation: int,
    ) -> None:
        teams = 2 if len(chunks) == 1 and work > 0 else 1  # a lone chunk can still use two cores
        jobs = [
            neighbourhood.Search(
                problem,
                answers.at(chunk),
                relaxed.answers.weights[chunk],
                _sets_near(hints, chunk),
                work / teams,
                (generation, int(chunk[0]), team),
            )
            for chunk in chunks
            for team in range(teams)
        ]
        for index, found in enumerate(self.workers.distribute(neighbourhood.improve, jobs)):
            answers.merge(found, chunks[index // teams])

    def _rescue(self, problem: Problem, answers: Answers, relaxed: Relaxed) -> None:
        """Where the search found nothing, find something or show that nothing exists."""

        def empty_handed() -> list[Ints]:
            return _chunks(
                problem, answers.targets, np.isinf(answers.risks) & (answers.bounds < np.inf)
            )

        prove(problem, answers, relaxed, empty_handed(), GLANCE, self.workers)
        for chunk in empty_handed():
            if self.workers.expired:
                return
            part = answers.at(chunk)
            assets, impossible = feasibility.find_assets(
                problem.limits, part.targets[0], part.targets[-1], self.workers.seconds_left
            )
            if impossible:
                answers.bounds[chunk] = np.inf
            elif assets is not None:
                job = neighbourhood.Search(
                    problem, part, relaxed.answers.weights[chunk], [assets], SEARCH, (0,)
                )
                answers.merge(neighbourhood.improve(job, self.workers), chunk)


@dataclass
class _Job:
    points: Ints
    proof: Proof
    weights: Floats | None  # the convex optimum's, until the proof has been strengthened
    budget: float
    stint: float = SECOND / 4


def prove(
    problem: Problem,
    answers: Answers,
    relaxed: Relaxed,
    chunks: list[Ints],
    work: float,
    workers: Workers,
    on_solved: Callable[[int], None] = lambda points: None,
) -> None:
    """Spend up to `work` on each chunk, in growing stints, so that a time limit is shared."""

    def report(job: _Job) -> None:
        if job.proof.finished or job.proof.work >= job.budget:
            on_solved(len(job.points))

    jobs = []
    for chunk in chunks:
        part = relaxed.at(chunk)
        proof = Proof.of_all(problem, answers.at(chunk), part)
        jobs.append(_Job(chunk, proof, part.answers.weights.mean(axis=0), work))
    while jobs and not workers.expired:
        jobs = workers.distribute(_stint, jobs, report)
        for job in jobs:
            answers.merge(job.proof.answers(), job.points)
        jobs = [job for job in jobs if not job.proof.finished and job.proof.work < job.budget]


def _stint(job: _Job, workers: Workers) -> _Job:
    if workers.expired:
        return job
    if job.weights is not None:
        affordable = min(job.budget / 2, 20 * SECOND, workers.seconds_left * SECOND / 4)
        job.proof.strengthen(job.weights, affordable, workers)
        if job.proof.lacks_diagonal:
            job.budget *= HOPELESS_PROOF / PROOF
        job.weights = None
    job.proof.advance(min(job.proof.work + job.stint, job.budget), workers)
    job.stint *= 2
    return job


def _boost(chunks: list[Ints]) -> float:
    return max(SINGLE / max(len(chunks), 1), 1.0)


def _chunks(problem: Problem, targets: Floats, wanted: Mask) -> list[Ints]:
    """The wanted points, in runs of close targets."""
    width = (problem.limits.rows[MEAN].max() - targets[0]) / CHUNKS
    chunks: list[list[int]] = []
    for point in np.flatnonzero(wanted).tolist():
        near = chunks and targets[point] - targets[chunks[-1][0]] <= width
        if near and len(chunks[-1]) < MOST_IN_CHUNK:
            chunks[-1].append(point)
        else:
            chunks.append([point])
    return [np.array(chunk) for chunk in chunks]


def _sets_near(answers: Answers, chunk: Ints) -> list[Ints]:
    """The distinct sets held in the chunk and as far again on either side."""
    reach = len(chunk)
    points = range(max(chunk[0] - reach, 0), min(chunk[-1] + reach + 1, len(answers.targets)))
    sets = {(held := answers.held(point)).tobytes(): held for point in points}
    return [held for held in sets.values() if len(held)]


def _pass_down(answers: Answers) -> None:
    """A portfolio that reaches a target reaches every lower one too."""
    for point in reversed(range(len(answers.targets) - 1)):
        if answers.risks[point + 1] < answers.risks[point]:
            answers.risks[point] = answers.risks[point + 1]
            answers.weights[point] = answers.weights[point + 1]
