"""`sparsefolio frontier`: the least risk at each return, for each model and each K."""

from __future__ import annotations

from contextlib import nullcontext
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from sparsefolio.cli import console
from sparsefolio.cli.options.models import ModelOptions
from sparsefolio.cli.options.parsing import Scheduler, check_out_folder, fraction
from sparsefolio.cli.options.prices import warn_of_held
from sparsefolio.cli.options.sample import SampleOptions, estimate
from sparsefolio.cli.options.targets import AtLeast, Track
from sparsefolio.cli.options.trading import HoldingsFile, load_positions

if TYPE_CHECKING:
    from sparsefolio.optimizers import Frontier, Optimizer

    Traced = list[tuple[Optimizer, Frontier]]


def frontier(
    sample: SampleOptions,
    models: ModelOptions,
    points: Annotated[
        int | None,
        Option(
            metavar="N",
            min=2,
            help="Targets, from the return of least variance to the highest.",
            show_default="500",
            rich_help_panel="Target",
        ),
    ] = None,
    targets: Annotated[
        str | None,
        Option(
            metavar="RETURNS",
            help="Your own instead, per period: 0.1%,0.2%,0.3%.",
            rich_help_panel="Target",
        ),
    ] = None,
    at_least: AtLeast = False,
    track: Track = False,
    holdings: HoldingsFile = None,
    out: Annotated[
        Path, Option(metavar="DIR", help="The folder for the page and its CSV files.")
    ] = Path("out", "frontier"),
    scheduler: Scheduler = None,
) -> None:
    """Trace the least risk at each return. Repeat --model and --max-assets to compare."""
    from sparsefolio.reports import write_frontier_report
    from sparsefolio.strategies import open_executor

    _check(sample, models, holdings)
    check_out_folder(out)
    keywords = _grid(points, targets) | {"at_least": at_least}
    source, data = sample.source, estimate(sample, {"track": track})
    market = data.market
    held = load_positions(market, source, holdings).weights if holdings else None
    if source.index and not track:
        console.notice("A frontier uses --index only with --track.")
    fitted = [data.fit(one, held) for one in models.optimizers(data.universe, source.file)]
    optimizers = [optimizer for optimizer, _ in fitted]
    keywords |= fitted[0][1]

    with data.vetted():
        with open_executor(scheduler) if scheduler else nullcontext() as executor:
            traced = _trace(optimizers, data.sample, keywords | {"executor": executor})
        twins = _trace(_missing_twins(optimizers), data.sample, keywords)

    ever_held = [name for _, one in traced for name in one.weights.columns[one.weights.max() > 0]]
    warnings = [*data.warnings, *warn_of_held(market, ever_held)]
    page = write_frontier_report(
        traced,
        out,
        twins=twins,
        title=market.name,
        at_least=at_least,
        warnings=warnings,
        periods_per_year=data.periods_per_year,
    )
    console.say(f"{data.description}\n")
    _print_summary(traced)
    console.say(f"\nReport: {page.absolute()}")


def _check(sample: SampleOptions, models: ModelOptions, holdings: Path | None) -> None:
    sample.check_models(models)
    source = sample.source
    if sample.factor_model and not (
        source.prices or source.tickers or sample.outlook.expected_returns
    ):
        raise ValueError("A frontier of a --factor-model needs --expected-returns, or prices.")
    if models.keep_within is not None:
        raise ValueError("A frontier shows the least risk. Use --keep-within with optimize.")
    if "equal" in models.names:
        raise ValueError("Equal weight has no frontier. Leave out --model equal.")
    if (models.max_turnover is None) != (holdings is None):
        raise ValueError("On a frontier, --max-turnover and --holdings go together. Give both.")


def _grid(points: int | None, targets: str | None) -> dict[str, Any]:
    if points and targets:
        raise ValueError("--points and --targets exclude each other. Give one of them.")
    if targets is not None:
        return {"targets": sorted({fraction(text) for text in targets.split(",")})}
    return {"points": points} if points else {}


def _trace(optimizers: list[Any], sample: Any, keywords: dict[str, Any]) -> Traced:
    """All the K of one model come from a single pass."""
    traced: Traced = []
    for _, same_model in groupby(optimizers, key=type):
        family = list(same_model)
        with console.progress_bar(", ".join(one.label for one in family)) as progress:
            if len(family) == 1:
                traced.append(
                    (family[0], family[0].frontier(sample, progress=progress, **keywords))
                )
                continue
            largest = max(family, key=lambda one: one.max_assets)
            sizes = [one.max_assets for one in family]
            by_size = largest.frontiers(sample, sizes=sizes, progress=progress, **keywords)
            traced += [(one, by_size[one.max_assets]) for one in family]
    return traced


def _missing_twins(optimizers: list[Optimizer]) -> list[Optimizer]:
    """The unconstrained models that were not asked for, against which the page plots each K."""
    present = {one.risk_measure for one in optimizers if not one.limited}
    wanting = {one.risk_measure: one for one in optimizers if one.risk_measure not in present}
    return [one.unconstrained() for one in wanting.values()]


def _print_summary(traced: Traced) -> None:
    statuses = ("optimal", "feasible", "infeasible", "unknown")
    rows = []
    for optimizer, one in traced:
        points = one.to_frame()
        counts = [(points["status"] == status).sum() for status in statuses]
        worst_gap = f"{points['gap'].max():.2%}" if points["gap"].notna().any() else "-"
        rows.append([optimizer.label, len(points), *counts, points["efficient"].sum(), worst_gap])
    headers = ["Frontier", "Points", *map(str.capitalize, statuses), "Efficient", "Worst gap"]
    console.print_table(headers, rows)
