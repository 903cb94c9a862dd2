"""Backtests and studies at a prompt and in a notebook."""

import pytest
from matplotlib.figure import Figure

from sparsefolio.optimizers import LAM, EqualWeight
from sparsefolio.reports import write_report
from sparsefolio.reports.comparison import report
from sparsefolio.strategies import Study, backtest
from support.backtests import average_of, random_prices

PRICES = random_prices().add_prefix("<b>")


@pytest.fixture(scope="module")
def result():
    return backtest(LAM(max_assets=2), PRICES, average_of(PRICES), window=20, rebalance=9, fee=5)


def test_a_result_shows_the_reports_figures(result, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "tearsheet", lambda *_: "")
    summary = write_report([result], tmp_path).summary
    text = repr(result)
    assert len(text.splitlines()) < 15
    for name in ("total_return", "cagr", "volatility", "max_drawdown"):
        assert "{:.2%} (index {:.2%})".format(*summary[name]) in text
    assert "&lt;b&gt;A" in result._repr_html_()
    assert "<b>" not in result._repr_html_()


def test_a_result_without_a_later_row_still_shows():
    assert "CAGR" in repr(backtest(EqualWeight(), PRICES, split=PRICES.index[-1]))


def test_a_study_shows_its_runs_and_failures(result):
    study = Study([result], {"LAM K=1": "No <portfolio>."}, [])
    assert repr(study).startswith("Study of 2 runs")
    assert "LAM K=2" in repr(study)
    assert "LAM K=1 failed. No &lt;portfolio&gt;." in study._repr_html_()


def test_a_result_draws_on_the_given_axes(result):
    ax = Figure().subplots()
    assert result.plot(ax) is ax
    assert len(ax.lines) >= 2


def test_a_study_draws_each_run_under_its_own_name(result):
    equal = backtest(EqualWeight(), PRICES, average_of(PRICES), **result.settings.as_dict())
    ax = Study([equal, result], {}, []).plot(Figure().subplots())
    drawn = {line.get_label(): line.get_ydata()[-1] for line in ax.lines}
    for run in (equal, result):
        assert drawn[run.label] == pytest.approx(run.value.iloc[-1])
    assert drawn["Index"] == pytest.approx(result.index_value.iloc[-1])
