import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from sparsefolio.datafeeds import log_returns
from sparsefolio.optimizers import LAM, MAD, Markowitz
from sparsefolio.reports import write_frontier_report
from sparsefolio.reports.frontier import charts as frontier_charts
from sparsefolio.reports.rendering.figures import Pen
from support.backtests import random_prices
from support.reports import HOSTILE, Page

RETURNS = log_returns(random_prices().rename(columns={"A0": "=1+1", "A1": "target"}))


@pytest.fixture(scope="module")
def frontiers():
    models = [LAM(max_assets=2, min_weight=0.3), Markowitz(), MAD()]
    return [(model, model.frontier(RETURNS, points=20)) for model in models]


@pytest.fixture(scope="module")
def folder(frontiers, tmp_path_factory):
    return write_frontier_report(frontiers, tmp_path_factory.mktemp("out"), title=HOSTILE).parent


def test_the_files_hold_every_point(frontiers, folder):
    table = pd.read_csv(folder / "frontier.csv", engine="pyarrow")
    assert list(table) == ["model", "max_assets", *frontiers[0][1].to_frame()]
    assert table["model"].tolist() == ["lam"] * 20 + ["markowitz"] * 20 + ["mad"] * 20
    risks = np.concatenate([frontier.to_frame()["risk"] for _, frontier in frontiers])
    np.testing.assert_array_equal(table["risk"], risks)
    assert (folder / "weights.csv").read_text().startswith("model,max_assets,target,'=1+1,target,")
    weights = pd.read_csv(folder / "weights.csv").iloc[:, 3:]
    found = table["risk"].notna()
    np.testing.assert_allclose(weights[found] @ RETURNS.mean().to_numpy(), table["target"][found])


def test_the_page_prices_the_limit(frontiers, folder):
    page = Page(folder / "report.html")
    limited, free = (frontier.to_frame() for _, frontier in frontiers[:2])
    extra = (limited["risk"] / free["risk"] - 1).mean()
    assert f"raises the risk by {extra:.2%} for LAM K=2" in page.text
    row = page.table("Efficient")["LAM K=2"]
    assert row["Proved infeasible"] == str(limited["risk"].isna().sum()) != "0"
    for view in ("Exact target", "At least the target", "Efficient points alone", "assets held"):
        assert page.text.count(view) == 2  # under variance, and under MAD
    assert HOSTILE not in page.source
    assert "://" not in page.source


def test_an_at_least_frontier_is_not_shown_as_exact(tmp_path):
    lam = LAM(max_assets=2)
    frontier = lam.frontier(RETURNS, points=2, at_least=True)
    page = Page(write_frontier_report([(lam, frontier)], tmp_path, at_least=True))
    assert "At least the target" in page.text
    assert "Exact target" not in page.text


def test_each_view_draws_the_right_points(monkeypatch):
    def lines_of(draw, *_):
        draw(axes := Figure().add_subplot())
        return [np.nan_to_num(line.get_xydata()[:, 0], nan=-1).tolist() for line in axes.lines]

    monkeypatch.setattr(frontier_charts, "chart", lines_of)
    points = pd.DataFrame(
        {
            "target": [1, 2, 3, 4, 5],
            "expected_return": [1, 2, 3, np.nan, 5],
            "risk": [1, 3, 2, np.nan, 4],
            "status": ["optimal", "optimal", "optimal", "infeasible", "feasible"],
            "efficient": [True, False, True, False, True],
        }
    )
    traces = [frontier_charts.Trace("LAM", Pen.numbered(0), LAM(), points)]
    assert frontier_charts.as_solved(traces) == [[1, 3, 2, -1, 4], [3], [4]]
    assert frontier_charts.at_least(traces) == [[1, 2, 2, 4, 4]]
    assert frontier_charts.efficient_alone(traces) == [[1, -1, 2, -1, 4]]
