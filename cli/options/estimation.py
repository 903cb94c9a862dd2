"""What `optimize` and `frontier` solve from: the window that ends on the last row of the prices.

It is cut by the backtests' own rules, so `optimize` gives what a backtest would buy on that row.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from sparsefolio.cli import console

if TYPE_CHECKING:
    import pandas as pd

    from sparsefolio.cli.options.prices import Market
    from sparsefolio.optimizers import Moments, Optimizer

Carry = Annotated[
    int | None,
    Option(metavar="ROWS", help="How long a missing price is carried.", show_default="5"),
]
WeeklyReturns = Annotated[
    bool, Option("--weekly-returns", help="Estimate on weekly returns from daily prices.")
]
SimpleReturns = Annotated[
    bool, Option("--simple-returns", help="Estimate on simple returns, not log returns.")
]
HoldingsFile = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        exists=True,
        dir_okay=False,
        help="What you hold now: a CSV of ticker and shares.",
    ),
]


@dataclass(frozen=True)
class EstimationOptions:
    """Each field is `backtest`'s keyword of the same name."""

    panel = "Estimation"

    window: Annotated[
        int | None, Option(metavar="N", help="Use only the last N returns.", show_default="all")
    ] = None
    carry: Carry = None
    weekly_returns: WeeklyReturns = False
    simple_returns: SimpleReturns = False

    def given(self) -> dict[str, Any]:
        return {
            k: value for k, value in vars(self).items() if value is not None and value is not False
        }


@dataclass(frozen=True, eq=False)
class Estimate:
    """The returns of the assets with a full window, or the moments of an OR-Library port file."""

    sample: pd.DataFrame | Moments
    tickers: pd.Index
    periods_per_year: float
    description: str
    index_returns: pd.Series | None = None
    warnings: tuple[str, ...] = ()

    def fit(self, optimizer: Any, holdings: pd.Series | None) -> tuple[Optimizer, dict[str, Any]]:
        """The optimizer for these assets, and `holdings=` for it if it limits turnover."""
        import pandas as pd

        from sparsefolio.optimizers.models.limited import LimitedModel
        from sparsefolio.strategies.policy.decisions import for_window

        for ticker in optimizer.include if isinstance(optimizer, LimitedModel) else ():
            if ticker not in self.tickers:
                raise ValueError(
                    f"{ticker} must be held, but lacks a full window of prices. Give a later "
                    "--start or a shorter --window."
                )
        held = pd.Series(dtype=float) if holdings is None else holdings
        return for_window(optimizer, held.reindex(self.tickers, fill_value=0.0))


def estimate(market: Market, options: EstimationOptions, *, with_index: bool) -> Estimate:
    if market.moments is None or options.given() or with_index:
        return _from_prices(market, options, with_index)  # which explains that moments will not do
    from sparsefolio.datafeeds.periods import WEEKS_PER_YEAR
    from sparsefolio.optimizers import Moments

    mean, covariance = market.moments.mean, market.moments.covariance
    description = f"{market.name}: the weekly moments of {len(mean)} assets"
    return Estimate(Moments(mean, covariance), mean.index, WEEKS_PER_YEAR, description)


def all_tickers(market: Market) -> pd.Index:
    return market.prices.columns if market.moments is None else market.moments.mean.index


def weights_held(market: Market, shares: pd.Series, cash: float = 0.0) -> pd.Series:
    """Each holding's part of the account's value, at the last prices."""
    from sparsefolio.datafeeds.errors import listing

    last = market.prices.ffill().iloc[-1].dropna()
    if not market.real_prices:
        raise ValueError(f"Shares and cash need prices, and {market.name} holds returns.")
    shares = shares[shares != 0]
    if len(unpriced := shares.index.difference(last.index)):
        raise ValueError(
            f"The holdings name {listing(unpriced)}, with no price in {market.name}. Add the "
            "prices, or leave them out of the holdings."
        )
    amounts = shares * last[shares.index]
    if not amounts.sum() + cash > 0:
        raise ValueError("There is nothing to invest. Give --cash, or --holdings with shares.")
    return amounts / (amounts.sum() + cash)


def _from_prices(market: Market, options: EstimationOptions, with_index: bool) -> Estimate:
    import numpy as np
    import pandas as pd

    from sparsefolio.datafeeds.errors import counted, listing
    from sparsefolio.datafeeds.periods import frequency_of, row_label
    from sparsefolio.strategies.policy.history import History
    from sparsefolio.strategies.policy.schedule import returns_per_year, window_rows
    from sparsefolio.strategies.policy.window import period_returns
    from sparsefolio.strategies.settings import FEWEST_RETURNS, Rules

    prices, rules = market.prices, Rules(**options.given())
    if rules.weekly_returns and (frequency := frequency_of(prices.index).name) != "daily":
        raise ValueError(f"--weekly-returns needs daily prices, and these are {frequency}.")
    rows = window_rows(prices.index, rules)
    if len(rows) <= (needed := rules.window or FEWEST_RETURNS):
        raise ValueError(
            f"{market.name} gives {counted(len(rows) - 1, 'return')}, and the estimate needs "
            f"{needed}. Give more dates{', or a shorter --window' if rules.window else ''}."
        )
    history = History(prices.columns, rules.carry)
    for date, closes in zip(prices.index, prices.to_numpy(), strict=True):
        history.append(date, closes, np.nan)
    complete, dates = history.complete_since(rows[0]), prices.index[rows]
    span = f"from {row_label(dates[0])} to {row_label(dates[-1])}"
    advice = "Choose other dates with --start, --end or --window."
    if not complete.any():
        raise ValueError(f"No asset has prices all the way {span}. {advice}")
    warnings = []
    if len(short := prices.columns[~complete]):
        warnings.append(f"Left out for lack of prices {span}: {listing(short)}. {advice}")
        console.warn(warnings[-1])

    tickers = prices.columns[complete]
    returns = pd.DataFrame(
        period_returns(history.closes(rows, complete), rules), dates[1:], tickers
    )
    index_returns = None
    if with_index:
        index_closes = _index_closes(market, int(rows[0]), rules.carry).to_numpy()[rows]
        index_returns = pd.Series(period_returns(index_closes, rules), dates[1:])
    kind = "simple return" if rules.simple_returns else "log return"
    return Estimate(
        returns,
        tickers,
        returns_per_year(prices.index, rules),
        f"{market.name}: {counted(len(tickers), 'asset')}, {counted(len(returns), kind)} {span}",
        index_returns,
        tuple(warnings),
    )


def _index_closes(market: Market, first_row: int, carry: int) -> pd.Series:
    from sparsefolio.datafeeds.alignment import align_index

    if market.index is None:
        raise ValueError("--track needs an index to follow. Give --index.")
    aligned = align_index(market.index.dropna(), market.prices, first=first_row, carry=carry)
    for note in aligned.notes:
        console.notice(note)
    return aligned.closes
