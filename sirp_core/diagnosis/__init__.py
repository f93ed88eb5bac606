"""Causes in a planner's words: why there is no plan, what looks wrong in the input, and why a site runs short."""

from schemas.notices import texts  # FORWARD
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

# FORWARD: all that follows
NO_NAMED_CAUSE = str(NO_CAUSE_FOUND)


def warnings(instance):
    return texts(instance_warnings(instance))


def infeasibility(instance):
    return (cause := infeasibility_cause(instance)) and str(cause)


def explain_service(instance, routes, evaluation):
    return texts(service_warnings(instance, routes, evaluation))


def _cut(name, instance):
    from importlib import import_module

    rest, unmet = getattr(import_module("sirp_core.planning.order_cuts"), name)(instance.inner)
    return instance if not unmet else rest if instance.products else rest.declared, unmet


def feasible_orders(instance):
    return _cut("feasible_orders", instance)


def drivable_orders(instance):
    return _cut("drivable_orders", instance)
