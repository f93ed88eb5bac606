import json
import math
from dataclasses import replace
from functools import cache

import pytest

from benchmarks.tiny.brute_force import some_skeletons
from benchmarks.tiny.drawing import drawn
from sirp_core.diagnosis.proofs import infeasibility_cause
from sirp_core.engines.budget import Budget
from sirp_core.engines.clock import call_outs, first_stage, quantities, second_stage
from sirp_core.engines.clock.recourse import evaluate_duties
from sirp_core.formats.plan_file import plan_from_json
from sirp_core.model.axes import transformed
from sirp_core.model.clock import clock_of
from sirp_core.model.duties import Stops
from tests.sirp_core.clock.reference import least_cost


def filled(instance, duties):
    """The duties with their best quantities, and the checker's verdict."""
    if (best := quantities.best_quantities(instance, duties, Budget(math.inf))) is None:
        return None, None
    verdict = evaluate_duties(instance, best)
    assert verdict.violations == ()
    return best, verdict


@cache
def cases():
    """Drawn instances, each with a few sequences and what they cost at best."""
    found = []
    for instance in map(drawn, range(60)):
        found += [(instance, one, *filled(instance, one)) for one in some_skeletons(instance, 3)]
    return found


def has_call_outs(instance):
    return bool(instance.transshipment and instance.transshipment.fixed_cost)


def test_the_recourse_is_that_of_the_model_stated_step_by_step():
    feasible = [case for case in cases() if case[2]]
    assert len(feasible) > 40
    for instance, _, best, verdict in feasible:
        assert infeasibility_cause(instance) is None
        assert verdict.costs.total == pytest.approx(least_cost(instance, best), rel=1e-5)


def test_no_other_quantities_are_better():
    compared = 0
    for instance, duties, best, verdict in cases():
        if (
            Stops.of(instance, duties).rate.any()
            or clock_of(instance).minutes_per_unit.any()
            or has_call_outs(instance)
        ):
            continue
        compared += 1
        if best is None:
            assert least_cost(instance, duties, choose_quantities=True) is None
        elif instance.minimise == "cost":
            assert verdict.objective == pytest.approx(least_cost(instance, duties, choose_quantities=True), rel=1e-5)
        else:
            assert least_cost(instance, duties, True, reward=verdict.objective) == pytest.approx(0, abs=1e-2)
    assert compared > 20


@pytest.mark.parametrize(("module", "limit"), [(quantities, "MOST_ROWS"), (second_stage, "_MOST_LISTED_LANES")])
def test_the_methods_for_large_networks_find_the_same(monkeypatch, module, limit):
    exact = [case for case in cases() if case[2] and not has_call_outs(case[0])]
    monkeypatch.setattr(module, limit, 0)
    for instance, duties, _, verdict in exact:
        assert filled(instance, duties)[1].objective == pytest.approx(verdict.objective, rel=2e-3)


@pytest.mark.parametrize(("goods", "money"), [(1e6, 1e-4), (1e-4, 1e6)])
def test_units_make_no_difference(goods, money):
    for instance, duties, _, verdict in cases()[::2]:
        other = transformed(instance, lambda kind, value: in_units(kind, value, goods, money))
        if verdict and not has_call_outs(instance):
            again = filled(other, duties)[1]
            assert again.objective == pytest.approx(
                verdict.objective * money / goods ** (other.minimise != "cost"), 1e-4
            )


def in_units(kind, value, goods, money):
    factor = goods**kind.quantity_power * money**kind.money_power
    return value if factor == 1 else tuple(factor * one for one in value) if type(value) is tuple else factor * value


def test_call_outs_that_are_too_many_to_choose_exactly_still_keep_the_rules(monkeypatch):
    exact = [case for case in cases() if case[2] and has_call_outs(case[0])]
    monkeypatch.setattr(call_outs, "_MOST_EXACT_LANES", (0, 0))
    assert exact
    for instance, _, best, verdict in exact:
        assert verdict.objective * (1 - 1e-6) <= evaluate_duties(instance, best).objective <= verdict.objective * 1.2


@pytest.fixture
def duties(plan):
    return plan_from_json(json.dumps(plan)).duties


def test_less_pumping_ends_a_paid_duty_sooner(rich, duties):
    (truck, van), _ = filled(rich, duties)
    assert [stop.quantity_of("oil") for stop in truck.stops] == pytest.approx([17, 17, 0, 0])
    assert truck.end - truck.start == pytest.approx(320 - 3 * 2 * (0.1 + 0.5))
    assert van.stops[0].quantity == pytest.approx(6)


def test_many_lots_and_compartments_are_rounded_and_kept(monkeypatch, rich, duties):
    instance = replace(rich, lot_size=2.0)
    exact = filled(instance, duties)[1].objective
    monkeypatch.setattr(first_stage, "_MOST_CHOICES", 0)
    assert filled(instance, duties)[1].objective == pytest.approx(exact, rel=0.01)


def test_what_is_locked_or_past_stays(rich, duties):
    truck, van = duties
    held = replace(van, stops=(replace(van.stops[0], locked=True), van.stops[1]))
    (same, kept), _ = filled(rich, (replace(truck, locked=True), held))
    assert same == replace(truck, locked=True)
    assert (kept.stops[0].quantity, kept.stops[0].locked) == (5, True)
    (begun, later), _ = filled(replace(rich, now=400.0), duties)
    assert (begun.start, begun.stops[0]) == (truck.start, truck.stops[0])
    assert later.start >= 400


def test_a_stopped_budget_gives_nothing(rich, duties):
    assert quantities.best_quantities(rich, duties, Budget(0.0)) is None
