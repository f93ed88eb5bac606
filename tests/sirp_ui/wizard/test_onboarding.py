import io
import re

import pytest
from typer.testing import CliRunner

from schemas.errors import InputError
from sirp_ui.cli import app
from sirp_ui.cli.onboarding import init_from
from sirp_ui.wizard.proposal import propose
from tests import untidy
from warehouse.ingest import ingest_files
from warehouse.records import read_records
from warehouse.workspace import Workspace

SITES = "Nr;Breite;Länge\n1;49,791;9,951\n2;49,812;9,902\n3;49,753;9,993\n"


def started(folder, write):
    files, totals = write(folder)
    before = [path.read_bytes() for path in files]
    result = CliRunner().invoke(app, ["init", str(folder / "plan"), "--from", *map(str, files)])
    assert (result.exit_code, [path.read_bytes() for path in files]) == (0, before), result.output
    space = Workspace.open(folder / "plan")
    assert ingest_files(space).rows_rejected == 0
    return space.settings, read_records(space), totals, result.output


def by_product(frame):
    return frame.groupby("product", observed=True)["quantity"].sum().to_dict()


@pytest.mark.slow
def test_invoice_lines_and_a_list_of_addresses(tmp_path):
    settings, records, totals, said = started(tmp_path, untidy.invoice_lines)
    assert (by_product(records.demand), settings.reading.demand.encoding) == (totals, "cp1252")
    assert records.sites[["name", "address", "hours"]].to_numpy().tolist()[1] == [
        "Gasthof 0",
        "Hauptstraße 0",
        "8-12, 14-18",
    ]
    assert f"8 sites, 3 products, 2025-01-06 to 2025-03-02, planned by the day, {sum(totals.values()):,} in all" in said
    assert re.findall(r"(?m)^- \[(\w+)\]", said) == ["data", "products", "depot", *["sites"] * 4, "fleet"]


@pytest.mark.slow
def test_a_monthly_report_with_use_and_stock_in_one_sheet(tmp_path):
    settings, records, totals, _ = started(tmp_path, untidy.monthly_report)
    assert (by_product(records.demand), settings.plan.period, len(records.sites)) == (totals, "month", 7)
    assert str(records.stock["date"].max().date()) == "2024-12-31"


@pytest.mark.slow
def test_tank_readings(tmp_path):
    _, records, _, said = started(tmp_path, untidy.tank_readings)
    assert (len(records.levels), len(records.demand), records.levels["minute"].min()) == (840, 0, 540)
    assert set(records.site_products["capacity"].dropna()) == {24000, 12000}
    assert records.sites.query("kind == 'depot'")[["site_id", "latitude"]].to_numpy().tolist() == [["T-01", 40.41678]]
    assert 'longitude = "X", latitude = "Y"' in said


def proposed(folder, **texts):
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return propose(folder / "plan", [folder])


def test_no_guess_is_silent_and_all_that_is_missing_is_in_one_list(tmp_path):
    sales = "Tag;Wer;Foo;Bar\n" + "".join(
        f"0{day}.02.2025;{site};{day + 9 * site};1{site * day % 7}\n" for day in (3, 4, 5) for site in (1, 2)
    )
    proposal = proposed(
        tmp_path, a="Nr;Straße\n1;Weg 1\n2;Weg 2\n", b=sales, c="2025-02-03,1,20\n2025-02-04,1,20\n", d=""
    )
    told = "\n".join([*proposal.obstacles, *proposal.unused, *proposal.draft.doubts])
    for point in ("no coordinates", "header is missing", "d.csv is not used", "date_order", "each column of b.csv"):
        assert point in told
    assert by_product(proposal.frame("demand")) == {"Bar": 82, "Foo": 105}


def test_a_list_of_tanks_and_their_readings_add_up_by_product(tmp_path):
    tanks = (
        "Station;Tank;Sorte;Fassungsvermögen\n1;1;Diesel;900\n1;2;Diesel;500\n1;3;Super;700\n"
        "2;1;Diesel;800\n3;1;Super;600\n"
    )
    readings = "Zeitpunkt;Station;Tank;Sorte;Füllstand\n" + "".join(
        f"2025-02-{day} 18:00;{row.rpartition(';')[0]};{400 - 10 * day}\n"
        for day in (13, 14)
        for row in tanks.split()[1:]
    )
    proposal = proposed(tmp_path, orte=SITES, tanks=tanks, werte=readings)
    assert proposal.frame("site_products")["capacity"].tolist() == [900, 500, 700, 800, 600]
    assert proposal.frame("levels").query("site_id == '1' and product == 'Diesel'")["quantity"].tolist() == [540, 520]


def test_at_a_terminal_it_asks_for_the_fleet_and_the_depot_until_it_understands(tmp_path, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    (tmp_path / "orte.csv").write_text(SITES, encoding="utf-8")
    monkeypatch.setattr("sys.stdin", Terminal("many\n3\n800\nat home\n49.7, 9.9\n"))
    init_from(tmp_path, [tmp_path / "orte.csv"])
    settings = Workspace.open(tmp_path).settings
    assert (settings.fleet.vehicles, settings.fleet.capacity, settings.depot.longitude) == (3, 800, 9.9)
    with pytest.raises(InputError, match="already exists"):
        init_from(tmp_path, [tmp_path / "orte.csv"])


def test_readings_may_go_by_the_ids_of_a_list_of_tanks(tmp_path):
    listed = [(1, 1, "U"), (1, 2, "U"), (1, 3, "D"), (2, 1, "U"), (2, 2, "D"), (3, 1, "D")]
    tanks = "Tank ID,Tank Location,Tank Number,Tank Type,Tank Capacity\n" + "".join(
        f"T {index},{site},{number},{fuel},40000\n" for index, (site, number, fuel) in enumerate(listed, 10)
    )
    readings = "Tank ID,Fuel Level,Time stamp\n" + "".join(
        f"T {index},{9000 - 10 * hour},1/13/2025 {hour}:10\n" for index in range(10, 17) for hour in (6, 18)
    )
    bought = "Invoice Date,Invoice ID,Invoice Gas Station Location,Gross Purchase Cost,Amount Purchased,Fuel Type\n"
    bought += "1/13/2025,10001,1,7570.82,6609.6,U\n1/14/2025,10002,2,12491.85,9338.7,D\n"
    proposal = proposed(tmp_path, Fuel_Level=readings, Invoices=bought, Locations=SITES, Tanks=tanks)
    levels = proposal.frame("levels").groupby(["site_id", "product"], observed=True)["quantity"].agg(list)
    assert (levels["1", "U"], levels["1", "D"], len(levels)) == ([17640], [8940, 8820], 5)
    assert by_product(proposal.frame("delivered")) == {"D": 9338.7, "U": 6609.6}
