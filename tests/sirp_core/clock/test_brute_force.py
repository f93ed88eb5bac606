"""The engine on drawn instances. `python -m benchmarks.tiny` does the same on many more."""

from functools import cache

import pytest

from benchmarks.tiny.brute_force import best_plan
from benchmarks.tiny.drawing import drawn
from benchmarks.tiny.faults import fault_of, lapse_of, later
from sirp_core import solve

SEEDS = range(14)


@cache
def solved(seed, sites):
    instance = drawn(seed, sites)
    return instance, solve(instance, threads=1, work_limit=0.1)


@pytest.mark.slow
def test_a_plan_is_found_where_there_is_one_and_is_mostly_the_best():
    known = []
    for instance, plan in (solved(seed, 2) for seed in SEEDS):
        # Drivers multiply the plans to try.
        if (best := best_plan(instance, deliveries=1 if instance.drivers else 2)) is not None:
            known.append((instance, plan, best))
    assert len(known) >= 8
    assert all(plan.objective is not None for _, plan, _ in known)
    faults = [fault for case in known if (fault := fault_of(*case))]
    assert len(faults) <= len(known) / 4, faults


@pytest.mark.parametrize("sites", [2, 7])
def test_no_plan_is_refused_and_each_costs_what_it_states(sites):
    plans = [solved(seed, sites) for seed in SEEDS]
    assert sum(plan.objective is not None for _, plan in plans) >= 6
    assert [fault for instance, plan in plans if (fault := fault_of(instance, plan, None))] == []


def test_a_new_plan_keeps_history_and_locks():
    under_way = [later(solved(seed, 2)[0], duties, seed) for seed in SEEDS if (duties := solved(seed, 2)[1].duties)]
    assert len(under_way) >= 6
    for instance, start in under_way:
        plan = solve(instance, threads=1, work_limit=0.1, start=start)
        assert (lapse_of(instance, plan, start) or fault_of(instance, plan, start)) is None
