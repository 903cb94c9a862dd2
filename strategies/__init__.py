"""Backtests: the backtrader strategies, the runner, order lists and studies."""

from sparsefolio.strategies.result import BacktestResult
from sparsefolio.strategies.settings import Settings
from sparsefolio.strategies.simulation.named import (
    CVaRStrategy,
    LACVaRStrategy,
    LAMADStrategy,
    LAMStrategy,
    MADStrategy,
    MarkowitzStrategy,
)
from sparsefolio.strategies.simulation.runner import backtest
from sparsefolio.strategies.simulation.strategy import OptimizerStrategy
from sparsefolio.strategies.studies.executors import open_executor
from sparsefolio.strategies.studies.storage import load_run
from sparsefolio.strategies.studies.study import Study, run_study
from sparsefolio.strategies.trading.plan import OrderPlan, plan_orders
from sparsefolio.strategies.walks.validation import Validation, validate

__all__ = [
    "BacktestResult",
    "CVaRStrategy",
    "LACVaRStrategy",
    "LAMADStrategy",
    "LAMStrategy",
    "MADStrategy",
    "MarkowitzStrategy",
    "OptimizerStrategy",
    "OrderPlan",
    "Settings",
    "Study",
    "Validation",
    "backtest",
    "load_run",
    "open_executor",
    "plan_orders",
    "run_study",
    "validate",
]
