"""Quantities, lengths and times come out in sirp's units and the workspace's time zone, or the load stops."""

import numpy as np
import pandas as pd
import pytest

from schemas.settings.file import parse_settings
from warehouse.reading import Context, ReadingError

HEADER = "date,site_id,quantity\n"
DAYS = [f"{day:%F}" for day in pd.date_range("2025-01-20", periods=28)]
SITES = pd.DataFrame(
    {"site_id": ["D", "A", "B"], "kind": ["depot", "site", "site"], "capacity": [np.nan, 1000, 2000]}
).assign(latitude=[-33.0, -33.1, -33.3], longitude=151.0)


def context(listed=None, **sections):
    return Context(parse_settings({"fleet": {"vehicles": 1, "capacity": 9}} | sections), listed)


@pytest.mark.parametrize(
    ("header", "row", "km", "minutes"),
    [
        ("distance (miles),duration (h)", "10,0.5", 16.09344, 30),
        ("distance_m,duration_s", "1500,90", 1.5, 1.5),
        ("Miles,Minutes", "10,7", 16.09344, 7),
        ("Distance in km,time (min)", "10,7", 10, 7),
    ],
)
def test_a_header_gives_the_unit_of_distances(read, header, row, km, minutes):
    frame = read(f"from,to,{header}\nD,A,{row}\n", kind="distances").frame
    assert frame[["km", "minutes"]].iloc[0].tolist() == pytest.approx([km, minutes])


@pytest.mark.parametrize(("unit", "size"), [("miles", 1.609344), ("m", 0.001)])
def test_distances_that_do_not_fit_the_map_are_asked_about(read, unit, size):
    def roads(size):
        return "from,to,distance\n" + "".join(
            f"{pair},{km / size:.2f}\n" for pair, km in (("D,A", 14), ("A,B", 28), ("D,B", 42))
        )

    assert read(roads(1), kind="distances", sites=SITES).frame["km"].sum() == 84
    with pytest.raises(ReadingError, match=f'straight lines.*unit = "{unit}"'):
        read(roads(size), kind="distances", sites=SITES)
    told = read(roads(size), kind="distances", sites=SITES, distances={"unit": unit})
    assert told.frame["km"].sum() == pytest.approx(84, abs=0.02)


def test_a_matrix_of_minutes_is_no_matrix_of_km(read):
    with pytest.raises(ReadingError, match=r"no column for .*km"):
        read("minutes,D,A\nD,0,5\nA,5,0\n", kind="distances")


@pytest.mark.parametrize("kind", ["levels", "stock"])
@pytest.mark.parametrize(
    "content",
    [
        "date,site,level_pct\n2025-03-02,A,20\n2025-03-02,B,50\n",
        "Datum;Filiale;Menge in %\n2025-03-02;A;20\n2025-03-02;B;50\n",
        "date,site,level\n2025-03-02,A,20%\n2025-03-02,B,50 %\n",
        "date,site,level,uom\n2025-03-02,A,20,%\n2025-03-02,B,1000,l\n",
        "date,A,B\n2025-03-02,20%,50%\n",
        "date,site,Level (%),Level (l)\n2025-03-02,A,19,200\n2025-03-02,B,49,1000\n",
    ],
)
def test_percent_is_of_the_capacity(read, kind, content):
    assert read(content, kind=kind, sites=SITES).frame["quantity"].tolist() == [200, 1000]


def test_percent_is_of_each_tank_and_needs_a_capacity(read):
    tanks = pd.DataFrame({"site_id": "A", "product": "oil", "tank_id": ["T1", "T2"], "capacity": [100, 500]})
    content = "date,tank,Level (%)\n2025-03-02,T1,50\n2025-03-02,T2,10\n"
    assert read(content, kind="levels", sites=SITES, context=context(tanks)).frame["quantity"].tolist() == [100]
    with pytest.raises(ReadingError, match="percent of a capacity that no file gives"):
        read("date,site,Level (%)\n2025-03-02,A,20\n", kind="levels")


def test_small_levels_in_large_tanks_are_asked_about(read):
    content = HEADER + "".join(f"{day},A,{90 - 10 * (number % 7)}\n" for number, day in enumerate(DAYS))
    with pytest.raises(ReadingError, match=r'may be percent.*unit = "%"'):
        read(content, kind="levels", sites=SITES)
    for unit, highest in (("%", 900), ("quantity", 90)):
        assert read(content, kind="levels", sites=SITES, levels={"unit": unit}).frame["quantity"].max() == highest


def test_the_sites_file_may_have_percent_metres_and_negative_stock(read):
    content = (
        "id,kind,x (m),y (m),capacity,Stock (%),holding_cost,shortage_cost\nD,depot,0,0\nA,site,9000,0,400,25,1,1\n"
    )
    frame = read(content + "B,site,0,7000,400,-1,1,1\n", kind="sites").frame
    assert frame[["x", "stock"]].to_numpy().tolist()[1:] == [[9, 100], [0, 0]]
    with pytest.raises(ReadingError, match="may be metres"):
        read(content.replace(" (m)", ""), kind="sites")


def test_a_gauge_a_little_below_zero_is_empty_and_one_far_below_is_broken(read):
    content = HEADER + "".join(f"{day},A,{level}\n" for day, level in zip(DAYS, (800, -12, -9999), strict=False))
    assert read(content, kind="levels", max_bad_share=1).frame["quantity"].tolist() == [800, 0]


@pytest.mark.parametrize(
    ("header", "units"), [("uom", ("PCS", "each")), ("Einheit", ("Liter", "l")), ("unit", ("North", "South"))]
)
def test_one_unit_under_two_names_is_one_unit(rows, header, units):
    content = f"date,site,qty,{header}\n2025-03-01,A,5,{units[0]}\n2025-03-01,B,7,{units[1]}\n"
    assert [row[2] for row in rows(content)] == [5, 7]


@pytest.mark.parametrize("kind", ["demand", "stock", "delivered", "orders"])
def test_units_may_differ_by_product_but_not_within_one(read, kind):
    content = "date,site,product,qty,Einheit\n2025-03-01,A,oil,5,l\n2025-03-01,A,gas,7,kg\n"
    terms = {"kind": kind, "context": context(products={"oil": {}, "gas": {}})}
    assert read(content, **terms).frame["quantity"].tolist() == [5, 7]
    content += "2025-03-01,B,oil,2,Fass\n"
    with pytest.raises(ReadingError, match=r"line 4.*'l', 'Fass'.*\[reading.units\] Fass"):
        read(content, **terms)
    assert read(content, units={"fass": 200}, **terms).frame["quantity"].tolist() == [5, 7, 400]


@pytest.mark.parametrize(
    "content",
    [
        *(
            f"{HEADER}{stamp},A,5\n"
            for stamp in ("2025-03-02T23:30:00.123Z", "2025-03-02 23:30 UTC", "20250302T233000Z")
        ),
        *(f"{HEADER}{stamp},A,5\n" for stamp in ("2025-03-02T18:30:00-05:00", "2025-03-03 10:30+1100", "1740958200")),
        "timestamp_utc,site,qty\n2025-03-02 23:30,A,5\n",
        "date,Time (UTC),site,qty\n2025-03-02,23:30,A,5\n",
        f"{HEADER}2025-03-03 10:30,A,5\n",
        pd.DataFrame({"date": [pd.Timestamp("2025-03-02 23:30Z")], "site": "A", "qty": 5}).to_parquet(),
    ],
    ids=range(10),
)
def test_a_stamp_with_a_zone_is_brought_to_the_workspaces(read, rows, content):
    sydney = context(schedule={"timezone": "Australia/Sydney"})
    assert rows(content, context=sydney) == [("2025-03-03", "A", 5)]
    assert read(content, kind="levels", context=sydney).frame["minute"].tolist() == [630]


@pytest.mark.parametrize(
    ("stamp", "zone"),
    [("00:00:00Z", "America/Chicago"), ("23:59:59Z", "Asia/Tokyo"), ("00:30:00+11:00", "UTC"), ("00:30:00Z", "UTC")],
)
def test_a_date_stays_where_the_time_is_filler_or_no_zone_is_set(rows, stamp, zone):
    found = rows(f"{HEADER}2025-03-02T{stamp},A,5\n", context=context(schedule={"timezone": zone}), sites=SITES)
    assert found == [("2025-03-02", "A", 5)]


def test_utc_far_from_greenwich_needs_the_zone(read):
    with pytest.raises(ReadingError, match=r"in UTC.*\[schedule\] timezone"):
        read(f"{HEADER}2025-03-02T23:30:00Z,A,5\n", sites=SITES)


def test_a_quantity_counts_only_beside_a_pinned_visit_of_a_known_product(read):
    content = "date,site,rule,qty,product\n2025-03-03,A,pin,5,oil\n2025-03-03,B,forbid,6,oil\n2025-03-04,A,pin,7,\n"
    loaded = read(content, kind="visits", context=context(products={"oil": {}, "gas": {}}), max_bad_share=1)
    assert loaded.frame["quantity"].dropna().tolist() == [5]
    assert loaded.issues["code"].tolist() == ["quantity_without_visit", "missing_value"]
