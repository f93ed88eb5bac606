"""The problem as the compiled search reads it.

A site that allows several stops a period has a *node* for each, of which the first has the site's own number. A *slot*
is a place for one trip of one vehicle. A *load* is the room that quantities take, of all products together.
"""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.intrinsics import Bundles
from sirp_core.model.arrays import Flags, Floats, Ints, Record, Records

NODE = np.dtype(
    [
        ("site", np.int64),
        ("next_stop", np.int64),  # the site's next node, or NO_INDEX
        ("first_item", np.int64),
        ("end_item", np.int64),
        ("service_minutes", float),
        ("capacity", float),  # as a load
        ("lot_load", float),  # its loads are multiples of this; 0 if they need not be
        ("holding", float),  # of a unit of load in its usual mix of products
    ]
)
VISIT = np.dtype(
    [
        ("stops", np.int64),  # the most; 0 if closed
        ("least", float),  # load of all its stops, orders included
        ("least_stop", float),
        ("most", float),
        ("stop_cost", float),
        ("miss_cost", float),
        ("load_price", float),  # `delivery_price` for the usual mix
        ("deviation", float),
        ("ordered", bool),
    ],
    align=True,
)
ITEM = np.dtype(
    [("site", np.int64), ("product", np.int64), ("size", float), ("opening", float), ("holding", float), ("mix", float)]
)
"""`mix` is the item's share of its site's usual load."""
TERMS = np.dtype(
    [
        ("ceiling", float),  # the most that it holds after a delivery
        ("least", float),
        ("most", float),
        ("deviation", float),  # of the demand so far
        ("delivery_price", float),  # negative: a unit that leaves the depot stops costing there
        ("shortage_price", float),  # of a unit that no near lender has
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


class SearchData(NamedTuple):
    parameters: Record
    """The fields of `MoveParameters`."""
    periods: int
    cost: Floats
    cost_into: Floats
    """`cost` transposed, so that both directions are read along a row."""
    timed: bool
    minutes: Floats
    windows: Floats
    """[node, period, window, (open, close)]"""
    admits: Flags
    """[node, type]"""
    neighbours: Ints
    """[node, rank], beginning with itself."""
    nodes: Records
    types: Records
    compartments: Floats
    slots: Records
    """In order of type, vehicle and time."""
    usable: Flags
    """[period, slot]"""
    restricted: bool
    """Something besides its load can rule a trip out."""
    visits: Records
    """[site, period]"""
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
    """[item, rank]: the items that it may borrow from, cheapest first, padded with NO_INDEX."""
    loan_price: Floats
    lot: float
    prohibitive: float
    """The price of a unit that cannot be had or has no room."""
