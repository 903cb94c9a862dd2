"""The benchmark sets, against risks that were worked out elsewhere."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from sparsefolio.datafeeds import load_orlib, load_prices, log_returns
from sparsefolio.optimizers import LAM, LAMAD, CVaR, LACVaR, Markowitz, Moments
from sparsefolio.optimizers.estimates.vetting import already_vetted
from support import DATA, SHARED, needs_data
from support.brute_force import BruteForce

pytestmark = needs_data

PORTS = [f"port{number}" for number in range(1, 6)]
LINEAR = {"cvar": LACVaR, "mad": LAMAD}


@pytest.fixture(autouse=True)
def as_published():
    """The references were made with the markets' frozen prices left in."""
    with already_vetted():
        yield


@cache
def sample(name):
    if not name.startswith(("port", "indtrack")):
        return log_returns(load_prices(DATA / "markets" / f"{name}.csv").loc[:"2007-03-26"])
    found = load_orlib(DATA / "orlib" / f"{name}.txt")
    return Moments(found.mean, found.covariance) if name in PORTS else log_returns(found.prices)


def reference(file_name, **selection):
    rows = pd.read_csv(SHARED / "reference" / file_name)
    rows = rows[(rows[list(selection)] == pd.Series(selection)).all(axis=1)]
    assert len(rows)
    return rows.reset_index(drop=True)


@pytest.mark.parametrize("name", [*PORTS, "EuroStoxx50", "FTSE100"])
@pytest.mark.parametrize("size", [5, 10])
def test_whole_frontiers_are_proved(name, size):
    expected = reference("lam.csv", dataset=name, max_assets=size)
    table = LAM(max_assets=size, effort="prove").frontier(sample(name)).to_frame()
    np.testing.assert_allclose(table["target"], expected["target"], rtol=0, atol=1e-9)
    np.testing.assert_allclose(table["risk"], expected["risk"], rtol=1e-6)
    assert (table["status"] == np.where(expected["proved"], "optimal", "infeasible")).all()


@pytest.mark.parametrize("name", PORTS)
def test_markowitz_matches_the_or_library(name):
    means, variances = np.loadtxt(DATA / "orlib" / f"{name.replace('port', 'portef')}.txt").T
    table = Markowitz().frontier(sample(name), targets=means).to_frame()
    np.testing.assert_allclose(table["risk"], variances, rtol=1e-6, atol=1e-10)  # ten decimals


@pytest.mark.parametrize("measure", LINEAR)
@pytest.mark.parametrize(
    ("name", "size", "solver", "rows"),
    [
        ("indtrack1", 5, "highs", slice(None)),
        ("indtrack1", 10, "highs", slice(None)),
        ("indtrack1", 5, "native", slice(None)),
        ("indtrack1", 10, "native", slice(None)),
        ("indtrack2", 5, "native", slice(2, None, 3)),
        ("EuroStoxx50", 5, "native", slice(1, None, 3)),
        ("FTSE100", 10, "native", slice(3, None, 3)),
    ],
)
def test_linear_models_are_proved(measure, name, size, solver, rows):
    expected = reference("linear.csv", dataset=name, model=measure, max_assets=size)[rows]
    optimizer = LINEAR[measure](max_assets=size, effort="prove", solver=solver)
    table = optimizer.frontier(sample(name), targets=expected["target"]).to_frame()
    np.testing.assert_allclose(table["risk"], expected["risk"], rtol=1e-6)
    assert (table["status"] == "optimal").all()


@pytest.mark.parametrize("name", ["indtrack6", "indtrack7", "MIBTEL", "SP500", "NASDAQ"])
@pytest.mark.parametrize("size", [5, 10])
def test_the_search_matches_the_best_known_on_large_markets(name, size):
    known = reference("lam.csv", dataset=name, max_assets=size)["risk"]
    table = LAM(max_assets=size, effort="search").frontier(sample(name)).to_frame()
    excess = (table["risk"].fillna(np.inf) / known - 1)[known.notna()]
    assert (excess <= 1e-6).mean() >= 0.99
    assert excess.max() <= 0.005
    assert not (table["lower_bound"] > known * (1 + 1e-7)).any()


@pytest.mark.parametrize(("name", "assets"), [("EuroStoxx50", 48), ("SP500", 476)])
@pytest.mark.parametrize("size", [5, 10])
def test_the_search_is_never_worse_than_the_authors_portfolios(name, assets, size):
    """Their stated risks carry a penalty's bias, so the weights of their assets are solved anew."""
    returns, folder = sample(name), DATA / "published"
    targets = np.loadtxt(folder / f"RetRisk{assets}_SolVal.txt", usecols=0)
    lines = (folder / f"Xi{assets}K{size}_SolVal.txt").read_text().splitlines()
    ours = LAM(max_assets=size, effort="search").frontier(returns, targets=targets).to_frame()
    compared = 0
    for target, line, risk in zip(targets, lines, ours["risk"], strict=False):
        held = returns.iloc[:, [int(word) - 1 for word in line.split() if word.isdecimal()]]
        if not held.empty:
            theirs = BruteForce(LAM(include=held.columns), held).least_risk(target)
            assert theirs == np.inf or risk <= theirs * (1 + 1e-6), target
            compared += theirs < np.inf
    assert compared > 0.9 * len(targets)


def test_a_cvar_that_passes_through_zero_is_proved_without_the_floor():
    points = CVaR().frontier(sample("NASDAQ")).to_frame()
    assert points["risk"].abs().min() < 1e-6
    assert ((points["risk"] - points["lower_bound"]) / points["risk"].abs()).max() <= 1e-6
