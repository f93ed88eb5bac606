"""The problem as the compiled search reads it.

A site that allows several stops a period has a *node* for each. Its first has the site's own number.
"""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.periodic.search.moves.bundles import Bundles
from sirp_core.model.arrays import Flags, Floats, Ints, Records

NO_ROAD = 1e9

NODE = np.dtype(
    [
        ("site", np.int64),
        ("next_stop", np.int64),  # the site's next node; 0 for none
        ("first_item", np.int64),
        ("end_item", np.int64),
        ("service_minutes", float),
        ("size", float),  # of all that the site can hold
        ("grain", float),  # its loads are multiples of this; 0 if they need not be
        ("holding", float),  # of a unit of load in its usual mix of products
    ]
)
VISIT = np.dtype(
    [
        ("stops", np.int64),  # the most; 0 if closed
        ("least", float),  # load of all its stops, orders included
        ("least_stop", float),
        ("most", float),
        ("miss_price", float),
        ("load_price", float),  # `delivery_price` for the usual mix
        ("spread", float),
        ("ordered", bool),
    ],
    align=True,
)
ITEM = np.dtype(
    [("site", np.int64), ("product", np.int64), ("size", float), ("opening", float), ("holding", float), ("mix", float)]
)
TERMS = np.dtype(
    [
        ("ceiling", float),
        ("least", float),
        ("most", float),
        ("spread", float),  # the standard deviation of the demand so far
        ("delivery_price", float),  # negative: a unit that leaves the depot stops costing there
        ("far_price", float),  # of a unit that no near lender has
        ("overflow_price", float),
    ]
)
SLOT = np.dtype(
    [
        ("type", np.int64),
        ("first", np.int64),  # its vehicle has the slots from this one to before `end`
        ("end", np.int64),
        ("capacity", float),
        ("fixed_cost", float),
        ("cost_factor", float),
    ]
)


class Roads(NamedTuple):
    """A *slot* is a place for one trip of one vehicle. Slots are in order of type, vehicle and time."""

    cost: Floats
    cost_into: Floats
    """`cost` transposed, so that both directions are read along a row."""
    minutes: Floats
    """Empty when time limits nothing."""
    windows: Floats
    """[node, period, window, (open, close)]"""
    admits: Flags
    """[node, type]"""
    neighbours: Ints
    """[node, rank], beginning with itself."""
    nodes: Records
    items: Records
    types: Records
    compartments: Floats
    slots: Records
    usable: Flags
    """[period, slot]"""
    restricted: bool
    """Something besides its load can rule a trip out."""


class Goods(NamedTuple):
    visits: Records
    """[site's node, period]"""
    items: Records
    terms: Records
    """[item, period]"""
    demand: Bundles
    """[item, period, scenario]"""
    probability: Bundles
    uncertain: bool
    """There is more than one scenario."""
    depot_total: Floats
    """[product, period], as a load; empty if nothing can run out."""
    lenders: Ints
    """[item, rank]: items, cheapest first; -1 for none."""
    loan_price: Floats
    lot: float
    prohibitive: float
    """The price of a unit that cannot be had or has no room."""
