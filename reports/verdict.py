"""The answer in plain words: what the comparison page and the command line say first."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sparsefolio.optimizers import EqualWeight
from sparsefolio.reports.comparisons import Comparison
from sparsefolio.reports.pages import counted, gap, money, number, percent
from sparsefolio.reports.runs import Curve, Run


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
    best = ranked(runs)[0]
    findings = (_tracking(runs), _least_risk(runs), _limit(twins), _baseline(runs), _proof(runs))
    return Verdict(
        headline=_against_benchmark(benchmarks) if benchmarks else _on_its_own(best, runs),
        story=_story(best, runs),
        findings=[finding for finding in findings if finding],
    )


def ranked(runs: Sequence[Run]) -> list[Run]:
    """Best first: by Sharpe ratio, or by return if some run has none."""
    if _all_have_sharpe(runs):
        return sorted(runs, key=lambda run: -run.performance.sharpe)
    return sorted(runs, key=lambda run: -run.performance.total_return)


def _all_have_sharpe(runs: Sequence[Run]) -> bool:
    return all(math.isfinite(run.performance.sharpe) for run in runs)


def _against_benchmark(comparisons: Sequence[Comparison]) -> str:
    rival = "the index" if comparisons[0].run.index else "equal weight"
    ahead = [comparison for comparison in comparisons if comparison.lead > 0]
    claim = f"more return for the risk than {rival}"
    if clear := [comparison for comparison in ahead if comparison.significant]:
        return f"{_who(clear, comparisons)} earned {claim}, by more than luck would explain."
    if ahead:
        doubt = "but that could be luck"
        if not any(comparison.test for comparison in ahead):
            doubt = "but over too few periods to rule out luck"
        return f"{_who(ahead, comparisons)} earned {claim}, {doubt}."
    alone = len(comparisons) == 1
    none = f"{comparisons[0].run.label} did not earn {claim}" if alone else f"No run earned {claim}"
    if behind := [comparison for comparison in comparisons if comparison.significant]:
        who = "" if alone else "all " if behind == comparisons else f"{len(behind)} "
        return f"{none}, and {who}fell short by more than luck would explain."
    if any(comparison.lead < 0 for comparison in comparisons):
        return f"{none}, though the shortfall could be luck."
    return f"{none}."


def _who(some: Sequence[Comparison], everyone: Sequence[Comparison]) -> str:
    if len(some) == len(everyone) > 1:
        return "Both runs" if len(some) == 2 else f"All {len(some)} runs"
    if len(everyone) == 1:
        return some[0].run.label
    if len(some) == 1:
        return f"Of {len(everyone)} runs, only {some[0].run.label}"
    return f"{len(some)} of {len(everyone)} runs"


def _on_its_own(best: Run, runs: Sequence[Run]) -> str:
    if len(runs) > 1 and _all_have_sharpe(runs):
        return f"{best.label} earned the most return for the risk, but that could be luck."
    total = best.performance.total_return
    change = f"{'lost' if total < 0 else 'returned'} {percent(abs(total))}"
    return f"{best.label} {change}{', and no run did better' if len(runs) > 1 else ''}."


def _story(best: Run, runs: Sequence[Run]) -> str:
    measure = "Sharpe ratio" if _all_have_sharpe(runs) else "return"
    who = (
        best.label if len(runs) == 1 else f"The best {measure}, in hindsight, was {best.label}. It"
    )
    story = f"{who} turned {money(best.performance.capital)} into {_outcome(best)}."
    if best.index:
        story += f" The index made it {_outcome(best.index)}."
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
    detail = f"{calmest.label}, a year"
    if calmest.index:
        detail += f", against {percent(calmest.index.performance.volatility)} for the index"
    topic = "Lowest volatility" if len(runs) > 1 else "Volatility"
    return Finding(topic, percent(calmest.performance.volatility), f"{detail}.")


def _tracking(runs: Sequence[Run]) -> Finding | None:
    errors = {
        run: error
        for run in runs
        if run.result.settings.track and run.index
        if math.isfinite(error := run.performance.tracking_error(run.index.performance))
    }
    if not errors:
        return None
    closest = min(errors, key=errors.__getitem__)
    before = percent(closest.result.decisions["tracking_error_in"].mean())
    detail = f"{closest.label}, a year out of sample, against {before} in sample."
    topic = "Lowest tracking error" if len(errors) > 1 else "Tracking error"
    return Finding(topic, percent(errors[closest]), detail)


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
    if len(baselines) != 1 or not others or not _all_have_sharpe(runs):
        return None
    equal = baselines[0].performance
    calmer = sum(other.volatility < equal.volatility for other in others)
    better = sum(other.sharpe > equal.sharpe for other in others)
    detail = f"{better or 'None'} had a higher Sharpe ratio than its {number(equal.sharpe)}."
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
