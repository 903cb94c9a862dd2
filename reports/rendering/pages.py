"""Fill the templates, and spell numbers the same way on every page."""

import math
from datetime import date
from functools import cache
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined

from sparsefolio.datafeeds.errors import counted
from sparsefolio.datafeeds.files import StrPath, atomic_write

MISSING = "\N{EN DASH}"
_PERIODS = {252: "day", 52: "week", 12: "month", 4: "quarter", 1: "year"}


def render(template: str, **content: object) -> str:
    """A whole page. Everything in `content` is escaped, unless it is `Markup`."""
    return _environment().get_template(template).render(content)


def write_text(path: StrPath, text: str) -> None:
    with atomic_write(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def number(value: float, digits: int = 2, sign: str = "") -> str:
    return f"{value:{sign}z,.{digits}f}" if math.isfinite(value) else MISSING


def percent(value: float, digits: int = 2, sign: str = "") -> str:
    return number(100 * value, digits, sign) + "%" if math.isfinite(value) else MISSING


def money(value: float) -> str:
    return number(value, 0 if abs(value) >= 100 or value == 0 else 2)


def gap(value: float) -> str:
    """A solver's gap, which must not look like zero while it is open."""
    return "<0.01%" if 0 < value < 1e-4 else percent(value)


def day(label: object) -> str:
    """A row's date, or its label in a table without dates."""
    return f"{label.day} {label:%b %Y}" if isinstance(label, date) else f"row {label}"


def period_name(periods_per_year: int) -> str:
    return _PERIODS.get(periods_per_year, "period")


def frequency_name(periods_per_year: int) -> str:
    period = period_name(periods_per_year)
    return {"day": "daily", "period": "periodic"}.get(period, f"{period}ly")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("sparsefolio.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters = (number, percent, money, gap, day, counted, period_name, frequency_name)
    environment.filters.update({function.__name__: function for function in filters})
    environment.globals.update(version=version, MISSING=MISSING)
    return environment
