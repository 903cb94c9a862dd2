"""Backtests: the backtrader strategies, the runner, order lists and studies."""

from sparsefolio.strategies.executors import open_executor
from sparsefolio.strategies.named import (
    CVaRStrategy,
    LACVaRStrategy,
    LAMADStrategy,
    LAMStrategy,
    MADStrategy,
    MarkowitzStrategy,
)
from sparsefolio.strategies.plan import OrderPlan, plan_orders
from sparsefolio.strategies.result import BacktestResult
from sparsefolio.strategies.runner import backtest
from sparsefolio.strategies.settings import Settings
from sparsefolio.strategies.storage import load_run
from sparsefolio.strategies.strategy import OptimizerStrategy
from sparsefolio.strategies.study import Study, run_study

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
    "backtest",
    "load_run",
    "open_executor",
    "plan_orders",
    "run_study",
]
