import re

import numpy as np
import pytest

from schemas.settings.file import parse_settings
from warehouse.reading import Context, ReadingError

CLEAN = """site_id,kind,latitude,longitude,capacity,stock,holding_cost,shortage_cost
D,depot,45.53,-73.6,,,,
007,site,45.5,-73.57,1200,10,0.01,3
7,site,45.49,-73.58,90,20,0.01,3
C,site,45.51,-73.55,80,30,0.01,3
"""


def test_a_planners_own_sheet_gives_the_same_sites(read):
    own = """Our shops
Store No;Type;Lat;Lon;Cap;Opening stock;Holding cost (EUR/day);Penalty
D;Warehouse;45,53;-73,6;;unlimited;;
007;Shop;45,5;-73,57;1.200;10;0,01 €;3
7;SHOP;45,49;-73,58;90;20;0,01 €;3
C;;45,51;-73,55;80;30;0,01 €;3
Total;;;;1.370;60;;
"""
    clean = read(CLEAN, kind="sites").frame
    assert clean["site_id"].tolist() == ["D", "007", "7", "C"]
    assert np.isnan(clean["stock"][0])
    assert read(own, kind="sites").frame.equals(clean)


@pytest.mark.parametrize(
    "swapped", [CLEAN.replace("latitude,longitude", "longitude,latitude"), CLEAN.replace("45.5,-73.57", "-73.57,45.5")]
)
def test_swapped_coordinates_are_swapped_back_with_a_warning(read, swapped):
    loaded = read(swapped, kind="sites")
    assert loaded.frame.equals(read(CLEAN, kind="sites").frame)
    assert "swapped" in loaded.issues["reason"][0]


@pytest.mark.parametrize(
    ("row", "column"),
    [
        ("E,site,0,0,1,1,1,1", "latitude"),
        ("E,site,45.5,0,1,1,1,1", "longitude"),
        ("E,site,455,-73.5,1,1,1,1", "latitude"),
        ("E,site,,-73.5,1,1,1,1", "latitude"),
        ("E,site,45.5,-73.5,,1,1,1", "capacity"),
        ("E,site,45.5,-73.5,1,1,-1,1", "holding_cost"),
        ("E,site,45.5,-73.5,1,1,1,inf", "shortage_cost"),
        ("E,lorry,45.5,-73.5,1,1,1,1", "kind"),
        ("C,site,45.5,-73.5,1,1,1,1", "site_id"),
    ],
)
def test_a_bad_site_is_rejected(read, row, column):
    loaded = read(CLEAN + row, kind="sites", max_bad_share=1)
    assert loaded.issues[["line", "column", "severity"]].to_numpy().tolist() == [[6, column, "rejected"]]
    assert len(loaded.frame) == 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("D,depot,45.53", "D,depot,north"), r"(?s)no usable depot.*line 2, column 'latitude'"),
        (CLEAN.replace("longitude", "east"), "none for longitude"),
    ],
)
def test_a_network_that_cannot_be_planned_is_refused(read, content, message):
    with pytest.raises(ReadingError, match=message):
        read(content, kind="sites", max_bad_share=1)


def test_regions_closed_days_and_a_misspelt_header(read):
    content = """site_id,kind,region,capacity,stock,holding_cost,shortage_cost,closed on,min_stok
D,depot,NA
Total,site,NA,9,1,1,1,Fri - Mon,
E,depot,south
#2,site,south,9,1,1,1,"saturdays, Sun",
"""
    loaded = read(content, kind="sites")
    assert loaded.frame["closed_days"].dropna().tolist() == ["mon,fri,sat,sun", "sat,sun"]
    assert loaded.frame["region"].tolist() == ["NA", "NA", "south", "south"]
    assert loaded.issues["column"].tolist() == ["min_stok"]
    with pytest.raises(ReadingError, match="region 'south' has no usable depot"):
        read(content.replace("E,depot,south\n", ""), kind="sites")


@pytest.mark.parametrize(
    "form", ['"{0}, {1}"', "({0} {1})", "POINT ({1} {0})", "{0}°N {2}°W", '"{3}; {4}"', '"{3}, {4}"']
)
def test_latitude_and_longitude_may_share_a_cell(read, form):
    def joined(found):
        north, east = found.groups()
        return form.format(north, east, east[1:], north.replace(".", ","), east.replace(".", ","))

    content = re.sub(r"(45\.\d+),(-73\.\d+)", joined, CLEAN).replace("latitude,longitude", "GPS")
    assert read(content, kind="sites").frame.equals(read(CLEAN, kind="sites").frame)


def test_degrees_under_x_and_y_are_refused_unless_they_only_draw_the_map(read):
    content = CLEAN.replace("latitude,longitude", "y,x")
    with pytest.raises(ReadingError, match="look like degrees"):
        read(content, kind="sites")
    settings = parse_settings({"fleet": {"vehicles": 1, "capacity": 1}, "data": {"distances": "roads.csv"}})
    assert read(content, kind="sites", context=Context(settings)).issues.empty
    assert read(content, kind="sites", columns={"latitude": "y", "longitude": "x"}).issues.empty
    assert read(content.replace("45.53,-73.6", "0,0"), kind="sites").issues.empty


def test_hours_and_access_are_checked_by_line(read):
    types = {name: {"vehicles": 1, "capacity": 1} for name in ("Big truck", "van")}
    content = """site_id,kind,capacity,stock,holding_cost,shortage_cost,hours,vehicle_types,max_stops,service_minutes
D,depot
A,site,9,1,1,1,"8-12, 14-18",VAN / big truck,2,15 min
B,site,9,1,1,1,whenever,all,,
C,site,9,1,1,1,,vna,0,
"""
    context = Context(parse_settings({"fleet": {"types": types}}))
    loaded = read(content, kind="sites", context=context, max_bad_share=1)
    own = loaded.frame[["hours", "vehicle_types", "max_stops", "service_minutes"]]
    assert own.to_numpy().tolist()[1:] == [["8-12, 14-18", "Big truck, van", 2, 15]]
    faults = loaded.issues[["line", "column"]].to_numpy().tolist()
    assert faults == [[4, "hours"], [5, "vehicle_types"], [5, "max_stops"]]
