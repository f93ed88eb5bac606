"""The periodic engine's search: its parameters, its stopping rules, and the cost of a stop."""

import time
from dataclasses import replace

import numpy as np
import pytest

from sirp_core.engines.budget import AfterSeconds, AfterWork, Budget
from sirp_core.engines.periodic.engine import PeriodicEngine
from sirp_core.engines.periodic.parameters import MoveParameters, Parameters
from sirp_core.engines.periodic.problem.preparing import prepare
from sirp_core.engines.periodic.recourse.pricing import Pricer
from sirp_core.engines.periodic.search import annealing
from sirp_core.engines.periodic.search.annealer import Annealer
from sirp_core.engines.periodic.search.surrogate import surrogate
from sirp_core.engines.record import PlanRecord
from tests.instances import network


def annealed(problem):
    """The best schedule, and its surrogate cost."""
    annealer = Annealer(problem, surrogate(problem, Parameters()), Parameters().search, np.random.SeedSequence(0))
    annealer.build_at_random()
    return annealer.anneal(AfterWork(Budget(600), 0.05), lambda _: None, from_hot=True)


def test_parameters_reach_the_compiled_moves_without_compiling_them_again():
    instance = network(35, periods=3, scenarios=2).inner

    def costs(**moves):
        budget = Budget(600, work_limit=0.1)
        record = PlanRecord(instance, 0.0, budget)
        PeriodicEngine(parameters=Parameters(moves=MoveParameters(**moves))).solve(instance, budget, None, record)
        return record.cost

    assert costs() == costs() != costs(reroute=0.8, two_opt_star=0.2)
    assert len(annealing.anneal.signatures) == 1


@pytest.mark.parametrize("max_stops", [1, 3])
def test_the_search_and_the_pricer_both_charge_for_a_stop(max_stops):
    base = network(6, periods=4, scenarios=1)
    sites = replace(base.sites, holding_cost=np.full(6, 0.5))
    fleet = replace(base.fleet, vehicles=8, capacity=25.0 if max_stops > 1 else 500.0, fixed_cost=0.0)
    visits = replace(base.visits, max_stops=np.full(6, max_stops))
    free = prepare(replace(base, sites=sites, fleet=fleet, visits=visits, transshipment=None).inner)
    dear = replace(free, routing=replace(free.routing, stop_cost=np.full((7, 4), 400.0)))
    often, _ = annealed(free)
    seldom, score = annealed(dear)
    assert 0 < seldom.duties.stops.sum() < often.duties.stops.sum()
    # With one scenario and no lanes, the surrogate is exact.
    assert Pricer(dear).price(seldom).cost == pytest.approx(score)


def test_the_limit_that_will_be_reached_is_the_rule_that_binds():
    by_work = Budget(600, work_limit=10).binding_rule(threads=2)
    assert (type(by_work), by_work.progress(work=1.0)) == (AfterWork, 0.2)
    by_clock = Budget(1000, started=time.monotonic() - 500).binding_rule(threads=2)
    assert (type(by_clock), round(by_clock.progress(work=1.0), 1)) == (AfterSeconds, 0.5)
    assert by_clock.restarted(1000).progress(work=1.0) < 0.1
    by_clock.budget.abandoned.set()
    assert by_clock.progress(work=0.0) == 1
