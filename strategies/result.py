"""What a backtest returns."""

import math
from dataclasses import dataclass, field

import pandas as pd

from sparsefolio.optimizers import Optimizer
from sparsefolio.strategies.settings import Settings


@dataclass(frozen=True, eq=False, kw_only=True)
class BacktestResult:
    """One run of one optimizer. Tables without dates keep their row labels in place of dates.

    Attributes:
        label: The run's name, such as "LAM K=5". In a study it also says what else varies.
        optimizer: The optimizer that made the decisions.
        settings: Every keyword of the run, defaults included.
        value: From the split row on, each after that row's trades and costs.
        index_value: The index on the same rows, scaled to the starting capital, if one was given.
            It includes `index_yield`. Without an index, it is the portfolio of `track_weights`.
        weights: The portfolios chosen: decision dates by tickers.
        holdings: The drifted weights after each row's trades: rows by the tickers ever held.
            What a row lacks of 1 is cash.
        trades: One row per order: date, ticker, shares (negative for a sale), price, cost.
        decisions: By decision date: eligible (assets in that window's market), n_assets,
            expected_return, predicted_risk, realised_risk (until the next portfolio is bought;
            NaN with under two returns), lower_bound, gap, status, and the yearly
            tracking_error_in and tracking_error_out (NaN where the index has no prices).
        skipped: The windows that gave no portfolio and kept the holdings: date, cause.
        ended: Holdings sold because their series had ended: date, ticker, last_date, price.
        notes: What a reader of the figures should know, in whole sentences.
        warnings: The notes that were also raised as a `DataWarning`.
        periods_per_year: Of the rows, for annualising `returns`.
        risk_periods_per_year: Of the estimation returns, in which `decisions` gives risks.
        has_membership: Whether a membership table limited the market.
        input_hash: SHA-256 of the prices, the index and the tables given with them.
        forecasts: How `expected_returns` were given: "by ticker", "by date", "from" a function's
            name, or None.
        has_track_weights: Whether risks are measured against a portfolio's weights.
    """

    label: str
    optimizer: Optimizer
    settings: Settings
    value: pd.Series = field(repr=False)
    index_value: pd.Series | None = field(repr=False)
    weights: pd.DataFrame = field(repr=False)
    holdings: pd.DataFrame = field(repr=False)
    trades: pd.DataFrame = field(repr=False)
    decisions: pd.DataFrame = field(repr=False)
    skipped: pd.DataFrame = field(repr=False)
    ended: pd.DataFrame = field(repr=False)
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = field(repr=False)
    periods_per_year: float
    risk_periods_per_year: float
    has_membership: bool
    input_hash: str = field(repr=False)
    forecasts: str | None = None
    has_track_weights: bool = False

    @property
    def returns(self) -> pd.Series:
        """Simple returns of the rows after the split.

        The first is measured from the starting capital, so it bears the cost of the first
        purchase, and together they compound to the last value.
        """
        before = self.value.shift(1).iloc[1:].copy()
        before.iloc[:1] = self.settings.cash
        return (self.value.iloc[1:] / before - 1).rename(self.label)

    @property
    def index_returns(self) -> pd.Series | None:
        """The index's simple returns, on the same rows as `returns`."""
        return None if self.index_value is None else self.index_value.pct_change().iloc[1:]

    @property
    def annual_risk_free(self) -> float:
        """The riskless rate a year, whichever way the settings give it."""
        settings = self.settings
        if settings.annual_risk_free is not None:
            return settings.annual_risk_free
        growth = math.log1p(settings.risk_free) if settings.simple_returns else settings.risk_free
        return math.expm1(growth * self.risk_periods_per_year)

    @property
    def costs(self) -> float:
        """All that was paid for trading, in money."""
        return float(self.trades["cost"].sum())

    @property
    def turnover(self) -> pd.Series:
        """Half the value traded over the value before trading, by date, after the first buy."""
        dates = self.trades["date"]
        traded = (self.trades["shares"].abs() * self.trades["price"]).groupby(dates).sum()
        before = self.value.reindex(traded.index) + self.trades["cost"].groupby(dates).sum()
        return (traded / before / 2).iloc[1:].rename("turnover")
