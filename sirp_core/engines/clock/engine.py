"""The engine for instances by the clock."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from sirp_core.engines.budget import Budget
from sirp_core.engines.clock.flows import load_flows
from sirp_core.engines.clock.parameters import Parameters
from sirp_core.engines.clock.recourse import evaluate_duties
from sirp_core.engines.clock.search.annealer import Annealer
from sirp_core.engines.clock.search.preparing import search_data
from sirp_core.engines.clock.strategy import Strategy
from sirp_core.engines.record import PlanRecord
from sirp_core.model.instance import Instance
from sirp_core.model.parts import Depot, Fleet, Scenarios, Sites, VehicleType
from sirp_core.model.plan import Duty, DutyStop, Evaluation

_compiling = threading.Lock()


@dataclass(frozen=True)
class ClockEngine:
    seed: int = 0
    threads: int = 1
    parameters: Parameters = field(default_factory=Parameters)

    def load(self) -> None:
        with _compiling:
            _load_kernels()

    def evaluate(self, instance: Instance, duties: tuple[Duty, ...]) -> Evaluation:
        return evaluate_duties(instance, duties)

    def solve(self, instance: Instance, budget: Budget, start: Sequence[Duty] | None, record: PlanRecord) -> None:
        with ThreadPoolExecutor(self.threads, "sirp-solve") as pool:
            try:
                Strategy(instance, record, budget, self.parameters, self.seed, pool, self.threads).run(start or ())
            finally:
                budget.abandoned.set()


@cache
def _load_kernels() -> None:
    """Each is called once, on a toy."""
    one = np.ones(1)
    roads = 1 - np.eye(2)
    fleet = Fleet(types=(VehicleType("truck", 1, 1.0),))
    sites = Sites(("site",), one, one, one, one)
    toy = Instance(
        Depot("depot"), sites, fleet, roads, Scenarios(np.ones((1, 1, 1)), one), travel_minutes=roads, steps=1
    )
    parameters = Parameters()
    annealer = Annealer(toy.inner, search_data(toy.inner, parameters), parameters.anneal, np.random.SeedSequence(0))
    annealer.adopt(Duty(1, 0.0, (DutyStop("depot", 0.0),)))
    load_flows()
