import json

import openpyxl
import pandas as pd
import pytest

from schemas.errors import InputError
from sirp_ui.sheets import write_exports
from warehouse.reading.context import KnownSites
from warehouse.reading.exports import read_export

ODD = {"S01": "=1+1", "S04": "007", "Synthetic shop 01": "<script>", "Synthetic shop 04": "https://café.example"}


@pytest.fixture(scope="module")
def tables(small_run):
    tables = {name: frame.replace(ODD) for name, frame in small_run.items()}
    sites = tables["sites"]
    return tables | {"sites": sites.assign(latitude=45 + sites.index / 10, longitude=-73.0, x=None, y=None)}


def test_drivers_get_a_sheet_a_day_on_which_text_stays_text(tables, tmp_path):
    book = openpyxl.load_workbook(write_exports(tables, tmp_path)[0])
    assert book.sheetnames == [f"2024-03-{day:02}" for day in range(4, 11)]
    first, second = (list(row) for row in book.worksheets[0].iter_rows(min_row=6, max_col=6))
    assert [cell.value for cell in first] == [1, 1, pd.Timestamp("2024-03-04 08:20"), "=1+1", "<script>", 100]
    assert [cell.value for cell in second[3:5]] == ["007", "https://café.example"]
    assert (first[3].data_type, second[4].hyperlink) == ("s", None)
    assert [sheet["A2"].value.split()[0] for sheet in book.worksheets[:2]] == ["Committed.", "Not"]


def test_csv_holds_every_stop_and_no_formula(tables, tmp_path):
    write_exports(tables, tmp_path)
    stops = pd.read_csv(tmp_path / "deliveries.csv", dtype=str)
    assert stops["site_id"][:2].tolist() == ["'=1+1", "007"]
    assert (len(stops), stops["longitude"][0], stops["date"][0]) == (len(tables["deliveries"]), "-73", "2024-03-04")
    assert pd.read_csv(tmp_path / "routes.csv")["load"].sum() == tables["deliveries"]["quantity"].sum()


def test_geojson_routes_leave_the_depot_and_return_longitude_first(tables, tmp_path):
    features = json.loads(write_exports(tables, tmp_path)[3].read_text())["features"]
    assert len(features) == len(tables["routes"])
    assert features[0]["geometry"]["coordinates"] == [[-73, 45], [-73, 45.1], [-73, 45.4], [-73, 45]]
    assert features[0]["properties"]["site_ids"] == ["=1+1", "007"]


def test_a_run_can_be_exported_with_no_routes_or_after_its_sites_have_gone(tables, tmp_path):
    empty = write_exports(tables | {name: tables[name][:0] for name in ("routes", "deliveries")}, tmp_path)
    assert openpyxl.load_workbook(empty[0]).worksheets[0]["A2"].value.startswith("No deliveries")
    gone = write_exports(tables | {"sites": tables["sites"][:0]}, tmp_path)
    assert json.loads(gone[3].read_text())["features"][0]["geometry"] is None


def test_a_folder_that_cannot_be_written_is_a_message(tables, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write"):
        write_exports(tables, tmp_path / "file")


def test_geojson_follows_the_roads(tables, tmp_path):
    routes = tables["routes"].assign(path="LINESTRING (-73 45, -73.5 45.25, 1e-05 45.4, -73 45)")
    line = json.loads(write_exports(tables | {"routes": routes}, tmp_path)[3].read_text())["features"][0]["geometry"]
    assert line == {"type": "LineString", "coordinates": [[-73, 45], [-73.5, 45.25], [1e-5, 45.4], [-73, 45]]}


def test_geojson_is_cut_at_the_date_line(tables, tmp_path):
    sites = tables["sites"].assign(latitude=[10, 20, 0, 0, 30, 0], longitude=[179, -179, 0, 0, -179, 0])
    line = json.loads(write_exports(tables | {"sites": sites}, tmp_path)[3].read_text())["features"][0]["geometry"]
    parts = [[[179, 10], [180, 15]], [[-180, 15], [-179, 20], [-179, 30], [-180, 20]], [[180, 20], [179, 10]]]
    assert line == {"type": "MultiLineString", "coordinates": parts}


@pytest.mark.parametrize(("period", "name"), [("week", "the week of 1 March 2024"), ("month", "March 2024")])
def test_weeks_and_months_are_called_so(tables, tmp_path, period, name):
    runs = tables["runs"].assign(period=period, start_date=pd.Timestamp("2024-03-01"))
    book = openpyxl.load_workbook(write_exports(tables | {"runs": runs}, tmp_path)[0])
    assert book.worksheets[0]["A1"].value == f"Deliveries for {name}"


def test_both_files_read_back_as_they_were_written(tables, tmp_path):
    book, text, routes, _ = write_exports(tables, tmp_path)
    columns = ["run_id", "date", "vehicle", "stop_number", "site_id", "product", "quantity", "delivered"]
    stops = read_export(text)[columns]
    assert stops.iloc[0].tolist() == ["run-1", "2024-03-04", "1", "1", "=1+1", "", "100", ""]
    assert len(stops) == len(tables["deliveries"])
    pd.testing.assert_frame_equal(read_export(book)[columns], stops)
    assert read_export(routes) is None


def test_a_csv_that_a_spreadsheet_saved_again_is_still_known(tmp_path):
    header = "run_id;date;vehicle;stop_number;site_id;quantity"
    saved = "\r\n".join([header, "r1;04.03.2024;1;1;Café;12,5", ";;;;;", ";04.03.2024;2;;B;3"])
    (tmp_path / "edited.csv").write_bytes(saved.encode("cp1252"))
    stops = read_export(tmp_path / "edited.csv")[["line", "site_id", "quantity", "separator"]]
    assert stops.to_numpy().tolist() == [[2, "Caf\ufffd", "12,5", ";"], [4, "B", "3", ";"]]
    assert KnownSites(frozenset({"Café", "B"})).lookalike(stops["site_id"].iloc[0]) == "Café"


@pytest.fixture(scope="module")
def fuel(fuel_runs, tmp_path_factory):
    return write_exports(fuel_runs[1], tmp_path_factory.mktemp("exports"))


def test_a_driver_has_a_page_a_trip_with_all_that_it_takes(fuel):
    sheet = openpyxl.load_workbook(fuel[0]).worksheets[0]
    headers, heading, first, second, third = sheet.iter_rows(min_row=4, max_row=8, values_only=True)
    assert heading[0].splitlines() == [
        "Vehicle 1 (tanker): 120.0 km, 3 h 30",
        "Leave Harbour depot, 1 Quay Road at 06:30. Back at 10:00.",
        "Load compartment 1: 1,000 litres of diesel; compartment 2: 1,000 litres of diesel; "
        "compartment 3: 20 bottles of gas.",
    ]
    assert dict(zip(headers, third, strict=True)) == {
        **{"Vehicle": 1, "Trip": 1, "Stop": 2, "Arrive": pd.Timestamp("2024-03-04 07:50"), "Wait": "1 h 10"},
        **{"Site": "B", "Name": "Bus yard", "Address": "3 Station Street", "Hours": "09:00-13:00"},
        **{"Product": "diesel", "Quantity": 800, "Unit": "litres", "Delivered": None},
    }
    assert (first[-4:-1], second[-4:-1]) == (("diesel", 1200, "litres"), ("gas", 20, "bottles"))
    assert "Back at Tue 5 Mar 01:40" in sheet["A11"].value
    assert [mark.id for mark in sheet.row_breaks.brk] == [8, 10]
    assert not (sheet.sheet_properties.pageSetUpPr and sheet.sheet_properties.pageSetUpPr.fitToPage)


def test_what_a_driver_wrote_is_read_back(fuel, tmp_path):
    book = openpyxl.load_workbook(fuel[0])
    book.worksheets[0]["M7"] = 18
    book.save(tmp_path / "filled.xlsx")
    stops = read_export(tmp_path / "filled.xlsx").query("delivered != ''")
    found = stops[["place", "line", "site_id", "product", "quantity", "delivered"]].to_numpy().tolist()
    assert found == [["2024-03-04", 7, "A", "gas", "20", "18"]]


def test_the_released_columns_of_the_csv_keep_their_places(fuel):
    released = (
        "run_id,region,date,vehicle,stop_number,site_id,quantity,committed,arrival_minutes,arrival_time,name,x,y,"
    )
    assert fuel[1].read_text().startswith(released)


def test_geojson_keeps_products_apart(fuel):
    route = json.loads(fuel[3].read_text())["features"][0]["properties"]
    assert (route["quantities"], route["quantities_by_product"]) == (None, {"diesel": [1200, 800], "gas": [20, 0]})
