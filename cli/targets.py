"""The options that say which return to aim for."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import typer
from typer import Option

from sparsefolio.cli.options import fraction

AtLeast = Annotated[
    bool,
    Option("--at-least", help="Accept a return above the target.", rich_help_panel="Target"),
]
Track = Annotated[
    bool,
    Option(
        "--track",
        help="Follow --index: measure risk and return against it.",
        rich_help_panel="Target",
    ),
]


def yearly_rate(text: str | float) -> float:
    rate = fraction(text)
    if rate >= 1 and "%" not in str(text):
        raise typer.BadParameter(f"{text} would be {rate:.0%} a year. Write {text}% or {rate:.0%}.")
    if rate <= -1:
        raise typer.BadParameter("A yearly return must be above -100%.")
    return rate


@dataclass(frozen=True)
class TargetOptions:
    """No target means the least risk, whatever the return. A backtest may repeat them."""

    panel = "Target"

    target_return: Annotated[
        list[float] | None,
        Option(parser=fraction, metavar="R", help="Mean return per period of the data: 0.2%."),
    ] = None
    target_level: Annotated[
        list[float] | None,
        Option(
            parser=fraction,
            metavar="LEVEL",
            help="From 0, the return of least variance, to 1, the highest.",
        ),
    ] = None
    annual_return: Annotated[
        list[float] | None,
        Option(parser=yearly_rate, metavar="R", help="At least this much a year: 8%."),
    ] = None
    at_least: AtLeast = False
    track: Track = False

    def __post_init__(self) -> None:
        if self.at_least and not self.count:
            raise ValueError("--at-least needs a target: --target-return or --target-level.")
        for level in self.target_level or ():
            if not 0 <= level <= 1:
                raise ValueError(f"--target-level runs from 0 to 1, so {level:g} is out of range.")

    @property
    def count(self) -> int:
        kinds = (self.target_return, self.target_level, self.annual_return)
        return sum(len(set(kind or ())) for kind in kinds)

    def keywords(self, periods_per_year: int, *, log: bool = True) -> list[dict[str, Any]]:
        """The target keywords of `solve` for each target; `[{}]` if there is none.

        `periods_per_year` and `log` describe the returns that the estimate is made from.
        """
        targets = [
            {keyword: value, "at_least": self.at_least}
            for keyword in ("target_return", "target_level")
            for value in dict.fromkeys(getattr(self, keyword) or ())
        ]
        for rate in dict.fromkeys(self.annual_return or ()):
            growth = math.log1p(rate) / periods_per_year
            targets.append(
                {"target_return": growth if log else math.expm1(growth), "at_least": True}
            )
        return targets or [{}]
