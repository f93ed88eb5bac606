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
import xlrd
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum

from schemas.limits import MAX_SHEET_CELLS, MAX_WORKBOOK_BYTES
from warehouse.reading.formats.grid import LIKE_THOUSANDS, Grid, check_size, transpose
from warehouse.reading.issues import ReadingError

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_ERROR_CELL = re.compile(rb'<c (?=[^>]*\bt="e")[^>]*?\br="([A-Z]+)(\d+)"[^>]*>(?:<f[^>]*/>|<f[^<]*</f>)?<v>([^<]*)</v>')
_UNCALCULATED_CELL = re.compile(
    rb'<c (?![^>]*\bt="str")[^>]*?\br="([A-Z]+)(\d+)"[^>]*><f\b[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)
_UNCALCULATED = b"a formula with no result; open the workbook and save it"

_Errors = dict[tuple[int, int], str]


def read_workbook(data: bytes, file: str) -> Iterator[Grid]:
    errors = _inspect(data, file) if data.startswith(b"PK") else _old_errors(data)
    with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
        for entry in book.sheets_metadata:
            if entry.typ == SheetTypeEnum.WorkSheet:
                yield _grid(book.get_sheet_by_name(entry.name), errors.get(entry.name, {}), file)


def _grid(sheet: CalamineSheet, errors: _Errors, file: str) -> Grid:
    last_row, last_column = sheet.end or (0, 0)
    check_size(file, last_row + 1, last_column + 1, MAX_SHEET_CELLS)
    rows = [[_text(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)]
    for (row, column), text in errors.items():
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = text
    width = max(map(len, rows), default=0)
    merged = sheet.merged_cell_ranges or ()
    columns = [pa.chunked_array([column]) for column in transpose(rows, width)]
    return Grid(columns, np.arange(1, len(rows) + 1, dtype=np.int32), sheet=sheet.name, merged=merged)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return re.sub(LIKE_THOUSANDS, r"\g<1>0\2", f"{cell:.15g}")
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
            # The namespace of the id differs in Strict workbooks.
            relation = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            name = sheet.get("name", "")
            part = parts.get(relation)
            xml = _plain_tags(archive.read(part) if part else b"")
            letters = set()
            rows = 0
            for cell in _FILLED_CELL.finditer(xml):
                letters.add(cell[1])
                rows = max(rows, int(cell[2]))
            check_size(f"{file}, sheet {name!r},", rows, max(map(_column, letters), default=0), MAX_SHEET_CELLS)
            found = _ERROR_CELL.findall(xml) if b't="e"' in xml else []
            found += [(*cell, _UNCALCULATED) for cell in _UNCALCULATED_CELL.findall(xml)] if b"<f" in xml else []
            errors[name] = {(int(row) - 1, _column(column) - 1): text.decode() for column, row, text in found}
    return errors


def _plain_tags(xml: bytes) -> bytes:
    """Some programs prefix every tag, as in <x:c>, or indent them."""
    if prefix := re.search(rb"<(\w+:)worksheet", xml[:1000]):
        xml = xml.replace(b"<" + prefix[1], b"<").replace(b"</" + prefix[1], b"</")
    return re.sub(rb">\s+<", b"><", xml) if b" <v>" in xml or b"\t<v>" in xml else xml


def _old_errors(data: bytes) -> dict[str, _Errors]:
    """The error cells of an .xls workbook."""
    try:
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    except Exception:  # Calamine, which comes next, names the damage.
        return {}
    return {
        sheet.name: {
            (row, column): xlrd.error_text_from_code.get(sheet.cell_value(row, column), "#ERROR!")
            for row in range(sheet.nrows)
            for column, kind in enumerate(sheet.row_types(row))
            if kind == xlrd.XL_CELL_ERROR
        }
        for sheet in book.sheets()
    }


def _column(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
