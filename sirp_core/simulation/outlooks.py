"""Scenarios in which some demand, or all of it, is known."""

import numpy as np

from sirp_core.arrays import Floats
from sirp_core.instance import Scenarios


def certain(demand: Floats) -> Scenarios:
    return Scenarios(demand[None], np.ones(1))


def after_demand(demand: Floats, later: Scenarios) -> Scenarios:
    """A period whose `demand` [site, product] is known, followed by `later`."""
    known = np.broadcast_to(demand[:, None], (len(later), len(demand), 1, *demand.shape[1:]))
    return Scenarios(np.concatenate([known, later.demand], axis=2), later.probability)
