import gzip
import io
from datetime import date, datetime

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

from schemas.settings.reading import ReadingOptions
from warehouse.reading import ReadingError, detect_kind, find_files, read_input
from warehouse.reading.formats import delimited

CLEAN = "date,site_id,quantity\n2024-01-13,007,1.5\n2024-01-13,Bé,1200\n2024-01-14,007,3\n"
RIGHT = [("2024-01-13", "007", 1.5), ("2024-01-13", "Bé", 1200), ("2024-01-14", "007", 3)]
BODY = CLEAN.split("\n", 1)[1]
CELLS = [["date", "site_id", "quantity"], *([date.fromisoformat(day), site, amount] for day, site, amount in RIGHT)]


def workbook(**sheets):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"default_date_format": "dd/mm/yyyy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for index, row in enumerate(rows):
                sheet.write_row(index, 0, row)
    return content.getvalue()


SAVED = {
    "a byte order mark": CLEAN.encode("utf-8-sig"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "sep line": "sep=~\n" + CLEAN.replace(",", "~"),
    "title": "Sales, by day, by shop, 2024\nPrinted:;today\n\n" + CLEAN.replace(",", ";"),
    "empty rows and columns": "".join(f",{line},,\n,,,,,\n\n" for line in CLEAN.splitlines()),
    "totals": CLEAN + "Total,,1204.5\n",
    "subtotals": CLEAN + ",007 Total,4.5\n2024-01-14,Grand total,3\n",
    "unlabelled total and remark": CLEAN + ",,1204.5\nPrinted by: shop system\n",
    "units row": "date,site_id,quantity\n,,kg\n" + BODY,
    "files joined": CLEAN.replace("2024-01-14", "date,site_id,quantity\n2024-01-14"),
    "quoted and spaced": "".join(", ".join(f'"{c}"' for c in line.split(",")) + "\n" for line in CLEAN.splitlines()),
    "synonyms": " DAY ,Store No.,Qty (kg)\n" + BODY,
    "units in headers": "Sale date,store_id,units_sold_kg\n" + BODY,
    "wide": "Date;007;BÉ;Total;\n2024-01-13;1.5;1200;1201.5;\n2024-01-14;3;;3;\n",
    "wide with a blank corner": ",007,Bé\n2024-01-13,1.5,1200\n2024-01-14,3,\n",
    "dates across": "Store,Town,13/01/2024,14/01/2024,Total\n007,Ely,1.5,3,4.5\nBé,Rye,1200,,1200\n",
    "date in three columns": "year,month,day,site,qty\n2024,Jan,13,007,1.5\n2024,1,13,Bé,1200\n2024,01,14,007,3\n",
    "excel": workbook(Notes=[["Read me"]], Data=[["Title"], [], *([None, *row] for row in CELLS)]),
    "excel sheets by name": workbook(Stock=CELLS[:2], Sales=CELLS),
    "parquet": pd.DataFrame(CELLS[1:], columns=CELLS[0]).to_parquet(),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_rows(rows, read, form):
    assert rows(SAVED[form]) == RIGHT
    assert read(SAVED[form]).rows_rejected == 0


@pytest.mark.parametrize(
    ("saved", "told", "right"),
    [
        ("cp1252", "utf-8", "cp1252"),
        ("utf-8", "cp1252", "utf-8"),
        ("cp850", "cp1252", "cp850"),
    ],
)
def test_a_wrong_encoding_is_refused_with_the_line_that_mends_it(rows, saved, told, right):
    with pytest.raises(ReadingError, match=rf'\[reading.demand\] encoding = "{right}"'):
        rows(CLEAN.encode(saved), encoding=told)
    assert rows(CLEAN.encode(saved), encoding=told, demand={"encoding": right}) == RIGHT


@pytest.mark.parametrize("saved", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("told", ["utf-8", "cp850"])
def test_a_byte_order_mark_says_the_encoding(rows, saved, told):
    assert rows(("\ufeff" + CLEAN.replace(",", "\t").replace("\n", "\r\n")).encode(saved), encoding=told) == RIGHT


def test_utf_16_without_a_mark_needs_the_setting(rows):
    with pytest.raises(ReadingError, match=r"not text.*utf-16-le"):
        rows(CLEAN.encode("utf-16-le"))
    assert rows(CLEAN.encode("utf-16-le"), encoding="utf-16-le") == RIGHT


@pytest.mark.parametrize(
    ("site", "header", "cell", "stops"),
    [
        ("Łódź", "remark", "", True),
        ("L", "name", "Łódź", True),
        ("L", "Öffnungszeiten", "06:00-08:00", True),
        ("L", "Größe", "Łódź", False),
    ],
)
def test_letters_that_cannot_be_decoded_stop_the_load_only_where_they_are_used(read, site, header, cell, stops):
    text = f"site_id,kind,capacity,stock,holding_cost,shortage_cost,{header}\nD,depot\n{site},site,9,1,1,1,{cell}\n"
    clean = read(text, kind="sites").frame
    assert read(text.encode("cp1250"), kind="sites", encoding="cp1250").frame.equals(clean)
    if stops:
        with pytest.raises(ReadingError, match=r"not utf-8.*\[reading.sites\] encoding"):
            read(text.encode("cp1250"), kind="sites")
    else:
        assert read(text.encode("cp1250"), kind="sites").frame.equals(clean)


def test_a_header_that_cannot_be_decoded_is_the_likely_cause_of_a_missing_column(read):
    with pytest.raises(ReadingError, match=r"not utf-8.*\n.*no column for quantity"):
        read("date,site,Quantité\n2024-01-13,A,1\n".encode("cp1252"))


def test_stored_numbers_are_never_ambiguous(rows):
    cells = [["date", "site", "qty"], [datetime(2024, 1, 2, 23, 30), "A", 1.234]]
    frame = pd.DataFrame(cells[1:], columns=cells[0])
    zoned = frame.assign(date=frame["date"].dt.tz_localize("America/Chicago"))
    for content in (workbook(Sheet=cells), frame.to_parquet(), zoned.to_parquet()):
        assert rows(content, decimal=",") == [("2024-01-02", "A", 1.234)]


def test_two_sheets_that_fit_need_the_setting(rows):
    book = workbook(Old=CELLS[:2], New=CELLS)
    with pytest.raises(ReadingError, match=r"'Old', 'New'.*\[reading.demand\] sheet"):
        rows(book)
    assert rows(book, sheet="new") == RIGHT


def test_dates_that_excel_half_converted_are_refused(read):
    days = [date(2024, 11, 1), date(2024, 12, 1), "13/01/2024", "14/01/2024"]
    with pytest.raises(ReadingError, match=r"line 4.*mistaken days for months"):
        read(workbook(Sheet=[CELLS[0], *([day, "A", 1] for day in days)]))


def test_headers_can_be_mapped_and_a_missing_one_is_named(rows):
    text = "Title\nWhen,Vessel,Drawn\n" + BODY
    with pytest.raises(ReadingError, match=r"no column for date, site_id, quantity.*line 2.*\[reading.columns\]"):
        rows(text)
    assert rows(text, columns={"date": "when", "site_id": ["Other", "Vessel"], "quantity": "Drawn"}) == RIGHT


def test_two_headers_that_fit_alike_are_not_chosen_between(rows):
    text = "date,site,demand,units\n2024-01-13,A,1,2\n"
    with pytest.raises(ReadingError, match="'demand' and 'units' could each be quantity"):
        rows(text)
    assert rows(text, columns={"quantity": "units"}) == [("2024-01-13", "A", 2)]


@pytest.mark.parametrize("block", [64, 1000, 10**6])
def test_line_numbers_survive_quotes_gaps_and_ragged_rows(read, monkeypatch, block):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", block)
    lines = ["date,site,qty,note"] + [f"{day:%Y-%m-%d},A,1,x" for day in pd.date_range("2023-01-01", periods=399)]
    lines[150] = lines[150][:-1] + '"two\nlines"'
    lines[200] = ""
    lines[250] += ",5"
    lines[300] = lines[300].replace(",A", ',"A')
    lines[350] = lines[350].replace(",1,", ",one,")
    lines[360] = lines[360][:12]
    loaded = read("\n".join(lines))
    assert loaded.issues["line"].tolist() == [252, 302, 352, 362]
    assert [reason.split()[0] for reason in loaded.issues["reason"]] == ["more", "a", "not", "fewer"]
    assert len(loaded.frame) == 399 - 5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (bytes(range(256)) * 4, "is not text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
        (workbook(Sheet=CELLS)[:-30], "damaged"),
        (b"PAR1 nothing", "damaged"),
    ],
)
def test_a_broken_file_is_named(read, content, message):
    with pytest.raises(ReadingError, match=f"file1.csv.*{message}"):
        read(content)


def test_globs_come_in_natural_order_without_lock_files(tmp_path):
    folder = tmp_path / "my [data]"
    folder.mkdir()
    for name in ("w10.csv", "w9.csv", "~$w9.csv", "a[1].txt"):
        (folder / name).touch()
    assert [path.name for path in find_files(["*.csv", "a[1].txt"], folder)] == ["w9.csv", "w10.csv", "a[1].txt"]
    with pytest.raises(ReadingError, match=r"No file matches '\*.tsv'"):
        find_files("*.tsv", folder)


@pytest.mark.parametrize(
    ("name", "header", "kind"),
    [
        ("new.csv", "date,site_id,quantity", "demand"),
        ("site_export.csv", "date,A,B", "demand"),
        ("accounts.csv", "date,store,qty,status", "demand"),
        ("new.csv", "date,A,B,amount", "demand"),
        ("Stock May.csv", "date,site_id,quantity", "stock"),
        ("new.csv", "date,site_id,on hand", "stock"),
        ("new.csv", "date,quantity", "supply"),
        ("new.csv", "from,to,km", "distances"),
        ("new.csv", "scenario,date,site,qty", "scenarios"),
        ("new.csv", "date,site,rule", "visits"),
        ("new.csv", "id,type,capacity,stock,holding cost,shortage cost", "sites"),
    ],
)
def test_the_kind_of_a_file_is_told_by_headers_then_name(tmp_path, name, header, kind):
    (tmp_path / name).write_text(header)
    assert detect_kind(tmp_path / name, ReadingOptions()) == kind


def test_the_cash_machine_history_loads_as_it_is(shared):
    folder, options = shared / "data" / "atm", ReadingOptions()
    sites = read_input("sites", [folder / "sites.csv"], options).frame
    loaded = read_input("demand", [folder / "demand.csv"], options, sites=sites)
    assert len(loaded.frame) == 111 * 791 - 1688
    assert loaded.frame.set_index(["site_id", "date"])["quantity"]["N101", "1996-03-18"] == 21.499
    assert loaded.issues[["line", "value", "severity"]].to_numpy().tolist() == [[2, "11.33", "warning"]]


def test_a_formula_that_was_never_calculated_is_not_an_empty_cell(read, tmp_path):
    book = openpyxl.Workbook()
    for row in (["date", "site_id", "quantity"], ["2024-01-01", "A", "=2*3"], ["2024-01-02", "A", 4]):
        book.active.append(row)
    book.save(tmp_path / "made.xlsx")
    loaded = read(tmp_path / "made.xlsx", max_bad_share=1)
    assert loaded.frame["quantity"].tolist() == [4]
    ((line, value),) = loaded.issues.loc[loaded.issues["severity"] == "rejected", ["line", "value"]].to_numpy()
    assert (line, "formula with no result" in value) == (2, True)
