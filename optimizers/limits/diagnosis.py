"""Why there is no portfolio, in words."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from sparsefolio.datafeeds.errors import listing
from sparsefolio.optimizers.errors import InfeasibleError
from sparsefolio.optimizers.estimates.market import Market
from sparsefolio.optimizers.limits.mandate import Group, Mandate, with_target
from sparsefolio.optimizers.solvers import feasibility
from sparsefolio.optimizers.solvers.kernels.compiler import Floats

Loosen = Callable[[Mandate], Mandate]


def out_of_reach(target: float, lowest: float, highest: float) -> InfeasibleError:
    fits = [name for name, count in _PERIODS.items() if lowest <= target / count <= highest]
    yearly = target >= 0.01 and target > 1.5 * highest and fits
    hint = " It looks like a yearly figure: divide it by the periods in a year." if yearly else ""
    return InfeasibleError(
        f"The target return {target:.6g} is out of reach: mean returns per period range from "
        f"{lowest:.6g} to {highest:.6g}.{hint} Choose a target in that range, or a target_level "
        "from 0 to 1."
    )


_PERIODS = {"monthly": 12, "weekly": 52, "daily": 252, "daily, in per cent": 25_200}


def clash(
    mandate: Mandate, market: Market, holdings: Any, target: Floats | None, at_least: bool
) -> InfeasibleError:
    """Name limits that cannot be met together, dropping each that the clash does not need."""

    def clashes(trial: Mandate, aim: Floats | None) -> bool:
        limits = trial.limits(market, holdings)
        if aim is None:
            return feasibility.find_assets(limits, 0.0, 0.0)[1]
        scaled = float(market.scale_means(aim)[0])
        return feasibility.find_assets(with_target(limits, at_least), scaled, scaled)[1]

    if target is not None and clashes(mandate, None):
        target = None
    names = []
    for name, loosen in list(_limits_of(mandate)):
        if clashes(loosen(mandate), target):
            mandate = loosen(mandate)
        else:
            names.append(name)
    listed = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]])) or "these assets"
    if target is None:
        return InfeasibleError(f"No portfolio meets {listed} together. Loosen one of them.")
    relation, cure = ("at least", "Lower") if at_least else ("exactly", "Use at_least, move")
    return InfeasibleError(
        f"No portfolio with {listed} has a mean return of {relation} {target[0]:.6g}. "
        f"{cure} the target, or loosen {'one of those limits' if len(names) > 1 else 'that limit'}."
    )


def _limits_of(mandate: Mandate) -> Iterator[tuple[str, Loosen]]:
    """Each limit that is set, and how to lift it."""
    for name in ("max_turnover", "include", "min_assets", "max_assets", "max_weight", "min_weight"):
        value, lifted = getattr(mandate, name), {name: getattr(Mandate(), name)}
        if value != lifted[name]:
            shown = f"={value:g}" if isinstance(value, int | float) else ""
            shown = f"={list(value)}" if name == "include" else shown
            yield name + shown, _lifting(lifted)
    for index, group in enumerate(mandate.groups):
        for name in ("min_total", "max_total", "max_assets"):
            value, lifted = getattr(group, name), {name: getattr(Group("", ()), name)}
            if value != lifted[name]:
                yield f"{name}={value:g} of group {group.name!r}", _lifting(lifted, "groups", index)
    for index, exposure in enumerate(mandate.exposures):
        for name in ("min_total", "max_total"):
            if (value := getattr(exposure, name)) is not None:
                loosen = _lifting({name: None}, "exposures", index)
                yield f"{name}={value:g} of exposure {exposure.name!r}", loosen
    if mandate.unforecast:
        barred = f"the ban on assets with no forecast ({listing(mandate.unforecast, 3)})"
        yield barred, _lifting({"unforecast": ()})


def _lifting(lifted: dict[str, Any], kind: str = "", index: int = 0) -> Loosen:
    """Of the mandate itself, or of one of its groups or exposures."""

    def loosen(mandate: Mandate) -> Mandate:
        changes = lifted
        if kind:
            parts = list(getattr(mandate, kind))
            parts[index] = replace(parts[index], **lifted)
            changes = {kind: tuple(parts)}
        return replace(mandate, **changes)

    return loosen
