"""A plan for an instance file, as lines for a terminal."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from schemas.notices import clock
from schemas.wording import counted, money
from sirp_core import Costs, Duty, DutyStop, Evaluation, Instance, Plan, Route, Stop
from sirp_core.formats.plan_file import costs_by_kind
from sirp_core.model.compartments import loading_list
from sirp_core.model.routes import deliveries_of
from sirp_core.model.timetable import timetable


def figures(instance: Instance, routes: Sequence[Route], costs: Costs, result: Plan | Evaluation) -> Iterator[str]:
    """The costs and the fill rate, and a line for each named product and for each of several vehicle types."""
    instance = instance.inner
    for kind, cost in costs_by_kind(costs).items():
        yield f"  {kind:<14}{money(cost, 2, costs.total):>14}"
    yield f"  {'fill rate':<14}{result.fill_rate:>14.2%}"
    for vehicle_type in instance.vehicle_types if len(instance.vehicle_types) > 1 else ():
        own = (route for route in routes if route.stops and instance.vehicle_type(route.vehicle) is vehicle_type)
        days = Counter((route.period, route.vehicle) for route in own)
        worked = counted(len(days), "vehicle day" if instance.drivers else "shift")
        yield f"  vehicle type {vehicle_type.id}: {counted(days.total(), 'trip')} in {worked}"
    for number, product in enumerate(instance.products if instance.names_products else ()):
        delivered = deliveries_of(instance, routes)[..., number].sum()
        wanted = instance.scenarios.mean[..., number].sum()
        sales = [sale for sale in result.lost_sales if sale.product == product.id]
        lost = sum(instance.scenarios.probability[sale.scenario - 1] * sale.quantity for sale in sales)
        yield f"  product {product.id}: {_amount(delivered)} delivered, fill rate {1 - lost / (wanted or 1):.2%}"


def listing(instance: Instance, plan: Plan) -> Iterator[str]:
    return duties(instance, plan.duties) if instance.by_clock else trips(instance, plan.routes)


def duties(instance: Instance, driven: Sequence[Duty]) -> Iterator[str]:
    """Each duty with its loadings, deliveries and pauses. They are numbered as the checker names them."""
    for number, duty in sorted(enumerate(driven, start=1), key=lambda pair: (pair[1].start, pair[1].vehicle)):
        head = f"duty {number}, vehicle {duty.vehicle} ({instance.vehicle_type(duty.vehicle).id})"
        head += "" if duty.driver is None else f", driver {duty.driver}"
        yield f"{head}: leaves {clock(duty.start)}, back {clock(duty.end)}"
        for place, stop in enumerate(duty.stops, start=1):
            what = _left(stop)
            if stop.site not in instance.site_of:
                what = "home" if place == len(duty.stops) else f"load {what}" if stop.quantity else "passing"
            pauses = [counted(stop.breaks, "break")] if stop.breaks else []
            pauses += ["an overnight rest"] if stop.overnight else []
            yield f"  {clock(stop.arrival)} {stop.site}: {what}" + (f", after {' and '.join(pauses)}" if pauses else "")


def trips(instance: Instance, routes: Sequence[Route]) -> Iterator[str]:
    """Each trip with its stops; with times and a loading list where the instance gives what they need."""
    instance = instance.inner
    routes = sorted((route for route in routes if route.stops), key=lambda one: (one.period, one.vehicle, one.trip))
    for route, times in zip(routes, timetable(instance, routes), strict=True):
        kind = instance.vehicle_type(route.vehicle)
        head = f"period {route.period}, vehicle {route.vehicle}" + (f" ({kind.id})" if kind.id else "")
        head += f", trip {route.trip}" if kind.max_trips > 1 else ""
        yield head + (f": leaves {clock(times.departure)}, back {clock(times.back)}" if times else "")
        for load in loading_list(instance, route) if instance.names_products or kind.compartments else ():
            place = "" if load.compartment is None else f" in compartment {load.compartment}"
            yield f"  load {_amount(load.quantity, load.product)}{place}"
        for number, stop in enumerate(route.stops):
            when = f"{clock(times.arrivals[number])} " if times else ""
            wait = f", after waiting until {clock(times.starts[number])}" if times and times.waits[number] >= 1 else ""
            yield f"  {when}{stop.site}: {_left(stop)}{wait}"


def _left(stop: Stop | DutyStop) -> str:
    by_product = ", ".join(_amount(quantity, name) for name, quantity in (stop.quantities or {}).items())
    return by_product or _amount(stop.quantity)


def _amount(quantity: float, product: str | None = None) -> str:
    return np.format_float_positional(quantity, 3, trim="-") + ("" if product is None else f" of {product}")
