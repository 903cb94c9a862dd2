"""Is a difference between two Sharpe ratios more than luck?

The test is a studentised circular block bootstrap. Whole blocks of periods are drawn for all series
at once, which keeps their correlation and their spells of high volatility. Each difference is then
held against the *largest* one in each draw, so that the intervals and the p-values hold for all the
comparisons together.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

LEVEL = 0.05
DRAWS = 4999
MIN_PERIODS = 20  # below this there are too few blocks to draw from
_BATCH = 200_000  # blocks held in memory at once, for each side of the pairs
_ROUNDING = 1e-8  # returns that differ by less come from the same portfolio


@dataclass(frozen=True)
class Difference:
    """One yearly Sharpe ratio less another, with its interval and corrected p-value."""

    estimate: float
    low: float
    high: float
    p_value: float

    @property
    def significant(self) -> bool:
        """Whether luck alone is an unlikely explanation."""
        return self.p_value <= LEVEL


def sharpe_differences(
    pairs: Sequence[tuple[Floats, Floats]],
    periods_per_year: int,
    *,
    families: int = 1,
    draws: int = DRAWS,
) -> list[Difference | None]:
    """Compare the Sharpe ratios within each pair of excess returns, all over the same periods.

    A pair that is too short, or has a side that never varies, gets None. `families` counts the
    calls whose results are read together; they share the error rate by Bonferroni's rule.
    """
    results: list[Difference | None] = [None] * len(pairs)
    tested = []
    for position, (first, second) in enumerate(pairs):
        if len(first) < MIN_PERIODS or min(first.std(), second.std()) < _ROUNDING:
            continue
        if np.abs(first / first.std() - second / second.std()).max() < 100 * _ROUNDING:
            results[position] = Difference(0.0, 0.0, 0.0, 1.0)
        else:
            tested.append(position)
    if not tested:
        return results

    returns = np.array([pairs[position] for position in tested])  # pairs x 2 x periods
    periods = returns.shape[-1]
    estimates, errors, largest = _bootstrap(returns, draws)
    rank = min(int(np.ceil((1 - LEVEL / families) * (draws + 1))), draws)
    critical = np.sort(largest)[rank - 1]
    yearly = np.sqrt(periods_per_year * (periods - 1) / periods)  # to the sample deviation, too
    for position, estimate, error in zip(tested, estimates, errors, strict=True):
        exceeded = np.count_nonzero(largest * error >= abs(estimate))
        results[position] = Difference(
            estimate=float(yearly * estimate),
            low=float(yearly * (estimate - critical * error)),
            high=float(yearly * (estimate + critical * error)),
            p_value=min(1.0, families * (int(exceeded) + 1) / (draws + 1)),
        )
    return results


def _bootstrap(returns: Floats, draws: int) -> tuple[Floats, Floats, Floats]:
    """Each pair's difference and standard error, and each draw's largest studentised error."""
    periods = returns.shape[-1]
    length = int(np.cbrt(periods))
    count = periods // length
    means, squares = _block_means(returns, length), _block_means(returns**2, length)
    estimates, _ = _difference(means, squares)
    # The error comes from blocks that lie side by side, as it does in a draw. With all the
    # overlapping blocks it would be steadier than the draws expect, and short runs rarely reject.
    tiles = np.arange(count) * periods // count
    _, spreads = _difference(means[..., tiles], squares[..., tiles])

    generator = np.random.default_rng(0)  # the same report every time
    starts = generator.integers(periods, size=(draws, count))
    batches = min(draws, 1 + starts.size * len(returns) // _BATCH)
    largest = []
    for batch in np.array_split(starts, batches):
        with np.errstate(divide="ignore", invalid="ignore"):  # a draw of flat blocks alone
            drawn, drawn_spreads = _difference(means[..., batch], squares[..., batch])
            studentised = np.abs(drawn - estimates[:, None]) / drawn_spreads * np.sqrt(count)
        largest.append(np.where(np.isnan(studentised), 0.0, studentised).max(axis=0))
    return estimates, spreads / np.sqrt(count), np.concatenate(largest)


def _block_means(values: Floats, length: int) -> Floats:
    """The mean of the block that starts at each period, wrapping round at the end."""
    return np.mean([np.roll(values, -shift, axis=-1) for shift in range(length)], axis=0)


def _difference(means: Floats, squares: Floats) -> tuple[Floats, Floats]:
    """Sharpe differences from blocks, and the deviation of one block's influence on them."""
    mean, square = means.mean(axis=-1, keepdims=True), squares.mean(axis=-1, keepdims=True)
    deviation = np.sqrt(square - mean**2)
    sharpe = (mean / deviation)[..., 0]
    influence = (square * means - mean * squares / 2) / deviation**3  # the delta method
    return sharpe[:, 0] - sharpe[:, 1], (influence[:, 0] - influence[:, 1]).std(axis=-1)
