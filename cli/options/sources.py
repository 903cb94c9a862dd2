"""The two sources of prices, files and Yahoo, with the options of each."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

import typer

from sparsefolio.cli import console

if TYPE_CHECKING:
    import pandas as pd

    from sparsefolio.datafeeds.reader.pipeline import Reading

Start = Annotated[str | None, typer.Option(metavar="DATE", help="First date, as YYYY-MM-DD.")]
End = Annotated[str | None, typer.Option(metavar="DATE", help="Last date, included.")]

_FILE_NAME = re.compile(r"[/\\]|\.(csv|tsv|txt|xlsx?|parquet|gz|bz2|xz|zip)$", re.IGNORECASE)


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


def tickers_in(arguments: Iterable[str]) -> list[str]:
    """The tickers that the arguments name, directly or as files."""
    from sparsefolio.datafeeds.tables import load_tickers
    from sparsefolio.datafeeds.yahoo.fetch import ticker_list

    return ticker_list(
        ticker
        for argument in arguments
        for ticker in (load_tickers(argument) if names_a_file(argument) else [argument])
    )


def names_a_file(argument: str) -> bool:
    # os.path, unlike Path, does not raise on a list of tickers too long for a name.
    return bool(_FILE_NAME.search(argument)) or os.path.isfile(argument)  # noqa: PTH113
