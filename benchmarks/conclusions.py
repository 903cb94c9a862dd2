"""Counts for and against the four things that the paper reads from its Figures 8 and 9.

They describe one year of overlapping portfolios, and are no test of significance.
"""

from collections.abc import Iterator

import pandas as pd

LEVELS = (0.0, 0.5)
HORIZONS = (13, 26, 52)  # weeks

_TIE = 1e-9


def tally(runs: pd.DataFrame) -> list[str]:
    """Each conclusion, then its counts. `runs` has the out-of-sample benchmark's rows."""
    is_limited = runs["max_assets"].notna()
    limited, free = runs[is_limited], runs[~is_limited]
    conclusions = {
        "At level 0, the limited portfolios beat the unconstrained ones.": _twins(limited, free),
        "LAM and LAMAD do at least as well as LACVaR.": _against_lacvar(limited),
        "The portfolios generally beat the index over the longer horizons.": _against_index(runs),
        "At level 0.5, the limit changes little for CVaR and MAD, but matters for Markowitz.": (
            _effect_of_limit(limited)
        ),
    }
    lines = []
    for number, (claim, counts) in enumerate(conclusions.items(), start=1):
        lines += [f"{number}. {claim}", *(f"   {count}" for count in counts)]
    return lines


def _twins(limited: pd.DataFrame, free: pd.DataFrame) -> Iterator[str]:
    pairs = limited[limited["level"] == LEVELS[0]].merge(
        free, on=["set", "level", "risk_measure"], suffixes=("", "_other")
    )
    for name, rows in [("All", pairs), *pairs.groupby("model", sort=False)]:
        yield f"{name}: higher {_wins(rows, margin=_TIE)}"


def _against_lacvar(limited: pd.DataFrame) -> Iterator[str]:
    is_lacvar = limited["model"] == "LACVaR"
    pairs = limited[~is_lacvar].merge(
        limited[is_lacvar], on=["set", "level", "max_assets"], suffixes=("", "_other")
    )
    for name, rows in pairs.groupby("model", sort=False):
        yield f"{name}: at least its {_wins(rows, margin=-_TIE)}"


def _against_index(runs: pd.DataFrame) -> Iterator[str]:
    for level, rows in runs.groupby("level"):
        counts = [
            f"{_count(rows[column] > _TIE)} after {weeks} weeks"
            for weeks in HORIZONS
            if (column := f"lead_{weeks}_weeks") in rows
        ]
        yield f"Level {level:g}: ahead in {', '.join(counts)}"


def _effect_of_limit(limited: pd.DataFrame) -> Iterator[str]:
    distance = limited[limited["level"] == LEVELS[1]].pivot(
        index=["set", "max_assets"], columns="model", values="distance_from_twin"
    )
    medians = ", ".join(f"{name} {median:.2%}" for name, median in distance.median().items())
    yield f"Median distance from the twin's value, as a share of the capital: {medians}"
    others = distance.drop(columns="LAM").max(axis=1)
    yield f"LAM's is the largest in {_count(distance['LAM'] > others + _TIE)}"


def _wins(pairs: pd.DataFrame, margin: float) -> str:
    ahead = pairs["total_return"] - pairs["total_return_other"]
    sharper = pairs["sharpe"] - pairs["sharpe_other"]
    return (
        f"return in {_count(ahead > margin)} (median {100 * ahead.median():+.1f} points), "
        f"Sharpe ratio in {_count(sharper > margin)}"
    )


def _count(outcomes: pd.Series) -> str:
    return f"{outcomes.sum()} of {len(outcomes)}"
