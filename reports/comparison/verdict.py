"""The answer in plain words: what the comparison page and the command line say first."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sparsefolio.datafeeds.errors import counted
from sparsefolio.optimizers import EqualWeight
from sparsefolio.reports.comparison.pairs import Comparison
from sparsefolio.reports.comparison.runs import Curve, Run, all_have_sharpe, ranked
from sparsefolio.reports.rendering.pages import gap, money, number, percent


class Finding(NamedTuple):
    topic: str
    answer: str
    detail: str


@dataclass(frozen=True)
class Verdict:
    headline: str
    story: str
    findings: list[Finding]


def verdict(runs: Sequence[Run], comparisons: Sequence[Comparison]) -> Verdict:
    """Claim a difference only where the test, corrected for all comparisons, finds one."""
    judged = [comparison for comparison in comparisons if math.isfinite(comparison.lead)]
    benchmarks = [comparison for comparison in judged if comparison.kind == "benchmark"]
    twins = [comparison for comparison in judged if comparison.kind == "twin"]
    if errors := _tracking_errors(runs):  # then following the index was the aim, not beating it
        best = min(errors, key=errors.__getitem__)
        headline = _on_tracking(best, errors)
    else:
        best = ranked(runs)[0]
        headline = _against_benchmark(benchmarks) if benchmarks else _on_its_own(best, runs)
    findings = (_least_risk(runs), _limit(twins), _baseline(runs), _proof(runs))
    story = _story(best, [best] if errors else runs)
    return Verdict(headline, story, [finding for finding in findings if finding])


def _tracking_errors(runs: Sequence[Run]) -> dict[Run, float]:
    return {
        run: error
        for run in runs
        if run.result.settings.track and run.index
        if math.isfinite(error := run.performance.tracking_error(run.index.performance))
    }


def _on_tracking(closest: Run, errors: Mapping[Run, float]) -> str:
    before = percent(closest.result.decisions["tracking_error_in"].mean())
    return (
        f"{closest.label} followed the index{' most closely' if len(errors) > 1 else ''}, with a "
        f"tracking error of {percent(errors[closest])} a year, against {before} in sample."
    )


def _against_benchmark(comparisons: Sequence[Comparison]) -> str:
    rival = "the index" if comparisons[0].run.index else "equal weight"
    beat = f"{rival} on return for risk"
    if ahead := [comparison for comparison in comparisons if comparison.lead > 0]:
        return f"{_who(ahead, comparisons)} beat {beat}, {_how_sure(ahead)}."
    alone = len(comparisons) == 1
    none = f"{comparisons[0].run.label} did not beat {beat}" if alone else f"No run beat {beat}"
    if behind := [comparison for comparison in comparisons if comparison.significant]:
        who = "" if alone else "all " if len(behind) == len(comparisons) else f"{len(behind)} "
        return f"{none}, and {who}fell short by more than luck would explain."
    if any(comparison.lead < 0 for comparison in comparisons):
        return f"{none}, though the shortfall could be luck."
    return f"{none}."


def _who(some: Sequence[Comparison], everyone: Sequence[Comparison]) -> str:
    if len(everyone) == 1:
        return some[0].run.label
    if len(some) == len(everyone):
        return "Both runs" if len(some) == 2 else f"All {len(some)} runs"
    if len(some) == 1:
        return f"Of {len(everyone)} runs, only {some[0].run.label}"
    return f"{len(some)} of {len(everyone)} runs"


def _how_sure(leads: Sequence[Comparison]) -> str:
    clear = [lead for lead in leads if lead.significant]
    if len(clear) == len(leads):
        return "by more than luck would explain"
    if clear:
        who = clear[0].run.label if len(clear) == 1 else len(clear)
        return f"but only {who} by more than luck would explain"
    if any(lead.test for lead in leads):
        return "but that could be luck"
    return "but over too few periods to rule out luck"


def _on_its_own(best: Run, runs: Sequence[Run]) -> str:
    if len(runs) > 1 and all_have_sharpe(runs):
        return f"{best.label} did best on return for risk, in hindsight."
    total = best.performance.total_return
    change = f"{'lost' if total < 0 else 'returned'} {percent(abs(total))}"
    return f"{best.label} {change}{', and no run did better' if len(runs) > 1 else ''}."


def _story(best: Run, runs: Sequence[Run]) -> str:
    measure = "Sharpe ratio" if all_have_sharpe(runs) else "total return"
    who = best.label if len(runs) == 1 else f"{best.label}, the best in hindsight by {measure},"
    story = f"{who} turned {money(best.performance.capital)} into {_outcome(best)}."
    if best.index:
        story += f" The index made it {_outcome(best.index)}."
    elif len(runs) == 1:
        story += " There is no index or other run to compare it with."
    if best.performance.sharpe < 0 and (best.index or len(runs) > 1):
        story += " Among losses a Sharpe ratio favours the more volatile, so compare returns too."
    return story


def _outcome(curve: Curve) -> str:
    performance = curve.performance
    # A yearly rate from a few months would promise more than was seen.
    pace = f"{percent(performance.cagr)} a year"
    if performance.years < 1:
        pace = percent(performance.total_return, sign="+")
    fall = -performance.max_drawdown
    worst = f"a worst fall of {percent(fall)}" if fall > 1e-12 else "no fall on the way"
    return f"{money(performance.value.iloc[-1])} ({pace}), with {worst}"


def _least_risk(runs: Sequence[Run]) -> Finding | None:
    measured = [run for run in runs if math.isfinite(run.performance.volatility)]
    if not measured:
        return None
    calmest = min(measured, key=lambda run: run.performance.volatility)
    detail = f"A year, for {calmest.label}"
    if calmest.index:
        detail += f". The index had {percent(calmest.index.performance.volatility)}"
    topic = "Lowest volatility" if len(runs) > 1 else "Volatility"
    return Finding(topic, percent(calmest.performance.volatility), f"{detail}.")


def _limit(twins: Sequence[Comparison]) -> Finding | None:
    if not twins:
        return None
    better = sum(twin.significant and twin.lead > 0 for twin in twins)
    worse = sum(twin.significant and twin.lead < 0 for twin in twins)
    if better or worse:
        effects = {"helped": better, "hurt": worse}
        parts = [f"{effect} in {count}" for effect, count in effects.items() if count]
        answer = f"Clearly {' and '.join(parts)} of {len(twins)}"
    else:
        answer = "No clear effect" if any(twin.test for twin in twins) else "Too short to tell"
    low, high = (number(end(twin.lead for twin in twins), sign="+") for end in (min, max))
    change = low if low == high else f"{low} to {high}"
    pairs = counted(len(twins), "pair")
    detail = f"The limit changed the Sharpe ratio by {change}, in {pairs} with and without it."
    return Finding("Holding few assets", answer, detail)


def _baseline(runs: Sequence[Run]) -> Finding | None:
    baselines = [run for run in runs if isinstance(run.optimizer, EqualWeight)]
    others = [run.performance for run in runs if run not in baselines]
    if len(baselines) != 1 or not others or not all_have_sharpe(runs):
        return None
    equal = baselines[0].performance
    calmer = sum(other.volatility < equal.volatility for other in others)
    better = sum(other.sharpe > equal.sharpe for other in others)
    detail = f"Its Sharpe ratio of {number(equal.sharpe)} was beaten by {better or 'none'} of them."
    return Finding("Against equal weight", f"{calmer} of {len(others)} less volatile", detail)


def _proof(runs: Sequence[Run]) -> Finding | None:
    solved = [run.result.decisions for run in runs if not isinstance(run.optimizer, EqualWeight)]
    total = sum(map(len, solved))
    if not total:
        return None
    proved = sum(int((decisions["status"] == "optimal").sum()) for decisions in solved)
    if proved == total:
        answer = "Proved optimal" if total == 1 else f"All {total:,} proved optimal"
        return Finding("Portfolios chosen", answer, "On the data known then, within the limits.")
    worst = max(decisions["gap"].max() for decisions in solved if len(decisions))
    detail = f"A better one could have had at most {gap(worst)} less risk, in sample."
    return Finding("Portfolios chosen", f"{proved:,} of {total:,} proved optimal", detail)
