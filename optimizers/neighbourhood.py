"""Search where the Increasing Set does not reach: solve small markets exactly, again and again.

Each round takes the assets held at one target and a few promising others, and runs the tree on
just those, for all the targets of a chunk at once.
"""

from dataclasses import dataclass

import numpy as np

from sparsefolio.optimizers import convex
from sparsefolio.optimizers.kernels.compiler import Floats, Ints
from sparsefolio.optimizers.kernels.limits import FREE
from sparsefolio.optimizers.problem import Answers, Problem
from sparsefolio.optimizers.proof import SECOND, Proof
from sparsefolio.optimizers.risks import Scenarios
from sparsefolio.optimizers.workers import Workers

NEWCOMERS = 12
ROUND = SECOND // 50


@dataclass(frozen=True)
class Search:
    """One job: improve the answers of a chunk."""

    problem: Problem
    answers: Answers
    relaxed_weights: Floats
    hints: list[Ints]  # sets of assets that did well elsewhere
    work: float
    seed: tuple[int, ...]


def improve(job: Search, workers: Workers) -> Answers:
    problem, answers = job.problem, job.answers.at(np.arange(len(job.answers.targets)))
    random = np.random.default_rng(job.seed)
    work = 0
    for hint in job.hints:
        work += solve_among(problem, hint, answers, job.relaxed_weights.mean(axis=0), workers)
    rounds = 0
    while work < job.work and len(open_ := np.flatnonzero(answers.is_open(problem.tolerance))):
        point = random.choice(open_)
        if workers.expired and np.isfinite(answers.risks[open_]).all():
            break
        relaxed = job.relaxed_weights[point]
        assets = np.union1d(
            answers.held(point), _newcomers(problem, answers, point, relaxed, random)
        )
        work += solve_among(problem, assets, answers, relaxed, workers)
        rounds += 1
        if workers.expired or rounds > problem.assets:
            break
    return answers


def solve_among(
    problem: Problem, assets: Ints, answers: Answers, relaxed: Floats, workers: Workers
) -> int:
    """Offer the best portfolios of these assets. Returns the work that it took."""
    assets = np.union1d(assets, np.flatnonzero(problem.limits.required))
    proof = Proof(problem, assets, answers)
    if len(assets) > problem.limits.most[0]:
        proof.strengthen(relaxed, ROUND, workers)
    proof.advance(ROUND, workers)
    found = proof.answers()
    answers.offer(found.risks, found.weights)
    return proof.work + ROUND // 20


def _newcomers(
    problem: Problem, answers: Answers, point: int, relaxed: Floats, random: np.random.Generator
) -> Ints:
    """Assets drawn from the convex optimum, and from those cheapest at the portfolio's duals."""
    held = answers.held(point)
    if not len(held):
        return np.flatnonzero(
            relaxed
            + problem.limits.holdings
            + (random.random(len(relaxed)) < NEWCOMERS / len(relaxed))
        )
    outside = problem.root() == FREE
    outside[held] = False
    favoured = np.argsort(random.exponential(size=len(relaxed)) / (relaxed * outside + 1e-9))
    outside[favoured[: NEWCOMERS // 2]] = False
    prices = convex.solve_once(problem, answers.targets[point], held).prices
    if isinstance(problem.risk, Scenarios):
        prices = prices / np.sqrt(problem.convex.size[: problem.assets])
    ranked = np.argsort(np.where(outside, prices, np.inf))
    draws = random.exponential(size=len(ranked)) * (np.arange(len(ranked)) + 5.0) ** 2
    return np.concatenate([favoured[: NEWCOMERS // 2], ranked[np.argsort(draws)[: NEWCOMERS // 2]]])
