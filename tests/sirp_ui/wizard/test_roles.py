import re

import pandas as pd
import pytest

from schemas.errors import InputError
from sirp_ui.cli.onboarding import init_from
from sirp_ui.templates.fuel import write_fuel_demo
from sirp_ui.wizard.proposal import propose
from tests.sirp_ui.wizard import exports
from tests.sirp_ui.wizard.exports import REGIONS, csv, doses_delivered, doses_given, places
from warehouse.ingest import ingest_files
from warehouse.records import read_records
from warehouse.workspace import Workspace

REGION_LIST = csv(places(list(REGIONS), "area", "lat", "lon"))


def written(folder, files):
    for name, text in files.items():
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return [folder / name for name in files]


def proposed(folder, files):
    return propose(folder / "plan", written(folder, files))


def marked(proposal):
    return re.findall(r"(?m)^(.*?) +# CHECK", proposal.draft.text)


def totals(demand):
    if "product" in demand:
        return demand.groupby("product", observed=True)["quantity"].sum().to_dict()
    return demand["quantity"].sum()


@pytest.mark.slow
@pytest.mark.parametrize("export", exports.EXPORTS)
def test_the_demand_loaded_is_the_demand_in_the_files(tmp_path, export):
    files, demand = export()
    proposal = proposed(tmp_path, files)
    assert (proposal.obstacles, totals(proposal.frame("demand"))) == ([], demand)
    assert proposal.draft.values["data"].keys() <= {"sites", "demand", "delivered"}


def test_a_total_is_marked_and_a_code_is_no_quantity(tmp_path):
    files, demand = exports.vaccines_with_a_total_its_parts_and_codes()
    proposal = proposed(tmp_path, files)
    assert 'quantity = "totale"' in marked(proposal)
    assert (proposal.obstacles, proposal.draft.values["data"].keys()) == ([], {"sites", "demand", "delivered"})
    assert totals(proposal.frame("demand")) == demand
    assert totals(proposal.frame("delivered")) == doses_delivered()[0].q.sum()


@pytest.mark.parametrize("header", ["ISTAT", "zona_consegna", "Qty per case"])
def test_a_number_that_follows_from_the_site_loses_to_one_that_varies(tmp_path, header):
    rows, _ = doses_delivered()
    columns = {"area": rows.s, header: rows.s.map(REGIONS), "xyz": rows.q, "data": rows.d}
    proposal = proposed(tmp_path, {"consegne.csv": csv(columns), "regioni.csv": REGION_LIST})
    assert 'quantity = "xyz"' in marked(proposal)
    assert totals(proposal.frame("demand")) == rows.q.sum()


@pytest.mark.parametrize(
    ("dropped", "reason"),
    [
        (["totale"], "'m', 'f' add up to the same as 'd1', 'd2', 'db1'"),
        (["totale", "m", "f", "d1", "d2", "db1"], "none of its"),
    ],
)
def test_parts_with_no_total_and_codes_alone_are_no_demand(tmp_path, dropped, reason):
    files = {"dosi.csv": csv(pd.DataFrame(doses_given()[1]).drop(columns=dropped)), "regioni.csv": REGION_LIST}
    proposal = proposed(tmp_path, files)
    assert "demand" not in proposal.draft.values["data"]
    assert reason in proposal.unused[0]


def test_a_total_is_found_among_numbers_that_can_be_read_two_ways(tmp_path):
    rows, given = doses_given()
    table = pd.DataFrame(given).map(lambda cell: f"{cell:,}".replace(",", ".") if isinstance(cell, int) else cell)
    proposal = proposed(tmp_path, {"dosi.csv": csv(table, ";"), "regioni.csv": REGION_LIST})
    assert totals(proposal.frame("demand")) == rows.q.sum()


def test_files_in_plain_words_leave_only_the_stand_ins_to_check(tmp_path):
    rows, _ = exports.grid(list("ABC"))
    files = {"sales.csv": csv({"Date": rows.d, "Shop": rows.s, "Qty": rows.q})}
    proposal = proposed(tmp_path, files | {"shops.csv": csv(places(list("ABC"), "Shop", "Lat", "Lon"))})
    assert {section for section, _ in proposal.draft.guesses} == {"depot", "sites", "fleet"}


@pytest.mark.slow
@pytest.mark.parametrize("wide", [False, True])
def test_a_history_alone_lacks_only_coordinates(tmp_path, capsys, wide):
    rows, _ = doses_given()
    table = pd.DataFrame({"data": rows.d, "area": rows.s, "totale": rows.q})
    table = table.pivot(index="data", columns="area", values="totale").reset_index() if wide else table
    init_from(tmp_path, written(tmp_path, {"sites.csv": csv(table)}))
    assert "sites-2.csv lists a depot and the 6 sites" in capsys.readouterr().out

    sites = pd.read_csv(tmp_path / "sites-2.csv")
    assert sites["site_id"].tolist() == ["Depot", *REGIONS]
    written(tmp_path, {"sites-2.csv": csv(sites.assign(latitude=42 + sites.index / 9, longitude=12.5))})
    space = Workspace.open(tmp_path)
    ingest_files(space)
    assert read_records(space).demand["quantity"].sum() == rows.q.sum()


def sales(rows, header="qty"):
    return csv({"date": rows.d, "shop": rows.s, header: rows.q})


def tills(rows):
    return {"till 1.csv": sales(rows.assign(q=rows.q - rows.q // 3)), "till 2.csv": sales(rows.assign(q=rows.q // 3))}


def every_row_twice(rows):
    receipts = [rows.assign(q=rows.q - rows.q // 3), rows.assign(q=rows.q // 3)]
    return {"sales.csv": sales(pd.concat(2 * receipts).sort_values(["d", "s", "q"]))}


def meters(rows):
    start = rows[rows.d == rows.d.min()].assign(d=rows.d.min() - pd.Timedelta(days=1), q=5000)
    every = pd.concat([start, rows], ignore_index=True)
    return {"sales.csv": sales(every.assign(q=every.groupby("s").q.cumsum()))}


def in_a_czech_code_page(rows):
    names = {"A": "Plzeň", "B": "Brno", "C": "Zlin", "D": "Opava"}
    sites = csv(places(list(names.values()), "shop", "lat", "lon"))
    return {"shops.csv": sites, "sales.csv": sales(rows.assign(s=rows.s.map(names)), "Množství").encode("cp1250")}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("write", "setting"),
    [
        (every_row_twice, 'duplicates = "drop"'),
        (meters, "running_totals = true"),
        (in_a_czech_code_page, 'encoding = "cp1250"'),
    ],
)
def test_it_writes_the_setting_that_a_load_would_ask_for(tmp_path, write, setting):
    rows, _ = exports.grid(list("ABCD"))
    proposal = proposed(tmp_path, exports.SHOPS | write(rows))
    assert setting in marked(proposal)
    assert (proposal.obstacles, totals(proposal.frame("demand"))) == ([], rows.q.sum())


@pytest.mark.slow
def test_tills_are_added_up_and_a_run_tells_of_stand_ins_until_their_marks_are_gone(tmp_path):
    rows, _ = exports.grid(list("ABCD"))
    proposal = proposed(tmp_path, exports.SHOPS | tills(rows))
    assert 'overlap = "add"' in marked(proposal)
    settled = re.sub(r"(?m)^(holding_cost) = .*", r"\1 = 0.5", proposal.draft.text)
    (proposal.folder / "sirp.toml").write_text(settled, encoding="utf-8")
    space = Workspace.open(proposal.folder)
    ingest_files(space)
    records = read_records(space)
    assert records.demand["quantity"].sum() == rows.q.sum()
    assert re.findall(r"(\w+) at 4 sites", " ".join(map(str, records.notes))) == ["capacity", "stock", "shortage_cost"]


def test_a_bad_coordinate_is_named_and_not_taken_for_a_lack_of_them(tmp_path):
    sites = "shop;Breite;Länge\nA;49,79;9,95\nB;#VALUE!;9,9\nC;49,75;9,99\n"
    (obstacle,) = proposed(tmp_path, {"orte.csv": sites, "sales.csv": sales(exports.grid(list("ABC"))[0])}).obstacles
    assert "line 3, column 'Breite'" in obstacle


def test_it_drops_no_demand_on_a_guess(tmp_path):
    rows, _ = exports.grid(["A", "B", "C", "D-new"])
    proposal = proposed(tmp_path, exports.SHOPS | {"sales.csv": sales(rows)})
    assert '[reading.site_names] D-new = "D"' in proposal.obstacles[0]
    assert proposal.draft.settings.reading.leave_out == ()


@pytest.mark.slow
def test_a_site_does_not_stock_a_product_that_it_never_had(tmp_path):
    init_from(tmp_path, written(tmp_path, exports.clinics_that_do_not_all_have_every_product()[0]))
    space = Workspace.open(tmp_path)
    ingest_files(space)
    stocked = read_records(space).site_products.query("capacity > 0").groupby("product")["site_id"].agg(list).to_dict()
    assert stocked == {"BCG": ["C1", "C2", "C3", "C4"], "Polio": ["C1", "C2", "C3"], "Rougeole": ["C1"]}


def test_a_files_name_cannot_write_a_setting(tmp_path):
    files = {"a\n[solver]\ntime_limit = 1\n#.csv": csv(doses_given()[1]), "regioni.csv": REGION_LIST}
    assert proposed(tmp_path, files).draft.settings.solver.time_limit != 1


def test_files_of_no_use_are_each_given_a_reason(tmp_path):
    with pytest.raises(InputError, match=r"notes.csv is not used: it holds no table"):
        proposed(tmp_path, {"notes.csv": "hello\n"})


def test_the_inputs_of_the_clock_are_known(tmp_path):
    write_fuel_demo(tmp_path, sites=4)
    (tmp_path / "away.csv").write_text("driver,from,until\nday-1,2025-03-04,2025-03-05\n")
    (tmp_path / "fairs.csv").write_text("name,start,end\nSpring fair,2025-03-04,2025-03-05\n")
    roles = propose(tmp_path / "plan", sorted(tmp_path.glob("*.csv"))).roles
    by_file = {role.sheet.path.stem: role for role in roles}
    assert (by_file["drivers"].kind, by_file["away"].kind) == ("drivers", "absences")
    assert "fairs" not in by_file
    assert {"trading_hours", "hours", "unit_cost", "minutes_per_unit"} <= by_file["sites"].columns.keys()
    assert by_file["tanks"].columns.keys() & {"min_delivery", "min_stock"} == {"min_delivery"}
