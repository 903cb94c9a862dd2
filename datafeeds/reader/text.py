"""From the bytes of a text file to its cells: encoding, line ends, separator and quotes."""

import codecs
import csv
import io
import re
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from sparsefolio.datafeeds.errors import DataError
from sparsefolio.datafeeds.reader.cells import Grid
from sparsefolio.datafeeds.reader.options import Log, option
from sparsefolio.datafeeds.reader.sources import check_cells
from sparsefolio.datafeeds.reader.vocabulary import role_of

GUESSED = " (guessed)"

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254"),
    *("gb18030", "cp932", "cp949", "cp950", "mac_roman", "cp850"),
)
# The comma comes late, because it is also a decimal mark in files separated by the others.
_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "spaces"}
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*(?=\n)', re.IGNORECASE)
_UNIT_SEPARATOR = "\x1f"


def decode(data: bytes, encoding: str | None, log: Log) -> str:
    """The text, with plain line ends."""
    for candidate, remark in _encodings(data, encoding):
        try:
            text = data.decode(candidate)
        except (UnicodeError, LookupError):
            continue
        if "\0" in text[:10_000]:
            break
        log.note("encoding", candidate + remark)
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        return text.removeprefix("\ufeff").rstrip("\x1a")
    raise DataError(
        f"it is not text in {encoding or 'a known encoding'}. Save it as CSV in UTF-8, or give "
        f"{option('encoding', 'NAME')}."
    )


def _encodings(data: bytes, chosen: str | None) -> Iterator[tuple[str, str]]:
    """The encodings to try, likeliest first, each with a remark for the log."""
    head = data[:4000]
    if marked := [name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark)]:
        yield marked[0], ""
    elif chosen:
        yield chosen, ""
    elif head.count(0) > len(head) / 4:
        yield "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be", ""
    else:
        yield "utf-8", ""
        for page in sorted(_CODE_PAGES, key=lambda page: -_known_words(head, page)):
            yield page, GUESSED


def _known_words(head: bytes, encoding: str) -> int:
    """The right code page is the one that spells the column names."""
    cells = re.split(r'[\t;|,"\r\n]', head.decode(encoding, "replace"))
    return sum(1 for cell in cells if not cell.isascii() and role_of(cell, exact=True))


def split(text: str, log: Log) -> Grid:
    """The cells of a text. Row n of the grid is line n + 1 of the file."""
    if declared := _DECLARED.match(text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _find_separator(text)
    log.note("separator", _SEPARATORS.get(separator, separator))
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$| +(?= )", "", text)
    check_cells(text.count(separator) + text.count("\n"))
    # Arrow splits fast but knows no quotes, so only the lines up to the last quote go through csv.
    cut = (text.find("\n", text.rfind('"')) + 1 or len(text)) if '"' in text else 0
    quoted = pa.array(_unquote(text[:cut], separator), pa.large_string())
    plain = pc.split_pattern(pa.array([text[cut:]], pa.large_string()), "\n").values
    rows = pc.split_pattern(plain, separator)
    if cut:
        rows = pa.concat_arrays([pc.split_pattern(quoted, _UNIT_SEPARATOR), rows])
    return Grid.of_lists(rows, separator)


def _find_separator(text: str) -> str:
    """The first separator that most lines have, outside quotes."""
    lines = text[:2_000_000].split("\n", 400)[:400]
    # Some exports pad their comma-separated cells with tabs.
    bare = [re.sub(r'"[^"]*"|\t(?=,)|(?<=,)\t', "x", line[:2000]).strip(" ") for line in lines]
    filled = [line for line in bare if re.search(r"\d", line)] or [line for line in bare if line]
    counts = {mark: sum(mark in line for line in filled) for mark in _SEPARATORS}
    enough = max(1, max(counts.values()) / 2)
    return next((mark for mark, count in counts.items() if count >= enough), ",")


def _unquote(text: str, separator: str) -> Iterator[str]:
    """Each line, with its cells between unit separators and free of quotes."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            line = _UNIT_SEPARATOR.join(cells)
            if "\n" in line and re.search(rf"\n.*\d{re.escape(separator)}|\n$", line):
                raise csv.Error("it runs into the rows below")
            yield line
            yield from [""] * (reader.line_num - done - 1)
            done = reader.line_num
    except csv.Error as error:
        raise DataError(f"line {done + 1} opens a quote and does not close it.") from error
