"""A user's factor model, from its files."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from sparsefolio.cli.options.prices import warn
from sparsefolio.cli.options.sources import FileOptions

if TYPE_CHECKING:
    import pandas as pd

_USUAL_VOLATILITY = (0.04, 2.0)  # of a market's middle asset, a year


def read_factor_model(
    path: Path, file: FileOptions, prices: pd.DataFrame | None
) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
    """The exposures, the factors' covariance and the specific variances, all for a year."""
    from sparsefolio.datafeeds import load_factor_model
    from sparsefolio.datafeeds.errors import listing

    tickers = None if prices is None else prices.columns
    exposures, covariance, specific = file.table(load_factor_model, path, tickers=tickers)
    if tickers is not None and not tickers.isin(exposures.index).any():
        raise ValueError(
            f"{path} names no ticker of the prices: it has {listing(exposures.index, 3)}. Spell "
            f"them like {listing(tickers, 3)}."
        )
    variances = (exposures @ covariance * exposures).sum(axis=1) + specific
    typical = float(variances.median()) ** 0.5
    if not _USUAL_VOLATILITY[0] <= typical <= _USUAL_VOLATILITY[1]:
        cure = "per period, multiply them by the periods in a year"
        cure = cure if typical < 1 else "in per cent squared, divide them by 10,000"
        warn(
            f"By {path.name}, a typical asset's volatility is {typical:,.1%} a year. If its "
            f"variances are {cure}."
        )
    return exposures, covariance, specific
