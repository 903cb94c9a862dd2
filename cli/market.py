"""The options that say which prices a command works on, and the step that loads them.

A command declares one parameter, `source: MarketOptions`, under `@with_market_options`, and calls
`load_market(source)`.
"""

from __future__ import annotations

import functools
import inspect
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_type_hints

import typer

if TYPE_CHECKING:
    import pandas as pd

    from sparsefolio.datafeeds import OrlibMoments


@dataclass(frozen=True)
class MarketOptions:
    """Where the prices come from, and how to read them."""

    prices: Annotated[Path | None, typer.Argument(help="A file of prices.", show_default=False)] = (
        None
    )
    index: Annotated[str | None, typer.Option(help="The market index: a file.")] = None
    start: Annotated[str | None, typer.Option(help="First date to use, YYYY-MM-DD.")] = None
    end: Annotated[str | None, typer.Option(help="Last date to use, included.")] = None


def with_market_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each field of `MarketOptions` in place of the command's `source` parameter."""
    hints = get_type_hints(MarketOptions, include_extras=True)
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [
        inspect.Parameter(field.name, keyword, default=field.default, annotation=hints[field.name])
        for field in fields(MarketOptions)
    ] + [
        parameter.replace(kind=keyword)
        for parameter in inspect.signature(command, eval_str=True).parameters.values()
        if parameter.name != "source"
    ]

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        command(source=MarketOptions(**{name: values.pop(name) for name in hints}), **values)

    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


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
        from sparsefolio.datafeeds import DataError

        if self.table is None:
            raise DataError(
                f"{self.name} holds only means and covariances, and this needs prices. "
                "Use lam or markowitz with optimize or frontier, or give a file of prices."
            )
        return self.table


def load_market(
    source: MarketOptions, *, known_until: Callable[[pd.DataFrame], pd.Timestamp] | None = None
) -> Market:
    """Load what the options name. Warnings are issued as `DataWarning`s, and kept.

    A backtest passes `known_until`, which gives the date of its first decision on the loaded
    prices. Cleaning then looks at no later row.
    """
    from sparsefolio.datafeeds import DataError, OrlibMoments, load_orlib, load_prices
    from sparsefolio.datafeeds.orlib import is_orlib
    from sparsefolio.datafeeds.periods import between

    path = source.prices
    if path is None:
        raise DataError("Name a file of prices.")
    index = None if source.index is None else load_prices(source.index).iloc[:, 0]
    if path.is_file() and is_orlib(path.read_text(errors="replace")):
        found = load_orlib(path)
        if isinstance(found, OrlibMoments):
            return Market(path.name, None, found)
        index = found.index if index is None else index
    return Market(path.name, between(load_prices(path), source.start, source.end), index=index)


def warn_of_held(market: Market, held: Iterable[str]) -> list[str]:
    """Warn of each held asset whose prices look wrong, and return the warnings for the report."""
    from sparsefolio.datafeeds import DataWarning, log_returns

    if market.table is None:
        return []
    moves = log_returns(market.table[list(dict.fromkeys(held))]).abs().max()
    messages = [f"{name} is held, but has a suspect jump." for name in moves.index[moves > 1.6]]
    for message in messages:
        warnings.warn(message, DataWarning, stacklevel=2)
    return messages
