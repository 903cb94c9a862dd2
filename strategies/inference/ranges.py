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

    Each spell's returns are divided by its prediction, so the risk of them all together is the
    factor by which predictions fall short. Its logarithm is unsure for three reasons: sampling
    noise, real change from spell to spell, and a window that is longer now than it was.
    """
    predictions = np.array([*(spell.prediction.risk for spell in spells), now.risk])
    followed = float(yardstick.risk(np.concatenate([spell.returns for spell in spells])))
    if not followed > 0:
        return Outlook(followed, math.nan, math.nan)
    informative = predictions.min() > 0.01 * followed  # with assets to spare, they can be zero
    *scales, scale = predictions if informative else np.ones(len(predictions))
    scaled = [spell.returns / own for spell, own in zip(spells, scales, strict=True)]
    scores = yardstick.scores(np.concatenate(scaled))
    shortfall = yardstick.power * math.log(scores.mean())
    one_period = (yardstick.power * scores.std() / scores.mean()) ** 2

    noise = one_period * _squared_weights(spells, now, informative)
    change = _variance_between(scaled)
    # The optimism of an estimate falls as its window grows, roughly with the root of its length.
    growth = len(now.window) / np.mean([len(spell.prediction.window) for spell in spells])
    outgrown = max(shortfall, 0) * (1 - growth**-0.5) if informative else 0.0
    quantile = (1 + COVERAGE) / 2
    reach = math.hypot(
        ndtri(quantile) * math.sqrt(noise + (outgrown / 2) ** 2),
        stdtrit(len(spells) - 1, quantile) * math.sqrt(change * (1 + 1 / len(spells))),
    )
    expected = shortfall - outgrown
    typical = expected - change  # a few wild spells lift the risk of them all together
    return Outlook(*map(float, scale * np.exp([expected, typical - reach, typical + reach])))


def _squared_weights(spells: Sequence[Spell], now: Prediction, informative: bool) -> float:
    """Of the single periods in the estimate. One period serves in a spell and in many windows."""
    followed = [range(past.window.stop, past.window.stop + len(own)) for past, own in spells]
    weights = np.zeros(max(now.window.stop, followed[-1].stop))
    total = sum(map(len, followed))
    for (past, _), periods in zip(spells, followed, strict=True):
        weights[periods] += 1 / total
        weights[past.window] -= informative * len(periods) / total / len(past.window)
    weights[now.window] += informative / len(now.window)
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
