"""From a file to grids of text. The format is told by the content, whatever the file is called."""

import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet
from python_calamine import CalamineError

from schemas.limits import MAX_CELLS, MAX_FILE_BYTES, MAX_ROWS, MAX_WORKBOOK_BYTES
from warehouse.reading.formats.delimited import open_bytes, read_at_most, read_delimited
from warehouse.reading.formats.grid import LIKE_THOUSANDS, Grid, check_size
from warehouse.reading.formats.workbook import read_workbook
from warehouse.reading.issues import ReadingError, shorten

__all__ = ["Grid", "as_text", "read_grids"]

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DAMAGE = (
    *(OSError, EOFError, UnicodeError, zlib.error),
    *(zipfile.BadZipFile, KeyError, NotImplementedError, RuntimeError, LookupError, ParseError, CalamineError),
    *(pa.ArrowException, OverflowError, ValueError),
)


def read_grids(path: Path, file: str, encoding: str | None, is_header: Callable[[str], bool]) -> list[Grid]:
    """One grid, or for a workbook one a sheet. Messages call it `file`."""
    if not path.is_file():
        raise ReadingError(f"{file} is a folder, not a file." if path.is_dir() else f"{file} does not exist.")
    if (size := path.stat().st_size) > MAX_FILE_BYTES:
        raise ReadingError(f"{file} has {size:,} bytes; the limit is {MAX_FILE_BYTES:,}. Split it.")
    try:
        with open_bytes(path) as stream:
            mark = stream.peek(4)[:4]
            if mark == b"PAR1":
                return [_read_parquet(stream, file)]
            if mark in _WORKBOOK_MARKS:
                return list(read_workbook(read_at_most(stream, MAX_WORKBOOK_BYTES, file, "a workbook"), file))
        return [read_delimited(path, file, encoding or "utf-8", is_header)]
    except (ReadingError, MemoryError):
        raise
    except PermissionError:
        raise ReadingError(f"{file} cannot be opened: permission denied, or another program has locked it.") from None
    except _DAMAGE as error:
        cause = shorten(str(error))
        raise ReadingError(
            f"{file} cannot be read: it is damaged, cut short or password-protected ({cause})."
        ) from None


def _read_parquet(source: Any, file: str) -> Grid:
    with pyarrow.parquet.ParquetFile(source) as parquet:
        rows = parquet.metadata.num_rows
        names = parquet.schema_arrow.names
        if rows > MAX_ROWS:
            raise ReadingError(f"{file} has {rows:,} rows; the limit is {MAX_ROWS:,}. Leave out old history.")
        check_size(file, rows, len(names), MAX_CELLS)
        # pandas stores an unnamed index under such a name.
        chunks = [[pa.array(["" if name.startswith("__index_level_") else name])] for name in names]
        size = 0
        for batch in parquet.iter_batches(batch_size=50_000, use_threads=False):
            for column, values in zip(chunks, batch.columns, strict=True):
                column.append(as_text(values))
                size += column[-1].nbytes
            if size > 2 * MAX_FILE_BYTES:
                raise ReadingError(f"{file} unpacks to over {MAX_FILE_BYTES:,} bytes, which is the limit. Split it.")
    columns = [pa.chunked_array(column) for column in chunks]
    return Grid(columns, np.arange(1, len(columns[0]) + 1 if columns else 0, dtype=np.int32))


def as_text(values: pa.Array) -> pa.Array:
    """Each value in the one form that has no other reading."""
    if pa.types.is_nested(values.type):
        return pa.repeat("", len(values))
    if pa.types.is_floating(values.type) or pa.types.is_decimal(values.type):
        return pc.replace_substring_regex(_digits(values), LIKE_THOUSANDS, r"\10\2").fill_null("")
    # Arrow would write a length of time as a bare count of its ticks, and a UUID as its bytes.
    if not (pa.types.is_duration(values.type) or values.type == pa.uuid()):
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return values.cast(pa.string()).fill_null("")
    return pa.array(["" if value is None else str(value) for value in values.to_pylist()], pa.string())


def _digits(numbers: pa.Array) -> pa.Array:
    """A whole number may be an id, so it gets neither decimals nor an exponent."""
    if pa.types.is_decimal(numbers.type):
        return pc.replace_substring_regex(numbers.cast(pa.string()), r"\.0+$", "")
    numbers = pc.if_else(pc.is_nan(numbers), None, numbers)
    is_whole = pc.and_(pc.equal(numbers, pc.floor(numbers)), pc.less(pc.abs(numbers), 2.0**63))
    whole = pc.if_else(is_whole, numbers, None).cast(pa.int64())
    return pc.coalesce(whole.cast(pa.string()), pc.if_else(is_whole, None, numbers).cast(pa.string()))
