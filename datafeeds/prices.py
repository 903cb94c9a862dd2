"""Reading prices from files."""

from pathlib import Path

import pandas as pd

from sparsefolio.datafeeds.errors import DataError
from sparsefolio.datafeeds.files import StrPath
from sparsefolio.datafeeds.orlib import OrlibMoments, is_orlib, parse_orlib


def load_prices(path: StrPath) -> pd.DataFrame:
    """Read prices: sorted dates by tickers, NaN where an asset has none."""
    try:
        text = Path(path).read_text()
        if not is_orlib(text):
            return pd.read_csv(path, index_col=0, parse_dates=True).sort_index().astype(float)
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {path}: {error}") from error
    found = parse_orlib(text)
    if isinstance(found, OrlibMoments):
        raise DataError(f"{path} holds means and covariances, not prices. Use load_orlib.")
    return found.prices
