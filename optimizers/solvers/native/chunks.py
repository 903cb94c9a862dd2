"""Runs of close targets, which share a search and a tree."""

import numpy as np

from sparsefolio.optimizers.solvers.kernels.compiler import Floats, Ints
from sparsefolio.optimizers.solvers.kernels.limits import MEAN
from sparsefolio.optimizers.solvers.problem import Mask, Problem

CHUNKS = 16  # to a whole frontier; the targets of a chunk share one tree
MOST_IN_CHUNK = 40


def chunks_of(problem: Problem, targets: Floats, wanted: Mask) -> list[Ints]:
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


def share_of(chunks: list[Ints]) -> float:
    """Of a single solve's work, for each chunk. The total stops growing at a whole frontier."""
    return min(CHUNKS / max(len(chunks), 1), 1.0)
