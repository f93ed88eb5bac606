"""The search: its running totals, plans that take a certain move to find, and the ways in which a solve ends."""

import json
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.industrial import large_network
from benchmarks.tiny.drawing import drawn
from sirp_core import evaluate, read_instance, solve
from sirp_core.engines.budget import AfterWork, Budget
from sirp_core.engines.clock.parameters import Parameters
from sirp_core.engines.clock.search.annealer import Annealer
from sirp_core.engines.clock.search.preparing import search_data

EXAMPLES = sorted(path for path in (Path(__file__).parent / "examples").glob("*.json") if ".plan" not in path.name)


def annealed(instance, seed):
    parameters = Parameters()
    annealer = Annealer(instance, search_data(instance, parameters), parameters.anneal, np.random.SeedSequence(seed))
    rule = AfterWork(Budget(np.inf), 0.02)
    annealer.build(rule)
    annealer.begin_round()
    annealer.cool(rule, 1.0)
    return annealer


@pytest.fixture
def solved(tmp_path):
    """One site an hour from the depot, which sells 10 an hour for a day; with some fields changed."""

    def solve_with(site=None, kind=None, work_limit=0.1, **changes):
        document = {
            "format": "sirp-instance/1",
            "periods": 1,
            "steps": 24,
            "depot": {"id": "D"},
            "sites": [{"id": "A", "stock": 100, "capacity": 400} | (site or {})],
            "fleet": {"types": [{"id": "truck", "vehicles": 1, "capacity": 1000} | (kind or {})]},
            "travel_cost": [[0, 60], [60, 0]],
            "travel_minutes": [[0, 60], [60, 0]],
        } | changes
        document["scenarios"] = [{"probability": 1, "demand": [[10] * document["steps"] * document["periods"]]}]
        (tmp_path / "instance.json").write_text(json.dumps(document))
        plan = solve(read_instance(tmp_path / "instance.json"), threads=1, work_limit=work_limit)
        assert plan.statistics["refused_plans"] == 0
        return plan

    return solve_with


def visits(plan):
    return [(stop.arrival, stop.quantity) for duty in plan.duties for stop in duty.stops if stop.site == "A"]


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_no_example_is_dearer_than_the_plan_given(path):
    given = json.loads(path.with_suffix(".plan.json").read_text())["objective"]
    assert solve(read_instance(path), threads=1, work_limit=0.1).objective <= given + 1e-6


@pytest.mark.slow
def test_the_running_cost_is_the_checkers_where_nothing_is_estimated():
    """The search estimates the carrier's part, holding under uncertainty, and retains that a depot could sell again."""
    compared = 0
    for seed in range(40):
        instance = drawn(seed, 7).inner
        scenario = replace(instance.scenarios, demand=instance.scenarios.demand[:1], probability=np.ones(1))
        instance = replace(instance, transshipment=None, retain_cost=None, scenarios=scenario)
        annealer = annealed(instance, seed)
        if annealer.is_sound:
            verdict = evaluate(instance, annealer.duties())
            assert verdict.violations == ()
            # It leaves out what no plan changes: holding the reserve.
            reserve = (instance.reserve * instance.sites.holding_cost)[instance.tracked].sum() * instance.periods
            share = verdict.objective / verdict.costs.total
            assert annealer.best[1] == pytest.approx(share * (verdict.costs.total - reserve), rel=0.01), seed
            compared += 1
    assert compared >= 12


def test_a_vehicle_waits_at_a_site_for_its_second_order(solved):
    orders = [{"period": 1, "open": minute, "close": minute + 10, "quantity": 100} for minute in (600, 660)]
    plan = solved({"orders": orders, "max_stops": 2})
    assert [arrival // 60 for arrival, _ in visits(plan)] == [10, 11]
    assert plan.objective == pytest.approx(120)


def test_a_loss_that_nothing_can_prevent_does_not_hide_a_later_one(solved):
    plan = solved({"stock": 0, "capacity": 250, "shortage_cost": 50}, {"shift": [300, 1200]}, periods=4)
    assert plan.costs.shortage == pytest.approx(6 * 10 * 50)


def test_a_site_too_far_to_load_for_is_served_with_what_an_earlier_duty_fetched(solved):
    far = [[0, 100, 100], [100, 0, 200], [100, 200, 0]]
    plan = solved(
        {"stock": 400, "capacity": 1000},
        {"shift": [0, 250], "keeps_load": True},
        work_limit=5,
        periods=2,
        depot={"id": "D", "loads": False},
        depots=[{"id": "T"}],
        travel_cost=far,
        travel_minutes=far,
    )
    assert [[stop.site for stop in duty.stops] for duty in plan.duties] == [["T", "D"], ["A", "D"]]


def test_midnight_belongs_to_the_new_day_when_steps_are_no_whole_minutes(solved):
    plan = solved({"stock": 140, "closed": [2], "holding_cost": 1}, {"cost_per_minute": 1}, periods=3, steps=7)
    assert [arrival // 1440 for arrival, _ in visits(plan)] == [2]


def test_a_cost_per_unit_fills_the_tank_as_late_as_it_can(solved):
    plan = solved({"stock": 200, "capacity": 300}, minimise="cost_per_unit")
    assert plan.objective == pytest.approx(120 / 300)


@pytest.fixture(scope="module")
def network():
    return large_network(0, sites=25, days=3)


def test_a_work_limit_makes_a_solve_repeatable(network):
    first, again, other = (solve(network, threads=2, work_limit=0.3, seed=seed) for seed in (1, 1, 2))
    assert first.duties == again.duties != other.duties


def test_a_retry_is_no_dearer_than_its_start(network):
    reports = []
    first = solve(network, threads=1, work_limit=0.4, on_progress=reports.append)
    assert reports[-1].duties == first.duties
    assert solve(network, threads=1, work_limit=0.001, start=reports[-1].duties).objective <= first.objective


def test_a_stopped_solve_returns_its_best_plan(network):
    stop = threading.Event()
    reports = []
    plan = solve(network, time_limit=1e6, stop=stop, on_progress=lambda step: (reports.append(step), stop.set()))
    assert (plan.status, plan.objective) == ("feasible", reports[0].upper_bound)


def test_a_site_that_opens_as_the_shift_ends_is_served_in_the_next_one(solved):
    site = {"stock": 0, "shortage_cost": 50, "closed": [1]}
    plan = solved(site, {"shift": [480, 1440]}, periods=2, work_limit=0.02)
    assert [arrival for arrival, _ in visits(plan)] == pytest.approx([1440 + 480 + 60], abs=60)
