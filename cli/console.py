"""Results go to standard output; notices, warnings, errors and progress to standard error.

Nothing printed here is read as markup or as terminal codes, so any ticker or file name is safe.
"""

from __future__ import annotations

import json
import logging
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

_CONTROL_CODES = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_UNLIMITED_WIDTH = 10_000


def say(text: str = "") -> None:
    """Print a line of the result."""
    _console(stderr=False).print(_printable(text), soft_wrap=True)


def print_json(document: object) -> None:
    """NaN and infinity, which JSON lacks, become null."""
    strict = json.loads(json.dumps(document), parse_constant=lambda _: None)
    print(json.dumps(strict, indent=2))


def print_table(
    headers: Sequence[str],
    rows: Iterable[Sequence[object]],
    *,
    title: str | None = None,
    text_columns: int = 1,
) -> None:
    """Print a table whose first `text_columns` are aligned left, and the rest, numbers, right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, header in enumerate(headers):
        table.add_column(_printable(header), justify="left" if position < text_columns else "right")
    for row in rows:
        table.add_row(*(_printable(str(cell)) for cell in row))
    if title:
        say(title)
    # A line that the terminal wraps is better than a figure cut short.
    Console(markup=False, emoji=False, highlight=False, width=_UNLIMITED_WIDTH).print(table)


def notice(text: str) -> None:
    _print_aside("", text, "")


def warn(text: str) -> None:
    _print_aside("Warning: ", text, "yellow")


def error(text: str) -> None:
    _print_aside("Error: ", text, "bold red")


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """Show a bar, on a terminal only, and yield its `progress(done, total)` callback.

    Until the first call the bar pulses, which also suits work of unknown length.
    """
    stderr = _console(stderr=True)
    if not stderr.is_terminal:
        yield lambda done, total: None
        return
    from rich import progress

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=stderr,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task(_printable(description), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def showing_notices(reword: Callable[[str], str]) -> Iterator[None]:
    """Show each of the library's log records and warnings once, passed through `reword`."""
    handler = _NoticeHandler(reword)
    logger = logging.getLogger("sparsefolio")
    level, propagate = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: logger.warning("%s", message)
            warnings.simplefilter("always", UserWarning)
            # Some libraries make these a UserWarning too, though only a programmer can heed them.
            warnings.simplefilter("ignore", DeprecationWarning)
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate


class _NoticeHandler(logging.Handler):
    def __init__(self, reword: Callable[[str], str]) -> None:
        super().__init__()
        self._reword = reword
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = self._reword(record.getMessage())
        if message not in self._shown:
            self._shown.add(message)
            (warn if record.levelno >= logging.WARNING else notice)(message)


@cache
def _console(*, stderr: bool) -> Console:
    from rich.console import Console

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def _print_aside(prefix: str, text: str, style: str) -> None:
    from rich.text import Text

    _console(stderr=True).print(Text.assemble((prefix, style), _printable(text)), soft_wrap=True)


def _printable(text: str) -> str:
    """Spell out control codes, and characters that the output's encoding lacks."""
    text = _CONTROL_CODES.sub(lambda code: repr(code[0])[1:-1], text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
