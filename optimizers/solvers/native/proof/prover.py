"""Where the work of a proof goes."""

import logging
from functools import cache

from sparsefolio.optimizers.solvers.convex import Relaxed
from sparsefolio.optimizers.solvers.kernels.compiler import Ints
from sparsefolio.optimizers.solvers.native.chunks import chunks_of, share_of
from sparsefolio.optimizers.solvers.native.proof.branch_and_bound import Attempt, Proof
from sparsefolio.optimizers.solvers.problem import Answers, Mask, Problem
from sparsefolio.optimizers.solvers.risks import Variance
from sparsefolio.optimizers.solvers.workers import OnSolved, Workers


class Prover:
    def __init__(self, problem: Problem, relaxed: Relaxed, workers: Workers) -> None:
        self._problem, self._relaxed, self._workers = problem, relaxed, workers

    def close_gaps(self, answers: Answers, wanted: Mask, work: float, on_solved: OnSolved) -> None:
        """Raise the bounds at the wanted points. `work` is that of a single solve."""
        problem = self._problem
        chunks = chunks_of(problem, answers.targets, wanted)
        self.branch(answers, chunks, work * share_of(chunks), on_solved)
        singular = isinstance(problem.risk, Variance) and problem.risk.rank < problem.assets
        if singular and answers.is_open(problem.tolerance)[wanted].any():
            _suggest_shrinkage()

    def branch(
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


@cache  # once is enough, however many windows a backtest has
def _suggest_shrinkage() -> None:
    logging.getLogger(__name__).info(
        "With more assets than periods the proof has only a weak bound, so a gap is left. "
        'covariance="ledoit-wolf" gives it a stronger one, and a steadier estimate.'
    )
