"""What every optimizer offers, whatever its risk and its limits."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Literal, Self

from sparsefolio.optimizers.limits.exposure import Exposure
from sparsefolio.optimizers.limits.mandate import Group, Mandate
from sparsefolio.optimizers.models.recording import record
from sparsefolio.optimizers.results import Portfolio


@dataclass(frozen=True, kw_only=True)
class Optimizer(ABC):
    """A rule that turns returns into a portfolio. Optimizers are immutable."""

    name: ClassVar[str]
    risk_measure: ClassVar[Literal["variance", "cvar", "mad"]]
    limited: ClassVar[bool] = False
    takes_target: ClassVar[bool] = True

    @abstractmethod
    def solve(
        self,
        returns: Any,
        target_return: float | None = None,
        target_level: float | None = None,
        at_least: bool = False,
        holdings: Any = None,
        track: Any = None,
        *,
        expected_returns: Any = None,
        track_weights: Any = None,
    ) -> Portfolio:
        """The portfolio of least risk.

        Args:
            returns: A table of periods by assets, or `Moments` for a variance model.
            target_return: The mean return per period that it must have. By default, any.
            target_level: The same, from 0 to 1 along the frontier's range.
            at_least: Allow a mean above the target.
            holdings: Current weights by ticker, for `max_turnover` and `keep_within`. The rest
                is cash.
            track: An index's returns. Risk and return are then measured against it.
            expected_returns: Forecasts by ticker and per period, in place of the means. An asset
                without one is not held. With `track`, they are returns above the index's.
            track_weights: A benchmark's weights by ticker, to measure against as with `track`.

        Raises:
            InfeasibleError: No portfolio meets the limits and the target.
            SolveError: None was found, though there may be one.
        """

    @abstractmethod
    def risk_of(self, returns: Any) -> float:
        """This model's risk of one series of returns."""

    @property
    def label(self) -> str:
        return self.name

    def unconstrained(self) -> "Optimizer":
        """The same model without counts or minimum weights."""
        return self

    def check_tickers(self, tickers: Iterable[Hashable]) -> None:
        """Refuse limits that name a ticker outside these, or that lack a figure for one."""
        self._mandate().check_tickers(tickers)

    def restricted_to(self, tickers: Iterable[Hashable]) -> Self:
        """The same optimizer, with every other ticker dropped from its limits."""
        known = set(tickers)

        def restricted(value: Any) -> Any:
            if isinstance(value, Mapping):
                return {ticker: value[ticker] for ticker in value if ticker in known}
            if isinstance(value, Group):
                return replace(value, tickers=restricted(value.tickers))
            if isinstance(value, tuple):
                return [
                    restricted(v) for v in value if isinstance(v, Group | Exposure) or v in known
                ]
            return value

        return replace(self, **{name: restricted(v) for name, v in self._keywords().items()})

    def settings(self) -> dict[str, Any]:
        """The model's name and keywords, as JSON can hold them."""
        return {"model": self.name} | record(self._keywords())

    def _keywords(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _mandate(self) -> Mandate:
        names = {field.name for field in fields(Mandate)}
        return Mandate(**{name: v for name, v in self._keywords().items() if name in names})
