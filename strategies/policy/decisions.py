"""The decision: from the history and the holdings to a portfolio."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sparsefolio.datafeeds import DataError
from sparsefolio.datafeeds.periods import row_label
from sparsefolio.optimizers import InfeasibleError, Optimizer, Portfolio
from sparsefolio.optimizers.models.minimiser import Minimiser
from sparsefolio.strategies.inputs import Membership
from sparsefolio.strategies.policy.history import Floats, History
from sparsefolio.strategies.policy.schedule import returns_per_year, window_rows
from sparsefolio.strategies.settings import FEWEST_RETURNS, Rules


@dataclass(frozen=True, eq=False)
class Decision:
    """A portfolio chosen on a row.

    Attributes:
        portfolio: Over the assets that were eligible.
        weights: The same over every ticker.
        tracking_error: Yearly, over the window. NaN where the index has no prices.
    """

    row: int
    portfolio: Portfolio
    weights: Floats
    tracking_error: float


def check_rules(optimizer: Optimizer, rules: Rules, tickers: pd.Index, has_index: bool) -> None:
    """Refuse, before the first row, what no window could serve."""
    if not isinstance(optimizer, Optimizer):
        raise TypeError(f"optimizer must be one such as LAM(max_assets=10), not {optimizer!r}.")
    optimizer.check_tickers(tickers)
    if rules.targets and not optimizer.takes_target:
        raise ValueError(f"{optimizer.name} takes no target. Leave out {rules.targets[0]}.")
    if rules.max_sharpe and optimizer.risk_measure != "variance":
        raise ValueError(f"max_sharpe works with LAM and Markowitz, not with {optimizer.name}.")
    if rules.track and not has_index:
        raise ValueError("track needs an index to follow. Give one.")


def decide(
    optimizer: Optimizer,
    rules: Rules,
    history: History,
    holdings: Floats,
    membership: Membership | None,
) -> Decision:
    """Estimate on the window that ends with the history's current row, and solve."""
    dates = pd.Index(history.dates)
    rows = window_rows(dates, rules)
    if len(rows) <= (rules.window or FEWEST_RETURNS):
        raise InfeasibleError("The feeds have not yet given a full window of prices.")
    eligible = history.complete_since(rows[0])
    if membership:
        eligible &= membership.on(dates[-1])
    if not eligible.any():
        raise InfeasibleError(
            f"No {'member' if membership else 'asset'} has a price on every row since "
            f"{row_label(dates[rows[0]])}. Give a shorter window."
        )
    tickers, periods = history.tickers[eligible], dates[rows[1:]]
    returns = pd.DataFrame(period_returns(history.closes(rows, eligible), rules), periods, tickers)
    index = pd.Series(period_returns(history.index_closes(rows), rules), periods)
    per_year = returns_per_year(dates, rules)

    optimizer, keywords = for_window(optimizer, pd.Series(holdings[eligible], tickers))
    portfolio = _solve(optimizer, rules, returns, index, per_year, keywords)
    weights = np.zeros(len(eligible))
    weights[eligible] = portfolio.weights.to_numpy()
    # Not a matrix product, whose rounding would depend on the threads that BLAS has.
    active = (returns.to_numpy() * weights[eligible]).sum(axis=1) - index.to_numpy()
    return Decision(history.row, portfolio, weights, yearly_deviation(active, per_year))


def period_returns(closes: Floats, rules: Rules) -> Floats:
    """Returns from row to row, of the kind that the rules estimate on."""
    growth = closes[1:] / closes[:-1]
    return growth - 1 if rules.simple_returns else np.log(growth)


def yearly_deviation(returns: Floats, per_year: int) -> float:
    if len(returns) < FEWEST_RETURNS:
        return math.nan
    return float(returns.std(ddof=1) * math.sqrt(per_year))


def period_target(annual_return: float, per_year: int, *, simple_returns: bool) -> float:
    """The mean return per period that compounds to `annual_return`."""
    growth = math.log1p(annual_return) / per_year
    return math.expm1(growth) if simple_returns else growth


def for_window(optimizer: Optimizer, holdings: pd.Series) -> tuple[Optimizer, dict[str, Any]]:
    """The optimizer for the assets that `holdings` lists, and its keyword if it limits turnover."""
    optimizer = optimizer.restricted_to(holdings.index)
    if not isinstance(optimizer, Minimiser) or optimizer.max_turnover is None:
        return optimizer, {}
    # Investing cash is free of the limit, and so is replacing an asset that has left the market.
    # Otherwise a large forced sale would make every later window infeasible.
    uninvested = max(1 - float(holdings.sum()), 0.0)
    if not holdings.any():
        return replace(optimizer, max_turnover=None), {}
    limit = min(optimizer.max_turnover + uninvested / 2, 1.0)
    return replace(optimizer, max_turnover=limit), {"holdings": holdings}


def _solve(
    optimizer: Any,
    rules: Rules,
    returns: pd.DataFrame,
    index: pd.Series,
    per_year: int,
    keywords: dict[str, Any],
) -> Portfolio:
    if rules.max_sharpe:
        return optimizer.max_sharpe(returns, risk_free=rules.risk_free, **keywords)
    if rules.track:
        if index.hasnans:
            raise DataError(
                f"The index has no close for {row_label(index.index[index.isna()][0])} or the "
                "row before, so it cannot be tracked. Give a fuller index."
            )
        keywords = keywords | {"track": index}
    target, at_least = rules.target_return, rules.at_least
    if rules.annual_return is not None:
        target = period_target(rules.annual_return, per_year, simple_returns=rules.simple_returns)
        at_least = True
    return optimizer.solve(
        returns,
        target_return=target,
        target_level=rules.target_level,
        at_least=at_least,
        **keywords,
    )
