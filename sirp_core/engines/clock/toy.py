"""The engine's kernels in parts that are compiled apart. Each part calls its kernels once, on a toy."""

import numpy as np

from sirp_core.engines.clock.flows import load_flows
from sirp_core.engines.clock.parameters import Parameters
from sirp_core.engines.clock.search.annealer import Annealer
from sirp_core.engines.clock.search.preparing import search_data
from sirp_core.engines.loader import Part
from sirp_core.model.instance import Instance
from sirp_core.model.parts import Depot, Fleet, Scenarios, Sites, VehicleType
from sirp_core.model.plan import Duty, DutyStop


def parts(sites: int) -> list[Part]:
    """For any number of sites, the slowest to compile first."""
    return [search, load_flows]


def search() -> None:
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
