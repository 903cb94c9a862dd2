"""One run's quantstats tear-sheet.

`quantstats.reports.html` fails on ordinary runs, such as one without a drawdown, and its page
reaches for the network and escapes nothing. So its plots and its table are called one by one,
and set in our own page.
"""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sparsefolio.reports import tearsheet_rows as rows
from sparsefolio.reports.figures import date_axis, house_style, inline_svg, percent_axis
from sparsefolio.reports.metrics import Performance
from sparsefolio.reports.pages import render

_WORST_DRAWDOWNS = 10
_LEAST_WINDOW = 6  # returns in a rolling figure


def tearsheet(label: str, run: Performance, index: Performance | None) -> str:
    """The page of the run called `label`, against the index if there is one."""
    dated = isinstance(run.value.index, pd.DatetimeIndex)
    if not dated:
        run, index = _on_nominal_dates(run), index and _on_nominal_dates(index)
    sides = [run] if index is None else [index, run]
    with _quantstats_contained():
        return render(
            "tearsheet.html",
            label=label,
            run=run,
            dated=dated,
            columns=["Index", "Strategy"][-len(sides) :],
            sections=rows.metric_sections(run, index),
            years=pd.concat([rows.yearly_returns(side) for side in sides], axis=1),
            drawdowns=rows.drawdowns(run)[:_WORST_DRAWDOWNS],
            charts=list(_charts(run, index)),
        )


def _on_nominal_dates(performance: Performance) -> Performance:
    """quantstats needs dates. A backtest takes an undated row to be a week."""
    dates = pd.date_range("2000-01-07", periods=len(performance.value), freq="7D")
    return replace(performance, value=performance.value.set_axis(dates))


@contextmanager
def _quantstats_contained() -> Iterator[None]:
    """Keep its warnings, its missing fonts and its changes to matplotlib from the user."""
    import matplotlib.pyplot as plt

    fonts = logging.getLogger("matplotlib.font_manager")
    level = fonts.level
    fonts.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            with house_style():
                import quantstats  # noqa: F401 (restyles matplotlib as it is imported)
            with house_style(), plt.ioff():
                yield
    finally:
        fonts.setLevel(level)


def _charts(run: Performance, index: Performance | None) -> Iterator[tuple[str, Markup]]:
    """quantstats' plots with their titles, without those that the run is too short for."""
    from quantstats import plots

    if not rows.quantstats_reads(run):
        return
    returns = _from_start(run).rename("Strategy")
    benchmark = None
    if index is not None and rows.quantstats_reads(index):
        benchmark = _from_start(index).rename("Index")
    look = {"figsize": (7, 2.8), "subtitle": False, "ylabel": "", "show": False}
    tall = look | {"figsize": (7, 3.8)}

    yield _chart("Cumulative return", plots.returns(returns, benchmark, **tall))
    if benchmark is not None and min(run.volatility, index.volatility if index else 0) > 1e-12:
        matched = plots.returns(returns, benchmark, match_volatility=True, **look)
        yield _chart("Cumulative return, at the index's volatility", matched)
    if run.max_drawdown < 0:
        yield _chart("Drawdown", plots.drawdown(returns, **look))

    returns, benchmark = returns.iloc[1:], None if benchmark is None else benchmark.iloc[1:]
    yearly = plots.yearly_returns(returns, benchmark, **look)
    yield _chart("Return in each year", yearly, dated=False)
    if run.volatility > 1e-12:
        yield from _rolling_charts(returns, benchmark, run, look)
    if run.periods_per_year >= 12:
        size = (7, 0.9 + 0.26 * len(rows.yearly_returns(run)))
        heatmap = plots.monthly_heatmap(returns, figsize=size, annot_size=8, ylabel="", show=False)
        yield _heatmap("Return in each month (%)", heatmap, size)


def _rolling_charts(
    returns: pd.Series, benchmark: pd.Series | None, run: Performance, look: dict[str, object]
) -> Iterator[tuple[str, Markup]]:
    from quantstats import plots

    half_year = run.periods_per_year // 2
    if half_year < _LEAST_WINDOW or len(returns) < 1.5 * half_year:
        return
    window = {"period": half_year, "periods_per_year": run.periods_per_year}
    volatility = plots.rolling_volatility(returns, benchmark, **window, **look)
    yield _chart("Volatility over six months, as a yearly figure", volatility)
    sharpe = plots.rolling_sharpe(returns, rf=run.yearly_risk_free, **window, **look)
    yield _chart("Sharpe ratio over six months", sharpe, shares=False)
    if benchmark is not None:
        windows = {"window1": half_year, "window2": run.periods_per_year}
        beta = plots.rolling_beta(returns, benchmark, **windows, **look)
        yield _chart("Beta to the index", beta, shares=False)


def _from_start(performance: Performance) -> pd.Series:
    """The returns after a zero on the day of purchase, so that curves start where the run does."""
    return performance.returns.reindex(performance.value.index, fill_value=0.0)


def _chart(
    title: str, figure: Figure, *, dated: bool = True, shares: bool = True
) -> tuple[str, Markup]:
    """Mend the axes: quantstats rounds per cent to whole numbers, so that ticks repeat."""
    axes = figure.axes[0]
    figure.suptitle("")
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    if shares:
        percent_axis(axes.yaxis)
    if dated:
        date_axis(axes)
        for label in axes.get_xticklabels():
            label.set(rotation=0, horizontalalignment="center")
    if axes.get_legend():
        axes.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1), borderpad=0)
    figure.set_layout_engine("constrained")
    return title, inline_svg(figure, title)


def _heatmap(title: str, figure: Figure, size: tuple[float, float]) -> tuple[str, Markup]:
    figure.axes[0].set(title="")
    figure.axes[0].grid(False)
    figure.set_size_inches(size)
    figure.set_layout_engine("constrained")
    return title, inline_svg(figure, title)
