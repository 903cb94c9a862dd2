"""Small random problems, and what it means for an answer to agree with brute force."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

from sparsefolio.optimizers import (
    LAM,
    LAMAD,
    MAD,
    CVaR,
    Group,
    InfeasibleError,
    LACVaR,
    Markowitz,
    Optimizer,
)
from support.brute_force import BruteForce

LIMITED = [LAM, LACVaR, LAMAD]
UNCONSTRAINED = [Markowitz, CVaR, MAD]
ALL_MODELS = LIMITED + UNCONSTRAINED

QUIRKS = [
    "rounded", "coarse", "zeros", "duplicates", "hedged", "riskless", "all riskless",
    "equal means", "tied best", "few periods", "tiny", "huge", "uneven",
]  # fmt: skip
LIMITS = [
    "bounds", "caps", "no minimum", "tight caps", "include", "min_assets", "totals", "counts",
    "turnover", "track", "ledoit-wolf",
]  # fmt: skip
AIMS = ["none", "exact", "at least", "an asset's mean", "level", "at least a level"]

RELATIVE = 1e-6  # the promised accuracy of a risk
ROUNDING = 1e-8  # brute force's own accuracy, in units of a typical risk

seeds = st.integers(0, 2**32 - 1)
some_quirks = st.lists(st.sampled_from(QUIRKS), max_size=2, unique=True)
some_limits = st.lists(st.sampled_from(LIMITS), max_size=5, unique=True)
aims = st.sampled_from(AIMS)


def market(assets, periods, seed=0, quirks=()):
    """Weekly returns with one common factor, made degenerate in the ways named."""
    random = np.random.default_rng(seed)
    periods = int(random.integers(2, max(assets, 3))) if "few periods" in quirks else periods
    values = random.normal(0, 0.015, (periods, 1)) * random.uniform(0, 1.5, assets)
    values += random.normal(0.002, 1e-2, (periods, assets)) * random.uniform(1, 4, assets)
    first, second, third = random.permutation(max(assets, 3))[:3] % assets
    if "uneven" in quirks:
        values *= 10 ** random.uniform(-1.5, 1, assets)
    if "rounded" in quirks:
        values = values.round(2)
    if "coarse" in quirks:
        values = np.sign(values.round(2)) / 64
    if "zeros" in quirks:
        values[random.random(values.shape) < 0.6] = 0.0
    if "equal means" in quirks:
        values += 0.002 - values.mean(axis=0)
    if "tied best" in quirks:
        values[:, first] = random.permutation(values[:, values.mean(axis=0).argmax()])
    if "duplicates" in quirks:
        values[:, [first, third]] = values[:, [second]]
    if "hedged" in quirks:
        values[:, first] = 0.004 - values[:, second]
    if "riskless" in quirks:
        values[:, third] = random.choice([0.0, 0.001])
    if "all riskless" in quirks:
        values[:] = values[0]
    values *= 1e-5 if "tiny" in quirks else 1e4 if "huge" in quirks else 1
    dates = pd.date_range("2020-01-03", periods=periods, freq="7D")
    return pd.DataFrame(values, dates, [f"A{asset}" for asset in range(assets)])


@dataclass(frozen=True, eq=False)
class Case:
    optimizer: Optimizer
    returns: pd.DataFrame
    given: dict  # holdings and track
    seed: int = 0

    @cached_property
    def brute(self):
        return BruteForce(self.optimizer, self.returns, **self.given)

    def using(self, **keywords):
        return replace(self, optimizer=replace(self.optimizer, **keywords))

    def aim(self, kind):
        """The keywords of `solve`, and the target that they stand for."""
        random, means = np.random.default_rng(self.seed), self.brute.mean
        keywords = {"at_least": kind.startswith("at least")}
        if kind == "none":
            return keywords, None
        if kind.endswith("level"):
            step = int(random.integers(5))
            target = self.optimizer.targets(self.returns, 5, **self.given)[step]
            return keywords | {"target_level": step / 4}, target
        target = means.min() + np.ptp(means) * random.beta(3, 3)
        target = random.choice(means) if kind == "an asset's mean" else target
        return keywords | {"target_return": target}, target

    def solve(self, **keywords):
        return self.optimizer.solve(self.returns, **keywords, **self.given)

    def frontier(self, **keywords):
        return self.optimizer.frontier(self.returns, **keywords, **self.given)


def random_case(model, seed, quirks=(), limits=(), assets=None, size=None, periods=None):
    random = np.random.default_rng([seed, 1])
    assets = assets or int(random.choice([1, 2, 3, 4, 5, 5, 6, 6, 6, 7, 7, 7]))
    size = size or int(random.choice([1, 2, 2, 3, 3, 3, 4, 4, 9 if assets < 6 else 3]))
    returns = market(assets, periods or int(random.integers(8, 25)), seed, quirks)
    tickers = list(returns.columns)

    def some(share):
        return [ticker for ticker in tickers if random.random() < share]

    def pick(*choices):
        return choices[random.integers(len(choices))]

    keywords = {"max_assets": size, "min_weight": pick(0.01, 0.01, 0.1, 0.2, 0.25)}
    keywords |= {"tail": pick(0.01, 0.05, 0.13, 0.25, 0.5, 1.0), "effort": "prove", "threads": 1}
    given, groups = {}, []
    if "caps" in limits:
        keywords["max_weight"] = pick(0.4, 0.5, 0.6, 0.9)
    if "bounds" in limits:
        keywords["min_weight"] = {ticker: pick(0.02, 0.1, 0.2, 0.35) for ticker in some(0.7)}
        keywords["max_weight"] = {ticker: pick(0, 0.2, 0.35, 0.5, 0.8) for ticker in some(0.6)}
    if "tight caps" in limits:
        keywords["max_weight"] = 1 / min(size, assets)
    if "include" in limits:
        keywords["include"] = [tickers[i] for i in random.permutation(assets)[: pick(1, 1, 2)]]
    if "min_assets" in limits:
        keywords["min_assets"] = min(pick(2, 3, size), size, assets)
    if "no minimum" in limits and not keywords.keys() & {"include", "min_assets"}:
        keywords["min_weight"] = pick(0.0, dict.fromkeys(some(0.5), 0.0))
    for _ in range(pick(1, 2, 3) if "totals" in limits else 0):
        low, high = pick((0, 0.3), (0, 0.6), (0, 0), (0.2, 1), (0.5, 1), (0.25, 0.6), (0.4, 0.4))
        count = pick(None, 1, 2) if "counts" in limits and model.limited else None
        groups.append((some(0.45), {"min_total": low, "max_total": high, "max_assets": count}))
    for _ in range(pick(1, 2, 3) if "counts" in limits and model.limited else 0):
        groups.append((some(0.5), {"max_assets": pick(0, 1, 1, 1, 2)}))
    keywords["groups"] = [Group(f"G{i}", names, **rest) for i, (names, rest) in enumerate(groups)]
    if "turnover" in limits:
        owned = random.permutation(assets)[: pick(size, size, size + 1, 1)]
        shares = random.dirichlet(np.full(len(owned), 3)) * pick(1, 1, 0.9, 0.6)
        given["holdings"] = {tickers[i]: float(w) for i, w in zip(owned, shares, strict=True)}
        keywords["max_turnover"] = pick(0.0, 0.1, 0.25, 0.3, 0.4, 0.5, 0.7, 1.0)
    if "track" in limits:
        given["track"] = pick(returns.mean(axis=1), returns.iloc[:, 0], returns.median(axis=1))
    if "ledoit-wolf" in limits:
        keywords["covariance"] = "ledoit-wolf"
    names = {field.name for field in fields(model)}
    return Case(model(**{k: v for k, v in keywords.items() if k in names}), returns, given, seed)


def assert_honest(brute, point, weights, least, target=None, at_least=False):
    """It meets every limit, its figures are its own, and its bound and status are true."""
    weights, rounding = weights.to_numpy(), ROUNDING * brute.unit
    assert brute.broken_limits(weights, target, at_least) == []
    assert least < np.inf, "brute force finds no portfolio"
    assert point.risk == pytest.approx(brute.risk(weights), rel=1e-9, abs=rounding / 100)
    assert point.expected_return == pytest.approx(brute.mean @ weights, abs=1e-12 * brute.scale)
    assert point.lower_bound <= min(point.risk, least + abs(least) * RELATIVE / 10 + rounding)
    assert point.risk >= least - abs(least) * RELATIVE - rounding
    assert point.status == ("optimal" if point.gap <= 1e-6 else "feasible")
    if abs(point.risk) > 0.1 * brute.unit:
        assert point.gap == pytest.approx((point.risk - point.lower_bound) / abs(point.risk))
    if point.status == "optimal":
        assert point.risk == pytest.approx(least, rel=RELATIVE, abs=rounding)


def check_solve(case, aim="none", proved=True):
    """Returns the portfolio, or None if there is none."""
    if "level" in aim:
        try:
            case.optimizer.targets(case.returns, 2, **case.given)
        except InfeasibleError:
            assert case.brute.least_risk() == np.inf
            return None
    keywords, target = case.aim(aim)
    least = case.brute.least_risk(target, keywords["at_least"])
    if least == np.inf:
        with pytest.raises(InfeasibleError):
            case.solve(**keywords)
        return None
    portfolio = case.solve(**keywords)
    assert list(portfolio.weights.index) == list(case.returns.columns)
    assert_honest(case.brute, portfolio, portfolio.weights, least, target, keywords["at_least"])
    assert portfolio.status == "optimal" or not proved
    return portfolio


def assert_frontier(brute, frontier, at_least=False, proved=True):
    for point in frontier.to_frame().itertuples():
        weights = frontier.weights.iloc[point.Index]
        least = brute.least_risk(point.target, at_least)
        assert point.n_assets == np.count_nonzero(weights)
        if proved:
            assert point.status == ("optimal" if least < np.inf else "infeasible")
        if point.status in ("infeasible", "unknown"):
            assert np.isnan(point.risk) and not point.efficient and point.n_assets == 0
            assert least == np.inf or point.status == "unknown"
            assert not point.lower_bound > least + abs(least) * RELATIVE + ROUNDING * brute.unit
        else:
            assert_honest(brute, point, weights, least, point.target, at_least)


def check_frontier(case, at_least=False, proved=True, **keywords):
    try:
        frontier = case.frontier(at_least=at_least, **keywords)
    except InfeasibleError:
        assert case.brute.least_risk() == np.inf
    else:
        assert_frontier(case.brute, frontier, at_least, proved)


def close_targets(case, count=4):
    """Unsorted: some far apart, and some near enough to one another to share a tree."""
    random, means = np.random.default_rng(case.seed), case.brute.mean
    levels = np.r_[random.uniform(0.2, 0.7) + 0.006 * np.arange(count), random.random(), 0, 1]
    return random.permutation(means.min() + np.ptp(means) * levels)


def check_sharpe(case, risk_free=0.0, proved=True):
    brute = case.brute
    highest = brute.highest_sharpe(risk_free)
    if highest == 0:
        with pytest.raises(InfeasibleError):
            case.optimizer.max_sharpe(case.returns, risk_free, **case.given)
        return
    portfolio = case.optimizer.max_sharpe(case.returns, risk_free, **case.given)
    weights = portfolio.weights.to_numpy()
    assert brute.broken_limits(weights) == []
    assert portfolio.risk == pytest.approx(brute.risk(weights), abs=1e-12 * brute.unit)
    excess = brute.mean @ weights - risk_free
    least = (excess / highest) ** 2  # the variance that the best ratio would give at this return
    rounding = ROUNDING * brute.unit
    assert excess > 0
    assert portfolio.lower_bound <= least * (1 + RELATIVE) + rounding
    if proved or portfolio.status == "optimal":
        assert portfolio.risk == pytest.approx(least, rel=2 * RELATIVE, abs=rounding)
        assert portfolio.status == "optimal"
