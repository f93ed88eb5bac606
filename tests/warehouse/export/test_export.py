import json

import openpyxl
import pandas as pd
import pytest

from benchmarks.report import made_up_run
from schemas.errors import InputError
from warehouse.export import write_exports

ODD = {"S01": "=1+1", "S04": "007", "Synthetic shop 01": "<script>", "Synthetic shop 04": "https://café.example"}


@pytest.fixture(scope="module")
def tables():
    tables = {name: frame.replace(ODD) for name, frame in made_up_run(5).items()}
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
