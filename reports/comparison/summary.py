"""The tables behind the comparison page, which are also its CSV files."""

import math
from collections.abc import Iterable, Sequence

import pandas as pd

from sparsefolio.reports.comparison.pairs import Comparison
from sparsefolio.reports.comparison.runs import DATE, Curve, Run, indices_of, model_columns
from sparsefolio.reports.statistics.metrics import ratio

_TEST = ("sharpe_difference", "low", "high", "p_value")
_COLUMNS = (
    *("model", "max_assets", "start", "end", "final_value", "total_return", "cagr", "volatility"),
    *("sharpe", "max_drawdown", "cvar", "beta", "tracking_error", "tracking_error_in_sample"),
    *("turnover", "costs", "mean_assets", "risk_measure", "predicted_risk", "realised_risk"),
    *("decisions", "proved", "worst_gap", "skipped"),
    *(f"{kind}{end}" for kind in ("benchmark", "twin") for end in ("", *(f"_{n}" for n in _TEST))),
)
_COUNTS = ("max_assets", "decisions", "proved", "skipped")


def summary_table(runs: Sequence[Run], comparisons: Iterable[Comparison]) -> pd.DataFrame:
    """One row for each run and then the index, by label. docs/reports.md defines the columns."""
    rows = {run.label: _curve_figures(run) | _run_figures(run) for run in runs}
    rows |= {index.label: _curve_figures(index) for index in indices_of(runs)}
    for comparison in comparisons:
        rows[comparison.run.label] |= _comparison_figures(comparison)
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, name="run"), columns=list(_COLUMNS))
    return table.astype(dict.fromkeys(_COUNTS, "Int64"))


def values_table(runs: Sequence[Run]) -> pd.DataFrame:
    """Dates by runs, and then the index. A run that starts later is empty until then."""
    curves = [*runs, *indices_of(runs)[:1]]
    values = {curve.label: curve.performance.value for curve in curves}
    return pd.concat(values, axis=1, sort=True).rename_axis(DATE)


def weights_table(runs: Sequence[Run]) -> pd.DataFrame:
    """Every portfolio chosen, with one row for each asset held."""
    rows = [
        (run.label, date, ticker, weight)
        for run in runs
        for date, weights in run.result.weights.iterrows()
        for ticker, weight in weights[weights > 0].items()
    ]
    return pd.DataFrame(rows, columns=["run", DATE, "ticker", "weight"])


def trades_table(runs: Sequence[Run]) -> pd.DataFrame:
    trades = {run.label: run.result.trades for run in runs}
    return pd.concat(trades, names=["run"]).reset_index("run")


def _curve_figures(curve: Curve) -> dict[str, object]:
    performance = curve.performance
    return {
        "start": performance.value.index[0],
        "end": performance.value.index[-1],
        "final_value": performance.value.iloc[-1],
        "total_return": performance.total_return,
        "cagr": performance.cagr,
        "volatility": performance.volatility,
        "sharpe": performance.sharpe,
        "max_drawdown": performance.max_drawdown,
        "cvar": performance.cvar,
    }


def _run_figures(run: Run) -> dict[str, object]:
    result, performance, index = run.result, run.performance, run.index
    decisions, risks = result.decisions, risk_pairs(run)
    return model_columns(run.optimizer) | {
        "beta": performance.beta(index.performance) if index else math.nan,
        "tracking_error": performance.tracking_error(index.performance) if index else math.nan,
        "tracking_error_in_sample": decisions["tracking_error_in"].mean(),
        "turnover": ratio(result.turnover.sum(), performance.years),
        "costs": result.costs,
        "mean_assets": decisions["n_assets"].mean(),
        "risk_measure": run.optimizer.risk_measure,
        "predicted_risk": risks["predicted_risk"].mean(),
        "realised_risk": risks["realised_risk"].mean(),
        "decisions": len(decisions),
        "proved": (decisions["status"] == "optimal").sum(),
        "worst_gap": decisions["gap"].max(),
        "skipped": len(result.skipped),
    }


def risk_pairs(run: Run) -> pd.DataFrame:
    """Predicted and realised risk, for the decisions that were held long enough to have both."""
    return run.result.decisions[["predicted_risk", "realised_risk"]].astype(float).dropna()


def _comparison_figures(comparison: Comparison) -> dict[str, object]:
    test = comparison.test
    values = (comparison.lead, *((test.low, test.high, test.p_value) if test else [math.nan] * 3))
    figures = {f"{comparison.kind}_{name}": x for name, x in zip(_TEST, values, strict=True)}
    return {comparison.kind: comparison.rival.label, **figures}
