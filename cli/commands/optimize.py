"""`sparsefolio optimize`: one portfolio, and the orders that buy it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from sparsefolio.cli import console
from sparsefolio.cli.options.estimation import (
    Estimate,
    EstimationOptions,
    HoldingsFile,
    all_tickers,
    estimate,
    weights_held,
)
from sparsefolio.cli.options.models import ModelOptions
from sparsefolio.cli.options.prices import MarketOptions, load_market, warn_of_held
from sparsefolio.cli.options.sources import FileOptions
from sparsefolio.cli.options.targets import TargetOptions

if TYPE_CHECKING:
    import pandas as pd

    from sparsefolio.optimizers import Optimizer, Portfolio
    from sparsefolio.strategies import OrderPlan

FORMAT_VERSION = 1
RISKLESS = 1e-12  # a volatility below this is rounding
RISK_NAMES = {"variance": "Variance", "cvar": "CVaR", "mad": "MAD"}


@dataclass(frozen=True)
class OrderOptions:
    panel = "Orders"

    cash: Annotated[
        float | None,
        Option(metavar="AMOUNT", help="Money to invest. Prints the orders, in whole shares."),
    ] = None
    holdings: HoldingsFile = None
    cost_bps: Annotated[
        float, Option(metavar="BP", help="Cost on the value traded: 10 is 0.1%.")
    ] = 0
    fee: Annotated[float, Option(metavar="AMOUNT", help="Cost of each order.")] = 0

    def __post_init__(self) -> None:
        from sparsefolio.strategies.settings import check_costs

        check_costs(self.cost_bps, self.fee)
        if self.cash is not None and not 0 <= self.cash < math.inf:
            raise ValueError(f"--cash must be 0 or more, not {self.cash:g}.")
        if (self.cost_bps or self.fee) and not self.wanted:
            raise ValueError("--cost-bps and --fee apply to orders. Give --cash or --holdings.")

    @property
    def wanted(self) -> bool:
        return self.cash is not None or self.holdings is not None

    def shares(self, file: FileOptions) -> pd.Series:
        import pandas as pd

        from sparsefolio.datafeeds import load_holdings

        if self.holdings is None:
            return pd.Series(dtype=float)
        return load_holdings(self.holdings, decimal=file.decimal)

    def plan(self, weights: pd.Series, prices: pd.DataFrame, shares: pd.Series) -> OrderPlan:
        from sparsefolio.strategies import plan_orders

        costs = {"cost_bps": self.cost_bps, "fee": self.fee}
        return plan_orders(weights, prices, cash=self.cash or 0.0, holdings=shares, **costs)


def optimize(
    source: MarketOptions,
    models: ModelOptions,
    target: TargetOptions,
    estimation: EstimationOptions,
    orders: OrderOptions,
    json: Annotated[bool, Option("--json", help="Print JSON instead of tables.")] = False,
) -> None:
    """Find one portfolio, say how far from optimal it can be, and list what to buy."""
    _check(models, target, orders)
    shares = orders.shares(source.file)
    market = load_market(source)
    held = weights_held(market, shares, orders.cash or 0.0) if orders.wanted else None
    data = estimate(market, estimation, with_index=target.track or market.index is not None)
    (chosen,) = models.optimizers(all_tickers(market))
    optimizer, keywords = data.fit(chosen, held)
    with console.progress_bar(optimizer.label):
        portfolio = _solve(optimizer, data, target, estimation, keywords)

    weights = portfolio.weights[portfolio.weights > 0].sort_values(ascending=False, kind="stable")
    warnings = [*market.warnings, *data.warnings, *warn_of_held(market, weights.index)]
    plan = orders.plan(weights, market.prices, shares) if orders.wanted else None
    figures = _yearly_figures(portfolio, data, target)
    if json:
        about = {"settings": chosen.settings(), "periods_per_year": data.periods_per_year}
        console.print_json(
            _document(portfolio, weights, plan) | figures | about | {"warnings": warnings}
        )
        return
    console.say(f"{optimizer.label} on {data.description}\n")
    console.print_table(["Ticker", "Weight"], [(name, f"{w:.2%}") for name, w in weights.items()])
    _print_figures(optimizer, portfolio, figures, tracking=target.track)
    if plan:
        _print_orders(plan, weights, market.prices.index[-1])


def _check(models: ModelOptions, target: TargetOptions, orders: OrderOptions) -> None:
    if len(models.names) > 1 or len(set(models.max_assets or ())) > 1 or target.count > 1:
        raise ValueError(
            "optimize finds one portfolio, so it takes one --model, one --max-assets and one "
            "target. To compare several, use frontier or backtest."
        )
    if target.max_sharpe and models.names[0] not in ("lam", "markowitz"):
        raise ValueError(f"--max-sharpe works with lam and markowitz, not {models.names[0]}.")
    if models.max_turnover is not None and orders.holdings is None:
        raise ValueError("--max-turnover is measured from what you hold. Give --holdings FILE.")


def _solve(
    optimizer: Any,
    data: Estimate,
    target: TargetOptions,
    estimation: EstimationOptions,
    keywords: dict[str, Any],
) -> Portfolio:
    from sparsefolio.optimizers import InfeasibleError

    if target.max_sharpe:
        return optimizer.max_sharpe(data.sample, risk_free=target.risk_free or 0.0, **keywords)
    aim = target.keywords(data.periods_per_year, simple_returns=estimation.simple_returns)
    track = data.index_returns if target.track else None
    try:
        return optimizer.solve(data.sample, track=track, **aim, **keywords)
    except InfeasibleError as error:
        if not target.annual_return:
            raise
        raise InfeasibleError(
            f"{error} ({100 * target.annual_return[0]:g}% a year is {aim['target_return']:.6g} a "
            f"period, at {data.periods_per_year} periods a year.)"
        ) from error


def _yearly_figures(
    portfolio: Portfolio, data: Estimate, target: TargetOptions
) -> dict[str, float]:
    """In sample, and of the portfolio itself even where the risk is measured against an index."""
    from sparsefolio.optimizers import Moments

    weights, sample, per_year = portfolio.weights, data.sample, data.periods_per_year
    figures = {}
    if isinstance(sample, Moments):
        mean, variance = weights @ sample.mean, weights @ sample.covariance @ weights
    else:
        returns: Any = sample @ weights
        mean, variance = returns.mean(), returns.var()
        if data.index_returns is not None:
            figures["tracking_error"] = (returns - data.index_returns).std() * math.sqrt(per_year)
    volatility = math.sqrt(max(variance, 0.0) * per_year)
    excess = (mean - (target.risk_free or 0.0)) * per_year
    sharpe = excess / volatility if volatility > RISKLESS else math.nan
    return {"yearly_mean": mean * per_year, "volatility": volatility, "sharpe": sharpe} | figures


def _document(portfolio: Portfolio, weights: pd.Series, plan: OrderPlan | None) -> dict[str, Any]:
    fields = ("risk", "expected_return", "lower_bound", "gap", "status")
    document = {"format_version": FORMAT_VERSION, "weights": weights.to_dict()}
    document |= {name: getattr(portfolio, name) for name in fields}
    if plan:
        document["orders"] = plan.orders.to_dict("records")
        document |= {"costs": plan.costs, "cash_left": plan.cash}
    return document


def _print_figures(
    optimizer: Optimizer, portfolio: Portfolio, figures: dict[str, float], *, tracking: bool
) -> None:
    against = " against the index" if tracking else ""
    yearly = "mean {yearly_mean:.2%}, volatility {volatility:.2%}, Sharpe ratio {sharpe:.2f}"
    lines = {
        f"Mean return{against}": f"{portfolio.expected_return:.4%} a period",
        f"{RISK_NAMES[optimizer.risk_measure]}{against}": f"{portfolio.risk:.6g} a period",
        "Yearly, in sample": yearly.format(**figures),
    }
    if "tracking_error" in figures:
        lines["Tracking error"] = f"{figures['tracking_error']:.2%} a year, in sample"
    if optimizer.takes_target:
        lines["Status"] = _status(portfolio)
    console.say()
    for name, text in lines.items():
        console.say(f"{name:<{max(map(len, lines))}}  {text}")


def _status(portfolio: Portfolio) -> str:
    if portfolio.status == "optimal":
        return "optimal, proved"
    return (
        f"feasible: no portfolio has a risk below {portfolio.lower_bound:.6g}, "
        f"a gap of {portfolio.gap:.2%}"
    )


def _print_orders(plan: OrderPlan, weights: pd.Series, date: object) -> None:
    from sparsefolio.datafeeds.errors import listing
    from sparsefolio.datafeeds.periods import row_label

    rows = [
        (
            "Buy" if order["shares"] > 0 else "Sell",
            order["ticker"],
            f"{abs(order['shares']):,.10g}",
            f"{order['price']:,.{2 if order['price'] >= 1 else 4}f}",
            f"{abs(order['shares']) * order['price']:,.2f}",
            f"{order['cost']:,.2f}",
            f"{plan.weights.get(order['ticker'], 0.0):.2%}",
        )
        for order in plan.orders.to_dict("records")
    ]
    console.say()
    if rows:
        headers = ["Order", "Ticker", "Shares", "Price", "Value", "Cost", "Weight after"]
        title = f"Orders at the closes of {row_label(date)}:"
        console.print_table(headers, rows, title=title, text_columns=2)
    else:
        console.say("No orders.")
    console.say(f"\nCosts {plan.costs:,.2f}. Cash left {plan.cash:,.2f}.")
    if len(missed := weights.index.difference(plan.holdings.index)):
        console.warn(f"The money buys no whole share of {listing(missed)}.")
