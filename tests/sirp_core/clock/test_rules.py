import json
from dataclasses import replace

import pytest

from sirp_core import InvalidInputError, LostSale, Retain, Route, Stop, Transfer, evaluate
from sirp_core.checker import check
from sirp_core.formats.plan_file import plan_from_json
from sirp_core.model.duties import routes_of


@pytest.fixture
def judge(document, plan, read):
    """Evaluates the plan after changes such as `{"sites.0.stock": 5}`, to whichever file has the field."""

    def judged(changes):
        for path, value in changes.items():
            *way, last = (int(key) if key.isdigit() else key for key in path.split("."))
            part = plan if path.startswith("duties") else document
            for key in way:
                part = part[key]
            part[last] = value
        return evaluate(read(document), plan_from_json(json.dumps(plan)))

    return judged


def places(verdict):
    return [(one.kind.code, one.subject.duty, one.subject.stop) for one in verdict.notices]


def test_every_cost_is_counted(judge):
    verdict = judge({})
    assert verdict.violations == ()
    assert vars(verdict.costs) == pytest.approx(
        {"travel": 2 * 40 + 20, "fixed": 30, "time": 0.75 * 320, "purchase": 2 * 20 + 10, "shortage": 3 * 1}
        | {"holding": (11 + 7) + 0.5 * (40 + 50)}
        | dict.fromkeys(("transshipment", "retain", "changes", "refill", "overnight"), 0)
    )
    assert verdict.lost_sales == (LostSale(1, 2, "c", 1.0, "gas", step=4),)


def test_a_cost_per_unit_is_by_the_size_delivered(judge):
    verdict = judge({"minimise": "cost_per_unit"})
    assert verdict.objective == pytest.approx(verdict.costs.total / (2 * 20 + 10 + 5))


NIGHT = {"duties.0.stops.3": {"site": "yard", "arrival": 920, "overnight": True}}
VAN_ALONE = {"vehicle": 3, "driver": "bob", "start": 750, "stops": [{"site": "port", "arrival": 750}]}
NO_DRIVERS = {"drivers": [], "duties.0.driver": None, "duties.1.driver": None}
RELOAD = [
    {"site": "port", "arrival": 360, "quantities": {"oil": 20}},
    {"site": "a", "arrival": 435, "quantities": {"oil": 20}},
    {"site": "port", "arrival": 530, "quantities": {"gas": 10}},
    {"site": "b", "arrival": 621, "quantities": {"gas": 10}},
    {"site": "yard", "arrival": 681},
]
TWO_TRIPS = NO_DRIVERS | {"duties.0.stops": RELOAD}


def test_an_overnight_rest_is_unpaid_and_starts_the_driving_anew(judge):
    verdict = judge(NIGHT | {"drivers.0.max_driving": 180})
    assert verdict.feasible
    assert (verdict.costs.time, verdict.costs.overnight) == (0.75 * 320, 40)


@pytest.mark.parametrize(
    ("changes", "code", "duty", "stop"),
    [
        ({"duties.0.vehicle": 4}, "unknown_vehicle", 1, None),
        ({"duties.0.driver": "cy"}, "unknown_driver", 1, None),
        ({"duties.0.driver": None}, "no_driver", 1, None),
        ({"duties.0.start": -1}, "not_a_time", 1, None),
        ({"duties.0.stops.1.site": "z"}, "unknown_site", 1, 2),
        ({"duties.0.stops.1.quantities": {"tar": 1}}, "unknown_product", 1, 2),
        ({"duties.0.stops.1.quantities": {"oil": -1}}, "not_a_quantity", 1, 2),
        ({"duties.1.stops.1.site": "yard"}, "not_home", 2, 2),
        ({"duties.1.stops.1.quantities": {"gas": 1}}, "loads_on_return", 2, 2),
        ({"travel_cost.1.2": None}, "no_road", 1, 3),
        ({"fleet.types.0.available": [0, 1]}, "no_vehicle", 1, None),
        ({"duties.0.vehicle": 2}, "absent", 1, None),
        ({"fleet.types.0.max_route_minutes": 319}, "too_long", 1, None),
        (TWO_TRIPS, "too_many_trips", 1, None),
        (TWO_TRIPS | {"fleet.types.0.max_trips": 2, "fleet.types.0.reload_minutes": 21}, "too_early", 1, 4),
        (NO_DRIVERS | {"fleet.types.0.shift": [301, 900]}, "before_shift", 1, None),
        (NO_DRIVERS | {"fleet.types.0.shift": [300, 619]}, "after_shift", 1, None),
        ({"drivers.1.vehicle_types": ["truck"]}, "may_not_drive", 2, None),
        ({"drivers.0.shifts": [{"open": 300, "close": 500}, {"open": 400, "close": 900}]}, "outside_shifts", 1, None),
        ({"duties.1.driver": "ann"}, "not_rested", 2, None),
        ({"duties.0.stops.2.breaks": 0}, "no_break", 1, 3),
        ({"drivers.0.max_driving": 239}, "drives_too_long", 1, 4),
        (NIGHT | {"sites.0.overnight": False}, "no_overnight", 1, 4),
        (NIGHT | {"drivers.0.overnight": None}, "no_overnight", 1, 4),
        (NIGHT | {"duties.1.stops.1.arrival": 760, "drivers.0.overnight.minutes": 301}, "too_early", 1, 4),
        ({"duties.0.start": 301}, "too_early", 1, 1),
        ({"depots.0.minutes_per_unit": 0.11}, "too_early", 1, 2),
        ({"sites.0.minutes_per_unit": 0.51}, "too_early", 1, 3),
        ({"drivers.0.break.minutes": 31}, "too_early", 1, 3),
        ({"duties.1.stops.0.arrival": 2880, "duties.1.stops.1.arrival": 2940}, "beyond_horizon", 2, 1),
        ({"duties.1.stops.0.arrival": 1500, "duties.1.stops.1.arrival": 1560}, "outside_windows", 2, 1),
        ({"depots.0.windows.0.open": 361}, "outside_windows", 1, 1),
        ({"sites.2.closed": [1]}, "closed", 2, 1),
        ({"sites.1.orders.0.close": 559, "sites.1.orders.0.quantity": {"gas": 0}}, "not_ordered", 1, 3),
        ({"fleet.types.1.load": {"gas": 4}}, "not_aboard", 2, 1),
        ({"fleet.loads": {"gas": [0, 0, 4]}}, "not_aboard", 2, 1),
        ({"duties.0.stops.1.quantities": {"oil": 19}}, "not_empty", 1, 4),
        ({"depots.0.loads": False}, "at_a_yard", 1, 1),
        ({"depots.0.unit_cost": {"oil": 2}}, "not_at_depot", 1, 1),
        ({"depots.0.vehicle_types": ["van"]}, "not_admitted", 1, 1),
        ({"sites.2.vehicle_types": ["truck"]}, "not_admitted", 2, 1),
        ({"fleet.types.0.capacity": 49}, "overloaded", 1, 1),
        ({"fleet.types.0.compartments": [35, 35]}, "not_apart", 1, 1),
        ({"sites.1.min_delivery": 11}, "too_small", 1, 3),
        ({"min_delivery": 6}, "too_small", 2, 1),
        ({"sites.0.min_delivery": {"oil": 21, "gas": 5}}, "too_little_of", 1, 2),
        ({"lot_size": 2}, "part_of_a_lot", 2, 1),
        ({"sites.2.pinned": [2]}, "pin_missed", None, None),
        ({"sites.1.orders.0.quantity.gas": 11}, "order_missed", None, None),
        ({"sites.1.orders.0.quantity.gas": 8, "sites.1.orders.0.at_most.gas": 9}, "order_exceeded", None, None),
        ({"sites.2.orders": [{"period": 2, "quantity": 1}]}, "order_missed", None, None),
        ({"depots.0.stock.oil": 19}, "depot_overdrawn", None, None),
        ({"sites.0.stock": {"oil": 3, "gas": 15}}, "runs_short", None, None),
        ({"sites.0.capacity": 30}, "overfilled", None, None),
    ],
)
def test_each_broken_rule_is_named_at_its_stop(judge, changes, code, duty, stop):
    verdict = judge(changes)
    assert places(verdict) == [(code, duty, stop)]
    assert duty is None or verdict.violations[0].startswith(f"duty {duty}, vehicle ")


def test_a_vehicle_has_one_duty_at_a_time_and_without_drivers_one_a_period(judge, plan):
    plan["duties"].append(dict(VAN_ALONE))
    assert places(judge({})) == [("overlaps", 3, None), ("not_rested", 3, None)]
    later = {"duties.2.start": 800, "duties.2.stops": [{"site": "port", "arrival": 800}]}
    assert judge(later).feasible
    assert places(judge(NO_DRIVERS | {"duties.2.driver": None})) == [("second_duty", 3, None)]


def test_max_stops_counts_stops_of_one_trip(judge):
    half = {"site": "c", "arrival": 700, "quantities": {"gas": 2}}
    twice = {"duties.1.stops": [half, half, {"site": "port", "arrival": 760}]}
    assert places(judge(twice)) == [("too_many_stops", None, None)]
    assert judge({"sites.2.max_stops": 2}).feasible


def test_capacity_may_bound_only_the_close_of_a_step(judge):
    assert judge({"sites.0.capacity": 27, "capacity_at": "close"}).feasible
    assert judge({"sites.0.capacity": 26}).violations == (
        "scenario 1, period 1 at 06:00: site 'a' closes above its capacity ('oil')",
    )


def test_history_counts_for_the_driver_and_the_load_but_not_for_sites(judge):
    history = {"now": 500, "sites.0.closed": [1], "sites.0.stock": 50, "sites.0.min_delivery": 99}
    verdict = judge(history)
    assert verdict.feasible
    assert verdict.costs.purchase == 0
    assert places(judge({"duties.0.stops.2.breaks": 0})) == [("no_break", 1, 3)]
    assert ("not_aboard", 1, 3) in places(judge({"duties.0.stops.2.quantities.gas": 11}))


@pytest.mark.parametrize(
    ("recourse", "code"),
    [
        ({"transshipments": (Transfer(1, 1, "yard", "c", 1, "gas"),)}, "no_lane"),
        ({"transshipments": (Transfer(1, 1, "a", "b", 1, "gas"),)}, "no_lane"),
        ({"lost_sales": (LostSale(1, 1, "c", 1, "gas", step=5),)}, "cannot_be_lost"),
        ({"retains": (Retain(1, 1, "b", 1, "gas", 2, "port"),)}, "cannot_be_retained"),
        ({"retains": (Retain(1, 1, "a", 1, "oil", 2, "yard"),)}, "hands_back_more"),
        ({"retains": (Retain(1, 1, "a", 1, "oil", 3, "port"),)}, "hands_back_more"),
    ],
)
def test_a_recourse_that_cannot_be_is_refused(document, plan, read, recourse, code):
    instance = read(document | {"transshipment": {"rate": 1}, "retain_cost": 1})
    stated = replace(plan_from_json(json.dumps(plan)), lost_sales=(LostSale(1, 2, "c", 1, "gas", 4),))
    assert check(instance, replace(stated, retains=(Retain(1, 1, "a", 1, "oil", 2, "port"),))).feasible
    assert [one.kind.code for one in check(instance, replace(stated, **recourse)).notices] == [code]


def test_routes_are_the_runs_of_deliveries_between_loadings(rich, plan):
    plan["duties"][0]["stops"] = RELOAD
    routes = routes_of(rich, plan_from_json(json.dumps(plan)).duties)
    assert routes == (
        Route(1, 1, (Stop("a", 20, {"oil": 20}),)),
        Route(1, 1, (Stop("b", 10, {"gas": 10}),), trip=2),
        Route(1, 3, (Stop("c", 5, {"gas": 5}),)),
    )
    with pytest.raises(InvalidInputError, match="has only routes, but with steps the instance goes by the clock"):
        evaluate(rich, routes)
