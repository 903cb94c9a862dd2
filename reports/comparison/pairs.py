"""Which Sharpe ratios are held against which, and the test of them all together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sparsefolio.optimizers import EqualWeight
from sparsefolio.reports.comparison.runs import Curve, Run
from sparsefolio.reports.statistics.significance import Difference, Floats, sharpe_differences

Kind = Literal["benchmark", "twin"]


@dataclass(frozen=True, eq=False)
class Comparison:
    """A run against its benchmark or its unconstrained twin. `test` is None if none is possible."""

    run: Run
    rival: Curve
    kind: Kind
    test: Difference | None

    @property
    def lead(self) -> float:
        """The run's Sharpe ratio less its rival's."""
        if self.test is not None:
            return self.test.estimate
        return self.run.performance.sharpe - self.rival.performance.sharpe

    @property
    def significant(self) -> bool:
        return self.test is not None and self.test.significant


def compare(runs: Sequence[Run]) -> list[Comparison]:
    """Hold each run against its index, or else equal weight, and against its twin."""
    pairs: list[tuple[Run, Curve, Kind]] = []
    pairs += [(run, rival, "benchmark") for run in runs if (rival := _benchmark(run, runs))]
    pairs += [(run, twin, "twin") for run in runs if (twin := run.twin_among(runs))]

    families: dict[object, list[tuple[Run, Curve, Kind]]] = {}
    for pair in pairs:
        families.setdefault(tuple(pair[0].performance.value.index), []).append(pair)
    tests: dict[tuple[Run, Curve, Kind], Difference | None] = {}
    for family in families.values():
        returns = [(_excess(run), _excess(rival)) for run, rival, _ in family]
        per_year = family[0][0].performance.periods_per_year
        found = sharpe_differences(returns, per_year, families=len(families))
        tests.update(zip(family, found, strict=True))
    return [Comparison(*pair, tests[pair]) for pair in pairs]


def _benchmark(run: Run, runs: Sequence[Run]) -> Curve | None:
    if any(other.index for other in runs) or isinstance(run.optimizer, EqualWeight):
        return run.index
    dates = run.performance.value.index
    baselines = [
        other
        for other in runs
        if isinstance(other.optimizer, EqualWeight) and other.performance.value.index.equals(dates)
    ]
    settings = run.result.settings.as_dict().items()
    return max(  # the one run most alike: equal weight takes no target, so not always the same
        baselines,
        key=lambda other: len(settings & other.result.settings.as_dict().items()),
        default=None,
    )


def _excess(curve: Curve) -> Floats:
    return curve.performance.returns.to_numpy(np.float64) - curve.performance.risk_free
