"""Forecasts, exposures and factor models from files."""

import numpy as np
import pandas as pd
import pytest

from sparsefolio.datafeeds import (
    DataError,
    DataWarning,
    load_expected_returns,
    load_exposures,
    load_factor_model,
)
from support.files import heard

FORECASTS = {"NA": 0.08, "7203": -0.015}
DATED = pd.DataFrame(
    {"NA": [0.08, 0.07], "BRK-B": [np.nan, -0.015]},
    pd.DatetimeIndex(["2024-01-31", "2024-02-29"], name="Date"),
)
LONG = DATED.melt(ignore_index=False, var_name="ticker", value_name="alpha")
EXPOSURES = pd.DataFrame({"Market": [1.0, 0.8, 1.2], "Value": [0.5, -0.25, 0]}, ["A", "NA", "LOW"])
COVARIANCE = pd.DataFrame([[0.04, 0.01], [0.01, 0.02]], EXPOSURES.columns, EXPOSURES.columns)
SPECIFIC = pd.Series([0.09, 0.04, 0.01], EXPOSURES.index)


@pytest.mark.parametrize(
    "text",
    [
        "ticker,expected return\nNA,0.08\n7203,-0.015\nX,",
        "As of,2024-01-31\n\nSymbol,Name,Price,Forecast\nNA,N Bank,50.5,8%\n7203,T Motor,9,-1.5%",
        "Ticker;Erwartete Rendite (%)\nNA;8\n7203;-1,5",
        "ticker,my view\nNA,0.08\n7203,-0.015",
        "NA,0.08\n7203,-0.015",
        pd.Series(FORECASTS).to_csv(),
    ],
)
def test_forecasts_by_ticker(saved, text):
    assert load_expected_returns(saved(text)).to_dict() == pytest.approx(FORECASTS)


@pytest.mark.parametrize(
    "text",
    [
        DATED.to_csv(),
        DATED[::-1].rename_axis(None).to_csv(),
        DATED.T.to_csv(),
        DATED.map("{:.1%}".format, na_action="ignore").to_csv(),
        LONG.to_csv(),
        LONG.assign(price=50.5).to_csv(),
    ],
    ids=["wide", "newest first", "across", "signs", "long", "long with prices"],
)
def test_forecasts_by_date(saved, text):
    table = load_expected_returns(saved(text.replace("BRK-B", "BRK.B")), tickers=DATED.columns)
    pd.testing.assert_frame_equal(table, DATED, check_index_type=False, check_names=False)


def test_the_unit_of_forecasts(saved):
    with pytest.warns(DataWarning, match="read as per cent"):
        assert load_expected_returns(saved("ticker,mu\nA,8\nB,5"))["A"] == 0.08
    path = saved("ticker,alpha\nA,0.8\nB,-0.6")
    with pytest.raises(DataError, match='unit="fraction" or unit="percent"'):
        load_expected_returns(path)
    assert load_expected_returns(path, unit="percent")["A"] == 0.008
    with pytest.warns(DataWarning, match="B has 5.*% sign"):
        load_expected_returns(saved("ticker,mu\nA,8%\nB,5"))


def test_exposures_and_their_limits(saved):
    text = "Ticker,Name,beta,Dividend yield\nA,A Inc,1.2,2%\nNA,N Bank,0.7,\nmin,,0.9,\nMax,,1.1,3%"
    beta, income = load_exposures(saved(text))
    assert (beta.name, beta.values.to_dict(), *beta[2:]) == (
        "beta",
        {"A": 1.2, "NA": 0.7},
        0.9,
        1.1,
    )
    assert (income.values.to_dict(), *income[2:]) == ({"A": 0.02}, None, 0.03)


def test_max_may_be_a_ticker(saved):
    (beta,) = load_exposures(saved(",beta\nMAX,1.5\nA,1\nmax,1.2"), tickers=["A", "MAX"])
    assert (beta.values.to_dict(), beta.max_total) == ({"MAX": 1.5, "A": 1}, 1.2)


@pytest.mark.parametrize(
    ("load", "text", "cause"),
    [
        (load_expected_returns, "ticker,bull,bear\nA,0.1,0", "which of bull, bear"),
        (load_expected_returns, "ticker,mu\nA,0.1\nB,high", "B has 'high' in line 3"),
        (load_expected_returns, "ticker,mu\nA,0.1\nA,0.2", "A has two different"),
        (load_expected_returns, "ticker,mu\nA,0.1\nB,0.1\nC,-3", "below -100%: C has -3"),
        (load_expected_returns, "Date,A\n2024-01-30,150.5\n2024-01-31,151", "odd as forecasts"),
        (load_expected_returns, "ticker,mu (%)\nA,0.08", "unit="),
        (load_exposures, "A,1.2\nB,0.7", "header row"),
        (load_exposures, "ticker,beta\nA,1\nmin,2\nmax,1", "min of beta, 2, is above"),
        (load_exposures, "ticker,beta\nA,1\nmax,2\nupper,1", "lines 3, 4 give a limit twice"),
        (load_factor_model, EXPOSURES.to_csv(), "no tables of the factors' covariance"),
        (load_factor_model, EXPOSURES.to_csv() + COVARIANCE.to_csv(), "specific variance"),
        (
            load_factor_model,
            EXPOSURES.to_csv() + COVARIANCE.to_csv() + SPECIFIC[1:].to_csv(),
            "A has no specific variance",
        ),
    ],
)
def test_refusals(saved, load, text, cause):
    with pytest.raises(DataError, match=cause):
        load(saved(text))


def assert_model(path):
    model = load_factor_model(path)
    pd.testing.assert_frame_equal(model.exposures, EXPOSURES, check_names=False)
    pd.testing.assert_frame_equal(model.covariance, COVARIANCE)
    pd.testing.assert_series_equal(model.specific, SPECIFIC, check_names=False)


def test_a_factor_model_in_a_folder(tmp_path):
    EXPOSURES.to_csv(tmp_path / "x.csv", index_label="ticker")
    COVARIANCE[::-1].to_csv(tmp_path / "f.csv")
    SPECIFIC[::-1].to_csv(tmp_path / "d.csv")
    assert_model(tmp_path)


def test_a_factor_model_in_a_workbook_with_volatilities(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "model.xlsx") as book:
        COVARIANCE.to_excel(book, sheet_name="F")
        EXPOSURES.assign(**{"Specific Risk": SPECIFIC**0.5}).to_excel(book, sheet_name="X")
    assert_model(path)


def test_a_factor_model_in_one_file(saved):
    specific = SPECIFIC.rename("specific variance").to_csv(index_label="ticker")
    assert_model(saved(f"Exposures\n{EXPOSURES.to_csv()}\n{COVARIANCE.to_csv()}\n{specific}"))


def test_a_huge_figure_gives_away_small_per_cent_forecasts(saved):
    path = saved("ticker,alpha\nAAA,0.1\nBBB,0.3\nCCC,4.5")
    assert "CCC has 4.5" in heard(load_expected_returns, path)[1]
    assert not heard(load_expected_returns, path, unit="percent")[1]
