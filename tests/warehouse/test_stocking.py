"""Products, assumed figures and the depot, from the files and settings to the records."""

import numpy as np
import pandas as pd
import pytest

from schemas.errors import InputError
from tests.workspaces import make_workspace, one, rows
from warehouse.ingest import ingest_files
from warehouse.records import read_records

pytestmark = pytest.mark.slow
PLACES = "site_id,kind,x,y\nD,depot,0,0\nA,site,10,0\nB,site,10,10\n"
COSTS = {"holding_cost": 0.01, "shortage_cost": 20}
LISTED = "site_id,product,capacity,stock\nA,petrol,50,5\nA,diesel,100,10\nB,diesel,80,\nD,petrol,,500\n"
SALES = "date,site_id,product,quantity\n2024-03-01,A,diesel,15\n2024-03-01,A,petrol,5\n2024-03-01,B,diesel,7\n"


def loaded(folder, sites=PLACES, files=None, defaults=None, **sections):
    space = make_workspace(folder, sites, files, **sections)
    with (space.root / "sirp.toml").open("a") as file:
        file.write("\n[sites]\n" + "".join(f"{key} = {value}\n" for key, value in (COSTS | (defaults or {})).items()))
    space = type(space).open(folder)
    ingest_files(space)
    return space, read_records(space)


def figures(records):
    return (
        records.site_products[["site_id", "product", "capacity", "stock"]]
        .astype(object)
        .fillna("-")
        .to_numpy()
        .tolist()
    )


def steady(quantity):
    days = pd.date_range("2024-02-01", periods=28)
    return "date,site_id,quantity\n" + "".join(f"{day:%F},A,{quantity}\n" for day in days)


def test_a_site_stocks_what_it_lists_and_a_depot_everything(tmp_path):
    defaults = {"stock_share": "0.5  # CHECK"}
    space, records = loaded(tmp_path, files={"site_products": LISTED, "demand": SALES}, defaults=defaults)
    assert records.products == ("petrol", "diesel")
    assert figures(records) == [
        ["D", "petrol", "-", 500],
        ["D", "diesel", "-", "-"],
        ["A", "petrol", 50, 5],
        ["A", "diesel", 100, 10],
        ["B", "diesel", 80, 40],
    ]
    assert "stock at 1 site (50% of capacity)" in records.notes[0]
    assert rows(space, "SELECT product, sum(quantity) FROM demand_history GROUP BY 1 ORDER BY 1") == [
        ("diesel", 22),
        ("petrol", 5),
    ]
    assert records.demand.query("product == 'petrol'")["quantity"].tolist() == [5]


def test_a_correction_of_one_product_leaves_the_others(tmp_path):
    space, _ = loaded(tmp_path, files={"site_products": LISTED, "demand": SALES})
    (tmp_path / "demand.csv").write_text("date,site_id,product,quantity\n2024-03-01,A,petrol,6\n")
    ingest_files(space)
    assert sorted(read_records(space).demand["quantity"]) == [6, 7, 15]


def test_a_product_that_the_settings_lacked_is_loaded_once_they_have_it(tmp_path):
    terms = {"files": {"demand": SALES}, "defaults": {"capacity": 90, "stock_share": 0}}
    space, records = loaded(tmp_path, products={"diesel": {"unit": "l"}}, **terms)
    assert (records.products, set(records.demand["product"])) == (("diesel",), {"diesel"})
    assert rows(space, "SELECT DISTINCT product FROM demand_history") == [(None,)]
    assert rows(space, "SELECT file, line, value FROM data_issues") == [("demand.csv", 3, "petrol")]
    _, records = loaded(tmp_path, products={"diesel": {}, "petrol": {}}, **terms)
    assert len(records.demand) == 3
    assert records.site_products.query("product == 'petrol'")["site_id"].tolist() == ["D", "A"]


def test_naming_the_only_product_keeps_a_history_whose_file_is_gone(tmp_path):
    defaults = {"capacity": 90, "stock_share": 0}
    loaded(tmp_path, files={"demand": steady(20)}, defaults=defaults)
    for products in ({"diesel": {"size": 2}}, {}):
        _, records = loaded(tmp_path, files={"demand": "date,site_id,quantity\n"}, defaults=defaults, products=products)
        assert len(records.demand) == 28


def test_one_product_may_be_picked_from_the_lists(tmp_path):
    _, records = loaded(tmp_path, files={"site_products": LISTED, "demand": SALES}, reading={"product": "petrol"})
    assert (records.products, records.demand["quantity"].tolist()) == ((), [5])
    assert figures(records) == [["D", "-", "-", 500], ["A", "-", 50, 5], ["B", "-", 0, 0]]


def test_the_sites_file_may_list_the_products_too(tmp_path):
    sites = (
        "site_id,kind,x,y,product,capacity,stock\nD,depot,0,0,,,\nA,site,1,1,petrol,50,5\nA,site,1,1,diesel,100,10\n"
    )
    with pytest.raises(InputError, match=r'site_products = "sites\.csv"'):
        loaded(tmp_path, sites, {"demand": SALES})
    _, records = loaded(tmp_path, sites, {"demand": SALES}, data={"site_products": "sites.csv"})
    assert figures(records)[2:] == [["A", "petrol", 50, 5], ["A", "diesel", 100, 10]]


def test_a_size_that_no_vehicle_carries_is_named_with_its_line(tmp_path):
    with pytest.raises(InputError, match=r"sirp\.toml, line \d+: product 'diesel' has the size 101.*more than 100"):
        loaded(
            tmp_path, files={"site_products": LISTED, "demand": SALES}, products={"petrol": {}, "diesel": {"size": 101}}
        )


def test_an_assumed_capacity_follows_demand_once_and_then_holds_still(tmp_path):
    defaults = {"capacity_periods": "5  # CHECK", "stock_share": 0.1}
    for quantity in (20, 30):
        space, records = loaded(tmp_path, files={"demand": steady(quantity)}, defaults=defaults)
        assert figures(records)[1:] == [["A", "-", 100, 10], ["B", "-", 100, 10]]
    assert one(space, "SELECT capacity FROM sites WHERE site_id = 'A'") == 100
    assert "capacity at 2 sites (5 days of mean demand" in records.notes[0]
    assert "% of capacity" not in records.notes[0]


def test_capacity_may_be_assumed_from_levels_alone(tmp_path):
    levels = "date,A\n" + "".join(f"2024-02-{day + 1:02},{70 - 20 * (day % 4)}\n" for day in range(12))
    _, records = loaded(tmp_path, files={"levels": levels}, defaults={"capacity_periods": 5}, data={"demand": []})
    assert figures(records)[1] == ["A", "-", 100, 0]


@pytest.mark.parametrize(("depot", "right"), [({"x": 1, "y": 2}, ["depot", 1, 2]), ({"id": "B"}, ["B", 10, 10])])
def test_the_depot_may_be_given_in_the_settings(tmp_path, depot, right):
    sites = PLACES.replace("D,depot,0,0\n", "")
    _, records = loaded(tmp_path, sites, {"demand": steady(20)}, {"capacity": 9, "stock_share": 1}, depot=depot)
    assert records.sites.query("kind == 'depot'")[["site_id", "x", "y"]].to_numpy().tolist() == [right]
    assert np.isnan(records.site_products["stock"][0])


def test_one_pass_names_every_problem_of_every_file_with_its_setting(tmp_path):
    files = {
        "demand": 'date;site_id;Grade;quantity\n01/02/2024;A;diesel;"1.234"\n01/02/2024;A;petrol;5\n',
        "stock": "date,site_id,Dip\n2024-02-01,A,5\n",
    }
    space = make_workspace(tmp_path, PLACES.replace("D,depot,0,0\n", ""), files, data={"orders": "none.csv"})
    with pytest.raises(InputError) as refusal:
        ingest_files(space)
    mends = ("[depot]", "[sites]", "date_order", "decimal", "[products]", "[reading.stock.columns]", "data.orders")
    assert [mend for mend in mends if mend not in str(refusal.value)] == []


def test_a_sites_tanks_of_one_product_are_one_store(tmp_path):
    tanks = "site_id,tank_id,product,capacity,stock\nA,1,diesel,50,5\nA,2,diesel,100,10\nB,3,diesel,80,8\n"
    counts = "date,tank,quantity\n2024-03-01,1,7\n2024-03-01,2,20\n2024-03-01,3,9\n"
    _, records = loaded(tmp_path, files={"site_products": tanks, "stock": counts})
    assert figures(records)[1:] == [["A", "diesel", 150, 15], ["B", "diesel", 80, 8]]
    assert sorted(records.stock[["site_id", "quantity"]].to_numpy().tolist()) == [["A", 27], ["B", 9]]


def test_history_from_before_there_were_products_is_kept_and_told_of(tmp_path):
    plain = "date,site_id,quantity\n2024-02-29,A,20\n2024-03-01,A,20\n"
    loaded(tmp_path, files={"demand": plain}, defaults={"capacity": 90, "stock_share": 0})
    _, records = loaded(tmp_path, files={"site_products": LISTED, "demand": SALES})
    assert len(records.demand) == 3
    assert records.notes[-1].startswith("1 row of demand, loaded before there were products,")
