import pickle
from dataclasses import replace

import pytest

from sirp_core import Costs, LostSale, Plan, Retain, Route, Stop, Transfer
from sirp_core.checker import check, route_rules
from sirp_core.formats.plan_file import plan_from_json, plan_to_json
from sirp_core.model.timetable import TripTimes


def stop(site, **quantities):
    return Stop(site, sum(quantities.values()), quantities)


FIRST = Route(1, 1, (stop("a", oil=15, gas=10), stop("b", gas=10)))
SECOND = Route(1, 1, (stop("a", oil=15, gas=5),), trip=2)
PLAN = Plan(
    "feasible",
    routes=(SECOND, FIRST),
    transshipments=(
        Transfer(2, 2, "a", "b", 2, "gas"),
        Transfer(2, 2, "D", "a", 4, "oil"),
        Transfer(2, 2, "D", "a", 1, "gas"),
    ),
    lost_sales=(LostSale(2, 2, "a", 6, "oil"), LostSale(2, 2, "b", 4, "gas")),
    retains=(Retain(1, 1, "a", 8, "oil"), Retain(2, 1, "a", 5, "oil")),
)


def test_costs_worked_out_by_hand(rich):
    evaluation = check(rich, PLAN)
    depot_oil, site_gas = (18 + 28 + 15 + 21) * 0.1, 10 + 0 + 10 + 4
    carriage = 2 * 3 + 5 * 5 + 2 * 11
    expected = Costs(0.5 * (36 + 20), 30, (depot_oil + site_gas) / 2, carriage / 2, (54 + 28) / 2, 13 * 0.25 / 2, 3)
    assert evaluation.violations == ()
    assert vars(evaluation.costs) == pytest.approx(vars(expected))
    assert evaluation.scenario_costs.mean() == pytest.approx(expected.total)
    assert evaluation.closing_stock[0, 0].tolist() == [[17, 10], [7, 0]]
    assert evaluation.retained[:, 0, 0, 0].tolist() == [8, 5]


def test_the_plan_survives_its_file(rich):
    plan = replace(PLAN, costs=check(rich, PLAN).costs)
    assert plan_from_json(plan_to_json(plan)) == plan


def second(*stops, **changes):
    return {"routes": (FIRST, replace(SECOND, stops=stops or SECOND.stops, **changes))}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (second(stop("a", oil=26)), "trip 2: carries 52, above the vehicle capacity of 50"),
        (second(stop("a", oil=16, gas=5)), "compartments of 30, 20 cannot hold apart"),
        (second(stop("a", oil=9)), "site 'a' ordered 25 of 'oil', and gets 24"),
        (second(stop("b", oil=1)), "1 of 'oil' for site 'b' is not stocked there"),
        (second(stop("b", gas=1)), "site 'b' gets 2 stops, and max_stops allows 1"),
        (second(stop("b", gas=1)), "reaches site 'b' at 10:35, after it closes at 10:00"),
        (second(stop("b", gas=1), vehicle=2, trip=1), "does not admit a vehicle of type 'truck'"),
        (second(stop("b", gas=1), period=2), "site 'b' takes no delivery"),
        (second(stop("b"), stop("a")), "no road from 'b' to 'a'"),
        (second(stop("a", tar=1)), "there is no product 'tar'"),
        (second(Stop("a", 5)), "names no product"),
        (second(vehicle=3), "the fleet has 1 vehicle(s) of type 'truck'"),
        (second(trip=1), "a trip number of its own"),
        ({"routes": (Route(1, 2, (stop("a"), stop("a"))),)}, "on this trip more than once"),
        ({"routes": (FIRST, SECOND, replace(SECOND, trip=3))}, "drives 3 routes, and max_trips allows 2"),
        ({"retains": ()}, "site 'a' is filled above its capacity ('oil')"),
        ({"retains": (Retain(1, 2, "a", 1, "oil"),)}, "hands back more than it was brought"),
        ({"retains": (Retain(1, 1, "D", 1, "oil"),)}, "cannot be taken back"),
        # What comes back is not at the depot in time for that period's transfers.
        ({"transshipments": (Transfer(2, 1, "D", "a", 11, "oil"),)}, "depot 'D' sends out more than it holds ('oil')"),
        ({"transshipments": (Transfer(2, 1, "a", "b", 1, "oil"),)}, "1 of 'oil' cannot be transshipped"),
        ({"transshipments": (Transfer(2, 1, "b", "a", 1, "gas"),)}, "cannot be transshipped"),
        ({"lost_sales": (LostSale(1, 1, "a", 1, "gas"),)}, "loses sales it may not ('gas')"),
        ({"lost_sales": (LostSale(1, 1, "a", 1),)}, "cannot be lost"),
    ],
)
def test_a_broken_plan_is_caught(rich, changes, words):
    assert words in "\n".join(check(rich, replace(PLAN, **changes)).violations)


def test_nothing_is_taken_back_without_a_retain_cost(rich):
    assert "cannot be taken back" in check(replace(rich, retain_cost=None), PLAN).violations[0]


def test_violations_tell_their_stops(rich):
    plan = replace(PLAN, routes=(Route(1, 1, (stop("a", oil=25), stop("b", oil=1))), SECOND))
    violations = pickle.loads(pickle.dumps(check(rich, plan).notices))

    def place(words):
        (found,) = (one.subject for one in violations if words in str(one))
        return found.period, found.vehicle, found.trip, found.stop, found.site

    assert place("not stocked") == (1, 1, 1, 2, "b")
    assert place("vehicle capacity") == (1, 1, 1, None, None)
    assert place("'a' is filled above") == (1, None, None, None, "a")


def test_a_period_that_the_instance_lacks_is_given_no_date(rich):
    plans = Plan("feasible", routes=(replace(FIRST, period=9),)), Plan("feasible", lost_sales=(LostSale(1, 9, "a", 1),))
    for plan in plans:
        (notice,) = check(rich, plan).notices
        assert "period 9" in notice.text({1: "Monday", 2: "Tuesday"}.__getitem__)


def test_the_checker_does_not_trust_the_times_and_compartments_that_it_is_shown(rich, monkeypatch):
    monkeypatch.setattr(route_rules, "timetable", lambda instance, trips: [TripTimes(590, (), (), 600)])
    monkeypatch.setattr(route_rules, "assign_compartments", lambda room, sizes: [(0,), (0,)])
    assert {notice.kind for notice in check(rich, PLAN).notices} == {route_rules.AFTER_CLOSING, route_rules.NOT_APART}
