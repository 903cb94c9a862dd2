"""Portfolios of least risk, each with a true bound on how much better one could be."""

from sparsefolio.optimizers.errors import InfeasibleError, SolveError
from sparsefolio.optimizers.estimates.moments import FactorModel, Moments
from sparsefolio.optimizers.limits.exposure import Exposure
from sparsefolio.optimizers.limits.mandate import Group
from sparsefolio.optimizers.models.catalogue import (
    LAM,
    LAMAD,
    MAD,
    MODELS,
    CVaR,
    EqualWeight,
    LACVaR,
    Markowitz,
)
from sparsefolio.optimizers.models.optimizer import Optimizer
from sparsefolio.optimizers.results import Frontier, Portfolio

__all__ = [
    "LAM",
    "LAMAD",
    "MAD",
    "MODELS",
    "CVaR",
    "EqualWeight",
    "Exposure",
    "FactorModel",
    "Frontier",
    "Group",
    "InfeasibleError",
    "LACVaR",
    "Markowitz",
    "Moments",
    "Optimizer",
    "Portfolio",
    "SolveError",
]
