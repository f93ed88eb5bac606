"""The tables of the dynamic programme that plans one site, and the stock of its labels.

A *label* is one way of serving the site up to a period: its cost, and each item's stock in every scenario. Labels are
compared, and vehicles filled, by *load*: the room that all the site's products take together.
"""

from typing import NamedTuple

import numpy as np

from sirp_core.arrays import Flags, Floats, Ints, Records
from sirp_core.solver.compiling import kernel
from sirp_core.solver.search.moves.data import Goods, Roads
from sirp_core.solver.search.moves.state import SLACK
from sirp_core.solver.search.moves.trips import NOWHERE

OFFERS = 4
SPLIT_OFFERS = 2
LEVELS = 12
_LIVE = 16
_LABELS = _LIVE * (OFFERS + SPLIT_OFFERS + 1) + LEVELS

_LABEL = np.dtype(
    [
        ("cost", float),
        ("mean", float),  # of its stock, as a load
        ("load", float),  # of its visit
        ("moved", float),  # the part of that which the visit before brings
        ("top_up", float),  # how much more its last visit could have left,
        ("top_up_price", float),  # and at what a unit
        ("parent", np.int32),
        ("offer", np.int32),  # -1 without a visit
    ]
)
_PART = np.dtype([("mean", float), ("shipped", float), ("quantity", float)])
_OFFER = np.dtype(
    [("detour", float), ("room", float)] + [(name, np.int64) for name in ("slot", "position", "window", "stops")]
)
_OUTLOOK = np.dtype([("need", float), ("lent", float), ("in_depot", float)])
_PARENT = np.dtype([("space", float), ("in_depot", float)])
_FILL = np.dtype([("load", float), ("overdraft", float)])
_BIAS = np.dtype([("detour", float), ("new_trip", float), ("load", float)])


class Tables(NamedTuple):
    """Scratch space. A *part* is one of the site's items."""

    labels: Records
    """[period + 1, label]"""
    parts: Records
    """[period + 1, label, part]"""
    held: Floats
    """[period parity, part, label, scenario], like the next."""
    owed: Floats
    live: Ints
    offers: Records
    """[period, offer]: places in trips."""
    levels: Floats
    """[level, part]: mean stocks to deliver up to. The first is full."""
    parents: Records
    """[live label]: the load that fills the site, and that the depot has."""
    fills: Records
    """[live label, level]"""
    wanted: Floats
    """[live label, level, part]"""
    need: Floats
    """[part, period, scenario]: demand, and what the site lends."""
    outlook: Records
    """[part, period]: means."""
    spare: Floats
    """[part, lender's rank, period, scenario]"""
    work: Floats
    bias: Records
    """[period]: what is added to every detour; the share of a new trip's cost that its first site is charged; the
    share of a load price that holds. They push sites off a day, or on to one, together."""
    lends_ahead: Flags


def empty_tables(roads: Roads, goods: Goods) -> Tables:
    _, periods, scenarios = goods.demand.shape
    ranks, parts = goods.lenders.shape[1], int((roads.nodes["end_item"] - roads.nodes["first_item"]).max())
    bias = np.zeros(periods, _BIAS)
    bias["new_trip"] = 1.0
    return Tables(
        labels=np.zeros((periods + 1, _LABELS), _LABEL),
        parts=np.zeros((periods + 1, _LABELS, parts), _PART),
        held=np.zeros((2, parts, _LABELS, scenarios)),
        owed=np.zeros((2, parts, _LABELS, scenarios)),
        live=np.zeros(_LABELS, np.int64),
        offers=np.zeros((periods, OFFERS + SPLIT_OFFERS), _OFFER),
        levels=np.zeros((LEVELS, parts)),
        parents=np.zeros(_LIVE, _PARENT),
        fills=np.zeros((_LIVE, LEVELS), _FILL),
        wanted=np.zeros((_LIVE, LEVELS, parts)),
        need=np.zeros((parts, periods, scenarios)),
        outlook=np.zeros((parts, periods), _OUTLOOK),
        spare=np.zeros((parts, ranks, periods, scenarios)),
        work=np.zeros((ranks + 2, scenarios)),
        bias=bias,
        lends_ahead=np.zeros(len(roads.nodes), bool),
    )


@kernel
def advance(goods: Goods, tables: Tables, i: int, part: int, t: int, count: int) -> None:
    """Serve the period's demand for item `i` from each label's stock, and charge what that costs."""
    _, ranks, periods, scenarios = tables.spare.shape
    need, demand, probability, short = (
        tables.need[part, t],
        goods.demand[i, t],
        goods.probability,
        tables.work[ranks + 1],
    )
    terms, holding, size = goods.terms[i, t], goods.items[i].holding, goods.items[i].size
    ceiling, far_price, overflow_price, depth = terms.ceiling, terms.far_price, terms.overflow_price, tables.work
    for m in range(ranks):
        for s in range(scenarios):
            depth[m, s] = tables.spare[part, m, t, s] + (depth[m - 1, s] if m else 0.0)
    for number in range(count):
        label, own = tables.labels[t + 1, number], tables.parts[t + 1, number, part]
        before, after, quantity = (
            tables.held[t % 2, part, label.parent],
            tables.held[1 - t % 2, part, number],
            own.quantity,
        )
        mean, missing, spilt = 0.0, 0.0, 0.0
        for s in range(scenarios):
            left = before[s] + quantity - need[s]
            over = max(left + demand[s] - ceiling, 0.0)
            after[s], short[s] = max(left - over, 0.0), max(over - left, 0.0)
            mean += probability[s] * max(left - over, 0.0)
            missing += probability[s] * max(over - left, 0.0)
            spilt += probability[s] * over
        cost = holding * mean + overflow_price * spilt + far_price * missing
        if ranks:
            owed, covered = tables.owed[t % 2, part, label.parent], 0.0
            for m in range(ranks):
                saving, lender = far_price - goods.loan_price[i, m], goods.lenders[i, m]
                if missing - covered <= SLACK or lender < 0 or saving <= 0:
                    break
                within = 0.0
                for s in range(scenarios):
                    within += probability[s] * min(short[s], max(depth[m, s] - owed[s], 0.0))
                cost -= (saving + goods.items[lender].holding * (periods - t)) * (within - covered)
                covered = within
            now_owed = tables.owed[1 - t % 2, part, number]
            for s in range(scenarios):
                now_owed[s] = owed[s] + short[s]
        label.cost += cost
        label.mean = size * mean + (label.mean if part else 0.0)
        own.mean, own.shipped = mean, tables.parts[t, label.parent, part].shipped + quantity


@kernel
def prune(labels: Records, order: Ints, count: int, carry: float, spread: float) -> int:
    """Keep a label only if none with more stock is cheaper even after paying `carry` for the difference."""
    for label in range(count):
        position = label
        while position and labels[order[position - 1]].mean < labels[label].mean:
            order[position] = order[position - 1]
            position -= 1
        order[position] = label
    grain = SLACK + 0.15 * spread
    live, best, edge = 0, NOWHERE, NOWHERE
    for label in order[:count]:
        mean = labels[label].mean
        worth = labels[label].cost + carry * mean
        if worth < best - 1e-9:
            if mean < edge - grain and live < _LIVE:
                live, edge = live + 1, mean
            elif labels[label].cost >= labels[order[live - 1]].cost:
                continue
            order[live - 1], best = label, worth
    return live
