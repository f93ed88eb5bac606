"""Which lanes to use. All are open, but only those that could save something are put to the programme."""

import numpy as np

from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.planning.dispatch.outlook import Worth
from sirp_core.planning.dispatch.position import Position
from sirp_core.planning.dispatch.programme import Programme

_LANES_AT_A_TIME = 4
"""Into each node, of those that would save most."""
_STOCKS_AT_A_TIME = 15
"""Call-outs are chosen for a few neighbours together, with so many products between them, so that the time grows only
as the network does."""


def best_flows(position: Position, worth: Worth, call_out: float) -> Floats:
    """[origin, destination, product]"""
    most = _most_moved(position, worth)
    programme, unused = Programme(position, worth), most > 0
    while (wanted := _best(np.where(unused, programme.gains(), 0.0))).any():
        programme.add_lanes(wanted, most)
        unused &= ~wanted
    flows = programme.flows()
    if not (call_out and flows.any()):
        return flows
    called = _call_outs(position, worth, call_out, flows.sum(axis=2) > 0)
    programme = Programme(position, worth)
    programme.add_lanes(called[..., None] & (most > 0), most)
    return programme.flows()


def _call_outs(position: Position, worth: Worth, charge: float, if_free: Flags) -> Flags:
    """[origin, destination]: the lanes that are worth their charge. `if_free` are those that would be used without."""
    called = np.zeros_like(if_free)
    sent, received = np.zeros((2, *position.held.shape))
    waiting, distance = if_free.sum(axis=0) > 0, position.lane_cost.min(axis=2)
    size = int(np.clip(_STOCKS_AT_A_TIME // len(position.whole), 2, _STOCKS_AT_A_TIME // 2))
    while waiting.any():
        now = position.after(sent, received)
        neediest = np.where(waiting, (now.short * now.shortage_price).sum(axis=1), -1.0).argmax()
        group = np.flatnonzero(waiting)
        group = group[np.lexsort((distance[neediest, group], group != neediest))[:size]]
        waiting[group] = False

        lanes = np.zeros_like(if_free)
        lanes[:, group] = if_free[:, group] | _likely_lenders(now, group, charge)
        lanes[0, group] = True
        nodes = np.flatnonzero(lanes.any(axis=0) | lanes.any(axis=1))
        part, part_worth = now.among(nodes), Worth(worth.size[:, nodes], worth.value[:, nodes])
        most = _most_moved(part, part_worth) * lanes[np.ix_(nodes, nodes)][..., None]
        if most.any():
            programme = Programme(part, part_worth)
            programme.add_lanes(most > 0, most)
            programme.choose_call_outs(charge, most)
            flows = programme.flows()
            called[np.ix_(nodes, nodes)] |= flows.any(axis=2)
            sent[nodes] += flows.sum(axis=1)
            received[nodes] += flows.sum(axis=0)
    return called


def _likely_lenders(position: Position, sites: Ints, charge: float) -> Flags:
    """[origin, one of `sites`]: one lender for all that a site lacks may beat several nearer ones."""
    margin = (position.shortage_price[sites] - position.lane_cost[:, sites]).clip(min=0)
    saved = (margin * np.minimum(position.closing[:, None], position.short[sites])).sum(axis=2)
    return _best(saved - charge)


def _most_moved(position: Position, worth: Worth) -> Floats:
    """[origin, destination, product]: finite, and 0 where there is no lane."""
    can_take = worth.size.sum(axis=0) + position.demand
    most = np.minimum((position.held + position.overflow)[:, None], can_take)
    # An unlimited depot has no use for stock, and to send it back only to save holding is to deliver it twice.
    unlimited = np.isinf(position.held[0])
    most[:, 0, unlimited] = position.overflow[:, unlimited] * (position.refusal_price > 0)
    return np.where(np.isfinite(position.lane_cost), most, 0.0)


def _best(gain: Floats) -> Flags:
    """[origin, destination, ...]: the few lanes into each node that gain most, of those that gain anything."""
    chosen = np.zeros(gain.shape, dtype=bool)
    best = np.argpartition(-gain, min(_LANES_AT_A_TIME, len(gain)) - 1, axis=0)[:_LANES_AT_A_TIME]
    np.put_along_axis(chosen, best, True, axis=0)
    return chosen & (gain > 0)
