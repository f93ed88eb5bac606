import pytest

from sirp_core import solve
from sirp_core.diagnosis.oddities import instance_warnings
from sirp_core.diagnosis.proofs import infeasibility_cause
from sirp_core.diagnosis.shortages import service_warnings
from sirp_core.engines.budget import Budget
from sirp_core.engines.clock.recourse import evaluate_duties
from sirp_core.engines.record import PlanRecord

DRY = "site 'a' runs dry of 'oil' in period 1 at "


@pytest.mark.parametrize(
    ("site", "changes", "reason"),
    [
        (0, {"stock": {"oil": 3, "gas": 9}}, DRY + "00:00: no vehicle can be there before 06:00"),
        (0, {"windows": [{"open": 0, "periods": [2]}]}, DRY + "18:00: no vehicle can be there then"),
        (0, {"vehicle_types": []}, DRY + "18:00: no vehicle that drives then may enter"),
        (
            0,
            {"stock": {"oil": 4, "gas": 9}, "capacity": {"oil": 3, "gas": 9}},
            DRY + "06:00: it sells more than it can hold",
        ),
        (1, {"closed": [1]}, "site 'b' has an order from 08:20 to 13:20, but no vehicle can be there then"),
        (2, {"pinned": [2], "closed": [2]}, "the visit to site 'c' in period 2 is pinned, but no vehicle"),
    ],
)
def test_what_cannot_be_served_is_named_with_its_hour(document, read, site, changes, reason):
    assert infeasibility_cause(read(document)) is None
    document["sites"][site] |= changes
    document["drivers"].pop()
    plan = solve(read(document))
    assert plan.status == "infeasible"
    assert plan.reason.startswith(reason)


def test_depots_that_have_too_little_prove_it(document, read):
    document["depots"][0] |= {"stock": {"oil": 6}}
    assert str(infeasibility_cause(read(document))).startswith("the sites are short of 1 of 'oil' in period 2 at 18:00")


def test_sales_that_no_plan_can_save_are_warned_of(document, read):
    document["sites"][2]["stock"] = 1
    warning = "whatever the plan, site 'c' runs dry of 'gas' in period 1 at 00:00: no vehicle can be there then"
    assert any(str(one).startswith(warning) for one in instance_warnings(read(document)))


@pytest.mark.parametrize("now", [0, 200])
def test_a_site_out_of_reach_and_a_depot_that_runs_empty_are_warned_of_at_any_hour(document, read, now):
    document["now"] = now
    document["sites"][0]["shortage_cost"] = 1
    document["sites"][2]["vehicle_types"] = []
    document["depots"][0] |= {"stock": {"oil": 6}}
    assert {"never_served", "depots_run_empty"} <= {one.kind.code for one in instance_warnings(read(document))}


def test_a_solve_without_a_plan_tells_what_its_best_attempt_breaks(rich):
    record = PlanRecord(rich, 0.0, Budget(1.0))
    record.fail_with(evaluate_duties(rich, ()))
    plan = record.plan()
    assert plan.status == "unknown"
    assert "site 'b' ordered 10 of 'gas' from 08:20 to 13:20, and gets 0" in plan.reason
    assert "period 1 at 18:00: site 'a' runs short ('oil')" in plan.reason


def test_a_plan_that_serves_poorly_says_where_and_from_when(document, read):
    document["sites"][0]["shortage_cost"] = 1
    document["sites"][1]["orders"] = []
    instance = read(document)
    (warning,) = service_warnings(instance, (), evaluate_duties(instance, ()))
    assert "drives nothing and serves only 58% of demand" in str(warning)
    assert "sites 'a', 'c', most at 'a', from period 1 at 18:00" in str(warning)


def test_a_plan_that_costs_nothing_is_optimal(document, read):
    document["sites"] = [{"id": name, "stock": 50, "capacity": 50} for name in "abc"]
    document["depots"][0]["holding_cost"] = 0
    plan = solve(read(document), work_limit=0.1, threads=1)
    assert (plan.status, plan.objective, plan.duties) == ("optimal", 0, ())
