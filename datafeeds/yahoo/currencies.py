"""Mixed currencies, and conversion into one by Yahoo's exchange rates."""

import re
from collections.abc import Callable, Mapping

import pandas as pd

from sparsefolio.datafeeds.errors import DataError, listing
from sparsefolio.datafeeds.yahoo.histories import Collector, describe

# Yahoo's codes for parts of a currency. GBp is not GBP, so case counts.
_PARTS = {
    "GBp": ("GBP", 0.01, "pence"),
    "GBX": ("GBP", 0.01, "pence"),
    "ZAc": ("ZAR", 0.01, "cents"),
    "ILA": ("ILS", 0.01, "agorot"),
    "USX": ("USD", 0.01, "cents"),
    "KWF": ("KWD", 0.001, "fils"),
}
_EXCHANGES = {"L": "GBp", "JO": "ZAc", "TA": "ILA", "KW": "KWF"}  # by the ticker's suffix
_RATE_LASTS = pd.Timedelta(days=7)


def currency_code(text: str) -> str:
    if not re.fullmatch("[A-Za-z]{3}", text):
        raise DataError(f"currency={text!r} is not a code of three letters, such as USD or EUR.")
    return text if text in _PARTS else text.upper()


def describe_mixture(currencies: Mapping[str, str]) -> str | None:
    """A warning if the tickers are not all in one currency."""
    codes: dict[str, list[str]] = {}
    for ticker, code in currencies.items():
        codes.setdefault(code, []).append(ticker)
    if len(codes) < 2:
        return None
    groups = "; ".join(f"{listing(codes[code], 3)} in {name_of(code)}" for code in codes)
    example = whole_unit(next(filter(None, codes)))[0]
    return f'The prices are in mixed currencies: {groups}. To convert, give currency="{example}".'


def exchange(
    days: pd.Index, currencies: Mapping[str, str], target: str, collector: Collector
) -> Callable[[pd.DataFrame], pd.DataFrame]:
    """What converts prices on these days to `target`, at the latest rate. NaN where none is."""
    if unstated := [ticker for ticker, code in currencies.items() if not code]:
        raise DataError(f"Yahoo states no currency for {listing(unstated)}. Leave them out.")
    target_whole, target_share = whole_unit(target)
    pairs = {
        whole: f"{whole}{target_whole}=X"
        for whole, _ in map(whole_unit, currencies.values())
        if whole != target_whole
    }
    start, end = days[0] - _RATE_LASTS, days[-1]
    histories, failures = collector.collect(list(pairs.values()), start, end)
    if failures:
        raise DataError(f"Cannot convert to {target}, for want of a rate.\n{describe(failures)}")
    rates: dict[str, pd.Series | float] = {target_whole: 1.0}
    for whole, pair in pairs.items():
        closes = histories[pair].closes
        rates[whole] = closes[closes > 0].reindex(days, method="ffill", tolerance=_RATE_LASTS)

    def convert(prices: pd.DataFrame) -> pd.DataFrame:
        columns = {}
        for ticker, code in currencies.items():
            whole, share = whole_unit(code)
            columns[ticker] = prices[ticker] * rates[whole] * (share / target_share)
        return pd.DataFrame(columns)

    return convert


def whole_unit(code: str) -> tuple[str, float]:
    """The currency proper, and what share of it one unit of the code is."""
    return _PARTS[code][:2] if code in _PARTS else (code, 1.0)


def name_of(code: str) -> str:
    return f"{code} ({_PARTS[code][2]})" if code in _PARTS else code or "an unstated currency"


def minor_unit_of(ticker: str) -> str | None:
    """The part of a currency, such as pence, in which the ticker's exchange mostly quotes."""
    _, dot, suffix = ticker.rpartition(".")
    return _PARTS[_EXCHANGES[suffix]][2] if dot and suffix in _EXCHANGES else None
