"""Scenarios in which all demand is known."""

import numpy as np

from sirp_core.model.arrays import Floats
from sirp_core.model.instance import Scenarios


def certain(demand: Floats) -> Scenarios:
    return Scenarios(demand[None], np.ones(1))
