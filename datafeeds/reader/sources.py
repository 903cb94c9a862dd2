"""From a path to the bytes of each file in it, unpacked and within the size limits."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from sparsefolio.datafeeds.errors import DataError, listing
from sparsefolio.datafeeds.reader.options import Log

MAX_BYTES = 2 * 10**9
MAX_CELLS = 200 * 10**6
# Prices shrink to a third or a tenth. A file that swells far more is refused without unpacking
# it all, once it is past a size that does no harm.
MAX_SWELLING = 200
HARMLESS_BYTES = 256 * 10**6

_GZIP = b"\x1f\x8b"
_OPENERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    _GZIP: gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_DAMAGE = (EOFError, OSError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_SUFFIXES = re.compile(
    r"(\.(csv|tsv|tab|txt|dat|prn|xls[xm]?|parquet|pq|gz|bz2|xz|zip|tar|tgz))+$", re.IGNORECASE
)
_NO_TABLE = re.compile(r"(^|/)([.~]|__MACOSX/|(readme|licen[cs]e|notice)\b)", re.IGNORECASE)


class Source(NamedTuple):
    name: str
    data: bytes

    @property
    def stem(self) -> str:
        """The name without its formats' suffixes: BRK.B for BRK.B.csv.gz."""
        return _SUFFIXES.sub("", self.name)


def sources(path: Path, log: Log) -> Iterator[Source]:
    """The file at `path`, or each table in the folder or archive there."""
    try:
        files = [path]
        if path.is_dir():
            names = _tables((file.name for file in path.iterdir() if file.is_file()), log)
            files = [path / name for name in names]
        check_bytes(sum(file.stat().st_size for file in files))
        total = 0
        for file in files:
            for source in _unpack(Source(file.name, file.read_bytes()), log):
                total += len(source.data)
                check_bytes(total)
                yield source
    except FileNotFoundError:
        raise DataError("there is no such file or folder. Check the path.") from None
    except OSError as error:
        raise DataError(f"it cannot be read ({error.strerror}).") from error


def check_cells(cells: int) -> None:
    if cells > MAX_CELLS:
        raise DataError(
            f"it has {cells:,} cells, and the limit is {MAX_CELLS:,}. Keep fewer dates or columns."
        )


def check_bytes(size: int, limit: int | None = None) -> None:
    if size > (limit or MAX_BYTES):
        raise DataError(
            f"it is too large. The limit is {MAX_BYTES / 1e9:g} GB unpacked, and for a compressed "
            f"file {MAX_SWELLING} times its size. Keep fewer dates or columns."
        )


def _tables(names: Iterable[str], log: Log) -> list[str]:
    """Of the names in a folder or archive, those of tables."""
    visible = sorted(name for name in names if not _NO_TABLE.search(name.removeprefix("./")))
    tables = [name for name in visible if _SUFFIXES.search(name)]
    if not tables:
        raise DataError("it holds no CSV, TSV, Excel or Parquet file.")
    if others := sorted(set(visible) - set(tables)):
        log.warn(f"left out, as not CSV, TSV, Excel or Parquet: {listing(others)}.")
    return tables


def _unpack(source: Source, log: Log) -> Iterator[Source]:
    """Undo compression, then open an archive. Both are known by their content, not their name."""
    limit = min(MAX_BYTES, max(HARMLESS_BYTES, MAX_SWELLING * len(source.data)))
    try:
        data = _decompress(source.data, limit)
        if data.startswith(b"PK\x03\x04"):
            yield from _zip_members(Source(source.name, data), limit, log)
        elif data[257:262] == b"ustar":
            yield from _tar_members(data, limit, log)
        else:
            yield Source(source.name, data)
    except (*_DAMAGE, tarfile.TarError) as error:
        raise DataError(f"it cannot be unpacked ({error}). Save or download it again.") from error


def _decompress(data: bytes, limit: int) -> bytes:
    opener = next((opener for magic, opener in _OPENERS.items() if data.startswith(magic)), None)
    if opener is None:
        return data
    # Measure first and keep nothing, so that a file past the limit takes no memory.
    size = 0
    with opener(io.BytesIO(data)) as stream:
        while chunk := stream.read(2**22):
            size += len(chunk)
            check_bytes(size, limit)
            if size > HARMLESS_BYTES and data.startswith(_GZIP):
                check_bytes(int.from_bytes(data[-4:], "little"), limit)  # its declared size
    with opener(io.BytesIO(data)) as stream:
        return bytes(stream.read())


def _zip_members(source: Source, limit: int, log: Log) -> Iterator[Source]:
    with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()), limit)
        names = [member.filename for member in archive.infolist() if not member.is_dir()]
        if "[Content_Types].xml" in names or "mimetype" in names:  # a workbook
            yield source
            return
        for name in names if len(names) == 1 else _tables(names, log):
            yield Source(PurePosixPath(name).name, _decompress(archive.read(name), limit))


def _tar_members(data: bytes, limit: int, log: Log) -> Iterator[Source]:
    with tarfile.open(fileobj=io.BytesIO(data)) as archive:
        files = {member.name: member for member in archive if member.isfile()}
        check_bytes(sum(member.size for member in files.values()), limit)
        for name in _tables(files, log):
            if stream := archive.extractfile(files[name]):
                yield Source(PurePosixPath(name).name, _decompress(stream.read(), limit))
