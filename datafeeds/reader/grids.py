"""From the bytes of a file, whatever its format, to grids of text cells."""

import datetime as dt
import io
import re
import warnings
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparsefolio.datafeeds.errors import DataError, listing
from sparsefolio.datafeeds.reader.cells import Grid
from sparsefolio.datafeeds.reader.options import Log, ReadOptions
from sparsefolio.datafeeds.reader.sources import check_cells
from sparsefolio.datafeeds.reader.text import split, to_utf8

_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook",
    rb"%PDF": "a PDF",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!": "packed by zstd, 7-Zip or RAR",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)": "a web page or XML",
    rb'\s*(\[\s*)?\{\s*"': "JSON",
}
# A stored 1.234 is written 1.2340, so that no later step can take its point for a thousands mark.
_THREE_DECIMALS = r"^(-?\d{1,3}\.\d{3})$"


def grids(data: bytes, options: ReadOptions, log: Log) -> dict[str, Grid]:
    """A workbook's sheets by name, or the one grid of any other file, under the name ""."""
    if data.startswith(b"PK\x03\x04"):
        log.note("format", "xlsx")
        return _sheets(data, options.sheet)
    if data.startswith(b"PAR1"):
        log.note("format", "Parquet")
        return {"": _parquet(data)}
    for opening, name in _OTHER_FORMATS.items():
        if re.match(opening, data[:200]):
            raise DataError(f"it is {name}, which cannot be read. Save the table as CSV or xlsx.")
    log.note("format", "text")
    text = to_utf8(data, options.encoding, log)
    if not text or text.isspace():
        raise DataError("the file is empty. Export or download it again.")
    return {"": _unfolded(split(text, log), log)}


def _unfolded(grid: Grid, log: Log) -> Grid:
    """Split again a file that a spreadsheet opened into one column and saved so."""
    return (
        split("\n".join(grid.everything().to_pylist()).encode(), log) if grid.width == 1 else grid
    )


def _sheets(data: bytes, wanted: str | None) -> dict[str, Grid]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, unused here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            if wanted is None:
                sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            elif not (sheets := [sheet for sheet in book.worksheets if sheet.title == wanted]):
                raise DataError(f"it has no sheet {wanted!r}, only {listing(book.sheetnames)}.")
            return {sheet.title: _unfolded(_sheet(sheet), Log()) for sheet in sheets}
    except DataError:
        raise
    except Exception as error:  # openpyxl lets the errors of its zip and XML parsers through
        raise DataError(f"it is not a sound xlsx workbook ({error}). Save it as xlsx.") from error


def _sheet(sheet: Any) -> Grid:
    sheet.reset_dimensions()  # some writers declare a wrong size
    rows: list[list[str]] = []
    width = 0
    for row in sheet.iter_rows(values_only=True):
        rows.append([_spell(value) for value in row])
        width = max(width, len(row))
        check_cells(len(rows) * width)
    return Grid.of_rows(rows)


def _spell(value: object) -> str:
    if isinstance(value, float):
        return re.sub(_THREE_DECIMALS, r"\g<1>0", repr(value).removesuffix(".0"))
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        return value.date().isoformat()
    return "" if value is None else str(value)


def _parquet(data: bytes) -> Grid:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        check_cells(file.metadata.num_rows * file.metadata.num_columns)
        table = file.read()
        columns = [_spell_column(*named) for named in zip(table.schema, table.columns, strict=True)]
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"it is not a flat Parquet table ({error}).") from error
    offsets = np.arange(len(columns) + 1) * (table.num_rows + 1)
    return Grid(pa.chunked_array(columns, pa.large_string()).combine_chunks(), offsets).transposed()


def _spell_column(field: pa.Field, column: pa.ChunkedArray) -> pa.Array:
    """The column's name, then its values. Times keep the clock of their own zone."""
    if pa.types.is_timestamp(field.type) and field.type.tz:
        column = pc.local_timestamp(column)
    cells = column.cast(pa.large_string())
    if pa.types.is_floating(field.type) or pa.types.is_decimal(field.type):
        cells = pc.replace_substring_regex(cells, _THREE_DECIMALS, r"\10")
    name = "" if field.name.startswith("__index_level_") else field.name
    return pa.concat_arrays([pa.array([name], pa.large_string()), *cells.chunks])
