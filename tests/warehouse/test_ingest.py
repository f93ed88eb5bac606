import openpyxl
import pytest

from benchmarks.stored_runs import made_up_run
from schemas.errors import InputError
from sirp_ui.sheets import write_exports
from tests.workspaces import SITES, START, make_workspace, one, rows
from warehouse.ingest import ingest_files
from warehouse.records import read_records
from warehouse.runs.recording import record_plan
from warehouse.runs.stored import read_run

pytestmark = pytest.mark.slow
HEADER = "date,site_id,quantity\n"


def write(space, name, text):
    (space.root / name).write_text(text)
    return space.root / name


def sold(space, site="007"):
    return one(space, "SELECT quantity FROM demand_history WHERE date = '2024-03-01' AND site_id = ?", site)


def test_loading_twice_changes_nothing(tmp_path):
    space = make_workspace(tmp_path)
    assert ingest_files(space).rows == {"sites": 4, "demand": 168}
    before = space.database.read_bytes()
    assert ingest_files(space).rows == ingest_files(space, [tmp_path / "demand.csv"]).rows == {}
    assert space.database.read_bytes() == before
    assert rows(space, "SELECT DISTINCT site_id FROM demand_history ORDER BY 1") == [("007",), ("7",), ("<b>*x*",)]


def test_a_later_file_wins_and_the_next_ingest_does_not_undo_it(tmp_path):
    space = make_workspace(tmp_path)
    ingest_files(space)
    ingest_files(space, [write(space, "fix.csv", HEADER + "2024-03-01,007,99\n")])
    ingest_files(space)
    assert (sold(space), one(space, "SELECT count(*) FROM demand_history")) == (99, 168)

    # A new site has every file read again, each in its old place.
    write(space, "sites.csv", SITES + "new,site,1,1,60,6,0.05,20\n")
    ingest_files(space)
    assert (sold(space), one(space, "SELECT count(*) FROM demand_history")) == (99, 168)


def test_a_file_listed_later_stands_when_an_earlier_one_grows(tmp_path):
    space = make_workspace(tmp_path, data={"demand": ["demand.csv", "fixes.csv"]})
    write(space, "fixes.csv", HEADER + "2024-03-01,007,99\n")
    ingest_files(space)
    write(space, "demand.csv", (tmp_path / "demand.csv").read_text() + "2024-03-04,007,1\n")
    ingest_files(space)
    assert (sold(space), one(space, "SELECT count(*) FROM demand_history")) == (99, 169)


def test_history_outlasts_a_file_that_is_overwritten_and_a_file_may_be_restored(tmp_path):
    space = make_workspace(tmp_path)
    ingest_files(space)
    for quantity in (1, 2, 1):
        write(space, "demand.csv", HEADER + f"2024-03-01,007,{quantity}\n")
        ingest_files(space)
        assert (sold(space), one(space, "SELECT count(*) FROM demand_history")) == (quantity, 168)


def test_replacing_forgets_a_wrong_file_unless_the_load_is_refused(tmp_path):
    space = make_workspace(tmp_path, reading={"leave_out": "nobody"})
    ingest_files(space, [write(space, "wrong.csv", HEADER + "2024-09-01,007,5\n2024-09-01,nobody,5\n")])
    good = (tmp_path / "demand.csv").read_text()
    write(space, "demand.csv", HEADER + "2024-03-03,007,lots\n")
    with pytest.raises(InputError, match="refused"):
        ingest_files(space, replace=True)
    assert rows(space, "SELECT date::TEXT FROM demand_history") == [("2024-09-01",)]

    write(space, "demand.csv", good)
    assert ingest_files(space, replace=True).rows == {"sites": 4, "demand": 168}
    assert rows(space, "SELECT count(*), max(date)::TEXT FROM demand_history") == [(168, "2024-03-03")]
    assert (rows(space, "FROM data_issues"), ingest_files(space).rows) == ([], {})


def test_demand_of_an_unknown_site_is_an_issue_until_the_site_is_added(tmp_path):
    space = make_workspace(tmp_path)
    write(space, "demand.csv", (tmp_path / "demand.csv").read_text() + "2024-03-01,new,5\n")
    assert ingest_files(space).summary() == "Loaded sites (4 rows), demand (168 rows, 1,701 in all). Left out: 1 row."
    assert rows(space, "SELECT file, line, value FROM data_issues") == [("demand.csv", 170, "new")]
    write(space, "sites.csv", SITES + "new,site,1,1,60,6,0.05,20\n")
    ingest_files(space)
    assert (sold(space, "new"), rows(space, "FROM data_issues")) == (5, [])


def test_a_change_of_reading_settings_replaces_what_was_misread(tmp_path):
    for order, expected in (("day-first", "2024-02-01"), ("month-first", "2024-01-02")):
        space = make_workspace(tmp_path, files={"demand": HEADER + "01/02/2024,007,5\n"}, reading={"date_order": order})
        ingest_files(space)
        assert rows(space, "SELECT date::TEXT FROM demand_history") == [(expected,)]


def test_a_bad_file_has_the_whole_load_refused(tmp_path):
    space = make_workspace(tmp_path)
    ingest_files(space)
    before = space.database.read_bytes()
    good = write(space, "good.csv", HEADER + "2024-03-01,007,99\n")
    bad = write(space, "bad.csv", HEADER + "2024-03-02,007,5\n" + "2024-03-03,007,lots\n" * 9)
    with pytest.raises(InputError, match=r"bad\.csv") as refusal:
        ingest_files(space, [good, bad])
    assert space.database.read_bytes() == before
    assert sold(space) != 99
    assert "refused_rows.csv" in str(refusal.value)
    assert len((space.private / "refused_rows.csv").read_text().splitlines()) == 10


def test_other_inputs_are_what_their_files_now_say(tmp_path):
    for date in ("2024-03-05", "2024-03-06"):
        space = make_workspace(tmp_path, files={"visits": f"date,site_id,rule\n{date},7,pinned\n"})
        ingest_files(space)
        assert read_records(space).visits["date"].astype(str).tolist() == [date]
    space = make_workspace(tmp_path)
    ingest_files(space)
    assert read_records(space).visits.empty


def test_a_named_file_is_recognised_by_its_content_and_name(tmp_path):
    space = make_workspace(tmp_path)
    ingest_files(space, [write(space, "stock-monday.csv", HEADER + "2024-03-03,007,17\n")])
    records = read_records(space)
    assert (records.stock["quantity"].tolist(), len(records.sites), len(records.demand)) == ([17], 4, 0)


def test_a_missing_file_is_named_with_its_setting(tmp_path):
    with pytest.raises(InputError, match=r"data\.stock.*counts\.csv"):
        ingest_files(make_workspace(tmp_path, data={"stock": "counts.csv"}))


def test_demand_and_stock_may_share_a_monthly_report(tmp_path):
    columns = {"demand": {"columns": {"quantity": "used"}}, "stock": {"columns": {"quantity": "left"}}}
    files = {"demand": "date,site_id,used,left\n2024-01-01,7,20,70\n2024-02-01,7,21,77\n"}
    space = make_workspace(
        tmp_path, files=files, data={"stock": "demand.csv"}, reading=columns, plan={"period": "month"}
    )
    ingest_files(space)
    records = read_records(space)
    assert records.demand["quantity"].tolist() == [20, 21]
    assert records.stock[["date", "quantity"]].astype(str).to_numpy().tolist()[1] == ["2024-02-29", "77.0"]


def test_an_empty_drop_folder_is_no_error(tmp_path):
    space = make_workspace(tmp_path, data={"demand": ["demand.csv", "inbox/*.csv"], "orders": "inbox/orders*.csv"})
    assert ingest_files(space).rows == {"sites": 4, "demand": 168}


def test_a_corrected_file_of_deliveries_restates_its_dates_and_readings_gather(tmp_path):
    versions = (
        ("2024-03-01,7,5\n2024-03-02,7,30\n2024-03-02,007,30\n", "2024-03-02 06:00,7,40\n2024-03-02 12:00,7,99\n"),
        ("2024-03-02,7,25\n", "2024-03-02 12:00,7,30\n2024-03-02 18:00,7,20\n"),
    )
    for delivered, levels in versions:
        space = make_workspace(tmp_path, files={"delivered": HEADER + delivered, "levels": HEADER + levels})
        ingest_files(space)
    records = read_records(space)
    assert (sorted(records.delivered["quantity"]), sorted(records.levels["quantity"])) == ([5, 25], [20, 30, 40])


def test_an_export_is_never_demand_and_loads_as_delivered_once_filled_in(tmp_path):
    space = make_workspace(tmp_path, SITES.replace("007", "S0"), data={"demand": "**/*.csv"})
    ingest_files(space)
    run = made_up_run(space, "run", START, sites=1, scenarios=2)
    record_plan(space, run)
    tables = read_run(space, "run")
    write_exports(tables | {"runs": tables["runs"].assign(horizon=7, period="day")}, tmp_path / "out")
    sheets, listed = tmp_path / "out/drivers.xlsx", tmp_path / "out/deliveries.csv"
    assert ingest_files(space).rows == {}
    assert ingest_files(space, [listed, sheets]).rows == {"delivered": 0}

    book = openpyxl.load_workbook(sheets)
    cells = {cell.value: cell for row in book[str(START)].iter_rows() for cell in row}
    book[str(START)].cell(cells["S0"].row, cells["Delivered"].column, 17)
    book.save(sheets)
    ingest_files(space, [sheets])
    records = read_records(space)
    assert records.delivered[["date", "site_id", "quantity"]].astype(str).to_numpy().tolist() == [
        [str(START), "S0", "17.0"]
    ]
    assert len(records.demand) == 168


def test_other_files_are_checked_though_the_sites_cannot_be_read(tmp_path):
    space = make_workspace(tmp_path, files={"stock": "date,site_id,Dip\n2024-03-01,7,5\n"})
    write(space, "sites.csv", "Nr,Ort\n7,Ulm\n")
    with pytest.raises(
        InputError, match=r"sites.csv has no column for site_id.*\nstock.csv has no column for quantity"
    ):
        ingest_files(space)


def test_drops_of_one_date_gather_until_a_total_for_the_date_replaces_them(tmp_path):
    space = make_workspace(tmp_path, data={"delivered": "drops*.csv"})
    write(space, "drops1.csv", HEADER + "2024-03-02 02:30,7,10\n")
    write(space, "drops2.csv", HEADER + "2024-03-02 13:30,7,20\n")
    ingest_files(space)
    assert sorted(read_records(space).delivered[["minute", "quantity"]].to_numpy().tolist()) == [[150, 10], [810, 20]]
    write(space, "drops3.csv", HEADER + "2024-03-02,7,25\n")
    ingest_files(space)
    assert read_records(space).delivered["quantity"].tolist() == [25]
