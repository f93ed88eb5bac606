"""An instance by the clock as tables: times are minutes after the first period's midnight, and defaults are applied."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.instance import DEPOT, Instance
from sirp_core.model.parts import Order

DAY = 1440.0
MOMENT = 1e-3
"""Minutes. A step or a period ends before the next begins, so the last time inside it is taken to be this much less."""
STEP_ROUNDING = 1e-7
"""Keeps the first moment of a step inside it, where its length is no whole number of minutes."""
_ALWAYS = np.array([[0.0, np.inf]])


@dataclass(frozen=True, eq=False)
class Orders:
    """Every order, with or without a window of its own. A stop counts for each whose window holds its arrival."""

    site: Ints
    period: Ints
    """From 0."""
    open: Floats
    close: Floats
    least: Floats
    """[order, product], like `most`."""
    most: Floats

    def served_by(self, site: Ints, arrival: Floats) -> tuple[Ints, Ints]:
        """Pairs of an order and one of these stops that counts for it."""
        pairs = [np.zeros((0, 2), np.int64)]
        for one in np.intersect1d(self.site, site):
            orders = np.flatnonzero(self.site == one)[:, None]
            stops = np.flatnonzero(site == one)
            early = arrival[stops] <= self.open[orders] - MOMENT / 2
            rows, columns = np.nonzero(~early & (arrival[stops] < self.close[orders] + MOMENT / 2))
            pairs.append(np.c_[orders[rows, 0], stops[columns]])
        order, stop = np.concatenate(pairs).T
        return order, stop


@dataclass(frozen=True, eq=False)
class Clock:
    """Get it from `clock_of`."""

    step_minutes: float
    horizon: float
    """The end of the last period."""
    transfer_steps: Ints
    """[period]: the step in which transshipments move."""
    windows: tuple[Floats, ...]
    """By node, [window, (open, close)], in order and apart: when service may start.

    A site's lie inside the horizon, outside its closed periods and, if it only takes orders, inside their windows.
    """
    depot_of: Ints
    """[node]: its place among the depots, or -1 for a site."""
    admits: Flags
    """[node, type]: the type can deliver or load there. None can at a yard, and each can always return home."""
    service_minutes: Floats
    """[node], like `minutes_per_unit`."""
    minutes_per_unit: Floats
    unit_cost: Floats
    """[depot, product], infinite for what cannot be loaded there."""
    supply: Floats
    """[depot, period, product]. It comes in the period's first step."""
    least_size: Floats
    """[site]: of a stop. This and `least_quantity` do not hold in a period with a pinned visit."""
    least_quantity: Floats
    """[site, product]: of each product that is left at all."""
    overnight: Flags
    """[site]"""
    orders: Orders
    home: Ints
    """[type]: a node."""
    opening_load: Floats
    """[vehicle, product], from 0."""
    shifts: tuple[Floats, ...]
    """By driver, [shift, (open, close)], in order. They may overlap."""
    drives: Flags
    """[driver, type]"""

    def step_of(self, minute: Floats) -> Ints:
        """From 0. A loading after the horizon counts in the last step."""
        last = round(self.horizon / self.step_minutes) - 1
        return np.clip((minute * round(DAY / self.step_minutes) + STEP_ROUNDING) // DAY, 0, last).astype(np.int64)


def transfer_step(instance: Instance) -> int:
    """Of each period, from 0."""
    return int(instance.transshipment.minute * instance.steps_per_period // DAY) if instance.transshipment else 0


def time_of_step(instance: Instance, step: int) -> tuple[int, float | None]:
    """For a message: the period from 1, and the minute of it at which the step begins, if periods have several."""
    period, within = divmod(int(step), instance.steps_per_period)
    return period + 1, within * DAY / instance.steps_per_period if instance.steps_per_period > 1 else None


def stacked(tables: Sequence[Floats]) -> Floats:
    """Tables [..., window, (open, close)] as one with a further first axis, padded with NaN to one window or more."""
    most = max(1, *(table.shape[-2] for table in tables))
    stack = np.full((len(tables), *tables[0].shape[:-2], most, 2), np.nan)
    for row, table in zip(stack, tables, strict=True):
        row[..., : table.shape[-2], :] = table
    return stack


_clocks: WeakKeyDictionary[Instance, Clock] = WeakKeyDictionary()


def clock_of(instance: Instance) -> Clock:
    """Of an inner instance. It is worked out once."""
    if instance not in _clocks:
        _clocks[instance] = _new_clock(instance)
    return _clocks[instance]


def _new_clock(instance: Instance) -> Clock:
    visits = instance.visits
    depots = instance.all_depots
    kinds = instance.vehicle_types
    products = np.ones(len(instance.sizes))
    step_minutes = DAY / instance.steps_per_period
    orders = _orders(instance)
    first, *further = (_ALWAYS if depot.windows is None else _hours(depot.windows) for depot in depots)
    depot_of = np.full(len(instance.node_ids), -1)
    depot_of[instance.depot_nodes] = range(len(depots))

    def among(names: Sequence[str] | None) -> Flags:
        return np.array([names is None or kind.id in names for kind in kinds])

    def by_site(table: np.ndarray | None, default: float) -> np.ndarray:
        return np.full(instance.site_count, default) if table is None else table

    counts = [kind.vehicles for kind in kinds]
    if (loads := instance.fleet.loads) is None:
        loads = np.repeat([products * kind.load for kind in kinds], counts, axis=0)
    each = visits.product_min_delivery
    return Clock(
        step_minutes=step_minutes,
        horizon=DAY * instance.periods,
        transfer_steps=transfer_step(instance) + instance.steps_per_period * np.arange(instance.periods),
        windows=(first, *(_site_hours(instance, orders, site) for site in range(instance.site_count)), *further),
        depot_of=depot_of,
        admits=instance.by_node(instance.admits, [among(one.vehicle_types) & one.loads for one in depots]).astype(bool),
        service_minutes=instance.by_node(instance.service_minutes, [one.service_minutes for one in depots]),
        minutes_per_unit=instance.by_node(
            by_site(visits.minutes_per_unit, 0.0), [one.minutes_per_unit for one in depots]
        ),
        unit_cost=np.array([products * (one.unit_cost if one.loads else np.inf) for one in depots]),
        supply=np.array([instance.supply_of(one) for one in depots], dtype=float),
        least_size=by_site(visits.site_min_delivery, float(visits.min_delivery)),
        least_quantity=np.zeros(instance.sites.stock.shape) if each is None else each,
        overnight=by_site(visits.overnight, False),
        orders=orders,
        home=np.array([DEPOT if kind.home is None else instance.node_of[kind.home] for kind in kinds]),
        opening_load=loads * np.repeat([kind.keeps_load for kind in kinds], counts)[:, None],
        shifts=tuple(_ALWAYS if one.shifts is None else _absolute(one.shifts) for one in instance.drivers),
        drives=np.array([among(one.vehicle_types) for one in instance.drivers], dtype=bool).reshape(-1, len(kinds)),
    )


def _orders(instance: Instance) -> Orders:
    whole_days = np.argwhere(instance.orders.any(axis=2)).tolist()
    orders = [Order(instance.sites.ids[i], t + 1, instance.orders[i, t]) for i, t in whole_days]
    orders += instance.visits.timed_orders
    period = np.array([order.period - 1 for order in orders], dtype=np.int64)

    def by_product(figures: Iterable[Floats | float]) -> Floats:
        products = len(instance.sizes)
        return np.array([np.broadcast_to(figure, products) for figure in figures], dtype=float).reshape(-1, products)

    return Orders(
        site=np.array([instance.site_of[order.site] for order in orders], dtype=np.int64),
        period=period,
        open=DAY * period + [order.open for order in orders],
        close=DAY * period + [DAY - MOMENT if order.close is None else order.close for order in orders],
        least=by_product(order.quantity for order in orders),
        most=by_product(np.inf if order.at_most is None else order.at_most for order in orders),
    )


def _site_hours(instance: Instance, orders: Orders, site: int) -> Floats:
    visits = instance.visits
    shut = [calendar[site] for calendar in (visits.closed, visits.forbidden) if calendar is not None]
    days = DAY * np.flatnonzero(~np.any([np.zeros(instance.periods, bool), *shut], axis=0))
    hours = _joined(np.c_[days, days + DAY]) - [0.0, MOMENT]
    if visits.windows is not None:
        hours = _common(hours, _hours(visits.windows[site]))
    if not instance.tracked[site]:
        hours = _common(hours, _joined(np.c_[orders.open, orders.close][orders.site == site]))
    return hours


def _hours(windows: Floats) -> Floats:
    """From [period, window, (open, close)]. One that does not say when it closes lasts to the end of its day."""
    day_end = DAY * (windows[..., :1] // DAY + 1) - MOMENT
    return _joined(_absolute(np.where(np.isinf(windows), day_end, windows)))


def _absolute(windows: Floats) -> Floats:
    spans = (windows + DAY * np.arange(len(windows))[:, None, None])[~np.isnan(windows[..., 0])]
    return spans[np.lexsort(spans.T[::-1])]


def _joined(spans: Floats) -> Floats:
    """In order, and as one where they overlap or touch."""
    if not len(spans):
        return spans
    opens, closes = spans[np.argsort(spans[:, 0])].T
    closes = np.maximum.accumulate(closes)
    apart = opens[1:] > closes[:-1] + 2 * MOMENT
    return np.c_[opens[np.r_[True, apart]], closes[np.r_[apart, True]]]


def _common(first: Floats, second: Floats) -> Floats:
    opens = np.maximum.outer(first[:, 0], second[:, 0])
    closes = np.minimum.outer(first[:, 1], second[:, 1])
    return np.c_[opens[opens <= closes], closes[opens <= closes]]
