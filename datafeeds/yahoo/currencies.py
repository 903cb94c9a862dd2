"""Mixed currencies, and conversion into one by Yahoo's exchange rates."""

import re
from collections.abc import Mapping

import pandas as pd

from sparsefolio.datafeeds.errors import DataError, listing
from sparsefolio.datafeeds.yahoo.histories import Collector, describe

# Yahoo's codes for hundredths. GBp is not GBP, so case counts.
_HUNDREDTHS = {"GBp": "GBP", "GBX": "GBP", "ZAc": "ZAR", "ILA": "ILS", "USX": "USD"}
_NAMES = {"GBp": "GBp (pence)", "": "an unstated currency"}
_RATE_LASTS = pd.Timedelta(days=7)


def currency_code(text: str) -> str:
    if not re.fullmatch("[A-Za-z]{3}", text):
        raise DataError(f"currency={text!r} is not a code of three letters, such as USD or EUR.")
    return text if text in _HUNDREDTHS else text.upper()


def describe_mixture(currencies: Mapping[str, str]) -> str | None:
    """A warning if the tickers are not all in one currency."""
    codes: dict[str, list[str]] = {}
    for ticker, code in currencies.items():
        codes.setdefault(code, []).append(ticker)
    if len(codes) < 2:
        return None
    groups = "; ".join(f"{listing(codes[code], 3)} in {_NAMES.get(code, code)}" for code in codes)
    example = _whole(next(filter(None, codes)))[0]
    return f'The prices are in mixed currencies: {groups}. To convert, give currency="{example}".'


def converted(
    prices: pd.DataFrame, currencies: Mapping[str, str], target: str, collector: Collector
) -> pd.DataFrame:
    """The prices in `target`, each at the latest rate up to its day. NaN where there is none."""
    if unstated := [ticker for ticker, code in currencies.items() if not code]:
        raise DataError(f"Yahoo states no currency for {listing(unstated)}. Leave them out.")
    target_whole, target_share = _whole(target)
    pairs = {
        whole: f"{whole}{target_whole}=X"
        for whole, _ in map(_whole, currencies.values())
        if whole != target_whole
    }
    start, end = prices.index[0] - _RATE_LASTS, prices.index[-1]
    histories, failures = collector.collect(list(pairs.values()), start, end)
    if failures:
        raise DataError(f"Cannot convert to {target}, for want of a rate.\n{describe(failures)}")
    rates: dict[str, pd.Series | float] = {target_whole: 1.0}
    for whole, pair in pairs.items():
        closes = histories[pair].closes
        rates[whole] = closes[closes > 0].reindex(
            prices.index, method="ffill", tolerance=_RATE_LASTS
        )
    columns = {}
    for ticker, code in currencies.items():
        whole, share = _whole(code)
        columns[ticker] = prices[ticker] * rates[whole] * (share / target_share)
    return pd.DataFrame(columns)


def _whole(code: str) -> tuple[str, float]:
    """The currency proper, and what share of it one unit of the code is."""
    return (_HUNDREDTHS[code], 0.01) if code in _HUNDREDTHS else (code, 1.0)
