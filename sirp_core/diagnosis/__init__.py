"""Causes in a planner's words: why there is no plan, what looks wrong in the input, and why a site runs short."""

from sirp_core.diagnosis.oddities import instance_warnings
from sirp_core.diagnosis.proofs import NO_CAUSE_FOUND, UnmetOrder, infeasibility_cause, unmet_orders
from sirp_core.diagnosis.reach import Cause
from sirp_core.diagnosis.shortages import service_warnings, shortage_reasons

__all__ = [
    "NO_CAUSE_FOUND",
    "Cause",
    "UnmetOrder",
    "infeasibility_cause",
    "instance_warnings",
    "service_warnings",
    "shortage_reasons",
    "unmet_orders",
]
