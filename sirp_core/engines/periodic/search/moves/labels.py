"""The tables of the dynamic programme that plans one site, and the stock of its labels.

A *label* is one way of serving the site up to a period: its cost, and each item's stock in every scenario. Labels are
compared, and vehicles filled, by *load*: the room that all the site's products take together.
"""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.compiling import kernel
from sirp_core.engines.periodic.problem.balance import serve
from sirp_core.engines.periodic.search.moves.bundles import Bundles, total, zeros
from sirp_core.engines.periodic.search.moves.data import Goods, Roads
from sirp_core.engines.periodic.search.moves.state import SLACK, Stocks
from sirp_core.engines.periodic.search.moves.trips import NOWHERE
from sirp_core.model.arrays import Flags, Floats, Ints, Records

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
    held: Bundles
    """[period parity, part, label, scenario], like the next."""
    owed: Bundles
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
    outlook: Records
    """[part, period]: means. The `need` is the demand, and what the site lends."""
    spare: Bundles
    """[part, lender's rank, period, scenario]"""
    within: Bundles
    """[lender's rank, scenario]: what it and the nearer ones can spare."""
    savings: Floats
    """[lender's rank]: by how much a unit from it is cheaper than one from the next."""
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
        held=zeros(2, parts, _LABELS, scenarios),
        owed=zeros(2, parts, _LABELS, scenarios),
        live=np.zeros(_LABELS, np.int64),
        offers=np.zeros((periods, OFFERS + SPLIT_OFFERS), _OFFER),
        levels=np.zeros((LEVELS, parts)),
        parents=np.zeros(_LIVE, _PARENT),
        fills=np.zeros((_LIVE, LEVELS), _FILL),
        wanted=np.zeros((_LIVE, LEVELS, parts)),
        outlook=np.zeros((parts, periods), _OUTLOOK),
        spare=zeros(parts, ranks, periods, scenarios),
        within=zeros(ranks, scenarios),
        savings=np.zeros(ranks),
        bias=bias,
        lends_ahead=np.zeros(len(roads.nodes), bool),
    )


@kernel
def advance(goods: Goods, stocks: Stocks, tables: Tables, i: int, part: int, t: int, count: int) -> None:
    """Serve the period's demand for item `i` from each label's stock, and charge what that costs."""
    lent, demand, probability = stocks.lent[i, t], goods.demand[i, t], goods.probability
    terms, holding, size = goods.terms[i, t], goods.items[i].holding, goods.items[i].size
    ceiling, far_price, overflow_price = terms.ceiling, terms.far_price, terms.overflow_price
    held, now_held = tables.held[t & 1, part], tables.held[~t & 1, part]
    owed, now_owed = tables.owed[t & 1, part], tables.owed[~t & 1, part]
    ranks, within, savings = _rank_lenders(goods, tables, i, part, t), tables.within, tables.savings
    for number in range(count):
        label, own = tables.labels[t + 1, number], tables.parts[t + 1, number, part]
        parent, quantity, stock, charges = np.uint32(label.parent), own.quantity, 0.0, 0.0
        for s in range(len(demand)):
            left, over, short = serve(held[parent, s] + quantity - lent[s], ceiling, demand[s])
            debt, charge = owed[parent, s], overflow_price * over + far_price * short
            for m in range(ranks):
                charge -= savings[m] * np.minimum(short, np.maximum(within[m, s] - debt, 0.0))
            now_held[number, s], now_owed[number, s] = left, debt + short
            stock, charges = stock + probability[s] * left, charges + probability[s] * charge
        mean = total(stock)
        label.cost += holding * mean + total(charges)
        label.mean = size * mean + (label.mean if part else 0.0)
        own.mean, own.shipped = mean, tables.parts[t, parent, part].shipped + quantity


@kernel
def _rank_lenders(goods: Goods, tables: Tables, i: int, part: int, t: int) -> int:
    """Fill in `within` and `savings`. Returns how many lenders are cheaper than the `far_price`."""
    _, ranks, periods, scenarios = tables.spare.shape
    for m in range(ranks):
        saving, lender = goods.terms[i, t].far_price - goods.loan_price[i, m], goods.lenders[i, m]
        if lender < 0 or saving <= 0:
            return m
        tables.savings[m] = saving + goods.items[lender].holding * (periods - t)
        if m:
            tables.savings[m - 1] -= tables.savings[m]
        for s in range(scenarios):
            tables.within[m, s] = tables.spare[part, m, t, s] + (tables.within[m - 1, s] if m else 0.0)
    return ranks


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
