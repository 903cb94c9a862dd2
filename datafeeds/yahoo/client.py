"""One request to Yahoo for one ticker, and why it failed. Only this module knows yfinance."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum
from typing import Any

import pandas as pd

from sparsefolio.datafeeds.errors import DataError

DAY = pd.Timedelta(days=1)
_CHART = "https://query2.finance.yahoo.com/v8/finance/chart/"
_TIMEOUT = 10


@dataclass(frozen=True, eq=False)
class History:
    """One ticker's adjusted daily closes, all from one reply, so all adjusted alike."""

    closes: pd.Series  # by the exchange's own date
    currency: str
    zone: str
    start: pd.Timestamp | None  # the first day asked for; None is from the listing on
    through: pd.Timestamp  # the last day asked for that had ended

    def starts_by(self, start: pd.Timestamp | None) -> bool:
        return self.start is None or (start is not None and self.start <= start)

    def reaches(self, end: pd.Timestamp | None) -> bool:
        return self.through >= last_finished_day(self.zone, end)


class Failure(Enum):
    """Why a ticker has no prices: what to say of it, and the way out."""

    UNKNOWN = "unknown to Yahoo", "Check the spelling and the exchange's suffix, as in BMW.DE."
    EMPTY = "without prices in these dates", "Choose other dates."
    RATE_LIMITED = "rate-limited by Yahoo", "Wait some minutes and run again."
    OUTAGE = "held up by an outage of Yahoo or the network", "Check the connection and run again."

    @property
    def may_pass(self) -> bool:
        return self in (Failure.RATE_LIMITED, Failure.OUTAGE)


def last_finished_day(zone: str, end: pd.Timestamp | None) -> pd.Timestamp:
    """Yesterday at the exchange, or `end` if that is earlier."""
    yesterday = now().tz_convert(zone).tz_localize(None).normalize() - DAY
    return yesterday if end is None else min(end, yesterday)


def now() -> pd.Timestamp:
    return pd.Timestamp.now("UTC")


def request_history(
    ticker: str, start: pd.Timestamp | None, end: pd.Timestamp | None, session: Any
) -> History | Failure:
    """Ask once for the daily closes from `start` to `end`, both included."""
    with _strict_yfinance(session) as yfinance:
        try:
            handle = yfinance.Ticker(ticker, session=session)
            bars = handle.history(
                **({"period": "max"} if start is None else {"start": f"{start:%Y-%m-%d}"}),
                end=None if end is None else f"{end + DAY:%Y-%m-%d}",
                auto_adjust=False,
                timeout=_TIMEOUT,
            )
        except Exception as error:  # yfinance lets any error of its transport or parser through
            return _diagnose(error, ticker, yfinance)
        return Failure.EMPTY if bars.empty else _history(bars, handle.history_metadata, start, end)


@contextmanager
def _strict_yfinance(session: Any) -> Iterator[Any]:
    """yfinance, set to raise its errors rather than log them, with no reply remembered."""
    import yfinance

    try:
        yfinance.data.YfData(session=session).cache_get.cache_clear()
    except yfinance.exceptions.YFDataException as error:
        raise DataError(f"yfinance refuses this session: {error}") from error
    logger = logging.getLogger("yfinance")
    hidden, disabled = yfinance.config.debug.hide_exceptions, logger.disabled
    yfinance.config.debug.hide_exceptions, logger.disabled = False, True
    try:
        with warnings.catch_warnings(action="ignore"):
            yield yfinance
    finally:
        yfinance.config.debug.hide_exceptions, logger.disabled = hidden, disabled


def _diagnose(error: Exception, ticker: str, yfinance: Any) -> Failure:
    """yfinance calls a ticker delisted after a server's error too, so ask for the status."""
    if isinstance(error, yfinance.exceptions.YFRateLimitError):
        return Failure.RATE_LIMITED
    try:
        # This repeats yfinance's own request for the time zone, and mostly comes from its memory.
        reply = yfinance.data.YfData().cache_get(
            url=_CHART + ticker, params={"range": "1d", "interval": "1d"}, timeout=_TIMEOUT
        )
    except yfinance.exceptions.YFRateLimitError:
        return Failure.RATE_LIMITED
    except Exception:
        return Failure.OUTAGE
    if reply.status_code == 404 or (reply.status_code < 500 and "No data found" in reply.text):
        return Failure.UNKNOWN
    if reply.status_code == 200 and isinstance(error, yfinance.exceptions.YFPricesMissingError):
        reason = str(error).lower()
        if "status_code" not in reason and ("data found" in reason or "doesn't exist" in reason):
            return Failure.EMPTY
    return Failure.OUTAGE


def _history(
    bars: pd.DataFrame,
    meta: Mapping[str, Any],
    start: pd.Timestamp | None,
    end: pd.Timestamp | None,
) -> History | Failure:
    zone = meta["exchangeTimezoneName"]
    through = last_finished_day(zone, end)
    days = pd.DatetimeIndex(bars.index).tz_localize(None).normalize().as_unit("us")
    closes = pd.Series(bars["Adj Close"].to_numpy(dtype=float), days).dropna().sort_index()
    closes = closes[~closes.index.duplicated(keep="last") & (closes.index != _open_day(meta))]
    closes = closes.loc[start:through]
    if closes.empty:
        return Failure.EMPTY
    return History(closes, meta.get("currency") or "", zone, start, through)


def _open_day(meta: Mapping[str, Any]) -> pd.Timestamp | None:
    """The day of the session that, by the reply itself, was still running."""
    session = meta.get("currentTradingPeriod", {}).get("regular", {})
    times: list[Any] = [session.get("start"), meta.get("regularMarketTime"), session.get("end")]
    if not all(isinstance(time, pd.Timestamp) for time in times):
        return None
    opened, traded, closes = times
    return traded.tz_localize(None).normalize() if opened <= traded < closes else None
