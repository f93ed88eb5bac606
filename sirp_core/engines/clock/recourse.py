"""What duties cost under their best recourse."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sirp_core.checker import check
from sirp_core.checker.stock_rules import STOCK_RULES
from sirp_core.engines.budget import Budget
from sirp_core.engines.clock.call_outs import with_call_outs
from sirp_core.engines.clock.flows import Flow, solve_flow
from sirp_core.engines.clock.network import Network, carrier_periods, network_of, quantity_unit
from sirp_core.engines.numerics import EPSILON, LP_TOLERANCE
from sirp_core.model.arrays import Floats
from sirp_core.model.duties import Stops
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Duty, Evaluation, LostSale, Plan, Retain, Transfer

_DIGITS = 10
"""Of a quantity, after those of a typical one."""
_WORK_A_STOP, _WORK_A_CELL = 2e-5, 1.5e-7


def evaluate_duties(instance: Instance, duties: Sequence[Duty], budget: Budget | None = None) -> Evaluation:
    """The checker's verdict. The inner instance has all that the duties name. The work is added to any `budget`."""
    budget = budget or Budget(np.inf)
    stops = Stops.of(instance, duties)
    budget.work += _WORK_A_STOP * len(stops.node) + _WORK_A_CELL * instance.demand.size
    plan = Plan("feasible", duties=tuple(duties))
    pays_to_lose = (instance.refill_cost > instance.sites.shortage_cost).any()
    if instance.retain_cost is None and not len(carrier_periods(instance)) and not pays_to_lose:
        plan = replace(plan, lost_sales=_lost_sales(instance, _unserved(stops)))
    else:
        network = network_of(stops)
        flows = _best_flows(network, network.brought(stops.quantity / network.unit))
        budget.work += sum(flow.work for flow in flows)
        plan = replace(
            plan,
            transshipments=_transfers(network, flows),
            lost_sales=_lost_sales(instance, _lost_late(network, flows)),
            retains=_retains(network, stops, flows),
        )
    # What no recourse mends is left out of the plan, so that the checker names it.
    verdict = check(instance, plan)
    return Evaluation.of(verdict.notices) if any(fault.kind in STOCK_RULES for fault in verdict.notices) else verdict


def _unserved(stops: Stops) -> Floats:
    """[scenario, site, step, product]: the demand that finds the tank empty, where sales may be lost."""
    instance = stops.instance
    change = stops.by_step(stops.delivers)[instance.site_nodes] - instance.demand
    balance = (instance.sites.stock - instance.reserve)[:, None] + change.cumsum(axis=2)
    so_far = np.maximum.accumulate(np.maximum(-balance, 0.0), axis=2)
    return np.diff(so_far, axis=2, prepend=0.0) * np.isfinite(instance.sites.shortage_cost)[:, None]


def _best_flows(network: Network, brought: Floats) -> list[Flow]:
    scenarios = range(len(network.supply))
    terms = network.instance.transshipment
    if terms and terms.fixed_cost and len(network.layers):
        return [with_call_outs(network, scenario, brought) for scenario in scenarios]
    return [solve_flow(network, scenario, brought, network.lane_cost, network.breach_price) for scenario in scenarios]


def _lost_late(network: Network, flows: Sequence[Flow]) -> Floats:
    """[scenario, site, step, product]: what a stretch loses is its last demand."""
    demand = network.instance.demand
    lost = network.unit * np.array([np.r_[flow.along[network.lost_arcs], 0.0] for flow in flows])
    by_step = np.zeros(demand.shape)
    for step in reversed(range(demand.shape[2])):
        stretch = network.lost_at[:, step]
        by_step[:, :, step] = np.minimum(lost[:, stretch], demand[:, :, step])
        lost[:, stretch] -= by_step[:, :, step]
    return by_step


def _rounded(instance: Instance, quantities: Floats) -> list[float]:
    return np.round(quantities, _DIGITS - int(np.floor(np.log10(quantity_unit(instance))))).tolist()


def _lost_sales(instance: Instance, lost: Floats) -> tuple[LostSale, ...]:
    where = lost > EPSILON * quantity_unit(instance)
    steps = instance.steps_per_period
    return tuple(
        LostSale(s + 1, t // steps + 1, instance.sites.ids[i], quantity, instance.product_ids[p], t % steps + 1)
        for (s, i, t, p), quantity in zip(np.argwhere(where).tolist(), _rounded(instance, lost[where]), strict=True)
    )


def _retains(network: Network, stops: Stops, flows: Sequence[Flow]) -> tuple[Retain, ...]:
    instance = network.instance
    ids = instance.node_ids
    stop, product = network.retained
    period, step = np.divmod(stops.step[stop], instance.steps_per_period)
    places = np.c_[period + 1, stops.node[stop], product, step + 1, stops.source[stop]].tolist()
    retained = np.array([flow.along[network.retain_arcs] for flow in flows])
    where = retained > EPSILON
    found = []
    amounts = _rounded(instance, network.unit * retained[where])
    for (s, arc), quantity in zip(np.argwhere(where).tolist(), amounts, strict=True):
        day, node, p, within, depot = places[arc]
        found.append(Retain(s + 1, day, ids[node], quantity, instance.product_ids[p], within, ids[depot]))
    return tuple(found)


def _transfers(network: Network, flows: Sequence[Flow]) -> tuple[Transfer, ...]:
    instance = network.instance
    ids = instance.node_ids
    layers = network.layers.tolist()
    found = []
    for s, flow in enumerate(flows, start=1):
        moves = zip(flow.lanes.tolist(), _rounded(instance, network.unit * flow.moved), strict=True)
        for (layer, origin, destination), quantity in sorted(moves):
            period, p = layers[layer]
            if quantity > LP_TOLERANCE * network.unit:
                found.append(Transfer(s, period + 1, ids[origin], ids[destination], quantity, instance.product_ids[p]))
    return tuple(found)
