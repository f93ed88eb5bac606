"""One anneal as the kernels see it."""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.compiling import kernel
from sirp_core.engines.periodic.search.moves.data import Goods, Roads
from sirp_core.engines.periodic.search.moves.labels import Tables
from sirp_core.engines.periodic.search.moves.state import Random, Stocks, Trips
from sirp_core.model.arrays import Flags, Floats, Ints, Records

STATUS = np.dtype(
    [
        ("penalty", float),
        ("best", float),
        ("current", float),
        ("shift_credit", float),  # the work that shifts have yet to get, of their share
        ("moves", np.int64),
        ("focus", np.int64),
    ]
)


class Course(NamedTuple):
    """All that one anneal reads, and keeps between calls."""

    roads: Roads
    goods: Goods
    trips: Trips
    stocks: Stocks
    saved_trips: Trips
    """The last solution that was accepted, like the next."""
    saved_stocks: Stocks
    tables: Tables
    status: Records
    """One `STATUS`."""
    best: Trips
    best_quantity: Floats
    focus: Ints
    """Moves start at one of the first `status.focus` of these sites."""
    most_trips: Ints
    """[period]: with this many, opening another is all but forbidden."""
    chosen: Ints
    """The nodes that a move takes out."""
    swept: Ints
    """The sites that adapt to a shift."""
    taken: Flags
    rng: Random


@kernel
def change_at_sites(course: Course) -> float:
    """In their cost, since the saved copy."""
    goods, stocks, change = course.goods, course.stocks, 0.0
    for i in stocks.changed[1 : stocks.changed[0] + 1]:
        change += stocks.cost[i] - course.saved_stocks.cost[i]
        change += missed(goods, course.trips.stop, i) - missed(goods, course.saved_trips.stop, i)
    return change


@kernel
def missed(goods: Goods, stops: Records, i: int) -> float:
    """The price of the visits that a site should have had, which counts with its first item."""
    site, price = goods.items[i].site, 0.0
    for t in range(len(stops) if i == 0 or goods.items[i - 1].site != site else 0):
        price += goods.visits[site, t].miss_price * (stops[t, site].slot < 0)
    return price
