import math
import threading
from dataclasses import replace

import numpy as np
import pytest

from sirp_core import (
    Depot,
    Fleet,
    InvalidInputError,
    Route,
    Scenarios,
    Stop,
    Transshipment,
    VisitRules,
    evaluate,
    solve,
)
from sirp_core.checker import check
from sirp_core.diagnosis.shortages import shortage_reasons
from sirp_core.engines.periodic import engine
from sirp_core.engines.periodic.engine import ensure_compiled
from sirp_core.engines.periodic.problem.preparing import prepare
from sirp_core.engines.periodic.problem.problem import Problem
from sirp_core.engines.periodic.recourse.pricing import Pricer
from sirp_core.engines.periodic.search.annealer import Annealer
from sirp_core.engines.periodic.strategy import Strategy
from sirp_core.model.timetable import timetable
from tests.instances import network


def quick(instance, **options):
    plan = solve(instance, **{"work_limit": 0.2, "time_limit": 600} | options)
    assert check(instance, plan).violations == ()
    assert plan.statistics["refused_plans"] == 0
    return plan


def visits(plan):
    return [(route.period, [stop.site for stop in route.stops]) for route in plan.routes]


def quantities(plan):
    return np.array([stop.quantity for route in plan.routes for stop in route.stops])


@pytest.mark.parametrize(("sites", "limit"), [(4, None), pytest.param(25, 0.4, marks=pytest.mark.slow)])
def test_the_same_seed_gives_the_same_plan(sites, limit):
    first, second = (quick(network(sites, periods=3), work_limit=limit, seed=3) for _ in range(2))
    assert first.routes == second.routes
    assert (first.objective, first.lower_bound) == (second.objective, second.lower_bound)


@pytest.fixture(scope="module")
def in_usual_units():
    base = network(5, periods=3, scenarios=3, seed=1)
    return base, quick(base, work_limit=None)


@pytest.mark.parametrize(("money", "unit"), [(100.0, 1.0), (1e-6, 1000.0), (1.0, 1 / 640)])
def test_units_do_not_change_the_plan(in_usual_units, money, unit):
    base, expected = in_usual_units
    sites = base.sites
    other = replace(
        base,
        sites=replace(
            sites,
            stock=sites.stock * unit,
            capacity=sites.capacity * unit,
            holding_cost=sites.holding_cost * money / unit,
            shortage_cost=sites.shortage_cost * money / unit,
        ),
        fleet=Fleet(3, base.fleet.capacity * unit, base.fleet.fixed_cost * money),
        travel_cost=base.travel_cost * money,
        scenarios=Scenarios(base.scenarios.demand * unit, base.scenarios.probability),
        transshipment=Transshipment(0.15 / unit, 0.01 / unit),
    )
    found = quick(other, work_limit=None)
    assert visits(found) == visits(expected)
    assert quantities(found) / unit == pytest.approx(quantities(expected), abs=1e-6)
    assert found.objective / money == pytest.approx(expected.objective, rel=1e-8)


def test_stopping_returns_the_best_plan_reported():
    stop, seen = threading.Event(), []

    def watch(progress):
        seen.append(progress)
        stop.set()

    plan = quick(network(60), work_limit=None, on_progress=watch, stop=stop)
    assert plan.status == "feasible"
    assert (plan.objective, plan.routes) == (seen[-1].upper_bound, seen[-1].routes)


def test_an_exhausted_time_limit_still_gives_a_plan():
    assert quick(network(60), work_limit=None, time_limit=1e-3).status == "feasible"


def test_a_start_is_never_made_worse_and_may_be_stale():
    instance = network(30)
    good = quick(instance, work_limit=0.3)
    assert quick(instance, work_limit=1e-3, start=good.routes).objective <= good.objective * (1 + 1e-9)
    stale = [Route(9, 1, (Stop("s1", 5),)), Route(1, 7, (Stop("gone", 5), Stop("s2", 1e9), Stop("s2", math.nan)))]
    assert quick(instance, work_limit=0.1, start=stale).routes


@pytest.mark.slow
def test_anneals_begin_from_a_start_that_still_fits_and_not_from_yesterdays_plan(monkeypatch):
    instance = network(60, periods=7, scenarios=8)
    plan = solve(instance, threads=1, work_limit=0.5)
    adopt = Annealer.adopt
    adopted = []
    monkeypatch.setattr(Annealer, "adopt", lambda self, start: adopted.append(start) or adopt(self, start))
    yesterdays = [replace(route, period=route.period - 1) for route in plan.routes if route.period > 1]
    for start, anneals in ((plan.routes, 1), (yesterdays, 0)):
        adopted.clear()
        solve(instance, threads=1, work_limit=0.3, start=start)
        assert len(adopted) == 1 + anneals  # the first is the brief descent


@pytest.mark.slow
def test_the_first_plan_of_a_network_with_many_trips_drives_little_more_than_full_vehicles_must():
    instance = replace(network(400, periods=6, scenarios=1), fleet=Fleet(40, 250.0), transshipment=None)
    plan = solve(instance, threads=1, work_limit=1e-3, time_limit=600)
    assert len(plan.routes) > 100
    assert plan.fill_rate > 0.999
    # The radial bound: each unit that a site lacks rides out and back in a full vehicle that makes no detour.
    lacking = (instance.scenarios.mean.sum(axis=1) - instance.sites.stock).clip(min=0)
    radial = 2 * instance.travel_cost[0, 1:] @ lacking / 250
    assert radial < plan.costs.travel < 1.25 * radial


def test_the_search_honours_every_rule():
    base = network(30)
    closed, pinned, forbidden = np.zeros((3, 30, 4), bool)
    closed[:10, 0], pinned[3, 3], pinned[20, 0], forbidden[10:15, 2] = True, True, True, True
    instance = replace(
        base,
        sites=replace(base.sites, min_stock=np.full(30, 6.0)),
        fleet=replace(base.fleet, available=np.array([3, 0, 2, 3]), max_route_minutes=260.0, service_minutes=8.0),
        visits=VisitRules(closed, forbidden, pinned, 20.0),
        transshipment=Transshipment(0.15, 0.01, max_travel_cost=15.0),
        lot_size=5.0,
    )
    plan = quick(instance)
    stops = {(stop.site, route.period): stop.quantity for route in plan.routes for stop in route.stops}
    assert len(stops) > 20
    assert {("s3", 4), ("s20", 1)} <= set(stops)
    assert all(period != 2 and instance.open[int(site[1:]), period - 1] for site, period in stops)
    assert all(quantity % 5 == 0 for quantity in stops.values())
    assert all(quantity >= 20 for key, quantity in stops.items() if key not in {("s3", 4), ("s20", 1)})
    assert 200 < max(times.back - times.departure for times in timetable(instance, plan.routes)) <= 260
    node = instance.node_of
    assert 0 < max(base.travel_cost[node[move.from_site], node[move.to_site]] for move in plan.transshipments) <= 15
    assert (evaluate(instance, plan).closing_stock >= instance.reserve[:, None] - 1e-6).all()


def test_oddities_give_a_plan_and_a_warning():
    base = network(12)
    stock, demand, cost = base.sites.stock.copy(), base.scenarios.demand.copy(), base.travel_cost.copy()
    stock[0], demand[:, 1] = base.sites.capacity[0] * 3, 0
    cost[4], cost[:, 4] = cost[3], cost[:, 3]
    cost[3:5, 3:5] = 0
    instance = replace(
        base,
        sites=replace(base.sites, stock=stock),
        scenarios=Scenarios(demand, base.scenarios.probability),
        travel_cost=cost,
        fleet=Fleet(1, 60.0),
        transshipment=None,
    )
    plan = quick(instance)
    assert plan.fill_rate < 1
    for words in ("'s0': opening stock is above", "'s1': no demand", "'s2', 's3': another site", "fleet is too small"):
        assert words in "\n".join(plan.warnings)
    assert "fleet full" in shortage_reasons(instance, plan.routes, evaluate(instance, plan)).values()


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"depot": Depot("D", 0.0)}, "depot empty"),
        ({"visits": VisitRules(closed=np.ones((4, 4), bool))}, "site closed"),
        ({"fleet": Fleet(3, 500.0, 1e6)}, "cheaper than the detour"),
        ({"fleet": Fleet(0, 500.0)}, "no driving"),
    ],
)
def test_why_sites_run_short(changes, reason):
    instance = replace(network(4), transshipment=None, **changes)
    plan = quick(instance)
    assert set(shortage_reasons(instance, plan.routes, evaluate(instance, plan)).values()) == {reason}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"depot": Depot("D", 1.0)}, "but the depot has only 1"),
        ({"fleet": Fleet(1, 40.0)}, "but the fleet can carry only"),
        ({"visits": VisitRules(closed=np.eye(6, 4, dtype=bool)[:, :1] | np.zeros(4, bool))}, "site 's0' is short of"),
        ({"visits": VisitRules(np.ones((6, 4), bool), pinned=np.eye(6, 4, dtype=bool))}, "'s0' in period 1 is pinned"),
    ],
)
def test_infeasibility_is_explained(changes, words):
    base = network(6)
    instance = replace(base, sites=replace(base.sites, shortage_cost=np.full(6, np.inf)), transshipment=None, **changes)
    plan = solve(instance)
    assert plan.status == "infeasible"
    assert words in plan.reason


def test_visits_depend_on_what_neighbours_can_lend():
    base = network(2, periods=1, scenarios=2)
    instance = replace(
        base,
        sites=replace(base.sites, stock=np.array([20.0, 20.0]), capacity=np.array([60.0, 60.0])),
        travel_cost=np.array([[0, 20, 20], [20, 0, 1], [20, 1, 0.0]]),
        fleet=Fleet(1, 100.0),
        transshipment=Transshipment(0.5),
    )
    opposite, together = ([[[5.0], [35.0]], [[35.0], [5.0]]], [[[5.0], [5.0]], [[35.0], [35.0]]])
    assert not quick(replace(instance, scenarios=Scenarios(np.array(opposite), np.full(2, 0.5)))).routes
    assert quick(replace(instance, scenarios=Scenarios(np.array(together), np.full(2, 0.5)))).routes


@pytest.mark.parametrize(
    "options", [{"time_limit": 0}, {"time_limit": math.nan}, {"gap": -1}, {"seed": -1}, {"method": "x"}, {"threads": 0}]
)
def test_bad_options_are_named(options):
    with pytest.raises(InvalidInputError, match=next(iter(options))):
        solve(network(3), **options)


def test_an_extensive_form_too_large_to_build_is_refused():
    with pytest.raises(InvalidInputError, match="use l-shaped"):
        solve(network(100, scenarios=100), method="extensive")


@pytest.mark.parametrize(("pricing_seconds", "passes"), [(0.0, 3), (1000.0, 1)])
def test_a_solve_starts_again_in_other_units_only_if_a_plan_can_be_priced_in_time(monkeypatch, pricing_seconds, passes):
    ensure_compiled()
    prepared = []
    monkeypatch.setattr(engine, "prepare", lambda *given: prepared.append(given) or prepare(*given))
    monkeypatch.setattr(Problem, "better_money_unit", lambda *_: 1.0)
    monkeypatch.setattr(Strategy, "_prove_or_bound", lambda *_: True)
    monkeypatch.setattr(Pricer, "seconds", property(lambda _: pricing_seconds, lambda *_: None), raising=False)
    assert quick(network(5, periods=3, scenarios=3, seed=1)).status == "feasible"
    assert len(prepared) == passes
