"""Drivers, absences, orders with windows, and the columns of sites and sales that planning by the clock uses."""

import numpy as np
import pandas as pd
import pytest

from schemas.inputs import HOURLY
from schemas.settings.reading import ReadingOptions
from warehouse.reading import ReadingError, detect_kind


def test_depots_yards_and_their_terms(read):
    content = (
        "id,type,x,y,capacity,stock,holding_cost,shortage_cost,Unit cost,Minutes per litre,Min drop,Overnight,"
        "Trading hours,hours,service_minutes\n"
        "Y,Yard,0,0\n"
        "T1,terminal,5,0,,,,,1.5,0.001,,,,05:00-20:00,20\n"
        "T2,terminal,0,9,,,,,1.0,,,,,,\n"
        "A,station,9,9,100,10,0,2,7,0.002,30,yes,mon-sat 6am-10pm,,\n"
    )
    frame = read(content, kind="sites").frame.set_index("site_id")
    assert frame["kind"].tolist() == ["yard", "depot", "depot", "site"]
    assert frame["unit_cost"].fillna(0).tolist() == [0, 1.5, 1, 0]
    assert frame.loc["T1", ["minutes_per_unit", "service_minutes", "hours"]].tolist() == [0.001, 20, "05:00-20:00"]
    assert frame.loc["A", ["min_delivery", "overnight", "trading_hours"]].tolist() == [30, True, "mon-sat 6am-10pm"]


def test_a_roster_with_a_row_for_each_shift(read):
    content = "Driver;Shift;Cost per hour;Rest (h)\nAnn;mon-fri 05:00-15:00;31,5;11\nAnn;sat 6-14;;\nBo;daily;;\n"
    frame = read(content, kind="drivers").frame.fillna({"cost_per_hour": 0, "rest_hours": 0})
    assert frame[["driver_id", "shift", "cost_per_hour", "rest_hours"]].to_numpy().tolist() == [
        ["Ann", "mon-fri 05:00-15:00; sat 6-14", 31.5, 11],
        ["Bo", "daily", 0, 0],
    ]


def test_a_roster_with_nobody_on_it_says_so(read):
    assert read("driver_id,shift\n", kind="drivers").issues["reason"].tolist() == ["has a header but no drivers"]


def test_a_shift_that_cannot_be_read_is_named(read):
    with pytest.raises(ReadingError, match=r"line 2, column 'shift'.*neither days nor"):
        read("driver_id,shift\nAnn,early\n", kind="drivers")


def test_drivers_name_their_region_where_there_are_several(read):
    sites = pd.DataFrame({"site_id": ["D", "E"], "kind": "depot", "region": ["north", "south"]})
    with pytest.raises(ReadingError, match="no region"):
        read("driver_id,shift\nAnn,05:00-15:00\n", kind="drivers", sites=sites)


def test_an_absence_includes_its_last_date_and_may_have_no_end(read):
    content = (
        "Driver,Truck,From,To\nAnn,,03/04/2025,14/04/2025\n,2,03/04/2025 12:00,03/04/2025 18:30\nBo,,05/04/2025,\n"
    )
    frame = read(content, kind="absences").frame
    assert frame["starts_at"].dt.strftime("%m-%d %H:%M").tolist() == ["04-03 00:00", "04-03 12:00", "04-05 00:00"]
    assert frame["ends_at"].dt.strftime("%m-%d %H:%M").fillna("").tolist() == ["04-15 00:00", "04-03 18:30", ""]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (",,2025-04-03,2025-04-04", "no driver_id or vehicle"),
        ("Ann,,2025-04-03,2025-04-01", "after the start"),
        ("Ann,,2025-04-03,soon", "line 2.*not a real date"),
    ],
)
def test_a_bad_absence_is_named(read, row, message):
    with pytest.raises(ReadingError, match=message):
        read(f"driver_id,vehicle,from,until\n{row}\n", kind="absences")


def test_orders_with_different_windows_stay_apart(read):
    content = (
        "date,site_id,quantity,from,until,at_most\n"
        "2025-03-03,A,10,8am,12:00,20\n2025-03-03,A,5,8am,12:00,6\n2025-03-03,A,7,22:00,02:00,\n2025-03-03,B,9,,,\n"
    )
    frame = read(content, kind="orders").frame[["quantity", "opens", "closes", "at_most"]]
    assert frame.fillna(-1).to_numpy().tolist() == [[15, 480, 720, 26], [7, 1320, 1560, -1], [9, -1, -1, -1]]


def test_timed_sales_keep_their_hours(read):
    content = "date,site_id,quantity\n" + "".join(
        f"2025-03-03 {sale}\n" for sale in ("08:10,B,1", "08:40,A,2", "08:50,A,3", "17:00,A,4")
    )
    frame = read(content).frame.set_index("site_id")
    hours = np.frombuffer(frame["by_hour"]["A"], HOURLY)
    assert (hours[8], hours[17], hours.sum()) == (5, 4, 9)


@pytest.mark.parametrize(
    ("content", "kind"),
    [("name,shift\nAnn,05:00-15:00\n", "drivers"), ("driver,from,to\nAnn,2025-04-03,2025-04-04\n", "absences")],
)
def test_the_kind_is_told_by_the_header(tmp_path, content, kind):
    (tmp_path / "list.csv").write_text(content)
    assert detect_kind(tmp_path / "list.csv", ReadingOptions()) == kind


@pytest.mark.parametrize(
    ("kind", "header", "row", "rows"),
    [
        ("drivers", "driver_id,shift", "d{},05:00-15:00", 10_001),
        ("absences", "driver_id,from,until", "d{},2025-04-03,2025-04-04", 10_001),
        ("sites", "id,kind,capacity,stock,holding_cost,shortage_cost\nD,depot\nA,site,1,1,1,1", "y{},yard", 100),
    ],
)
def test_too_many_are_refused(read, kind, header, row, rows):
    with pytest.raises(ReadingError, match="the limit is"):
        read("\n".join([header, *map(row.format, range(rows))]), kind=kind)


def test_the_limit_of_regressors_is_for_all_their_files(read):
    with pytest.raises(ReadingError, match="21 regressors"):
        read(*(f"date,name,value\n2025-03-03,cause {number},1\n" for number in range(21)), kind="regressors")
