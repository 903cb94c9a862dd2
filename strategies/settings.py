"""The settings of a backtest: when to decide, on what data, and what trading costs."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from sparsefolio.strategies.trading.lot_sizes import check_order_value, plain_lot_size

CALENDAR_MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}
TARGETS = (
    "target_return",
    "target_level",
    "annual_return",
    "max_sharpe",
    "max_risk",
    "max_volatility",
)
DEFAULT_CARRY = 5
FEWEST_RETURNS = 2


@dataclass(frozen=True, kw_only=True)
class Rules:
    """What a strategy does, whichever broker it trades through.

    Attributes:
        target_return: The mean return asked for, per period of the estimation returns.
        target_level: A target from 0 to 1 along each window's frontier.
        annual_return: At least this much a year (0.08 for 8%).
        at_least: Whether a return above the target will do.
        max_sharpe: Choose the best Sharpe ratio instead of the least risk.
        risk_free: The rate of `max_sharpe` and of a report's Sharpe ratios, like `target_return`
            per period.
        track: Measure risk and return against the index.
        split: The last in-sample date, or row label if the table has no dates.
        rebalance: None to hold, a number of rows, "monthly", "quarterly" or "yearly".
        window: The number of returns in each estimate. None is all so far.
        lag: Rows between a decision and its trades.
        carry: Rows for which a missing price is carried forward before its series has ended.
        weekly_returns: Estimate on weekly returns, from daily prices.
        simple_returns: Estimate on simple returns instead of log returns.
        whole_shares: Trade whole shares only.
        annual_risk_free: The riskless rate a year (0.04 for 4%), in place of `risk_free`.
        periods_per_year: How many rows make a year. By default it is read from the dates.
        keep_frozen: Let an asset be held although its price has stopped moving.
        max_risk: Choose the most return for at most this risk, in the units of `Portfolio.risk`.
        max_volatility: The same as a yearly volatility, or tracking error, for variance models.
        lot_size: Trade whole lots of this many shares: a number, or a mapping by ticker.
        min_order_value: Send no order worth less, unless it closes a position.
    """

    target_return: float | None = None
    target_level: float | None = None
    annual_return: float | None = None
    at_least: bool = False
    max_sharpe: bool = False
    risk_free: float = 0.0
    track: bool = False
    split: str | datetime.date | int | None = None
    rebalance: int | str | None = None
    window: int | None = None
    lag: int = 0
    carry: int = DEFAULT_CARRY
    weekly_returns: bool = False
    simple_returns: bool = False
    whole_shares: bool = False
    annual_risk_free: float | None = None
    periods_per_year: float | None = None
    keep_frozen: bool = False
    max_risk: float | None = None
    max_volatility: float | None = None
    lot_size: Any = None
    min_order_value: float = 0.0

    def __post_init__(self) -> None:
        if isinstance(self.track, pd.Series | pd.DataFrame):
            raise ValueError("To track an index in a backtest, pass it as index=, with track=True.")
        for field in fields(self):
            if field.type is bool:
                self._flag(field.name)
        self._check_target()
        self._check_rates()
        self._count("lag", least=0)
        self._count("carry", least=0)
        if self.window is not None:
            self._count("window", least=FEWEST_RETURNS)
        if not isinstance(self.rebalance, str | None):
            self._count("rebalance", least=1)
        elif self.rebalance not in (None, *CALENDAR_MONTHS):
            raise ValueError(
                f"rebalance={self.rebalance!r} is not a schedule. Give a number of rows, "
                "'monthly', 'quarterly' or 'yearly'."
            )
        object.__setattr__(self, "split", _plain_split(self.split))
        object.__setattr__(self, "lot_size", plain_lot_size(self.lot_size))
        check_order_value(self.min_order_value)
        self._number("min_order_value")

    @property
    def counts_shares(self) -> bool:
        """Whether the level of a price matters, and not only its returns."""
        return self.whole_shares or self.lot_size is not None

    @property
    def targets(self) -> list[str]:
        """The names of the targets that are set: one at most."""
        values = {name: getattr(self, name) for name in TARGETS}
        return [name for name, value in values.items() if value is not None and value is not False]

    def as_dict(self) -> dict[str, Any]:
        """The keywords that give these settings, ready for JSON."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def period_rate(self, yearly: Any, per_year: float) -> Any:
        """The estimation return that compounds to a yearly rate, or to each of a table's."""
        return period_rate(yearly, per_year, simple_returns=self.simple_returns)

    def period_risk_free(self, per_year: float) -> float:
        """The riskless rate as an estimation return, whichever way it was given."""
        if self.annual_risk_free is None:
            return self.risk_free
        return float(self.period_rate(self.annual_risk_free, per_year))

    def _check_rates(self) -> None:
        self._number("risk_free")
        self._yearly_rate("annual_risk_free")
        if self.risk_free and self.annual_risk_free is not None:
            raise ValueError("risk_free and annual_risk_free exclude each other. Give one of them.")
        if self.periods_per_year is not None:
            self._number("periods_per_year")
            if self.periods_per_year <= 0:
                raise ValueError(
                    f"periods_per_year must be above 0, not {self.periods_per_year:g}."
                )
            if float(self.periods_per_year).is_integer():
                object.__setattr__(self, "periods_per_year", int(self.periods_per_year))

    def _check_target(self) -> None:
        for name in set(self.targets) - {"max_sharpe"}:
            self._number(name)
        if len(self.targets) > 1:
            raise ValueError(f"{' and '.join(self.targets)} exclude each other. Give one of them.")
        if self.target_level is not None and not 0 <= self.target_level <= 1:
            raise ValueError(f"target_level must be from 0 to 1, not {self.target_level:g}.")
        if self.annual_return is not None and self.annual_return <= -1:
            raise ValueError(f"annual_return must be above -1, not {self.annual_return:g}.")
        self._yearly_rate("max_volatility", most=3)
        if self.max_volatility is not None and self.max_volatility <= 0:
            raise ValueError(f"max_volatility must be above 0, not {self.max_volatility:g}.")
        if self.max_sharpe and self.track:
            raise ValueError("max_sharpe and track exclude each other. Give one of them.")

    # The checks store plain Python values, so that 0, 0.0 and numpy's 0 name the same saved run.

    def _flag(self, name: str) -> None:
        value = getattr(self, name)
        if not pd.api.types.is_bool(value):
            raise ValueError(f"{name} must be True or False, not a {type(value).__name__}.")
        object.__setattr__(self, name, bool(value))

    def _count(self, name: str, least: int) -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
            raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}.")
        object.__setattr__(self, name, int(value))

    def _number(self, name: str) -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise ValueError(f"{name} must be a finite number, not {value!r}.")
        object.__setattr__(self, name, float(value))

    def _yearly_rate(self, name: str, most: float = 1) -> None:
        if getattr(self, name) is not None:
            self._number(name)
            if not -1 < (rate := getattr(self, name)) < most:
                raise ValueError(f"{name}={rate:g} would be {rate:.0%} a year. Write 0.04 for 4%.")


@dataclass(frozen=True, kw_only=True)
class Settings(Rules):
    """The rules, and the broker that `backtest` sets up for them.

    Attributes:
        cash: The starting capital.
        cost_bps: The cost of trading, in basis points of the value traded.
        fee: A fixed cost per order.
        index_yield: The dividends a year that the index leaves out, to be added to it. 0 says
            that it has them already.
    """

    cash: float = 100_000.0
    cost_bps: float = 0.0
    fee: float = 0.0
    index_yield: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("cash", "cost_bps", "fee"):
            self._number(name)
        if self.cash <= 0:
            raise ValueError(f"cash must be above 0, not {self.cash:g}.")
        check_costs(self.cost_bps, self.fee)
        self._yearly_rate("index_yield")

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Settings":
        """From a caller's keywords, naming any that a backtest does not have."""
        names = [field.name for field in fields(cls)]
        for unknown in sorted(keywords.keys() - set(names))[:1]:
            raise TypeError(
                f"A backtest has no setting {unknown!r}. Limits go to the optimizer, and the "
                f"settings are {', '.join(names)}."
            )
        return cls(**keywords)


def period_rate(yearly: Any, per_year: float, *, simple_returns: bool) -> Any:
    """The mean return per period that compounds to a yearly one, or to each of a table's."""
    # numpy's logarithm can differ in the last bit from one processor to another.
    maths: Any = math if isinstance(yearly, Real) else np
    growth = maths.log1p(yearly) / per_year
    return maths.expm1(growth) if simple_returns else growth


def check_costs(cost_bps: float, fee: float) -> None:
    """Refuse costs that no broker charges."""
    if not 0 <= cost_bps <= 5000:
        raise ValueError(f"cost_bps must be from 0 to 5000 (10 is 0.1%), not {cost_bps:g}.")
    if not 0 <= fee < math.inf:
        raise ValueError(f"fee must be 0 or more, not {fee:g}.")


def _plain_split(split: Any) -> str | int | None:
    if split is None:
        return None
    if isinstance(split, Integral) or (isinstance(split, str) and _is_row_number(split)):
        return int(split)
    try:
        moment = pd.Timestamp(split).tz_localize(None)
    except (TypeError, ValueError):
        moment = None
    if moment is None or pd.isna(moment):
        raise ValueError(f"split={split!r} is not a date. Write it like 2007-03-26.")
    return moment.isoformat().removesuffix("T00:00:00")


def _is_row_number(text: str) -> bool:
    return text.isdecimal() and len(text) < len("20070326")
