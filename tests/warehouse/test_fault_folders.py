"""Small workspaces whose files invite a wrong plan. Each gives the right result, or names the line that does."""

import datetime as dt
import json
import shutil
from pathlib import Path

import pytest

from sirp_core.planning.network import split_into_networks
from sirp_core.planning.network.fitting import fit
from tests.workspaces import rows
from warehouse.ingest import ingest_files
from warehouse.reading import ReadingError
from warehouse.records import read_records
from warehouse.workspace import Workspace

pytestmark = pytest.mark.slow
MONDAY = dt.date(2025, 3, 3)


@pytest.fixture
def loaded(tmp_path):
    """With `refusal`, the load must first stop with that message, and then pass with the lines that it gives."""

    def loaded(name, refusal=None):
        shutil.copytree(Path(__file__).with_name("faults") / name, tmp_path, dirs_exist_ok=True)
        if refusal:
            with pytest.raises(ReadingError, match=refusal) as caught:
                ingest_files(Workspace.open(tmp_path))
            assert not (tmp_path / "published" / "plans.duckdb").exists()
            first = caught.value.remedies[0]
            own = [each for each in caught.value.remedies if each.section == first.section]
            lines = [f"{json.dumps(each.key)} = {json.dumps(each.values[0])}" for each in own]
            with (tmp_path / "sirp.toml").open("a", encoding="utf-8") as file:
                file.write("\n".join([f"\n[{first.section}]", *lines]))
        space = Workspace.open(tmp_path)
        ingest_files(space)
        return space

    return loaded


def network_of(space):
    return split_into_networks(read_records(space), space.settings)[0]


@pytest.mark.parametrize(
    ("name", "refusal", "site", "daily"),
    [
        ("slow-site-in-a-list-of-sales", None, "C", 4),
        ("export-pasted-twice", None, "A", 20),
        ("a-file-for-each-till", None, "A", 20),
        ("today-is-not-over", None, "A", 20),
        ("one-czech-name-in-cp1250", r"'Plzeň' in a wrong encoding.*cp1250", "Plzeň", 60),
        ("units-differ-by-row", r"different units \('Each', 'Box of 10'\)", "B", 20),
        ("meter-totals-as-demand", "running totals", "A", 20),
        ("most-demand-left-out", r"60.0% of the volume.*'G'.*'U' has no history", "A", 20),
        ("product-in-capitals", None, "A", 40),
    ],
)
def test_the_forecast_is_what_the_site_sells(loaded, name, refusal, site, daily):
    network = network_of(loaded(name, refusal))
    assert network.next_start == MONDAY
    forecast = fit(network, MONDAY, 7).forecast.mean[network.site_ids.index(site)]
    assert forecast.sum() / 7 == pytest.approx(daily, abs=max(1, 0.02 * daily))


def test_a_quantity_beside_a_pinned_visit_is_an_order_until_it_is_deleted(loaded):
    space = loaded("pinned-with-a-quantity")
    orders = read_records(space).orders
    assert orders[["date", "site_id", "quantity"]].astype(str).to_numpy().tolist() == [["2025-03-05", "B", "55.0"]]
    (space.root / "visits.csv").write_text("date,site_id,rule\n2025-03-05,B,pinned\n")
    ingest_files(space)
    assert read_records(space).orders.empty


@pytest.mark.parametrize(
    ("name", "refusal", "tour"), [("unit-in-the-corner", None, 54.9), ("degrees-planned-as-km", "like degrees", 42)]
)
def test_the_tour_is_measured_in_km(loaded, name, refusal, tour):
    network = network_of(loaded(name, refusal))
    assert network.km[[0, 1, 2, 3], [1, 2, 3, 0]].sum() == pytest.approx(tour, abs=0.3)


def test_sales_in_utc_count_on_the_local_date(loaded):
    space = loaded("timestamps-in-utc")
    assert rows(space, "SELECT DISTINCT dayname(date) FROM demand_history WHERE quantity = 50") == [("Monday",)]


def test_adding_up_tills_does_not_make_products_add_up(loaded):
    space = loaded("products-added-up-after-tills")
    shutil.copytree(space.root / "later", space.root, dirs_exist_ok=True)
    with pytest.raises(ReadingError, match="column 'Sorte'"):
        ingest_files(space)


@pytest.mark.parametrize(
    ("name", "table", "held"), [("levels-in-percent", "levels", 200), ("negative-book-stock", "stock", 0)]
)
def test_the_newest_reading_is_what_the_site_holds(loaded, name, table, held):
    readings = getattr(read_records(loaded(name)), table).query("site_id == 'A'")
    assert readings.sort_values("date")["quantity"].iloc[-1] == held


def test_the_account_is_published(loaded):
    accounts = rows(
        loaded("export-pasted-twice"),
        "SELECT fate, sum(rows), sum(quantity) FROM load_accounts WHERE input = 'demand' GROUP BY 1 ORDER BY 1",
    )
    assert accounts == [("duplicate", 84, 1680), ("loaded", 84, 1680)]
