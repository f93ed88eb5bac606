"""Stochastic inventory routing with transshipment. These names are the public API; everything else is internal."""

from sirp_core.errors import InvalidInputError
from sirp_core.evaluation import evaluate
from sirp_core.focus import solve_rolling
from sirp_core.formats import read_instance, read_plan, write_instance, write_plan
from sirp_core.instance import Depot, Fleet, Instance, Product, Scenarios, Sites, Transshipment, VehicleType, VisitRules
from sirp_core.plan import Costs, Evaluation, LostSale, Plan, Progress, Retain, Route, Stop, Transfer
from sirp_core.solving import solve

__all__ = [
    "Costs",
    "Depot",
    "Evaluation",
    "Fleet",
    "Instance",
    "InvalidInputError",
    "LostSale",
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
