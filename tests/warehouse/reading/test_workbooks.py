import io
import re
import zipfile
from pathlib import Path

import openpyxl
import pytest

ROWS = [["date", "site_id", "quantity"], ["2024-01-01", "A", 1], [None, "B", 2], ["2024-01-02", "A", "#DIV/0!"]]


def workbook(rows, *merged):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(saved)
    return saved.getvalue()


def rewritten(data, change):
    saved = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(saved, "w") as target:
        for name in source.namelist():
            target.writestr(name, change(name, source.read(name)))
    return saved.getvalue()


def strict(_, xml):
    xml = xml.replace(b"schemas.openxmlformats.org/spreadsheetml/2006/", b"purl.oclc.org/ooxml/spreadsheetml/")
    return xml.replace(b"schemas.openxmlformats.org/officeDocument/2006/", b"purl.oclc.org/ooxml/officeDocument/")


def prefixed(name, xml):
    return re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x=") if "worksheets/" in name else xml


@pytest.mark.parametrize("change", [lambda _, xml: xml, strict, prefixed, None], ids=["xlsx", "strict", "x:", "xls"])
def test_a_merged_cell_fills_its_rows_and_an_error_is_not_empty(read, change):
    content = rewritten(workbook(ROWS, "A2:A3"), change) if change else Path(__file__).with_name("merged.xls")
    loaded = read(content, missing="zero", max_bad_share=1)
    assert loaded.frame[["site_id", "quantity"]].to_numpy().tolist() == [["A", 1], ["B", 2]]
    assert loaded.issues[["line", "value", "severity"]].to_numpy().tolist() == [[4, "#DIV/0!", "rejected"]]


def test_a_merged_quantity_counts_once(rows):
    content = workbook([ROWS[0], ["2024-01-01", "A", 5], ["2024-01-01", "A", None]], "C2:C3")
    assert rows(content) == [("2024-01-01", "A", 5)]
