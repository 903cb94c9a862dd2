# ruff: noqa: E501, RUF001
"""Layouts in the style of many vendors, with made-up prices. None may give a warning."""

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsefolio.datafeeds import DataError, DataWarning, load_prices

DATES = pd.to_datetime(["2024-01-30", "2024-01-31"])

# Each holds one asset, with the closes 1010.5 and 1020.25. The key ends in the asset's name.
SINGLE = {
    "alpha vantage: prices": "timestamp,1. open,2. high,3. low,4. close,5. adjusted close,6. volume\n2024-01-31,1,9,1,5,1020.25,7\n2024-01-30,1,9,1,5,1010.5,7",
    "tiingo: prices": "date,close,high,low,open,adjClose,adjHigh,divCash,splitFactor\n2024-01-30T00:00:00.000Z,1,2,1,1,1010.5,3,0,1\n2024-01-31T00:00:00.000Z,1,2,1,1,1020.25,3,0,1",
    "stooq: AAA.US": "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>\nAAA.US,D,20240130,000000,1,2,1,1010.5,5\nAAA.US,D,20240131,000000,1,2,1,1020.25,5",
    "finam: SBER": "<TICKER>;<PER>;<DATE>;<TIME>;<CLOSE>;<VOL>\nSBER;D;30/01/24;00:00:00;1010.5;5\nSBER;D;31/01/24;00:00:00;1020.25;5",
    "yahoo page: prices": 'Date\tOpen\tHigh\tLow\tClose*\tAdj Close**\tVolume\nJan 31, 2024\t1\t2\t1\t3\t1,020.25\t1,000\nJan 30, 2024\t1\t2\t1\t3\t1,010.50\t-\n*Close price adjusted for splits.',
    "wsj: prices": "Date, Open, High, Low, Close\n01/31/24, 1, 2, 1, 1020.25\n01/30/24, 1, 2, 1, 1010.50",
    "barchart: prices": 'Time,Open,High,Low,Last,Change,%Chg,Volume\n01/31/2024,1,2,1,1020.25,-1,+0.5%,9\n01/30/2024,1,2,1,1010.5,1,-1%,9\n"Downloaded as of 02-01-2024 09:00am CST"',
    "tradingview: prices": "time,open,high,low,close\n1706625000,1,2,1,1010.5\n1706711400,1,2,1,1020.25",
    "crypto: BTC/USD": "https://example.org\nunix,date,symbol,open,high,low,close,Volume BTC\n1706659200000,2024-01-31 00:00:00,BTC/USD,1,2,1,1020.25,4\n1706572800000,2024-01-30 00:00:00,BTC/USD,1,2,1,1010.5,4",
    "coinmarketcap: 2781": 'timeOpen;timeClose;timeHigh;name;open;high;low;close;timestamp\n"2024-01-31T00:00:00Z";"2024-01-31T23:59:59Z";"2024-01-31T03:00:00Z";"2781";1;2;1;1020.25;"2024-01-31T23:59:59Z"\n"2024-01-30T00:00:00Z";"2024-01-30T23:59:59Z";"2024-01-30T03:00:00Z";"2781";1;2;1;1010.5;"2024-01-30T23:59:59Z"',
    "coingecko: prices": "snapped_at,price,market_cap,total_volume\n2024-01-30 00:00:00 UTC,1010.5,5,6\n2024-01-31 00:00:00 UTC,1020.25,5,6",
    "fred: SP500": "observation_date,SP500\n2024-01-29,.\n2024-01-30,1010.5\n2024-01-31,1020.25",
    "nse: prices": '"Date ","series ","OPEN ","HIGH ","LOW ","PREV. CLOSE ","ltp ","close ","VOLUME "\n"31-Jan-2024","EQ","1","2","1","7","8","1,020.25","1,23,456"\n"30-Jan-2024","EQ","1","2","1","7","8","1,010.50","12,34,567"',
    "bse: prices": "Date,Open Price,High Price,Low Price,Close Price,WAP,No.of Shares,Spread Close-Open\n31-January-2024,1,2,1,1020.25,3,4,-1\n30-January-2024,1,2,1,1010.5,3,4,1",
    "euronext: prices": '"Historical Data"\n"From 2024-01-01 to 2024-01-31"\nFR0000000000\nDate;Open;High;Low;Last;Close;"Number of Shares";vwap\n31/01/2024;1;2;1;3;1020.25;5;6\n30/01/2024;1;2;1;3;1010.5;5;6',
    "ariva: prices": "Datum;Erster;Hoch;Tief;Schlusskurs;Stuecke\n31.01.24;1;2;1;1.020,25 €;3\n30.01.24;1;2;1;1.010,50 €;3",
    "swiss: prices": "Datum;Schlusskurs (CHF);Volumen\n31.01.2024;1’020.25;3\n30.01.2024;CHF 1'010.50;3",
    "brazil: prices": '"Data","Último","Abertura","Máxima","Mínima"\n"31 de jan. de 2024","R$ 1.020,25","1","2","1"\n"30 de jan. de 2024","R$ 1.010,50","1","2","1"',
    "turkey: prices": '"Tarih","Şimdi","Açılış","Yüksek","Düşük","Fark %"\n"31 Oca 2024","1.020,25","1","2","1","1%"\n"30 Oca 2024","1.010,50","1","2","1","1%"',
    "russia: prices": "Дата;Цена;Откр.;Макс.;Мин.\n31 января 2024 г.;1 020,25;1;2;1\n30 января 2024 г.;1 010,5;1;2;1",
    "japan: prices": "日付,始値,高値,安値,終値,出来高,調整後終値\n2024年1月31日,1,2,1,3,4,1020.25\n2024年1月30日,1,2,1,3,4,1010.5",
    "korea: prices": '"날짜","종가","시가"\n"2024- 01- 31","1,020.25","1"\n"2024- 01- 30","1,010.50","1"',
    "china: 600000": "日期,股票代码,名称,收盘价,前收盘\n2024-01-31,600000,浦发,1020.25,1\n2024-01-30,600000,浦发,1010.5,1",
    "google sheets: prices": "Date,Close\n1/30/2024 16:00:00,1010.5\n1/31/2024 16:00:00,1020.25",
    "msci: WORLD Standard": 'Index Level :,Net\nCurrency :,USD\n\nDate,WORLD Standard\n"Jan 30, 2024","1,010.500"\n"Jan 31, 2024","1,020.250"\n\n"Copyright 2024. No use,\nor distribution."',
    "fund: World": "Fund name,World\nInception,2001-05-14\n\nAs Of,Currency,NAV,Ex-Dividend\n31/Jan/2024,USD,1020.25,5\n30/Jan/2024,USD,1010.5,5",
    "quantmod: AAA": '"Index" "AAA.Open" "AAA.High" "AAA.Close" "AAA.Adjusted"\n2024-01-30 1 2 3 1010.5\n2024-01-31 1 2 3 1020.25',
    "pandas row numbers: prices": ",Date,Close\n0,2024-01-30,1010.5\n1,2024-01-31,1020.25",
    "R row numbers: prices": '"Date","Close"\n"1",2024-01-30,1010.5\n"2",2024-01-31,1020.25',
    "yfinance, one ticker: AAA": "Price,Close,High,Volume\nTicker,AAA,AAA,AAA\nDate,,,\n2024-01-30,1010.5,2,3\n2024-01-31,1020.25,2,3",
    "yfinance, index reset: AAA": "Date,Close,High,Volume\n,AAA,AAA,AAA\n2024-01-30,1010.5,2,3\n2024-01-31,1020.25,2,3",
    "units row: prices": "Date,Close,Volume\n,USD,shares\n2024-01-30,1010.5,2\n2024-01-31,1020.25,2",
    "all in quotes, with remarks: prices": '# Saved 2024-02-01\n"Date","Close"\n"30.01.2024","1.010,50"\n"31.01.2024","1.020,25"',
    "database: prices": "id,date,close\n17,2024-01-30,1010.5\n25,2024-01-31,1020.25",
    "no header: prices": "2024-01-30,1010.5\n2024-01-31,1020.25",
    "javascript dates: prices": "Date,Close\nTue Jan 30 2024 00:00:00 GMT+0100 (CET),1010.5\nWed Jan 31 2024 00:00:00 GMT+0100 (CET),1020.25",
    "one column in a spreadsheet: prices": '"Date,Close"\n"2024-01-30,1010.5"\n"2024-01-31,1020.25"',
}  # fmt: skip

# Each holds two assets, named in the key: 10.5 then 11.5, and 20.25 then 21.25.
PAIRS = {
    "wide: NA 0700": "Date,NA,0700\n2024-01-30,10.5,20.25\n2024-01-31,11.5,21.25",
    "wide, numbers for tickers: 7203 1925": ",7203,1925\n2024-01-30,10.5,20.25\n2024-01-31,11.5,21.25",
    "wide, fields for tickers: LOW NAV": "Date,LOW,NAV\n2024-01-30,10.5,20.25\n2024-01-31,11.5,21.25",
    "wide, more such: DIA CODE": "Date,DIA,CODE\n2024-01-30,10.5,20.25\n2024-01-31,11.5,21.25",
    "wide, styles: Value Growth": "Date,Value,Growth\n2024-01-30,10.5,20.25\n2024-01-31,11.5,21.25",
    "wide, lower case: aapl nav": "date,aapl,nav\n2024-01-30,10.5,20.25\n2024-01-31,11.5,21.25",
    "wide, guarded: 0005 0700": 'Date,="0005",="0700"\n2024-01-30,10.5,20.25\n2024-01-31,11.5,21.25',
    "wide, dates last: A B": "A,B,Date\n10.5,20.25,2024-01-30\n11.5,21.25,2024-01-31",
    "wide, from R: A B": '"A","B"\n"2024-01-30",10.5,20.25\n"2024-01-31",11.5,21.25',
    "wide, repeated row: A B": "Date,A,B\n2024-01-30,10.5,\n2024-01-30,10.5,20.25\nDate,A,B\n2024-01-31,11.5,21.25",
    "wide, with a total: A B": "Date,A,B\n2024-01-30,10.5,20.25\n2024-01-31,11.5,21.25\nTotal,22,41.5",
    "wide, across: A B": "Ticker,2024-01-30,2024-01-31\nA,10.5,11.5\nB,20.25,21.25",
    "datastream: U:A U:B": "Start,2024-01-30\nName,ALPHA,BETA\nCode,U:A,U:B\nCURRENCY,U$,U$\n30/01/2024,10.5,20.25\n31/01/2024,11.5,21.25",
    "bloomberg: A B": ",A,,B,\nDates,PX_LAST,PX_VOLUME,PX_LAST,PX_VOLUME\n30/01/2024,10.5,1,20.25,1\n31/01/2024,11.5,1,21.25,1",
    "bloomberg, three rows: A B": ",A,B\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST\n30/01/2024,10.5,20.25\n31/01/2024,11.5,21.25",
    "wide, with notes: A B": ",A,B\nunit,Points,Points\nupdated,2024-02-01,2024-02-02\n2024-01-30,10.5,20.25\n2024-01-31,11.5,21.25",
    "long, by ISIN: FR0000000001 US0000000002": "FR0000000001;30/01/24;10,5\nFR0000000001;31/01/24;11,5\nUS0000000002;30/01/24;20,25\nUS0000000002;31/01/24;21,25",
    "bloomberg, own dates: A B": "A,,,B,\nDate,PX_LAST,,Date,PX_LAST\n30/01/2024,10.5,,31/01/2024,21.25\n31/01/2024,11.5,,30/01/2024,20.25",
    "own dates: A B": "Date,A,Date.1,B\n2024-01-30,10.5,2024-01-31,21.25\n2024-01-31,11.5,2024-01-30,20.25",
    "yfinance, old: A B": ",Adj Close,Adj Close,Close,Close\n,A,B,A,B\nDate,,,,\n2024-01-30,10.5,20.25,1,2\n2024-01-31,11.5,21.25,1,2",
    "yfinance, merged cells: A B": "Price,Close,,Open,\nTicker,A,B,A,B\nDate,,,,\n2024-01-30,10.5,20.25,1,2\n2024-01-31,11.5,21.25,1,2",
    "yfinance, fields for tickers: LOW OPEN": "Price,Close,Close,Low,Low\nTicker,LOW,OPEN,LOW,OPEN\nDate,,,,\n2024-01-30,10.5,20.25,1,2\n2024-01-31,11.5,21.25,1,2",
    "yfinance, flattened: A LOW": "Date,\"('Close', 'A')\",\"('Close', 'LOW')\",\"('Low', 'A')\"\n2024-01-30,10.5,20.25,1\n2024-01-31,11.5,21.25,1",
    "compound: BRK-B ^GSPC": "Date,Close_BRK-B,Adj Close_BRK-B,Adj Close_^GSPC,Volume_^GSPC\n2024-01-30,1,10.5,20.25,3\n2024-01-31,1,11.5,21.25,3",
    "long: NA 0700": "ticker,date,price\nNA,2024-01-30,10.5\n0700,2024-01-30,20.25\nNA,2024-01-31,11.5\n0700,2024-01-31,21.25",
    "long, unknown names: A B": "wann,wer,wieviel\n2024-01-30,A,10.5\n2024-01-31,A,11.5\n2024-01-30,B,20.25\n2024-01-31,B,21.25",
    "long, no header: A B": "A,2024-01-30,10.5\nA,2024-01-31,11.5\nB,2024-01-30,20.25\nB,2024-01-31,21.25",
    "long, crsp: 10001 10002": "PERMNO,date,PRC,VOL,RET\n10001,20240130,10.5,4,C\n10001,20240131,11.5,4,0.1\n10002,20240130,20.25,4,C\n10002,20240131,21.25,4,0.1",
    "long, name last: A B": "date,open,close,Name\n2024-01-30,1,10.5,A\n2024-01-31,1,11.5,A\n2024-01-30,1,20.25,B\n2024-01-31,1,21.25,B",
}  # fmt: skip


@pytest.mark.parametrize("style", SINGLE)
def test_one_asset(saved, style):
    prices = load_prices(saved(SINGLE[style]))
    assert prices.to_dict("list") == {style.split(": ")[1]: [1010.5, 1020.25]}
    assert list(prices.index) == list(DATES)


@pytest.mark.parametrize("style", PAIRS)
def test_two_assets(saved, style):
    prices = load_prices(saved(PAIRS[style]))
    first, second = style.split(": ")[1].split()
    assert prices.to_dict("list") == {first: [10.5, 11.5], second: [20.25, 21.25]}
    assert list(prices.index) == list(DATES)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("Date,A,B\n", "no rows with a date"),
        ("A,B\n10.5,20.5\n11.5,21.5", "column of dates"),
        ("Date,A\n2024-01-30,\n2024-01-31,NA", "no values"),
        ("Date,A\n2024-01-30,5\n2024-01-31,-6", "A has -6 on 2024-01-31"),
        ("Date,A\n2024-01-30,5\n2024-01-31,(6.5)", "A has -6.5 on 2024-01-31"),
        ("Date,A\n2024-01-30,5\n2024-01-30,6", "A has two different values on 2024-01-30"),
        ("Date,A,A\n2024-01-30,5,5\n2024-01-31,6,7", "A has two different values on 2024-01-31"),
        ("symbol,date,price\nA,2024-01-30,5\nA,2024-01-30,6", "A has two different values on 2024-01-30"),
        ("symbol,date,price\nA,2024-01-30,5\n,2024-01-31,6\nB,2024-01-30,6", "no ticker"),
        ("Date,A,B\n2024-01-30,10,5,20\n2024-01-31,11,21", "line 2 has 4 cells"),
        ("Date,Close\n2024-01-30,10,5\n2024-01-31,11,5", "line 2 has 3 cells"),
        ("Date Close Volume\n2024-01-30 10.5 3\n2024-01-31 4", "line 3 has 2 cells"),
        ('Date,A,Note\n2024-01-29,1,"x\n2024-01-30,2,y\n2024-01-31,3,z"\n', "line 2 opens a quote"),
        ("Date,Open,High,Low,Finish\n2024-01-30,1,2,1,2\n2024-01-31,1,2,1,2", "column="),
        ("Date,Volume\n2024-01-30,100\n2024-01-31,200", "column="),
        ("Date,Close,Close\n2024-01-30,1,2\n2024-01-31,1,2", "two different values"),
        ("2024-01-30,1.5,2\n2024-01-31,1.5,2", "header row of tickers"),
        ("Date,A,\n2024-01-30,1.5,2\n2024-01-31,1.5,7", "no ticker over column 3"),
        ("Year,Month,A\n2024,Jan,1.5\n2024,Feb,1.6", "split over"),
        ("Date,A\n2024-01-30,x\n2024-01-31,y", "no column of numbers"),
        ("<!DOCTYPE html><p>Sign in", "web page"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old .xls"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not text"),
    ],
)  # fmt: skip
def test_refusal_names_the_file_and_the_cause(saved, text, cause):
    with pytest.raises(DataError, match=f"prices.csv: .*{cause}"):
        load_prices(saved(text))


@pytest.mark.parametrize(
    ("rows", "warning", "kept"),
    [
        ("2024-01-30,0,2\n2024-01-31,1,2", "zero price .* A has 0 on 2024-01-30", 3),
        ("2024-01-30,about 1,2\n2024-01-31,1,2", "'about 1' in line 2", 3),
        ("2024-01-30,inf,2.5\n2024-01-31,1,2", "'inf' in line 2", 3),
        ("2024-01-30,1,2\n2024-01-31,1", "absent.* line 3", 3),
        ("2024-01-30,1,\n2024-01-31,1,", "left out B", 2),
        ("2024-01-30,1,x\n2024-01-31,1,y", "left out B", 2),
        ("2024-01-29,1,2\n2024-01-30,1,2\n2024-01-32,1,2", "'2024-01-32' in line 4", 4),
        ("2024-01-29,1,2\n,1,2\n2024-01-31,1,2", "'' in line 3", 4),
    ],
)
def test_nothing_is_left_out_in_silence(saved, rows, warning, kept):
    with pytest.warns(DataWarning, match=warning):
        assert load_prices(saved(f"Date,A,B\n{rows}")).count().sum() == kept


def test_a_volume_or_a_year_is_no_asset(saved):
    with pytest.warns(DataWarning, match="left out Year, Volume"):
        assert list(load_prices(saved("Date,Year,A,Volume\n2024-01-30,2024,1.5,900"))) == ["A"]


def test_spellings_of_one_ticker_are_joined_unless_they_share_a_date(saved):
    text = "symbol,date,price\nmsft,2024-01-29,1\nMSFT,2024-01-30,2\nMSFT,2024-01-31,3\n"
    with pytest.warns(DataWarning, match="msft, MSFT were read as one"):
        assert load_prices(saved(text)).to_dict("list") == {"MSFT": [1, 2, 3]}
    assert list(load_prices(saved(text + "msft,2024-01-31,9"))) == ["msft", "MSFT"]


@settings(max_examples=150)
@given(st.sampled_from([*SINGLE.values(), *PAIRS.values()]), st.data())
def test_a_damaged_file_gives_sound_prices_or_a_data_error(tmp_path_factory, text, data):
    start, length = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 40))
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    junk = data.draw(st.text(',;"\n -.0é', max_size=3))
    path.write_text(text[:start] + junk + text[start + length :], encoding="utf-8")
    with warnings.catch_warnings(action="ignore", category=DataWarning), suppress(DataError):
        prices = load_prices(path)
        assert prices.index.is_monotonic_increasing and prices.index.is_unique
        assert prices.columns.is_unique and (prices.min() > 0).all()


def test_an_empty_adjusted_close_gives_way_to_the_close(saved):
    text = "Price,Adj Close,Close\nTicker,A,A\n2024-01-30,,10.5\n2024-01-31,,11.5"
    assert list(load_prices(saved(text))["A"]) == [10.5, 11.5]


@pytest.fixture
def bars():
    rng = np.random.default_rng(0)
    close = 100 * np.exp(rng.normal(0, 0.01, 61).cumsum()).round(4)
    opening, close = close[:-1], close[1:]
    columns = [opening, np.maximum(opening, close) + 0.5, np.minimum(opening, close) - 0.5, close]
    return pd.DataFrame(np.transpose(columns), pd.bdate_range("2024-01-01", periods=60))


def test_bars_in_an_unknown_language_are_not_taken_for_four_assets(saved, bars):
    path = saved(bars.to_csv(header=["Agor", "Uchel", "Isel", "Cau"], index_label="Dyddiad"))
    with pytest.raises(DataError, match=r"open, high, low and close.*column="):
        load_prices(path)
    np.testing.assert_array_equal(load_prices(path, column="cau").iloc[:, 0], bars[3])


def test_bars_without_a_header_give_their_close(saved, bars):
    with pytest.warns(DataWarning, match="no header"):
        prices = load_prices(saved(bars.to_csv(header=False)))
    np.testing.assert_array_equal(prices.iloc[:, 0], bars[3])
