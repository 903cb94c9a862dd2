"""What to buy today: a portfolio as a list of orders in whole shares."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsefolio.datafeeds import DataError
from sparsefolio.datafeeds.errors import listing
from sparsefolio.strategies.settings import check_costs
from sparsefolio.strategies.trading.broker import Costs
from sparsefolio.strategies.trading.orders import Account, Order, rebalance


@dataclass(frozen=True, eq=False)
class OrderPlan:
    """Orders, and where they leave the account.

    Attributes:
        orders: Sales first: ticker, shares (negative for a sale), price, cost.
        holdings: The shares held afterwards, by ticker.
        weights: Their shares of the value afterwards, cash included.
        cash: What is left.
    """

    orders: pd.DataFrame
    holdings: pd.Series
    weights: pd.Series
    cash: float

    @property
    def costs(self) -> float:
        return float(self.orders["cost"].sum())


def plan_orders(
    weights: pd.Series,
    prices: pd.Series | pd.DataFrame,
    *,
    cash: float,
    holdings: pd.Series | Mapping[str, float] | None = None,
    cost_bps: float = 0.0,
    fee: float = 0.0,
) -> OrderPlan:
    """The orders in whole shares that a backtest would send to reach `weights`.

    Args:
        weights: By ticker, such as a `Portfolio`'s.
        prices: By ticker, or a table from which each ticker's last price is taken.
        cash: The money at hand, besides the holdings.
        holdings: The shares held now, by ticker. Those without a weight are sold.
        cost_bps: The cost of trading, in basis points of the value traded.
        fee: A fixed cost per order.
    """
    check_costs(cost_bps, fee)
    weights = pd.Series(weights, dtype=float)
    held = pd.Series({} if holdings is None else holdings, dtype=float)
    held = held.groupby(level=0, sort=False).sum(skipna=False)
    _check_amounts(weights, held, cash)
    tickers = pd.Index(list(dict.fromkeys([*weights.index[weights > 0], *held.index[held > 0]])))
    closes = _last_prices(prices, tickers)
    shares = held.reindex(tickers, fill_value=0.0).to_numpy(copy=True)
    costs = Costs(commission=cost_bps / 10_000, fee=fee)
    account = Account(
        float(cash), shares, closes, closes, lambda _, size, price: costs.getcommission(size, price)
    )
    orders = rebalance(account, weights.reindex(tickers, fill_value=0.0).to_numpy(), True)
    return _plan(account, orders, tickers)


def _check_amounts(weights: pd.Series, held: pd.Series, cash: float) -> None:
    if not (weights >= 0).all() or weights.sum() > 1 + 1e-6:
        raise ValueError("The weights must be 0 or more, and sum to at most 1.")
    if len(wrong := held.index[~np.isfinite(held) | (held < 0)]):
        raise DataError(f"The shares held must be 0 or more: correct {listing(wrong)}.")
    if not 0 <= cash < math.inf:
        raise ValueError(f"cash must be 0 or more, not {cash:g}.")
    if cash == 0 and not held.any():
        raise ValueError("There is nothing to invest. Give cash or holdings.")


def _last_prices(prices: pd.Series | pd.DataFrame, tickers: pd.Index) -> np.ndarray:
    table = prices if isinstance(prices, pd.DataFrame) else pd.DataFrame([prices])
    table = table.sort_index().reindex(columns=tickers).astype(float)
    last = table.where(table != 0).ffill().iloc[-1]
    if len(unpriced := tickers[~(np.isfinite(last) & (last > 0))]):
        raise DataError(
            f"There is no price for {listing(unpriced)}. Add it to the prices, or leave it out "
            "of the holdings."
        )
    return last.to_numpy()


def _plan(account: Account, orders: list[Order], tickers: pd.Index) -> OrderPlan:
    cash, shares = account.cash, account.shares.copy()
    for order in orders:
        cash = cash - order.shares * order.price - order.cost
        shares[order.column] += order.shares
    table = pd.DataFrame([order[1:] for order in orders], columns=Order._fields[1:], dtype=float)
    table.insert(0, "ticker", tickers[[order.column for order in orders]])
    amounts = pd.Series(shares * account.prices, tickers, name="weight")[shares > 0]
    holdings = pd.Series(shares, tickers, name="shares")[shares > 0]
    return OrderPlan(table, holdings, amounts / (cash + amounts.sum()), cash)
