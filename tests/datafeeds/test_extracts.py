"""Extracts of research databases, and tables with no dates."""

import numpy as np
import pandas as pd
import pytest

from sparsefolio.datafeeds import DataError, DataWarning, load_prices, load_returns, load_sample
from sparsefolio.datafeeds.reader.options import ReadOptions
from sparsefolio.datafeeds.reader.pipeline import read
from support.files import heard

PRICES = load_sample()[0].iloc[-40:, :3].round(2)
CLOSE = PRICES.iloc[:, 0].rename("Close")
CRSP = """PERMNO,date,TICKER,DLSTCD,DLRET,PRC,RET,RETX
90001,20140131,ALFA,,,10.00,C,C
90001,20140228,ALFA,,,10.20,0.020000,0.020000
90001,20140331,ALFA,574,-0.500000,9.18,-0.100000,-0.100000
90002,20140131,BRVO,,,20.00,-66.0,-66.0
90002,20140228,BRVO,,,20.50,0.025000,0.025000
90002,20140331,BRVO,560,-1.000000,,B,B
90003,20140131,CHLY,,,30.00,0.010000,0.010000
90003,20140228,CHLY,,,30.30,0.010000,0.010000
90003,20140331,CHLY,100,A,30.00,-0.009901,-0.009901
"""


def test_a_price_is_doubted_where_its_adjustment_factor_moves(saved):
    text = (
        "PERMNO,date,PRC,CFACPR\n1,20240102,100,{}\n1,20240103,51,1\n2,20240102,9,3\n2,20240103,8,3"
    )
    assert "CFACPR of 1 changes on 2024-01-03" in heard(load_prices, saved(text.format(2)))[1]
    assert not heard(load_prices, saved(text.format(1)))[1]


def test_a_title_over_aligned_text_is_no_header(saved):
    text = "Average Value Weighted Returns\n  Aa Bb Cc\n192607 5.4 -2.7 1.8\n192608 -2.7 2.3 2.4"
    returns = load_returns(saved(text), unit="percent")
    assert returns.iloc[0].to_dict() == pytest.approx({"Aa": 0.054, "Bb": -0.027, "Cc": 0.018})
    assert list(load_prices(saved("Ticker: KO\nClose\n2024-01-15 1.5\n2024-01-16 1.6"))) == ["KO"]


def test_an_unknown_datastream_field_is_no_asset(saved):
    text = "Name,AA - MARKET VALUE,AA - BOOK RATIO,AA\n2024-01-15,900,4,18\n2024-01-16,950,5,19"
    prices, said = heard(load_prices, saved(text))
    assert prices.to_dict("list") == {"AA": [18, 19]}
    assert "BOOK RATIO" in said


def test_delisting_returns_are_compounded_in_and_codes_are_missing(saved):
    expected = [[np.nan, np.nan, 0.01], [0.02, 0.025, 0.01], [0.9 * 0.5 - 1, -1, -0.009901]]
    np.testing.assert_allclose(load_returns(saved(CRSP)), expected)
    with pytest.warns(DataWarning, match="PRC lacks the delisting returns of DLRET"):
        load_prices(saved(CRSP))


def test_a_row_with_no_ticker_goes_by_its_permanent_number(saved):
    returns, _ = heard(load_returns, saved(CRSP.replace("20140331,BRVO", "20140331,")))
    assert returns["90002"].iloc[-1] == -1


@pytest.mark.parametrize("loss", ["-1", "-100%", "-100"])
def test_a_total_loss_survives_and_does_not_change_the_unit(saved, loss):
    gain = {"-1": "0.01", "-100%": "1%", "-100": "1.0"}[loss]
    text = f"Date,A\n2024-01-29,{gain}\n2024-01-30,-0{gain}\n2024-01-31,{loss}"
    assert load_returns(saved(text.replace("-01.0", "-1.5")))["A"].iloc[[0, -1]].tolist() == [
        0.01,
        -1,
    ]


@pytest.mark.parametrize(
    "own", [CLOSE.pct_change(), (100 * CLOSE.pct_change()).round(2), np.log(CLOSE).diff()]
)
def test_a_return_that_the_price_gives_raises_no_alarm(saved, own):
    prices = load_prices(saved(CLOSE.to_frame().assign(Volume=5, Return=own).to_csv()))
    np.testing.assert_array_equal(prices.iloc[:, 0], CLOSE)


def test_a_return_index_that_outgrows_the_price_is_named(saved):
    index = CLOSE * np.where(np.arange(len(CLOSE)) < 20, 3, 3.06)
    path = saved(CLOSE.to_frame().assign(Volume=5, **{"Total Return Index": index}).to_csv())
    with pytest.warns(DataWarning, match=r'\+2.0%.*column="Total Return Index"'):
        load_prices(path)
    np.testing.assert_allclose(load_prices(path, column="Total Return Index").iloc[:, 0], index)


def test_the_plain_close_is_at_hand_for_orders(saved):
    path = saved("Date,Close,Adj Close\n2024-01-30,12,10\n2024-01-31,13,11")
    assert read(path, ReadOptions()).traded().iloc[:, 0].tolist() == [12, 13]
    assert read(saved(CLOSE.to_csv()), ReadOptions()).traded() is None
    assert read(saved(CRSP), ReadOptions(kind="returns")).traded()["ALFA"].iloc[-1] == 9.18


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Code,U:A(P),U:A(RI)~U$,U:A(MV),U:B(P),U:B(RI)~U$,U:B(MV)", ["U:A", "U:B"]),
        (
            "Name,A - B,A - B - TOT RETURN IND,A - B - MARKET VALUE,C,C - TOT RETURN IND,"
            "C - MARKET VALUE",
            ["A - B", "C"],
        ),
    ],
)
def test_datastreams_return_index_is_preferred(saved, header, names):
    text = f"{header}\n2024-01-30,1,10.5,900,2,20.5,800\n2024-01-31,1,11.5,900,2,21.5,800"
    with pytest.warns(DataWarning, match="left out P, M"):
        assert load_prices(saved(text)).iloc[0].to_dict() == dict(
            zip(names, [10.5, 20.5], strict=True)
        )


def test_market_values_alone_are_no_prices(saved):
    with pytest.raises(DataError, match="none of MV"):
        load_prices(saved("Code,U:A(MV),U:B(MV)\n2024-01-30,900,800\n2024-01-31,901,801"))


def test_stocks_with_one_letter_tickers_are_no_bar(saved):
    text = "Date,O,H,L,C,V\n2024-01-30,55.5,130,72,56,270\n2024-01-31,54.5,128,73,57,273"
    assert list(load_prices(saved(text))) == list("OHLCV")


def test_one_letter_columns_of_many_tickers(saved):
    text = (
        "T,v,o,c,h,l,t\nA,9,10,10.5,11,9.5,1706590800000\nB,9,20,20.5,21,19.5,1706590800000\n"
        "A,9,10,10.75,11,9.5,1706677200000\nB,9,20,20.75,21,19.5,1706677200000"
    )
    assert load_prices(saved(text)).to_dict("list") == {"A": [10.5, 10.75], "B": [20.5, 20.75]}


def test_repeats_in_a_long_table(saved):
    path = saved("symbol,date,close\nA,2024-01-30,5\nB,2024-01-30,7\nA,2024-01-30,6")
    assert load_prices(path, repeats="first").iloc[0].tolist() == [5, 7]
    assert load_prices(path, repeats="last").iloc[0].tolist() == [6, 7]


@pytest.mark.parametrize(
    ("table", "keywords", "names"),
    [
        (PRICES, {"index": False}, list(PRICES)),
        (PRICES, {"index": False, "header": False, "sep": " "}, ["1", "2", "3"]),
        (PRICES.reset_index(drop=True), {"sep": ";", "decimal": ","}, list(PRICES)),
        (PRICES.set_axis([f"T{n}" for n in range(40)]), {}, list(PRICES)),
        (PRICES.set_axis([7203, 6758, 1925], axis=1), {"index": False}, ["7203", "6758", "1925"]),
    ],
)
def test_a_table_with_no_dates(saved, table, keywords, names):
    with pytest.warns(DataWarning, match="nominal"):
        prices = load_prices(saved(table.to_csv(**keywords)), frequency="monthly")
    assert list(prices) == names
    assert prices.index.equals(pd.date_range("2000-01-31", periods=40, freq="ME"))
    np.testing.assert_array_equal(prices, PRICES)


def test_real_dates_win_over_a_frequency(saved):
    with pytest.warns(DataWarning, match="has dates"):
        assert load_prices(saved(PRICES.to_csv()), frequency="daily").index.equals(PRICES.index)


def test_a_permanent_number_that_pandas_wrote_as_a_decimal(saved):
    text = "permno,date,ret\n90001.0,2014-01-31,0.01\n90002.0,2014-01-31,-0.02"
    assert load_returns(saved(text)).iloc[0].to_dict() == {"90001": 0.01, "90002": -0.02}


def test_datastreams_fields_in_a_row_of_their_own(saved):
    text = "Instrument,@A,@A,U:B,U:B\nField,P,MV,P,MV\nDates,,,,\n2024-01-30,10.5,900,20.5,800"
    assert heard(load_prices, saved(text))[0].iloc[0].to_dict() == {"@A": 10.5, "U:B": 20.5}


def test_a_volume_that_spells_a_time_is_no_date(saved):
    text = "v,o,c,h,l,t\n159144470,10,10.5,11,9,1704690000000\n142841800,10,10,11,9,1704776400000"
    assert load_prices(saved(text)).index[0] == pd.Timestamp("2024-01-08")


def test_years_under_months_are_another_table(saved):
    text = ",Mom\n202311,-0.68\n202312,3.19\n202401,-2.73\n\nAnnual:\n2022,16.53\n2023,-19.72"
    with pytest.warns(DataWarning, match="several tables"):
        assert len(load_returns(saved(text))) == 3
