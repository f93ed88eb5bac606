"""The instance as the compiled search reads it.

Quantities are *loads*: the room that they take on a vehicle. Prices are by the load, and times are minutes after the
first midnight. Where an instance has no drivers, each vehicle has one of its own, who works once in each shift.
"""

from typing import NamedTuple

import numpy as np

from sirp_core.model.arrays import Flags, Floats, Ints, Record, Records


def record_type(whole: str = "", real: str = "", flags: str = "") -> np.dtype:
    """From the names of its fields of each kind."""
    kinds = ((whole, np.int64), (real, float), (flags, bool))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


NODE = record_type(
    whole="first_order end_order max_stops",
    real="service_minutes minutes_per_load round_trip cycle",
    flags="overnight has_calendar only_orders",
)
"""`round_trip` is the cost of serving it alone, and `cycle` the usual minutes between two visits."""

ITEM = record_type(
    whole="account",
    real="opening capacity least daily holding refill purchase worth unit_value "
    "shortage_price early_price overflow_price need_margin room_margin",
    flags="stocked",
)
"""A product at a node. Stock is counted from the reserve up, and a price is INFINITE where a rule forbids the thing.

At a depot, `purchase` is its price, and `account` numbers its stock, if that can run out. At a site:

- `worth` is what a load that stays there to the end saves, before holding it, and `unit_value` what bringing one costs;
- `shortage_price` is the cheaper of a lost sale and a transshipment, and `early_price` holds before the first of those;
- the margins are the standard deviations by which a delivery covers the demand, and stays below the capacity.
"""

VISIT = record_type(whole="first_window", real="least miss_cost")
"""A node in a period. `miss_cost` is INFINITE for a pinned visit."""
SPAN = record_type(real="opens closes")
ORDER = record_type(whole="product", real="opens closes least most")
SHIFT = record_type(real="opens last_start closes")
COMPARTMENTS = record_type(whole="members", real="size")
"""A set of a vehicle's compartments, with a bit for each."""

VEHICLE = record_type(
    whole="type home max_trips first_set end_set first_absence end_absence",
    real="capacity fixed_cost cost_factor cost_per_minute reload_minutes longest",
    flags="keeps_load",
)
DRIVER = record_type(
    whole="first_shift end_shift",
    real="rest_minutes cost_per_minute max_driving break_after break_minutes overnight_minutes overnight_cost",
    flags="once_a_shift",
)
"""`overnight_minutes` is NEVER for one who sleeps at home."""
CREW = record_type(whole="vehicle driver")


class SearchData(NamedTuple):
    parameters: Record
    """The fields of `MoveParameters`."""
    sites: int
    """They are the nodes from 1 to this."""
    products: int
    periods: int
    steps: int
    """In the whole horizon."""
    steps_a_period: int
    step_minutes: float
    first_transfer: int
    """The step of the first transshipments."""
    now: float
    horizon: float
    capacity_at_close: bool
    pumping: bool
    """Some stop takes longer for a larger load."""
    scarce: bool
    """Some depot can run out."""
    full_range: bool
    """Every depot that loads has every product, at one price."""
    tolerance: float
    """A load that counts as none."""
    largest_load: float
    stop_cost: float
    """What a stop typically costs: the scale of temperatures and of small charges."""
    prohibitive: float
    """The price of an overloaded vehicle or an overdrawn depot."""
    cost: Floats
    minutes: Floats
    admits: Flags
    """[node, type]"""
    neighbours: Ints
    """[node, rank]: sites, the nearest first. A site is its own first."""
    depots: Ints
    """The nodes that load."""
    nodes: Records
    items: Records
    """[node, product]"""
    visits: Records
    """[node, period]"""
    windows: Records
    """By node and in order. Each node's end with one that opens NEVER."""
    orders: Records
    lots: Floats
    """[product], 0 if there are none."""
    sold: Floats
    """[site, product, step, scenario]: the demand before that step. Like all of these it has a row for node 0."""
    mean_sold: Floats
    probability: Floats
    vehicles: Records
    compartments: Records
    """By type, and the smallest first."""
    absences: Records
    drivers: Records
    shifts: Records
    drives: Flags
    """[driver, vehicle]"""
    crews: Records
    """The pairs that `drives` allows."""
