from dataclasses import replace

import numpy as np
import pytest

from sirp_core import (
    Costs,
    Depot,
    Fleet,
    Instance,
    LostSale,
    Plan,
    Route,
    Scenarios,
    Sites,
    Stop,
    Transfer,
    Transshipment,
    VisitRules,
    evaluate,
)
from sirp_core.checker import check
from sirp_core.model.timetable import TripTimes, timetable

COST = np.array([[0, 50, 60], [55, 0, 10], [60, 10, 0.0]])
INSTANCE = Instance(
    Depot("D", 100.0, 0.1, np.array([10.0, 10.0])),
    Sites(("a", "b"), np.array([20.0, 10.0]), np.array([90.0, 40.0]), np.array([0.2, 0.5]), np.array([np.inf, 9.0])),
    Fleet(1, 80.0, 7.0, service_minutes=5.0),
    COST,
    Scenarios(np.array([[[30, 30], [5, 5]], [[45, 20], [10, 10.0]]]), np.array([0.6, 0.4])),
    Transshipment(0.1),
    travel_minutes=COST,
)


def route(*stops, period=1, vehicle=1):
    return Route(period, vehicle, tuple(Stop(*stop) for stop in stops))


PLAN = Plan(
    "feasible",
    routes=(route(("a", 50)),),
    transshipments=(Transfer(2, 2, "a", "b", 5),),
    lost_sales=(LostSale(2, 2, "b", 5),),
)


def test_costs_worked_out_by_hand():
    evaluation = check(INSTANCE, PLAN)
    holding = 0.1 * (60 + 70) + 0.6 * (0.2 * (40 + 10) + 0.5 * 5) + 0.4 * 0.2 * 25
    assert evaluation.violations == ()
    assert vars(evaluation.costs) == pytest.approx(vars(Costs(105, 7, holding, 0.4 * 5, 0.4 * 45)))
    assert evaluation.fill_rate == pytest.approx(1 - 0.4 * 5 / 76)


def test_evaluate_finds_the_cheaper_recourse():
    evaluation = evaluate(INSTANCE, PLAN)
    assert evaluation.lost_sales == ()
    assert evaluation.costs.transshipment == pytest.approx(0.4 * (5 * 1 + 5 * 6))


def test_arrival_times():
    assert timetable(INSTANCE, [route(("a", 1), ("b", 1))]) == [TripTimes(0, (50, 65), (50, 65), 130)]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"routes": (route(("a", 60), ("b", 25)),)}, "above the vehicle capacity"),
        ({"routes": (route(("a", 75)),)}, "'a' is filled above its capacity"),
        ({"routes": (route(("a", 40)),)}, "scenario 2, period 2: site 'a' runs short"),
        ({"routes": (route(("a", 25), ("a", 25)),)}, "gets 2 stops"),
        ({"routes": (route(("a", 50)), route(("b", 1)))}, "drives 2 routes"),
        ({"routes": (route(("a", 50), vehicle=2),)}, "the fleet has 1"),
        ({"routes": (route(("a", 50), period=3),)}, "periods 1 to 2"),
        ({"routes": (route(("D", 50)),)}, "no site 'D'"),
        ({"routes": (route(("a", -1)),)}, "not a quantity"),
        ({"transshipments": (Transfer(2, 2, "a", "D", 5),)}, "cannot be transshipped"),
        ({"transshipments": (Transfer(2, 1, "D", "a", 61),)}, "depot 'D' sends out more"),
        ({"lost_sales": (LostSale(2, 2, "b", 5), LostSale(1, 1, "a", 1))}, "'a' loses sales it may not"),
        ({"objective": 150.0}, "states a cost"),
        ({"lower_bound": 500.0}, "lower bound"),
    ],
)
def test_a_broken_plan_is_caught(changes, words):
    assert words in "\n".join(check(INSTANCE, replace(PLAN, **changes)).violations)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"lot_size": 8.0}, "lot size"),
        ({"fleet": replace(INSTANCE.fleet, max_route_minutes=109.0)}, "takes 110 minutes"),
        ({"fleet": replace(INSTANCE.fleet, available=np.array([0, 1]))}, "the fleet has 0"),
        ({"visits": VisitRules(closed=np.eye(2, dtype=bool))}, "takes no delivery"),
        ({"visits": VisitRules(pinned=np.eye(2, dtype=bool))}, "pinned visit to site 'b'"),
        ({"visits": VisitRules(min_delivery=51.0)}, "smallest delivery"),
        ({"sites": replace(INSTANCE.sites, min_stock=np.array([1.0, 0]))}, "'a' runs short"),
        ({"transshipment": Transshipment(0.1, max_travel_cost=9.0)}, "cannot be transshipped"),
        ({"formulation": "paper"}, "under the forecast, period 2: site 'b' runs short"),
    ],
)
def test_a_broken_rule_is_caught(changes, words):
    assert words in "\n".join(check(replace(INSTANCE, **changes), PLAN).violations)


def test_routes_that_no_recourse_can_follow_have_no_cost():
    evaluation = evaluate(replace(INSTANCE, transshipment=None), [route(("a", 42))])
    assert evaluation.costs is None
    assert "scenario 2" in evaluation.violations[0]
    assert "site 'a' is short of 3" in evaluation.violations[0]
