"""The quantities and times of duties whose sequences are fixed, as columns and rows of a linear programme."""

from dataclasses import replace

import numpy as np

from sirp_core.checker.duty_rules import duty_costs
from sirp_core.engines.clock.network import quantity_unit
from sirp_core.engines.clock.programme import Programme
from sirp_core.engines.clock.retiming import Times
from sirp_core.engines.numerics import EPSILON, NO_INDEX
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.compartments import assign_compartments
from sirp_core.model.duties import Stops
from sirp_core.model.plan import Duty
from sirp_core.model.tolerances import is_late, whole_lots

_MOST_CHOICES = 100
"""Of compartments, least quantities and lots. With more, the first two stay as they are, and lots are only rounded."""
_SHRINK = 0.8
_DIGITS = 10


class FirstStage:
    """Quantities are counted in `unit`, and costs in `money`."""

    def __init__(self, given: Stops, programme: Programme) -> None:
        instance = given.instance
        self.given = given
        self.unit = quantity_unit(instance)
        self._programme = programme
        whole = np.array([duty.locked for duty in given.duties])[given.duty] | given.past
        self._fixed = whole | [stop.locked for duty in given.duties for stop in duty.stops]
        self.stops = stops = _with_loadings(given, self._fixed)
        """The same, but with something loaded wherever that can be."""
        costs = duty_costs(stops)
        self.constant = sum(cost for kind, cost in costs.items() if kind not in ("time", "purchase"))
        self.money = (self.constant + costs["time"]) / len(stops.node) or 1.0

        self.lower, self.upper = self._limits()
        price = np.nan_to_num(stops.clock.unit_cost, posinf=0.0)[stops.clock.depot_of[stops.node]]
        self.price = price * (stops.loads & ~stops.past)[:, None] * self.unit
        """[stop, product], like `size`, `quantity` and its limits: of what is bought."""
        self.size = np.outer(stops.delivers & ~stops.past, instance.sizes) * self.unit
        self.quantity = programme.columns(self.lower, self.upper)
        self._sites = np.flatnonzero(stops.delivers & ~self._fixed)
        self._unpinned = self._sites[~instance.pinned[stops.node[self._sites] - 1, stops.day[self._sites]]]
        least = stops.clock.least_quantity[stops.node[self._unpinned] - 1]
        products = len(instance.sizes)
        compartments = sum(len(stops.kinds[duty].compartments) for duty in stops.duty[stops.loads]) * (products > 1)
        lots = len(self._sites) * products if instance.lot_size else 0
        self.few = compartments * products + np.count_nonzero(least) + lots <= _MOST_CHOICES
        self._choices = [np.zeros(0, np.int64)]
        self._add_loads()
        self._add_sites(least)
        self.integers = np.concatenate([*self._choices, self._add_lots().ravel()])
        """The columns that must be whole. Unless they are `few`, they all count lots."""
        self._times = Times(stops, programme, self.quantity, whole, self.money)

    def cost(self, x: Floats) -> float:
        """In the user's money."""
        return self.constant + float(np.vdot(self.price, x[self.quantity])) + self._times.cost(x)

    def duties(self, x: Floats) -> list[Duty]:
        given = self.given
        instance = given.instance
        quantity = np.clip(x[self.quantity], self.lower, self.upper)
        quantity = np.round(quantity * (quantity > EPSILON) * self.unit, _DIGITS - int(np.floor(np.log10(self.unit))))
        if lot := instance.lot_size:
            quantity[self._sites] = lot * np.round(quantity[self._sites] / lot)
        starts, arrivals = self._times.of(x)
        stops = [stop for duty in given.duties for stop in duty.stops]
        for k, (amounts, arrival) in enumerate(zip(quantity.tolist(), arrivals.tolist(), strict=True)):
            stop = stops[k] if self._fixed[k] else stops[k].carrying(instance.product_ids, amounts)
            stops[k] = stop if stop.arrival == arrival else replace(stop, arrival=arrival)
        return [
            replace(duty, start=start, stops=tuple(stops[first : last + 1]))
            for duty, start, first, last in zip(given.duties, starts.tolist(), given.first, given.last, strict=True)
        ]

    def _limits(self) -> tuple[Floats, Floats]:
        stops = self.stops
        instance = stops.instance
        hold = np.array([kind.hold for kind in stops.kinds])[stops.duty, None] / instance.sizes
        has = instance.by_node(instance.stocked, np.isfinite(stops.clock.unit_cost))[stops.node] > 0
        most = np.where(has & (stops.delivers | stops.loads)[:, None], hold, 0.0)
        fixed = self._fixed[:, None]
        return np.where(fixed, stops.quantity, 0.0) / self.unit, np.where(fixed, stops.quantity, most) / self.unit

    def _add_loads(self) -> None:
        """What is aboard after each stop."""
        stops = self.stops
        programme = self._programme
        keeps = np.array([kind.keeps_load for kind in stops.kinds])
        most = np.full(self.quantity.shape, np.inf)
        most[stops.last[~keeps & (stops.start >= stops.instance.now)]] = 0.0
        aboard = programme.columns(np.where(stops.past, -np.inf, 0.0)[:, None], most)
        continues = keeps & (stops.vehicle_before >= 0)
        before = stops.previous(
            aboard, np.where(continues[:, None], aboard[stops.last[stops.vehicle_before]], NO_INDEX)
        )
        opening = np.zeros(aboard.shape)
        vehicles = np.array([duty.vehicle - 1 for duty in stops.duties])
        opening[stops.first[~continues]] = stops.clock.opening_load[vehicles[~continues]] / self.unit
        taken = np.where(stops.delivers, 1.0, -1.0)[:, None]
        programme.rows(opening, opening, (aboard, 1.0), (before, -1.0), (self.quantity, taken))

        loadings = np.flatnonzero(stops.loads & ~stops.past)
        hold = np.array([kind.hold for kind in stops.kinds])[stops.duty[loadings]]
        programme.put(programme.rows(-np.inf, hold / self.unit)[:, None], aboard[loadings], stops.instance.sizes)
        for k in loadings.tolist() if len(stops.instance.sizes) > 1 else ():
            if sizes := stops.kinds[stops.duty[k]].compartments:
                self._add_compartments(k, aboard[k], np.array(sizes))

    def _add_compartments(self, stop: int, aboard: Ints, sizes: Floats) -> None:
        programme = self._programme
        room = (aboard, self.stops.instance.sizes)
        if not self.few:
            programme.rows(-np.inf, self._kept_room(stop, sizes) / self.unit, room)
            return
        holds = programme.columns(0.0, np.ones((len(aboard), len(sizes))))
        programme.put(programme.rows(-np.inf, np.ones(len(sizes))), holds, 1.0)
        programme.put(programme.rows(-np.inf, 0.0, room)[:, None], holds, -sizes / self.unit)
        self._choices.append(holds.ravel())

    def _kept_room(self, stop: int, sizes: Floats) -> Floats:
        """[product]: in compartments that hold the given load, or most of it. The spare ones go to the fullest."""
        given = self.given
        instance = given.instance
        load = np.maximum(given.aboard[stop] - instance.quantity_slack, 0.0) * instance.sizes
        fitting = np.where(np.argsort(np.argsort(-load)) < len(sizes), load, 0.0)
        while (assigned := assign_compartments(fitting, sizes.tolist())) is None:
            fitting *= _SHRINK
        room = np.array([sizes[list(own)].sum() for own in assigned])
        wanted = self.upper[stop + 1 : given.last[given.duty[stop]]].any(axis=0) & (self.upper[stop] > 0)
        for spare in np.sort(np.delete(sizes, [number for own in assigned for number in own]))[::-1]:
            room[np.argmax(wanted * (load + spare) / (room + spare))] += spare
        return room

    def _add_sites(self, least: Floats) -> None:
        """Orders and the smallest deliveries. `least` is [unpinned stop, product]."""
        stops = self.stops
        programme = self._programme
        instance = stops.instance
        lot = instance.lot_size
        orders = stops.clock.orders
        order, stop = orders.served_by(np.where(stops.past, NO_INDEX, stops.node - 1), stops.arrival)
        ordered = orders.least * (orders.close >= instance.now)[:, None]
        ordered = whole_lots(ordered, lot, up=True)
        programme.put(
            programme.rows(ordered / self.unit, whole_lots(orders.most, lot) / self.unit)[order],
            self.quantity[stop],
            1.0,
        )

        smallest = stops.clock.least_size[stops.node[self._unpinned] - 1]
        if lot and len(instance.sizes) == 1:
            smallest = whole_lots(smallest, lot * instance.sizes[0], up=True)
        rows = programme.rows(smallest[smallest > 0] / self.unit, np.inf)
        programme.put(rows[:, None], self.quantity[self._unpinned[smallest > 0]], instance.sizes)
        limited = least > 0
        quantity = self.quantity[self._unpinned][limited]
        was_left = (self.given.quantity[self._unpinned] > instance.quantity_slack)[limited]
        left = programme.columns(0.0, np.ones(len(quantity))) if self.few else programme.columns(was_left, was_left)
        programme.rows(0.0, np.inf, (quantity, 1.0), (left, -whole_lots(least[limited], lot, up=True) / self.unit))
        programme.rows(-np.inf, 0.0, (quantity, 1.0), (left, -self.upper[self._unpinned][limited]))
        if self.few:
            self._choices.append(left)

    def _add_lots(self) -> Ints:
        if not (lot := self.stops.instance.lot_size):
            return np.zeros(0, np.int64)
        lots = self._programme.columns(0.0, np.round(whole_lots(self.upper[self._sites] * self.unit, lot) / lot))
        self._programme.rows(0.0, 0.0, (self.quantity[self._sites], 1.0), (lots, -lot / self.unit))
        return lots


def _with_loadings(given: Stops, fixed: Flags) -> Stops:
    """A depot where nothing is loaded yet is a loading too, if it is open to the vehicle, which has the time."""
    clock = given.clock
    empty = ~given.delivers & ~given.loads & ~fixed & clock.admits[given.node, given.type[given.duty]]
    empty[given.last] = False
    quantity = given.quantity.copy()
    for k in np.flatnonzero(empty):
        arrival = given.arrival[k]
        is_open = any(
            not is_late(opens, arrival) and not is_late(arrival, end) for opens, end in clock.windows[given.node[k]]
        )
        if is_open and not is_late(arrival + given.setup_minutes[k] + given.leg_minutes[k + 1], given.arrival[k + 1]):
            quantity[k] = EPSILON
    return replace(given, quantity=quantity)
