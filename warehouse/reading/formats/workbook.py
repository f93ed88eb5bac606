"""Excel workbooks: a grid a sheet."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date
from pathlib import PurePosixPath
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum

from schemas.limits import MAX_SHEET_CELLS, MAX_WORKBOOK_BYTES
from warehouse.reading.formats.grid import Grid, check_size, transpose
from warehouse.reading.issues import ReadingError

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_ERROR_CELL = re.compile(rb'<c (?=[^>]*\bt="e")[^>]*?\br="([A-Z]+)(\d+)"[^>]*>(?:<f[^>]*/>|<f[^<]*</f>)?<v>([^<]*)</v>')
_UNCALCULATED_CELL = re.compile(
    rb'<c (?![^>]*\bt="str")[^>]*?\br="([A-Z]+)(\d+)"[^>]*><f\b[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)
_UNCALCULATED = b"a formula with no result; open the workbook and save it"
_RELATION_ID = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"

_Errors = dict[tuple[int, int], str]


def read_workbook(data: bytes, file: str) -> Iterator[Grid]:
    errors = _inspect(data, file) if data.startswith(b"PK") else {}
    with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
        for entry in book.sheets_metadata:
            if entry.typ == SheetTypeEnum.WorkSheet:
                yield _grid(book.get_sheet_by_name(entry.name), errors.get(entry.name, {}), file)


def _grid(sheet: CalamineSheet, errors: _Errors, file: str) -> Grid:
    last_row, last_column = sheet.end or (0, 0)
    check_size(file, last_row + 1, last_column + 1, MAX_SHEET_CELLS)
    rows = [[_text(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)]
    width = len(rows[0]) if rows else 0
    for (row, column), text in errors.items():
        if row < len(rows) and column < width:
            rows[row][column] = text
    columns = [pa.chunked_array([column]) for column in transpose(rows, width)]
    return Grid(columns, np.arange(1, len(rows) + 1, dtype=np.int32), sheet=sheet.name)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        text = f"{cell:.15g}"
        # A stored number is not ambiguous, so it must not look like a group of thousands.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    return cell.isoformat() if isinstance(cell, date) else str(cell)


def _inspect(data: bytes, file: str) -> dict[str, _Errors]:
    """Hold the archive to the limits, and find the errors and uncalculated formulas that calamine gives as empty.

    Calamine allocates a sheet's whole rectangle, so one stray cell in a far corner has to be caught beforehand.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise ReadingError(
                f"{file} is an archive but not an .xlsx workbook. Unpack it, or save it as .xlsx or CSV."
            )
        if sum(entry.file_size for entry in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise ReadingError(
                f"{file} unpacks to over {MAX_WORKBOOK_BYTES:,} bytes, which is the limit. Save it as CSV."
            )
        relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        parts = {entry.get("Id"): str(PurePosixPath("/xl", entry.get("Target", "")))[1:] for entry in relations}
        errors = {}
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
            name, part = sheet.get("name", ""), parts.get(sheet.get(_RELATION_ID))
            xml = archive.read(part) if part else b""
            letters, rows = set(), 0
            for cell in _FILLED_CELL.finditer(xml):
                letters.add(cell[1])
                rows = max(rows, int(cell[2]))
            check_size(f"{file}, sheet {name!r},", rows, max(map(_column, letters), default=0), MAX_SHEET_CELLS)
            found = _ERROR_CELL.findall(xml) if b't="e"' in xml else []
            found += [(*cell, _UNCALCULATED) for cell in _UNCALCULATED_CELL.findall(xml)] if b"<f" in xml else []
            errors[name] = {(int(row) - 1, _column(column) - 1): text.decode() for column, row, text in found}
    return errors


def _column(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
