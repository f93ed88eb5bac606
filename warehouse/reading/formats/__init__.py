"""From a file to grids of text. The format is told by the content, whatever the file is called."""

import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from xml.etree.ElementTree import ParseError

import pyarrow as pa
from python_calamine import CalamineError

from schemas.limits import MAX_FILE_BYTES, MAX_WORKBOOK_BYTES
from warehouse.reading.formats.decoding import open_bytes, survey
from warehouse.reading.formats.delimited import read_delimited
from warehouse.reading.formats.grid import Grid
from warehouse.reading.formats.parquet import read_parquet
from warehouse.reading.formats.workbook import read_workbook
from warehouse.reading.issues import ReadingError, shorten

__all__ = ["Grid", "read_grids"]

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DAMAGE = (
    *(OSError, EOFError, UnicodeError, zlib.error),
    *(zipfile.BadZipFile, KeyError, NotImplementedError, RuntimeError, LookupError, ParseError, CalamineError),
    *(pa.ArrowException, OverflowError, ValueError),
)


def read_grids(path: Path, file: str, code_page: str | None, is_header: Callable[[str], bool]) -> list[Grid]:
    """One grid, or for a workbook one a sheet. `file` is the name that messages use."""
    if not path.is_file():
        raise ReadingError(f"{file} is a folder, not a file." if path.is_dir() else f"{file} does not exist.")
    if (size := path.stat().st_size) > MAX_FILE_BYTES:
        raise ReadingError(f"{file} has {size:,} bytes; the limit is {MAX_FILE_BYTES:,}. Split it.")
    try:
        with open_bytes(path) as stream:
            mark = stream.peek(4)[:4]
            if mark == b"PAR1":
                return [read_parquet(stream, file)]
            if mark in _WORKBOOK_MARKS:
                data = bytearray()
                while chunk := stream.read(1 << 20):
                    data += chunk
                    if len(data) > MAX_WORKBOOK_BYTES:
                        raise ReadingError(f"{file} is over {MAX_WORKBOOK_BYTES:,} bytes, the limit for a workbook.")
                return list(read_workbook(bytes(data), file))
        return [read_delimited(survey(path, file, code_page), file, is_header)]
    except (ReadingError, MemoryError):
        raise
    except PermissionError:
        raise ReadingError(f"{file} cannot be opened: permission denied, or another program has locked it.") from None
    except _DAMAGE as error:
        cause = shorten(str(error))
        raise ReadingError(
            f"{file} cannot be read: it is damaged, cut short or password-protected ({cause})."
        ) from None
