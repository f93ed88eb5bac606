"""Stochastic inventory routing with transshipment. These names are the public API; everything else is internal."""

from sirp_core.engines.api import evaluate, solve
from sirp_core.engines.rolling_horizon import solve_rolling
from sirp_core.formats import read_instance, read_plan, write_instance, write_plan
from sirp_core.model.instance import Instance
from sirp_core.model.parts import (
    Absence,
    Depot,
    Driver,
    Fleet,
    Order,
    Product,
    Scenarios,
    Sites,
    Transshipment,
    VehicleType,
    VisitRules,
)
from sirp_core.model.plan import (
    Costs,
    Duty,
    DutyStop,
    Evaluation,
    LostSale,
    Plan,
    Progress,
    Retain,
    Route,
    Stop,
    Transfer,
)
from sirp_core.model.validation import InvalidInputError

__all__ = [
    "Absence",
    "Costs",
    "Depot",
    "Driver",
    "Duty",
    "DutyStop",
    "Evaluation",
    "Fleet",
    "Instance",
    "InvalidInputError",
    "LostSale",
    "Order",
    "Plan",
    "Product",
    "Progress",
    "Retain",
    "Route",
    "Scenarios",
    "Sites",
    "Stop",
    "Transfer",
    "Transshipment",
    "VehicleType",
    "VisitRules",
    "evaluate",
    "read_instance",
    "read_plan",
    "solve",
    "solve_rolling",
    "write_instance",
    "write_plan",
]
