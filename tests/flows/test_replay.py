import datetime as dt

import pytest

from flows.dispatch import dispatch_flow
from flows.planning import planning_flow
from tests.workspaces import START, make_workspace, one, rows

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("prefect")]
TRANSFERS = "SELECT date, from_site, to_site, quantity, cost FROM dispatches"
QUICK = {"backtest": {"tuning_periods": 2, "time_limit": 0.1}}


def record_demand(space, quantities):
    with (space.root / "demand.csv").open("a") as file:
        file.writelines(f"{START},{site},{quantity}\n" for site, quantity in quantities.items())


def test_dispatch_covers_what_the_committed_deliveries_leave_short(tmp_path, sirp):
    space = make_workspace(tmp_path)
    run_id = planning_flow(str(tmp_path))
    status, printed = sirp("dispatch", "-C", tmp_path, "--date", START)
    assert (status, f"no demand for {START}" in printed) == (2, True)

    delivered = one(space, "SELECT sum(quantity) FROM deliveries WHERE site_id = '007' AND committed")
    record_demand(space, {"007": 4 + delivered + 3, "7": 1, "<b>*x*": 1})
    for _ in range(2):
        assert sirp("dispatch", "-C", tmp_path, "--date", START)[0] == 0
        ((date, _, to_site, quantity, cost),) = rows(space, TRANSFERS)
        assert (date, to_site, quantity, cost) == (START, "007", pytest.approx(3), pytest.approx(3 * 0.5 * 5))
    assert one(space, "SELECT run_id FROM dispatches") == run_id


def test_dispatch_without_a_plan_or_a_site_s_demand_uses_the_stock_and_the_forecast(tmp_path):
    scenarios = f"scenario,date,site_id,quantity\n1,{START},007,5\n"
    space = make_workspace(tmp_path, files={"scenarios": scenarios})
    record_demand(space, {"007": 4, "<b>*x*": 1})
    done = dispatch_flow(str(tmp_path))
    assert done.date == START
    assert set(done.transfers["to_site"]) == {"7"}
    assert done.transfers["quantity"].sum() == pytest.approx(10 - 6, abs=1.5)


def test_a_backtest_publishes_each_policy_and_a_report(tmp_path, sirp):
    space = make_workspace(tmp_path, **QUICK)
    status, printed = sirp("backtest", "-C", tmp_path, "--periods", 4)
    assert (status, "Against the best rival" in printed) == (0, True)
    totals = rows(
        space,
        """SELECT policy, any_value(b.total_cost - b.stock_adjustment), any_value(b.demand), min(date), max(date),
                  sum(p.routing_cost + p.holding_cost + p.transshipment_cost + p.shortage_cost + p.retain_cost)
           FROM backtests b JOIN backtest_periods p USING (backtest_id, policy) GROUP BY 1 ORDER BY 1""",
    )
    first, last = START - dt.timedelta(days=4), START - dt.timedelta(days=1)
    demand = one(space, "SELECT sum(quantity) FROM demand_history WHERE date >= ?", first)
    assert [row[0] for row in totals] == ["forecast", "may_go", "reorder_point", "stochastic"]
    assert all(row[1:] == (pytest.approx(row[-1]), demand, first, last, row[-1]) for row in totals)
    assert len(list(space.reports.glob("backtest-*.html"))) == 1
    assert one(space, "SELECT count(*) FROM deliveries") == 0


@pytest.mark.parametrize(("periods", "cause"), [(56, "ask for fewer"), (0, "periods")])
def test_a_window_that_cannot_be_replayed_is_refused(tmp_path, sirp, periods, cause):
    make_workspace(tmp_path)
    status, printed = sirp("backtest", "-C", tmp_path, "--periods", periods)
    assert (status, cause in printed) == (2, True)
