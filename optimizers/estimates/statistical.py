"""A factor model found in the returns themselves, and the weights that an index implies.

Both start from swings S, periods by assets, for which S'S is the sample covariance.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from sparsefolio.optimizers.estimates.covariances import Factors
from sparsefolio.optimizers.solvers.kernels.compiler import Floats

RIDGE = 0.1  # of a typical asset's variance
MOST_STEPS = 100


def principal_factors(swings: Floats, periods: float) -> Factors:
    """The principal components of the correlations that stand out from noise.

    Each asset keeps its sample variance: what the factors leave of it is specific. `periods` is
    the number of equally weighted periods that the swings are worth.
    """
    variances = np.einsum("ti,ti->i", swings, swings)
    standard = swings / np.sqrt(np.where(variances > 0, variances, 1.0))
    wide = len(swings) < swings.shape[1]
    values, vectors = np.linalg.eigh(standard @ standard.T if wide else standard.T @ standard)
    count = _count(values[::-1], int(np.count_nonzero(variances)), periods - 1)
    values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
    loadings = swings.T @ (vectors if wide else standard @ vectors / np.sqrt(values))
    return Factors(loadings, np.maximum(variances - (loadings**2).sum(axis=1), 0.0))


def _count(values: Floats, assets: int, periods: float) -> int:
    """How many eigenvalues pass the largest that noise would give (Marchenko and Pastur).

    The noise is whatever the larger ones leave unexplained. The market always counts.
    """
    count = min(assets, 1)
    while count < min(assets, periods) / 2:
        noise = values[count:].sum() / (assets - count)
        edge = noise * (1 + ((assets - count) / (periods - count)) ** 0.5) ** 2
        if values[count] <= max(edge, 1e-9):
            break
        count += 1
    return count


def implied_weights(swings: Floats, index: Floats) -> tuple[Floats, float]:
    """The non-negative weights that follow the index best, and the variance that they leave.

    They minimise |Sb - index|² + ridge·|b|² and sum to 1. Newton's method on the dual finds them
    with no matrix larger than the smaller side of S squared.
    """
    variances = np.einsum("ti,ti->i", swings, swings)
    ridge = RIDGE * float(np.median(variances[variances > 0])) if variances.any() else 1.0
    error = np.zeros(len(swings))  # at the optimum it is index - Sb

    def dual(error: Floats) -> tuple[float, Floats]:
        scores = error @ swings / ridge
        weights = _onto_simplex(scores)
        value = error @ (error - 2 * index) + ridge * weights @ (2 * scores - weights)
        return float(value), weights

    value, weights = dual(error)
    for _ in range(MOST_STEPS):
        slope = index - swings @ weights - error
        if slope @ slope <= 1e-20 * ridge:
            break
        held = swings[:, weights > 0]
        step = _damped(held - held.mean(axis=1, keepdims=True), ridge, slope)
        while (trial := dual(error + step))[0] > value + 1e-14 * abs(value):
            step /= 2
        error, (value, weights) = error + step, trial
    return weights, float(((index - swings @ weights) ** 2).sum())


def _damped(swings: Floats, ridge: float, slope: Floats) -> Floats:
    """The inverse of I + SS' / ridge, times the slope."""
    wide = len(swings) < swings.shape[1]
    gram = swings @ swings.T if wide else swings.T @ swings
    factor = cho_factor(gram + ridge * np.eye(len(gram)))
    if wide:
        return np.asarray(ridge * cho_solve(factor, slope))
    return np.asarray(slope - swings @ cho_solve(factor, slope @ swings))


def _onto_simplex(scores: Floats) -> Floats:
    """The nearest non-negative weights that sum to 1."""
    shifts = (np.cumsum(np.sort(scores)[::-1]) - 1) / np.arange(1, len(scores) + 1)
    return np.asarray(np.maximum(scores - shifts.max(), 0.0))
