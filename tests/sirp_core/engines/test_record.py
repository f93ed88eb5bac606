"""What a plan says of itself: its gap, its notices, and what went wrong on the way to it."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from benchmarks.replays import network_in
from schemas.notices import texts
from sirp_core import Fleet, VisitRules, evaluate, solve
from sirp_core.checker import check
from sirp_core.engines.budget import Budget
from sirp_core.engines.periodic import engine
from sirp_core.engines.periodic.problem.preparing import prepare
from sirp_core.engines.periodic.strategy import TREE_FAILED, WORKER_FAILED
from sirp_core.engines.periodic.tree.worker import Worker
from sirp_core.engines.record import NO_PLAN_YET, PLANS_REFUSED, PlanRecord
from sirp_core.model.axes import transformed
from sirp_core.planning.network.fitting import fit
from sirp_core.planning.region import region_problem
from tests.instances import network

QUICK = {"work_limit": 0.1, "time_limit": 600, "threads": 1}


def in_money(instance, factor):
    return transformed(instance, lambda kind, value: value * factor if kind.money_power else value)


@cache
def solved(sites, factor):
    """Three sites are proven at once, and forty are not."""
    return solve(in_money(network(sites, periods=2, scenarios=2), factor), **QUICK)


@pytest.mark.parametrize("factor", [1e-6, 1e-3, 1e3, 1e6])
@pytest.mark.parametrize(("sites", "status"), [(3, "optimal"), (40, "feasible")])
def test_the_unit_of_money_changes_neither_gap_nor_status_nor_when_the_solve_stops(sites, status, factor):
    plan = solved(sites, factor)
    usual = solved(sites, 1.0)
    assert plan.status == status
    assert plan.gap == pytest.approx(plan.objective / plan.lower_bound - 1)
    assert (plan.gap <= 1e-3) == (status == "optimal")
    assert plan.gap == pytest.approx(usual.gap, rel=1e-6, abs=1e-9)
    assert plan.statistics["work"] == pytest.approx(usual.statistics["work"])


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("free", ["driving", "driving and holding", "everything"])
def test_an_optimum_is_proven_in_any_money_where_the_usual_costs_are_0(free, factor):
    base = network(3, periods=2, scenarios=2)
    sites = base.sites if free == "driving" else replace(base.sites, holding_cost=np.zeros(3))
    fleet = Fleet(3, 500.0) if free == "everything" else Fleet(1, 10.0)
    unmapped = {"travel_cost": np.zeros((4, 4)), "travel_minutes": None, "coordinates": None, "transshipment": None}
    instance = replace(base, sites=replace(sites, stock=np.zeros(3)), fleet=fleet, **unmapped)
    plan, usual = (solve(each, gap=1e-6, threads=1) for each in (in_money(instance, factor), instance))
    assert plan.status == usual.status == "optimal"
    assert plan.objective / factor == pytest.approx(usual.objective, rel=1e-5)


@pytest.mark.slow
def test_a_workspace_with_costs_in_thousands_gets_its_true_gap():
    region = network_in(Path(__file__).parent / "faults" / "costs-in-thousands", {})
    scenarios = fit(region, region.next_start, region.settings.plan.horizon)
    problem = region_problem(region, region.next_start, scenarios, region.settings.solver)
    plan = solve(problem.instance, **QUICK | {"work_limit": 0.3})
    assert plan.objective < 1
    assert plan.gap == pytest.approx(plan.objective / plan.lower_bound - 1)
    assert plan.gap > 0.01
    assert plan.status == "feasible"


def test_plans_that_the_checker_refuses_are_counted_and_shown(monkeypatch):
    base = replace(network(4, periods=2, scenarios=2), transshipment=None)
    closed = replace(base, visits=VisitRules(closed=np.ones((4, 2), bool)))
    assert solve(closed, **QUICK).statistics["refused_plans"] == 0
    monkeypatch.setattr(engine, "prepare", lambda *_: prepare(base.inner))  # an engine that misses a rule
    plan = solve(closed, **QUICK)
    (notice,) = (notice for notice in plan.notices if notice.kind is PLANS_REFUSED)
    assert notice.values["plans"] == plan.statistics["refused_plans"] > 0
    assert notice.values["cause"].subject.site in base.sites.ids
    assert str(notice) in plan.warnings
    assert (plan.status, plan.routes, check(closed, plan).violations) == ("feasible", (), ())


def test_an_error_in_a_worker_is_named_and_ends_only_the_proof(monkeypatch, caplog):
    engine.ensure_compiled()
    monkeypatch.setattr(Worker, "_cut", lambda *_: 1 / 0)
    instance = network(5, periods=2, scenarios=2)
    plan = solve(instance, **QUICK)
    assert (plan.status, check(instance, plan).violations) == ("feasible", ())
    assert TREE_FAILED() not in plan.notices
    assert WORKER_FAILED(error="ZeroDivisionError('division by zero')") in plan.notices
    assert "Traceback" in caplog.text
    assert plan.statistics["work"] > 0.07


def test_warnings_and_the_reason_are_worded_from_the_notices():
    base = replace(network(3, periods=2, scenarios=2), fleet=Fleet(1, 1.0), transshipment=None)
    poor = solve(base, **QUICK)
    assert poor.warnings == texts(poor.notices) != ()
    impossible = solve(replace(base, sites=replace(base.sites, shortage_cost=np.full(3, np.inf))))
    assert (impossible.reason, *impossible.warnings) == texts(impossible.notices)
    untried = PlanRecord(base.inner, 0.0, Budget(1)).plan()
    assert (untried.status, untried.notices[0]) == ("unknown", NO_PLAN_YET())


def test_evaluate_answers_in_the_shape_that_it_was_given():
    instance = network(3, periods=2, scenarios=4)
    assert evaluate(instance, []).closing_stock.shape == (4, 3, 2)
    assert evaluate(instance.inner, []).closing_stock.shape == (4, 3, 2, 1)
