import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsefolio.strategies.inference.differences import sharpe_differences


def equal_sharpes(generator, series, periods, *, clustered=False):
    """Correlated returns of unlike volatility, whose true Sharpe ratios are all the same."""
    shocks = generator.standard_t(5, (series + 1, periods))
    returns = 0.8 * shocks[0] + 0.6 * shocks[1:]
    if clustered:
        mood = np.convolve(generator.normal(0, 0.15, periods + 29), 0.9 ** np.arange(30), "valid")
        returns = (returns + 0.2 * np.roll(returns, 1, axis=1)) * np.exp(mood)
    return (returns + 0.1) * generator.uniform(0.01, 0.04, (series, 1))


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("runs", [1, 8])
@pytest.mark.parametrize("periods", [26, 52, 260])
def test_equal_sharpe_ratios_are_rejected_at_about_the_nominal_rate(runs, periods, clustered):
    generator = np.random.default_rng(0)
    rejections = []
    for _ in range(2000):
        index, *others = equal_sharpes(generator, runs + 1, periods, clustered=clustered)
        tests = sharpe_differences([(other, index) for other in others], 52, draws=99)
        rejections.append(any(test.significant for test in tests))
    print(f"{periods=} {runs=} {clustered=}: {np.mean(rejections):.1%}")  # for docs/reports.md
    assert 0.025 <= np.mean(rejections) <= 0.075


def test_a_real_difference_is_found_and_the_others_are_not():
    index, better, *others = equal_sharpes(np.random.default_rng(0), 6, 520)
    better = better + 0.25 * better.std()
    first, *rest = sharpe_differences([(run, index) for run in (better, *others)], 52)
    assert first.low < 0.25 * 52**0.5 < first.high
    assert first.p_value < 0.01
    assert not any(test.significant for test in rest)


def test_on_normal_returns_the_interval_is_that_of_jobson_korkie_and_memmel():
    generator = np.random.default_rng(0)
    periods, correlation = 4000, 0.6
    a, b = generator.multivariate_normal([0.2, 0.1], [[1, 0.6], [0.6, 1]], periods).T
    variance = 2 - 2 * correlation + (0.2**2 + 0.1**2 - 2 * 0.2 * 0.1 * correlation**2) / 2
    [test] = sharpe_differences([(a, b)], 1)
    assert test.estimate == pytest.approx(a.mean() / a.std(ddof=1) - b.mean() / b.std(ddof=1))
    assert (test.high - test.low) / 2 == pytest.approx(1.96 * (variance / periods) ** 0.5, rel=0.1)


@settings(max_examples=40)
@given(st.integers(0, 10_000), st.integers(20, 90), st.floats(0, 0.02), st.integers(1, 3))
def test_intervals_agree_with_p_values_and_widen_with_company(seed, periods, edge, families):
    index, run, other = equal_sharpes(np.random.default_rng(seed), 3, periods)
    pairs = [(run + edge, index), (other, index)]
    [alone] = sharpe_differences(pairs[:1], 52, draws=599)
    among, _ = sharpe_differences(pairs, 52, draws=599, families=families)
    assert among.significant == (among.low > 0 or among.high < 0)
    assert among.p_value >= alone.p_value
    assert among.low <= alone.low + 1e-12 < alone.high <= among.high + 1e-12


def test_short_or_flat_returns_get_no_test_and_twins_no_difference():
    [varied] = equal_sharpes(np.random.default_rng(0), 1, 60)
    assert sharpe_differences([(varied[:19], varied[19:38])], 52) == [None]
    flat, same = sharpe_differences([(np.full(60, 0.006), varied), (varied + 1e-13, varied)], 52)
    assert flat is None
    assert (same.estimate, same.p_value) == (0, 1)
