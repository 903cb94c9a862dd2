"""From the risk predicted for a portfolio to a range for its true risk, by how past ones fared."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from sparsefolio.strategies.inference.blocks import Floats
from sparsefolio.strategies.inference.scores import Yardstick

COVERAGE = 0.9
FEWEST_SPELLS = 4
FEWEST_IN_SPELL = 4  # returns: two in each half
NEGLIGIBLE = 0.01  # a prediction, over the risk that followed
# Of log risk on the log prediction. On real markets a half errs less than 0 or 1.
_SLOPE = 0.5
# How far the true log risk differs between the portfolios of different windows: a share of their
# optimism, up to a limit. Both come from simulated markets.
_SCATTER, _MOST_SCATTER = 0.15, 0.04


class Prediction(NamedTuple):
    risk: float  # in the units of a return
    window: range  # the numbers of the periods that it was estimated on


class Spell(NamedTuple):
    """A past prediction, and the returns of its portfolio straight after its window."""

    prediction: Prediction
    returns: Floats


class Outlook(NamedTuple):
    expected: float
    low: float
    high: float


def outlook(spells: Sequence[Spell], now: Prediction, yardstick: Yardstick) -> Outlook:
    """The true risk of the portfolio that has the prediction `now`.

    It starts from the risk that followed in the past, and moves part of the way with the
    prediction. Its logarithm is unsure for three reasons: sampling noise, real change from spell
    to spell, and the optimism of the estimates, which differs from one window to the next.
    """
    predictions = np.array([spell.prediction.risk for spell in spells])
    followed = float(yardstick.risk(np.concatenate([spell.returns for spell in spells])))
    if not followed > 0:
        return Outlook(followed, math.nan, math.nan)
    # With assets to spare a prediction can be zero, and then it says nothing.
    floor = NEGLIGIBLE * followed
    slope = _SLOPE if min(predictions.min(), now.risk) > floor else 0.0
    scaled = [spell.returns / max(spell.prediction.risk, floor) ** slope for spell in spells]
    scores = yardstick.scores(np.concatenate(scaled))
    level = max(now.risk, floor) ** slope * scores.mean() ** yardstick.power
    one_period = (yardstick.power * scores.std() / scores.mean()) ** 2
    noise = one_period * _squared_weights(spells, now, slope)
    change = _variance_between(scaled)

    optimism = np.clip(np.log(followed / max(predictions.mean(), floor)), 0, 1)
    growth = len(now.window) / np.mean([len(spell.prediction.window) for spell in spells])
    # Optimism falls roughly with the root of a window's length, half of it as better portfolios.
    outgrown = optimism * (1 - growth**-0.5) * (1 + slope) / 2
    quantile = (1 + COVERAGE) / 2
    reach = math.hypot(
        ndtri(quantile) * math.sqrt(noise + min(_SCATTER * optimism, _MOST_SCATTER) ** 2),
        stdtrit(len(spells) - 1, quantile) * math.sqrt(change * (1 + 1 / len(spells))),
    )
    typical = level * math.exp(-outgrown - change)  # a few wild spells lift the level
    return Outlook(typical, typical * math.exp(-reach), typical * math.exp(reach))


def _squared_weights(spells: Sequence[Spell], now: Prediction, slope: float) -> float:
    """Of the single periods in the estimate. One period serves in a spell and in many windows."""
    followed = [range(past.window.stop, past.window.stop + len(own)) for past, own in spells]
    weights = np.zeros(max(now.window.stop, followed[-1].stop))
    total = sum(map(len, followed))
    for (past, _), periods in zip(spells, followed, strict=True):
        weights[periods] += 1 / total
        weights[past.window] -= slope * len(periods) / total / len(past.window)
    weights[now.window] += slope / len(now.window)
    return float(weights @ weights)


def _variance_between(spells: Sequence[Floats]) -> float:
    """Of the spells' true log volatilities: what their odd and their even periods agree on."""
    halves = np.array([[own[0::2].std(ddof=1), own[1::2].std(ddof=1)] for own in spells])
    moving = halves[halves.min(axis=1) > 0]
    if len(moving) < FEWEST_SPELLS:
        return 0.0
    odd, even = np.log(moving).T
    by_chance = np.var(odd - even, ddof=1) / 2 / math.sqrt(len(moving) - 1)  # one standard error
    return max(float(np.cov(odd, even)[0, 1] - by_chance), 0.0)
