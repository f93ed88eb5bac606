"""The recourse where each lane used is charged a call-out. Once the lanes to call are chosen, it is a flow again.

Small networks choose them by an integer programme. Others spread the charge over a large load to find candidates, and
call those that then save more than they cost. Either way the cost is that of the transfers returned.
"""

from dataclasses import replace

import numpy as np

from sirp_core.engines.budget import Budget
from sirp_core.engines.clock.flows import NO_LANES, Flow, solve_flow
from sirp_core.engines.clock.network import Network
from sirp_core.engines.clock.programme import Programme
from sirp_core.engines.numerics import BREACH_TOLERANCE, LP_TOLERANCE, NO_INDEX
from sirp_core.model.arrays import Flags, Floats, Ints

_MOST_EXACT_LANES = (200, 2_000)
"""In one scenario, and in all."""
_MIP_SECONDS = 60
_LEAST_LOAD = 0.01


def spread_lane_cost(network: Network) -> Floats:
    """With a call-out's charge for each unit, if the lane carries a period's demand at its site."""
    instance = network.instance
    if not (len(network.layers) and instance.transshipment and instance.transshipment.fixed_cost):
        return network.lane_cost
    daily = instance.scenarios.mean.sum(axis=(1, 2)) / instance.periods / network.unit
    load = instance.by_node(daily, [0.0] * len(instance.all_depots))
    by_lane = np.tile(load, (len(load), 1))
    by_lane[:, instance.depot_nodes] = load[:, None]
    return network.lane_cost + instance.transshipment.fixed_cost / np.maximum(by_lane, _LEAST_LOAD)


def with_call_outs(network: Network, scenario: int, brought: Floats) -> Flow:
    assert network.instance.transshipment
    call_out = network.instance.transshipment.fixed_cost

    def along(lanes: Ints) -> Flow:
        return solve_flow(network, scenario, brought, network.lane_cost, network.breach_price, lanes)

    def prices(lanes: Ints) -> Floats:
        return network.lane_cost[lanes[:, 1], lanes[:, 2]]

    def rank(flow: Flow) -> tuple[bool, float]:
        called = _calls(network, flow.lanes[flow.moved > LP_TOLERANCE]).max(initial=-1) + 1
        cost = network.cost @ flow.along + prices(flow.lanes) @ flow.moved + call_out * called
        breached = bool(flow.breach.sum() > BREACH_TOLERANCE)
        return breached, float(flow.breach.sum() if breached else cost)

    spread = spread_lane_cost(network)
    candidates = solve_flow(network, scenario, brought, spread, network.breach_price + 2 * call_out / _LEAST_LOAD)
    unaided = along(NO_LANES)
    tails, heads = network.ends(candidates.lanes)
    gain = (unaided.value[heads] - unaided.value[tails] - prices(candidates.lanes)) * candidates.moved
    calls = _calls(network, candidates.lanes)
    options = [unaided, along(candidates.lanes[(np.bincount(calls, gain) > call_out)[calls]]), along(candidates.lanes)]
    lanes = min(options, key=rank).lanes
    options.append(along(lanes[_is_first_call(network, lanes)]))
    sizes = network.lane_count * np.array([1, len(network.supply)])
    if (sizes <= _MOST_EXACT_LANES).all():
        options.append(along(_best_lanes(network, scenario, brought, call_out)))
    return replace(min(options, key=rank), work=sum(flow.work for flow in (candidates, *options)))


def _calls(network: Network, lanes: Ints) -> Ints:
    """[lane]: a number from 0, which is the same for all products of one period, origin and destination."""
    return np.unique(np.c_[network.layers[lanes[:, 0], 0], lanes[:, 1:]], axis=0, return_inverse=True)[1].ravel()


def _is_first_call(network: Network, lanes: Ints) -> Flags:
    """[lane]: no earlier period has one to its destination. One larger load may do for several calls."""
    period = network.layers[lanes[:, 0], 0]
    first = np.full(len(network.instance.node_ids), network.instance.periods)
    np.minimum.at(first, lanes[:, 2], period)
    return period == first[lanes[:, 2]]


def _best_lanes(network: Network, scenario: int, brought: Floats, call_out: float) -> Ints:
    programme = Programme()
    lanes = network.every_lane()
    supply = (network.supply[scenario] + brought)[1:]
    balance = np.r_[NO_INDEX, programme.rows(supply, supply)]
    along = programme.columns(0.0, network.capacity[scenario], network.cost / call_out)
    moved = programme.columns(0.0, np.inf, network.lane_cost[lanes[:, 1], lanes[:, 2]] / call_out)
    for columns, (tails, heads) in ((along, (network.tail, network.head)), (moved, network.ends(lanes))):
        programme.put(balance[tails], columns, 1.0)
        programme.put(balance[heads], columns, -1.0)
    calls = _calls(network, lanes)
    called = programme.columns(0.0, np.ones(calls.max(initial=-1) + 1), 1.0)
    most = np.abs(supply).sum() + network.instance.sites.capacity.sum() / network.unit
    programme.rows(-np.inf, 0.0, (moved, 1.0), (called[calls], -most))
    x = programme.solve_whole(called, Budget(_MIP_SECONDS))
    return NO_LANES if x is None else lanes[x[called[calls]] > 0.5]
