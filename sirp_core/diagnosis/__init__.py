"""Causes in a planner's words: why there is no plan, what looks wrong in the input, and why a site runs short."""

from sirp_core.diagnosis.oddities import warnings
from sirp_core.diagnosis.orders import UnmetOrder, drivable_orders, feasible_orders
from sirp_core.diagnosis.proofs import NO_NAMED_CAUSE, infeasibility
from sirp_core.diagnosis.service import explain_service
from sirp_core.diagnosis.shortages import shortage_reasons

__all__ = [
    "NO_NAMED_CAUSE",
    "UnmetOrder",
    "drivable_orders",
    "explain_service",
    "feasible_orders",
    "infeasibility",
    "shortage_reasons",
    "warnings",
]
