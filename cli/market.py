"""The options that say which prices a command works on, and the step that loads them."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

import typer

from sparsefolio.cli import console
from sparsefolio.cli.options import flag_of

if TYPE_CHECKING:
    import pandas as pd

    from sparsefolio.datafeeds import OrlibMoments
    from sparsefolio.datafeeds.reader.pipeline import Reading

Start = Annotated[str | None, typer.Option(metavar="DATE", help="First date, as YYYY-MM-DD.")]
End = Annotated[str | None, typer.Option(metavar="DATE", help="Last date, included.")]

_FILE_NAME = re.compile(r"[/\\]|\.(csv|tsv|txt|xlsx?|parquet|gz|bz2|xz|zip)$", re.IGNORECASE)
_HELD_WARNINGS = 5


@dataclass(frozen=True)
class FileOptions:
    """Answers to what a file may leave open."""

    panel: ClassVar[str] = "Reading a file"

    kind: Annotated[Literal["prices", "returns"], typer.Option(help="What it holds.")] = "prices"
    unit: Annotated[
        Literal["fraction", "percent"] | None, typer.Option(help="The unit of its returns.")
    ] = None
    date_order: Annotated[
        Literal["day-first", "month-first", "year-first"] | None,
        typer.Option(metavar="ORDER", help="day-first, month-first or year-first."),
    ] = None
    decimal: Annotated[Literal["point", "comma"] | None, typer.Option(help="Its decimal mark.")] = (
        None
    )
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="Its code page, such as cp1250.")
    ] = None
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet.")] = None
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column to read, if not the close.")
    ] = None

    def read(self, path: Path) -> Reading:
        from sparsefolio.datafeeds.reader.options import ReadOptions
        from sparsefolio.datafeeds.reader.pipeline import read

        return read(path, ReadOptions(**asdict(self)))


@dataclass(frozen=True)
class YahooOptions:
    """How to fetch from Yahoo Finance."""

    panel: ClassVar[str] = "Fetching from Yahoo"

    interval: Annotated[
        Literal["daily", "weekly", "monthly"], typer.Option(help="How often a row.")
    ] = "daily"
    currency: Annotated[
        str | None, typer.Option(metavar="CODE", help="Convert to this currency, such as USD.")
    ] = None
    skip_failed: Annotated[
        bool, typer.Option("--skip-failed", help="Go on without tickers that fail, and list them.")
    ] = False
    cache: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep prices here.", show_default="your cache folder"),
    ] = None

    def fetch(self, tickers: list[str], start: str | None, end: str | None) -> pd.DataFrame:
        from sparsefolio.datafeeds import fetch_prices

        with console.progress_bar("Fetching from Yahoo") as progress:
            return fetch_prices(tickers, start, end, progress=progress, **asdict(self))


@dataclass(frozen=True)
class MarketOptions:
    """Where the prices come from, and which of them to use."""

    panel: ClassVar[str] = "Prices"

    prices: Annotated[
        Path | None,
        typer.Argument(
            metavar="PRICES",
            help="A CSV, xlsx, Parquet or OR-Library file, or a folder of one file per ticker.",
        ),
    ] = None
    tickers: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B,...|FILE", help="Fetch these from Yahoo, in place of PRICES."),
    ] = None
    index: Annotated[
        str | None,
        typer.Option(
            metavar="FILE|TICKER",
            help="The market index: a file, a column of PRICES, or a Yahoo ticker such as ^GSPC.",
        ),
    ] = None
    start: Start = None
    end: End = None
    fill_gaps: Annotated[
        bool,
        typer.Option(
            "--fill-gaps",
            help="The paper's rule: drop assets missing over two prices in a row, fill the rest.",
        ),
    ] = False
    drop_suspects: Annotated[
        bool, typer.Option("--drop-suspects", help="Drop assets with a suspect price jump.")
    ] = False
    file: FileOptions = field(default_factory=FileOptions)
    yahoo: YahooOptions = field(default_factory=YahooOptions)


@dataclass(frozen=True, eq=False)
class Market:
    """What a command works on. An OR-Library port file gives `moments` and no prices."""

    name: str  # for titles: the file's name, or the tickers
    table: pd.DataFrame | None
    moments: OrlibMoments | None = None
    index: pd.Series | None = None  # not cut to --start and --end, so it can be aligned
    warnings: tuple[str, ...] = ()  # already shown to the user; for the report
    real_prices: bool = True  # False if compounded from returns: no use for counting shares

    @property
    def prices(self) -> pd.DataFrame:
        """Sorted dates by tickers, or an error if the file has only moments."""
        if self.table is None:
            raise ValueError(
                f"{self.name} holds only means and covariances, and this needs prices. "
                "Use lam or markowitz with optimize or frontier, or give a file of prices."
            )
        return self.table


def load_market(
    source: MarketOptions, *, known_until: Callable[[pd.DataFrame], pd.Timestamp] | None = None
) -> Market:
    """Load what the options name. Warnings are shown, and kept in the result.

    A backtest passes `known_until`, which gives the date of its first decision on the loaded
    prices. Cleaning then looks at no later row.
    """
    _check(source)
    with _kept_warnings() as messages:
        market = _from_yahoo(source) if source.prices is None else _from_file(source.prices, source)
        if source.index is not None:
            market = _with_index(market, source.index, source)
        if market.table is not None:
            market = replace(market, table=_cleaned(market.table, source, known_until))
            _warn_of_suspects(market.prices)
    return replace(market, warnings=tuple(messages))


def tickers_in(arguments: Iterable[str]) -> list[str]:
    """The tickers that the arguments name, directly or as files."""
    from sparsefolio.datafeeds.tables import load_tickers
    from sparsefolio.datafeeds.yahoo.fetch import ticker_list

    return ticker_list(
        ticker
        for argument in arguments
        for ticker in (load_tickers(argument) if _is_file(argument) else [argument])
    )


def warn_of_held(market: Market, held: Iterable[str]) -> list[str]:
    """Warn of each held asset whose prices look wrong, and return the warnings for the report."""
    from sparsefolio.datafeeds import Finding, inspect_prices

    if market.table is None:
        return []
    worst: dict[str | None, Finding] = {}
    for finding in inspect_prices(market.table[list(dict.fromkeys(held))]):
        if finding.suspect or finding.kind == "stale":  # a stale price passes for a riskless one
            worst.setdefault(finding.ticker, finding)
    messages = [
        f"A held asset has {'a suspect jump' if finding.suspect else 'stale prices'}. {finding}."
        for finding in worst.values()
    ]
    if rest := list(map(str, worst))[_HELD_WARNINGS:]:
        messages[_HELD_WARNINGS:] = [f"Also held, with suspect or stale prices: {', '.join(rest)}."]
    for message in messages:
        _warn(message)
    return messages


def _check(source: MarketOptions) -> None:
    """Refuse options that would have no effect."""
    if (source.prices is None) == (not source.tickers):
        raise ValueError("Give either a file of prices, or tickers such as --tickers AAPL,MSFT.")
    if source.prices is None:
        given, defaults, needs = asdict(source.file), asdict(FileOptions()), "a file of prices"
    else:
        given = asdict(replace(source.yahoo, cache=None))  # the index may still be fetched
        defaults, needs = asdict(YahooOptions()), "--tickers"
    if idle := [name for name in given if given[name] != defaults[name]]:
        raise ValueError(f"{flag_of(idle[0])} works only with {needs}. Leave it out.")


def _is_file(argument: str) -> bool:
    # os.path, unlike Path, does not raise on a list of tickers too long for a name.
    return bool(_FILE_NAME.search(argument)) or os.path.isfile(argument)  # noqa: PTH113


def _from_yahoo(source: MarketOptions) -> Market:
    from sparsefolio.datafeeds.errors import listing

    prices = source.yahoo.fetch(tickers_in(source.tickers or []), source.start, source.end)
    return Market(listing(prices.columns, 4), prices)


def _from_file(path: Path, source: MarketOptions) -> Market:
    from sparsefolio.datafeeds import OrlibMoments, OrlibPrices
    from sparsefolio.datafeeds.errors import listing
    from sparsefolio.datafeeds.orlib import NOMINAL_DATES

    reading = source.file.read(path)
    for message in reading.warnings:
        _warn(message)
    name = path.resolve().name
    if isinstance(reading.content, OrlibMoments):
        if source.start or source.end or source.fill_gaps or source.drop_suspects:
            raise ValueError(f"{name} holds only means and covariances: no dates to cut or clean.")
        return Market(name, None, reading.content)
    prices = reading.prices(source.start, source.end)
    if isinstance(reading.content, OrlibPrices):
        _warn(f"{name}: {NOMINAL_DATES}")
        return Market(name, prices, index=reading.content.index)
    if absent := [ticker for ticker in reading.content if ticker not in prices]:
        _warn(f"Left out {listing(absent)}, with no price between --start and --end.")
    return Market(name, prices, real_prices=reading.kind == "prices")


def _with_index(market: Market, index: str, source: MarketOptions) -> Market:
    prices = market.prices
    if _is_file(index):
        return replace(market, index=_read_index(Path(index), source.file))
    if source.prices is not None and index in prices:
        console.notice(f"{index} serves as the index, and is no longer among the assets.")
        return replace(market, table=prices.drop(columns=index), index=prices[index].dropna())
    return replace(market, index=_fetch_index(index, prices, source.yahoo))


def _read_index(path: Path, options: FileOptions) -> pd.Series:
    """The index is read as the prices were if it can be, but may come from another vendor."""
    from sparsefolio.datafeeds import DataError, OrlibPrices

    try:
        reading = replace(options, sheet=None, column=None, unit=None).read(path)
    except DataError:
        try:
            reading = FileOptions().read(path)
        except DataError:
            reading = options.read(path)
    for message in reading.warnings:
        _warn(message)
    if isinstance(reading.content, OrlibPrices):
        return reading.content.index
    table = reading.prices()
    if table.shape[1] > 1:
        raise ValueError(f"{path} holds {table.shape[1]} assets. Give --index a file with one.")
    return table.iloc[:, 0]


def _fetch_index(ticker: str, prices: pd.DataFrame, options: YahooOptions) -> pd.Series:
    """Daily closes, to the end of the last row's period, since a row may hold that close."""
    import pandas as pd

    from sparsefolio.datafeeds.periods import frequency_of, row_label

    start = prices.index[0] - pd.Timedelta(days=7)
    end = prices.index[-1] + (pd.Timedelta(0) if prices.attrs else frequency_of(prices.index).step)
    daily = replace(options, interval="daily")
    table = daily.fetch([ticker], row_label(start), row_label(end))
    own, theirs = table.attrs["currency"], prices.attrs.get("currency")
    if theirs and own.upper() != theirs.upper():
        _warn(f"{ticker} is in {own} and the prices are in {theirs}. To convert, give --currency.")
    return table.iloc[:, 0]


def _cleaned(
    prices: pd.DataFrame,
    source: MarketOptions,
    known_until: Callable[[pd.DataFrame], pd.Timestamp] | None,
) -> pd.DataFrame:
    from sparsefolio.datafeeds import drop_suspects, fill_gaps

    if not (source.drop_suspects or source.fill_gaps):
        return prices
    until = known_until(prices) if known_until else None
    prices = drop_suspects(prices, until=until) if source.drop_suspects else prices
    return fill_gaps(prices, until=until) if source.fill_gaps else prices


def _warn_of_suspects(prices: pd.DataFrame) -> None:
    from sparsefolio.datafeeds import inspect_prices
    from sparsefolio.datafeeds.errors import counted

    if suspects := [finding for finding in inspect_prices(prices) if finding.suspect]:
        assets = counted(len({finding.ticker for finding in suspects}), "asset")
        _warn(
            f"Suspect price jumps in {assets}. The worst is {suspects[0]}. "
            "'sparsefolio inspect' lists them, and --drop-suspects leaves them out."
        )


def _warn(message: str) -> None:
    from sparsefolio.datafeeds import DataWarning

    warnings.warn(message, DataWarning, stacklevel=2)


@contextmanager
def _kept_warnings() -> Iterator[list[str]]:
    """Let warnings through, and note their text."""
    messages: list[str] = []
    try:
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            yield messages
    finally:
        for warning in caught:
            messages.append(str(warning.message))
            warnings.warn(warning.message, stacklevel=3)
