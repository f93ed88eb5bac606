"""What goes where on a vehicle. A compartment holds one product on a trip, and a product may fill several."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from sirp_core.model.arrays import Floats
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Route
from sirp_core.model.routes import units_of

Compartments = tuple[int, ...]


@dataclass(frozen=True)
class Load:
    product: str | None
    quantity: float
    """In units."""
    compartment: int | None = None
    """From 1. None in a shared hold, and where the products do not fit the compartments."""


def loading_list(instance: Instance, route: Route) -> tuple[Load, ...]:
    """In the order of the compartments, or else of the products."""
    sizes = instance.vehicle_type(route.vehicle).compartments
    units = units_of(instance, route)
    assigned = assign_compartments((units - instance.quantity_slack) * instance.sizes, sizes) if sizes else None
    loads = []
    for p in np.flatnonzero(units):
        product = instance.product_ids[p]
        left = float(units[p])
        if not assigned or not assigned[p]:
            loads.append(Load(product, left))
            continue
        rooms = np.array([sizes[number] for number in assigned[p]]) / instance.sizes[p]
        if np.floor(rooms).sum() >= left:
            rooms = np.floor(rooms)  # no unit is split between compartments unless it must be
        for number, room in zip(assigned[p], [*rooms[:-1].tolist(), left], strict=True):
            loads.append(Load(product, min(left, room), number + 1))
            left -= loads[-1].quantity
    return tuple(sorted((load for load in loads if load.quantity), key=lambda load: load.compartment or 0))


def assign_compartments(room: Floats, sizes: Sequence[float]) -> list[Compartments] | None:
    """For each product, compartments that together have its `room`; None if there is no such assignment."""
    order = [p for p in np.argsort(-room, kind="stable").tolist() if room[p] > 0]
    needs = room[order].tolist()

    def covers(need: float, free: Compartments) -> Iterator[Compartments]:
        """The sets that hold `need` with none to spare, taking the first of equal compartments."""
        for place, number in enumerate(free):
            if place and sizes[number] == sizes[free[place - 1]]:
                continue
            if sizes[number] >= need:
                yield (number,)
            else:
                yield from ((number, *rest) for rest in covers(need - sizes[number], free[place + 1 :]))

    @cache
    def fill(done: int, free: Compartments) -> tuple[Compartments, ...] | None:
        if done == len(needs):
            return ()
        if len(needs) - done <= len(free) and sum(needs[done:]) <= sum(sizes[number] for number in free):
            for taken in covers(needs[done], free):
                rest = fill(done + 1, tuple(number for number in free if number not in taken))
                if rest is not None:
                    return taken, *rest
        return None

    found = fill(0, tuple(sorted(range(len(sizes)), key=lambda number: -sizes[number])))
    if found is None:
        return None
    of_product = dict(zip(order, found, strict=True))
    return [of_product.get(p, ()) for p in range(len(room))]
