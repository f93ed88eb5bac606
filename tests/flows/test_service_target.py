import datetime as dt

import pytest

from flows.commit import commit_flow
from flows.planning import Changes, planning_flow
from sirp_core.planning.network.fitting import fit
from sirp_core.planning.network.instances import build_instance
from sirp_core.planning.service_record import service_record
from tests.sirp_core.planning.ledger import desk
from tests.workspaces import START, make_workspace, one, rows

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("prefect")]
SITES = """site_id,kind,x,y,capacity,stock,holding_cost
D,depot,0,0,,,
A,site,3,4,60,4,0.05
B,site,6,8,60,6,0.05
C,site,-5,12,60,10,0.05
"""
QUICK = {"solver": {"work_limit": 0.1}, "transshipment": {"enabled": False}}
TOMORROW = START + dt.timedelta(days=1)


def record(space, quantity, sold_out="no"):
    lines = [f"{START},{site},{quantity},{sold_out}" for site in "ABC"]
    (space.root / "sales.csv").write_text("\n".join(["date,site_id,quantity,sold_out", *lines]))


def test_a_target_needs_no_shortage_costs_and_its_price_follows_the_service_given(tmp_path, sirp):
    files = {"data": {"demand": ["demand.csv", "sales*.csv"]}}
    space = make_workspace(tmp_path, SITES, plan={"fill_rate": 0.95}, **files, **QUICK | {"transshipment": {"rate": 9}})
    status, printed = sirp("run", "-C", tmp_path)
    assert (status, "95%; a lost unit is priced at" in printed) == (0, True), printed
    ((first, planned, periods),) = rows(
        space, "SELECT shortage_price, planned_fill_rate, realised_periods FROM latest_service_targets"
    )
    assert (planned >= 0.95, periods) == (True, 0)
    assert planned == pytest.approx(one(space, "SELECT fill_rate FROM latest_runs"))
    assert "The target is 95%; a lost unit" in next(space.reports.glob("*.html")).read_text()

    def tomorrow(target=0.95):
        (network,) = desk.load(space)
        instance = build_instance(network, TOMORROW, fit(network, TOMORROW, 3).scenarios, network.figure("stock"))
        return service_record(network, TOMORROW, instance, target)

    record(space, 1)
    served = tomorrow()
    assert (served.price < first, served.lost.sum(), served.found_on) == (True, 0, START)
    assert tomorrow(0.99) is None
    record(space, 1, sold_out="yes")
    sold_out = tomorrow()
    assert sold_out.price > first
    assert sold_out.lost.sum() == pytest.approx(3 * (10 - 1), abs=2)

    # A transfer costs 45 a unit or more, which is above the plan's price but below that of a forbidden loss.
    record(space, 100)
    assert desk.dispatch(space, START)[0].empty


def test_each_region_and_product_is_told_apart_and_a_commit_keeps_the_target(tmp_path):
    sites = """site_id,kind,region,x,y,holding_cost,vehicle_capacity
D,depot,roomy,0,0,,100
E,depot,tight,0,0,,3
A,site,roomy,3,4,0.05,
B,site,tight,6,8,0.05,
"""
    stocked = "site_id,product,capacity,stock\n" + "".join(f"{site},{each},60,4\n" for site in "AB" for each in "xy")
    space = make_workspace(tmp_path, sites, {"site_products": stocked}, plan={"fill_rate": 0.9}, **QUICK)
    header, *lines = (tmp_path / "demand.csv").read_text().splitlines()
    by_product = [f"{line},{product}" for line in lines for product in "xy"]
    (tmp_path / "demand.csv").write_text("\n".join([f"{header},product", *by_product]))
    run_id = planning_flow(str(tmp_path), what_if=True, changes=Changes(fill_rate=0.98))
    commit_flow(str(tmp_path), f"{run_id}\n", file="")  # as a form may send them
    met = "SELECT region, product, target, planned_fill_rate >= 0.98 FROM latest_service_targets ORDER BY ALL"
    assert rows(space, met) == [
        (region, each, 0.98, region == "roomy") for region in ("roomy", "tight") for each in "xy"
    ]
    warnings = one(space, "SELECT warnings FROM latest_runs")
    assert warnings.startswith("tight: The target of 98% for x cannot be met"), warnings
    assert "the vehicle that comes is full" in warnings.splitlines()[0]
    assert "roomy: The target" not in warnings


def test_a_backtest_draws_cost_against_service(tmp_path, sirp):
    backtest = {"tuning_periods": 2, "policies": ["stochastic", "reorder_point"]}
    space = make_workspace(tmp_path, SITES, backtest=backtest, **QUICK | {"solver": {"work_limit": 0.01}})
    status, printed = sirp("backtest", "-C", tmp_path, "--periods", 4, "--fill-rate", "0.99,0.8")
    assert (status, "Cost against service" in printed) == (0, True), printed
    query = "SELECT target_fill_rate, count(DISTINCT backtest_id), count(shortage_price) FROM backtests GROUP BY 1"
    assert sorted(rows(space, query)) == [(0.8, 1, 2), (0.99, 1, 2)]
    assert all('id="curve"' in report.read_text() for report in space.reports.glob("backtest-*.html"))


@pytest.mark.parametrize(("share", "hint"), [("99", "write 0.99"), ("1", "from 0.5 to 0.9999")])
@pytest.mark.parametrize("command", ["run", "backtest"])
def test_a_target_that_is_no_share_is_refused(tmp_path, sirp, command, share, hint):
    make_workspace(tmp_path)
    status, printed = sirp(command, "-C", tmp_path, "--fill-rate", share)
    assert (status, hint in printed) == (2, True), printed
