"""The options that choose and limit the optimizers, and the optimizers that they describe.

An option that was not given is None, so that the defaults live in the optimizers alone.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Option

from sparsefolio.cli import console
from sparsefolio.cli.options.parsing import flag_of, fraction

if TYPE_CHECKING:
    from sparsefolio.optimizers import Group, Optimizer

# The keys of optimizers.MODELS, which --help cannot afford to import.
ModelName = StrEnum("ModelName", "lam lacvar lamad markowitz cvar mad equal")
Effort = Literal["search", "balanced", "prove"]


@dataclass(frozen=True)
class GroupOptions:
    """Limits on sectors, countries or any other groups of tickers."""

    panel = "Groups"

    groups: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE",
            exists=True,
            dir_okay=False,
            help="A CSV of ticker and group. Repeat for sectors and countries.",
        ),
    ] = None
    group_min_total: Annotated[
        list[str] | None,
        Option(metavar="[GROUP=]W", help="Least total weight of every group, or of one."),
    ] = None
    group_max_total: Annotated[
        list[str] | None,
        Option(metavar="[GROUP=]W", help="Most total weight of every group, or of one."),
    ] = None
    group_max_assets: Annotated[
        list[str] | None,
        Option(metavar="[GROUP=]N", help="Most assets held in every group, or in one."),
    ] = None

    def __post_init__(self) -> None:
        limited = any(self._limits().values())
        if limited and not self.groups:
            raise ValueError("A limit on groups needs --groups FILE, a CSV of ticker and group.")
        if self.groups and not limited:
            raise ValueError(
                "--groups limits nothing by itself. Add --group-min-total, --group-max-total "
                "or --group-max-assets."
            )

    def build(self, tickers: list[str]) -> list[Group]:
        """The groups that have a limit, among the market's `tickers`."""
        from sparsefolio.datafeeds.errors import listing
        from sparsefolio.optimizers import Group

        members = [group for file in self.groups or () for group in _read_groups(file, tickers)]
        names = [name for name, _ in members]
        limits = {keyword: _spread(given, names) for keyword, given in self._limits().items()}
        if unknown := {name for limit in limits.values() for name in limit}.difference(names):
            raise ValueError(
                f"No ticker of the market is in the group {listing(sorted(unknown))}. "
                f"The groups are {listing(names, limit=20)}."
            )
        groups = []
        for name, group_tickers in members:
            own: dict[str, Any] = {
                key: limit[name] for key, limit in limits.items() if name in limit
            }
            if own:
                groups.append(Group(name, group_tickers, **own))
        return groups

    def _limits(self) -> dict[str, dict[str | None, float]]:
        counts = _by_name("group_max_assets", self.group_max_assets)
        if any(count != int(count) for count in counts.values()):
            raise ValueError("--group-max-assets takes whole numbers.")
        return {
            "min_total": _by_name("group_min_total", self.group_min_total),
            "max_total": _by_name("group_max_total", self.group_max_total),
            "max_assets": {name: int(count) for name, count in counts.items()},
        }


@dataclass(frozen=True)
class SolverOptions:
    """How hard to work. Each field is the optimizers' keyword of the same name."""

    panel = "Solver"

    effort: Annotated[
        Effort | None,
        Option(
            metavar="LEVEL",
            help="search: no proof. balanced: a fixed budget of proof. prove: until optimal.",
            show_default="balanced",
        ),
    ] = None
    time_limit: Annotated[
        float | None,
        Option(metavar="SECONDS", help="For one portfolio, frontier or backtest decision."),
    ] = None
    solver: Annotated[
        str | None,
        Option(metavar="NAME", help="auto, native, or a CVXPY solver: highs.", show_default="auto"),
    ] = None
    beam: Annotated[
        str | None, Option(metavar="N|all", help="Sets that LAM's search keeps at each size.")
    ] = None
    relative_gap: Annotated[
        float | None,
        Option(parser=fraction, metavar="GAP", help="End a proof here.", show_default="1e-6"),
    ] = None
    absolute_gap: Annotated[
        float | None, Option(metavar="RISK", help="Or here, in units of risk.", show_default="0")
    ] = None
    threads: Annotated[
        int | None, Option(metavar="N", help="Worker threads.", show_default="all cores")
    ] = None

    def keywords(self) -> dict[str, Any]:
        keywords = {name: value for name, value in vars(self).items() if value is not None}
        if self.beam is not None:
            beam = str(self.beam).lower()
            if not (beam.isdecimal() or beam in ("all", "none")):
                raise ValueError(f"--beam takes a whole number or 'all', not {self.beam!r}.")
            keywords["beam"] = int(beam) if beam.isdecimal() else None
        return keywords


@dataclass(frozen=True)
class ModelOptions:
    """Which optimizers to run: every --model, and for the limited ones every --max-assets."""

    panel = "Model"

    model: Annotated[
        list[ModelName] | None,
        Option(
            metavar="NAME",
            case_sensitive=False,
            help="Limited: lam, lacvar, lamad. Unconstrained: markowitz, cvar, mad. "
            "Baseline: equal.",
            show_default="lam",
        ),
    ] = None
    max_assets: Annotated[
        list[int] | None, Option(metavar="K", help="Most assets to hold.", show_default="10")
    ] = None
    min_assets: Annotated[int | None, Option(metavar="N", help="Fewest assets to hold.")] = None
    min_weight: Annotated[
        list[str] | None,
        Option(
            metavar="[TICKER=]W",
            help="Least weight of any asset held, or of one: 2%, AAPL=0.05.",
            show_default="1%",
        ),
    ] = None
    max_weight: Annotated[
        list[str] | None,
        Option(metavar="[TICKER=]W", help="Most weight, likewise.", show_default="100%"),
    ] = None
    include: Annotated[
        list[str] | None, Option(metavar="TICKERS", help="Must be held: AAPL,MSFT.")
    ] = None
    max_turnover: Annotated[
        float | None,
        Option(parser=fraction, metavar="SHARE", help="Most of the holdings to replace: 20%."),
    ] = None
    tail: Annotated[
        float | None,
        Option(
            parser=fraction,
            metavar="SHARE",
            help="The worst periods that CVaR averages.",
            show_default="5%",
        ),
    ] = None
    covariance: Annotated[
        Literal["sample", "ledoit-wolf"] | None,
        Option(
            metavar="NAME",
            help="sample, or ledoit-wolf, which suits more assets than periods.",
            show_default="sample",
        ),
    ] = None
    grouping: GroupOptions = field(default_factory=GroupOptions)
    solving: SolverOptions = field(default_factory=SolverOptions)

    def __post_init__(self) -> None:
        """Refuse, before any data is loaded, an option that none of the models would use."""
        from sparsefolio.optimizers import MODELS

        others = {
            "max_assets": self.max_assets,
            "groups": self.grouping.groups,
            "group_max_assets": self.grouping.group_max_assets,
        }
        for option in [*self._keywords([]), *(name for name in others if others[name])]:
            # A model that counts assets can count a group's.
            keyword = option.removeprefix("group_")
            takers = [name for name, model in MODELS.items() if keyword in _keywords_of(model)]
            if not set(takers).intersection(self.names):
                raise ValueError(
                    f"{flag_of(option)} does not apply to --model {' or '.join(self.names)}. "
                    f"Leave it out, or choose from {', '.join(takers)}."
                )

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(map(str, self.model or [ModelName.lam])))

    def optimizers(self, tickers: Iterable[str]) -> list[Optimizer]:
        """One optimizer for each combination, with the keywords that apply to it."""
        from sparsefolio.optimizers import LAM, MODELS

        tickers = list(tickers)
        keywords = self._keywords(tickers)
        groups = self.grouping.build(tickers)
        uncounted = LAM(groups=groups).unconstrained().groups
        sizes = [{"max_assets": size} for size in dict.fromkeys(self.max_assets or ())]
        optimizers = []
        for model in (MODELS[name] for name in self.names):
            own = {key: value for key, value in keywords.items() if key in _keywords_of(model)}
            if groups and "groups" in _keywords_of(model):
                own["groups"] = groups if model.limited else uncounted
            for size in sizes if sizes and model.limited else [{}]:
                optimizer = model(**own, **size)
                optimizer.check_tickers(tickers)
                optimizers.append(optimizer)
        return optimizers

    def _keywords(self, tickers: list[str]) -> dict[str, Any]:
        include = [name.strip() for text in self.include or () for name in text.split(",")]
        keywords = {
            "min_assets": self.min_assets,
            "min_weight": _bound(_by_name("min_weight", self.min_weight), tickers),
            "max_weight": _bound(_by_name("max_weight", self.max_weight), tickers),
            "include": tuple(dict.fromkeys(filter(None, include))) or None,
            "max_turnover": self.max_turnover,
            "tail": self.tail,
            "covariance": self.covariance,
        }
        given = {keyword: value for keyword, value in keywords.items() if value is not None}
        return given | self.solving.keywords()


def _keywords_of(model: type[Optimizer]) -> set[str]:
    return {keyword.name for keyword in fields(model) if keyword.init}


def _by_name(keyword: str, texts: list[str] | None) -> dict[str | None, float]:
    """Read repeats of NAME=VALUE. A value without a name is for all, and is kept under None."""
    values: dict[str | None, float] = {}
    for text in texts or ():
        name, _, number = str(text).rpartition("=")  # a ticker may hold "=", as GC=F does
        key = name.strip() or None
        if key in values:
            raise ValueError(f"{flag_of(keyword)} is given twice for {key or 'all'}. Keep one.")
        try:
            values[key] = fraction(number)
        except typer.BadParameter as error:
            raise ValueError(f"{flag_of(keyword)} {text}: {error.message}") from None
    return values


def _spread(values: dict[str | None, float], names: list[str]) -> dict[str, float]:
    """Give the value for all to every one of `names` that has none of its own."""
    common = dict.fromkeys(names, values[None]) if None in values else {}
    return common | {name: value for name, value in values.items() if name is not None}


def _bound(values: dict[str | None, float], tickers: list[str]) -> float | dict[str, float] | None:
    return _spread(values, tickers) if values.keys() - {None} else values.get(None)


def _read_groups(file: Path, tickers: list[str]) -> list[tuple[str, list[str]]]:
    """Each group's members. The file may cover a wider market, but should not a narrower one."""
    from sparsefolio.datafeeds import load_groups
    from sparsefolio.datafeeds.errors import listing

    group_of = dict(load_groups(file))
    members: dict[str, list[str]] = {}
    for ticker in tickers:
        if ticker in group_of:
            members.setdefault(group_of[ticker], []).append(ticker)
    if not members:
        raise ValueError(f"{file} names no ticker of the market, which has {listing(tickers)}.")
    if loose := [ticker for ticker in tickers if ticker not in group_of]:
        console.warn(f"{file} gives no group for {listing(loose)}, so no group limit holds them.")
    return list(members.items())
