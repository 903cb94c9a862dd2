"""The small tables that go with prices: groups, holdings and index membership."""

import pandas as pd

from sparsefolio.datafeeds.files import StrPath


def load_groups(path: StrPath) -> dict[str, str]:
    """Each ticker's group, from a table with the columns ticker and group."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    return dict(zip(table["ticker"], table["group"], strict=True))


def load_holdings(path: StrPath) -> pd.Series:
    """Shares by ticker, from a table with the columns ticker and shares."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    return table.set_index("ticker")["shares"].astype(float)


def load_membership(path: StrPath) -> pd.DataFrame:
    """Spells in an index: the columns ticker, from and to. NaT leaves that end open."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    return table.assign(**{end: pd.to_datetime(table[end]) for end in ("from", "to")})
