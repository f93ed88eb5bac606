"""A broken rule, and how far a figure may stray before it is one."""

from typing import Self

import numpy as np

from sirp_core.model.arrays import Floats
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Route

TOLERANCE = 1e-6
"""Relative to the largest demand for quantities, and to the figure itself for costs and minutes."""


class Violation(str):
    """The message, with what it is about. Numbers count from 1, and each part is None where it does not apply."""

    period: int | None = None
    vehicle: int | None = None
    trip: int | None = None
    stop: int | None = None
    site: str | None = None
    product: str | None = None

    @classmethod
    def about(cls, message: str, **parts: int | str | None) -> Self:
        violation = cls(message)
        vars(violation).update(parts)
        return violation

    @classmethod
    def on(cls, route: Route, fault: str, stop: int | None = None, product: str | None = None) -> Self:
        """Of one trip, or of one of its stops."""
        trip = f", trip {route.trip}" if route.trip != 1 else ""
        return cls.about(
            f"period {route.period}, vehicle {route.vehicle}{trip}: {fault}",
            period=route.period,
            vehicle=route.vehicle,
            trip=route.trip,
            stop=stop,
            site=None if stop is None else route.stops[stop - 1].site,
            product=product,
        )


def quantity_slack(instance: Instance) -> Floats:
    """[product]. A rare product is held to its own scale, as far as arithmetic beside the others allows."""
    demand = instance.with_product_axis(instance.scenarios.mean).max(axis=(0, 1))
    scale = np.where(demand > 0, demand, instance.sites.capacity.max())
    return TOLERANCE * np.maximum(scale, scale.max() / 100)


def exceeds(minutes: float, limit: float) -> bool:
    return minutes > limit + TOLERANCE * max(limit, 1.0)


def of_product(product: str | None) -> str:
    """For a message, after a quantity."""
    return "" if product is None else f" of {product!r}"
