"""The native solver of the limited models: bound, search, then prove."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sparsefolio.optimizers.solvers import convex, feasibility
from sparsefolio.optimizers.solvers.convex import Relaxed
from sparsefolio.optimizers.solvers.interface import Task
from sparsefolio.optimizers.solvers.kernels.compiler import Ints
from sparsefolio.optimizers.solvers.kernels.limits import DUST, MEAN
from sparsefolio.optimizers.solvers.native.chunks import chunks_of, share_of
from sparsefolio.optimizers.solvers.native.proof.branch_and_bound import SECOND
from sparsefolio.optimizers.solvers.native.proof.prover import Prover
from sparsefolio.optimizers.solvers.native.search import beam, neighbourhood
from sparsefolio.optimizers.solvers.native.search.beam import NARROWEST
from sparsefolio.optimizers.solvers.problem import Answers, Mask
from sparsefolio.optimizers.solvers.risks import Scenarios, Variance
from sparsefolio.optimizers.solvers.workers import Workers

Effort = Literal["search", "balanced", "prove"]

GENERATIONS = 3  # of the neighbourhood search; chunks swap their best sets in between

# The work for a single solve. Each chunk of a frontier gets about as much.
GLANCE = 0.4 * SECOND  # at a proof, which may make the search needless
SEARCH = 1.5 * SECOND
PROOF = 2 * SECOND
POLISH = MOMENT = 0.05 * SECOND  # for a task that asks for no more


@dataclass(frozen=True)
class NativeSolver:
    effort: Effort
    beam: int | None = NARROWEST

    def solve(self, task: Task, workers: Workers) -> dict[int, Answers]:
        problem, targets, sizes = task.problem.with_size(task.sizes[-1]), task.targets, task.sizes
        relaxed = convex.relax(problem, targets, workers)
        guide, own_risk = (
            replace(problem, risk=problem.risk.guide),
            isinstance(problem.risk, Variance),
        )
        bounds = relaxed.answers.bounds if own_risk else None
        if task.stage == "all":
            found = beam.search(guide, targets, sizes, self.beam, workers, bounds)
        else:
            found = {size: Answers.blank(problem, targets) for size in sizes}
        smaller = None
        for size in sizes:
            sized = problem.with_size(size)
            answers = relaxed.holdable(sized)
            if own_risk:
                answers.offer(found[size].risks, found[size].weights)
            if smaller is not None:
                answers.offer(smaller.risks, smaller.weights)
            stages = _Stages(self.effort, replace(task, problem=sized), relaxed, workers)
            stages.run(answers, found[size])
            smaller = found[size] = answers
        return found


class _Stages:
    """What follows the Increasing Set, for one number of assets."""

    def __init__(self, effort: Effort, task: Task, relaxed: Relaxed, workers: Workers) -> None:
        self._effort, self._task, self._problem = effort, task, task.problem
        self._relaxed, self._workers = relaxed, workers
        self._prover = Prover(task.problem, relaxed, workers)

    def run(self, answers: Answers, hints: Answers) -> None:
        problem = self._problem
        self._start(answers)
        if self._task.stage != "all":
            self._generation(answers, answers, self._chunks(self._is_open(answers)), POLISH, 0)
        elif isinstance(problem.risk, Scenarios) or problem.has_mandate:
            self._search(answers, hints)
        if self._task.stage in ("proof", "all"):
            self._rescue(answers)
        self._prove(answers)
        if problem.limits.row_high[MEAN] == np.inf:
            _pass_down(answers)

    def _is_open(self, answers: Answers) -> Mask:
        return answers.is_open(self._problem.tolerance) & (answers.bounds < self._task.cutoff)

    def _prove(self, answers: Answers) -> None:
        """The proof takes the cutoff for a portfolio to beat."""
        stage, cutoff, on_solved = self._task.stage, self._task.cutoff, self._task.on_solved
        wanted = stage == "glance" or (stage != "polish" and self._effort != "search")
        unproved, capped = self._is_open(answers) & wanted, answers.copy()
        on_solved(int((~unproved).sum()))
        np.minimum(capped.risks, cutoff, out=capped.risks)
        if stage == "glance":
            self._prover.branch(capped, self._chunks(unproved), MOMENT, on_solved)
        else:
            work = np.inf if self._effort == "prove" else PROOF
            self._prover.close_gaps(capped, unproved, work, on_solved)
        capped.risks[capped.risks >= cutoff] = np.inf
        answers.merge(capped, np.arange(len(answers.targets)))

    def _start(self, answers: Answers) -> None:
        """Offer the best of each start's assets, or of some of them, even with no time left."""
        starts = (*self._task.starts, self._problem.limits.holdings)
        sets = [np.flatnonzero(start > DUST) for start in starts if (start > DUST).any()]
        for held in sets:
            if len(held) <= self._problem.limits.most[0]:
                found = convex.reweigh(self._problem, held, answers.targets)
                answers.offer(found.risks, found.weights)
        for chunk in self._chunks(answers.is_blank()) if sets else ():
            job = self._job(answers, chunk, sets, 0.0, ())
            answers.merge(neighbourhood.improve(job, self._workers), chunk)

    def _search(self, answers: Answers, hints: Answers) -> None:
        """The glance works on a copy, so that more effort never gives a worse portfolio."""
        chunks, glimpsed = self._chunks(answers.is_open(self._problem.tolerance)), answers.copy()
        work = SEARCH * share_of(chunks)
        if isinstance(self._problem.risk, Variance):
            work /= 4  # the Increasing Set has done most of it
        if self._effort != "search":
            self._generation(glimpsed, hints, chunks, 0.0, 0)
            self._prover.branch(
                glimpsed, chunks, self._in_time(GLANCE * share_of(chunks), 0.1, chunks)
            )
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
        self._prover.branch(answers, self._chunks(answers.is_blank()), GLANCE)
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

    def _in_time(self, work: float, share: float, chunks: list[Ints]) -> float:
        """The work for each chunk, cut to a share of the time that is left."""
        at_once = min(self._workers.threads / max(len(chunks), 1), 1.0)
        return min(work, share * self._workers.seconds_left * SECOND * at_once)

    def _chunks(self, wanted: Mask) -> list[Ints]:
        return chunks_of(self._problem, self._relaxed.answers.targets, wanted)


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
