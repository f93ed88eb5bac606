"""Carrying a planner's changes over to a plan that someone else has committed meanwhile."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from schemas.errors import InputError
from sirp_core.model.arrays import Floats
from sirp_core.planning.edited_trips import Trip, Trips, differences
from sirp_core.planning.sketches.desk import Desk
from sirp_core.planning.sketches.places import Place, best_insertion
from sirp_core.planning.sketches.sketch import Sketch
from sirp_core.planning.sketches.steps import without_site


def carried_over(old: Desk, mine: Sketch, new: Desk) -> tuple[Sketch, set[str]]:
    """The newer plan, in which each site that the planner changed has the planner's stops of that period.

    Also gives the sites that both changed.
    """
    if (old.instance.node_ids, old.instance.product_ids) != (new.instance.node_ids, new.instance.product_ids):
        raise InputError("The newer plan has other sites or products, so this draft's changes cannot be put on it.")
    dates = new.draft.dates[new.draft.open.start - 1 :]
    periods = {then: new.draft.dates.index(date) + 1 for then, date in enumerate(old.draft.dates, 1) if date in dates}

    def by_period(trips: Trips, period: int) -> Trips:
        return {(0, *key[1:]): trip for key, trip in trips.items() if key[0] == period}

    out = new.base.out | {(periods[then], vehicle) for then, vehicle in mine.out - old.base.out if then in periods}
    orders = (replace(order, period=periods[order.period]) for order in mine.orders if order.period in periods)
    sketch = replace(new.base, out=out, orders=tuple(orders))
    every = old.all_trips(old.base), old.all_trips(mine), new.all_trips(new.base)
    clashes = set()
    for then, now in periods.items():
        base, own, theirs = map(by_period, every, (then, then, now))
        changed = differences(base, own) & differences(theirs, own)
        clashes |= changed & differences(base, theirs)
        for site in changed:
            sketch = without_site(new, sketch, site, now)
        for (_, vehicle, _), trip in own.items():
            for before, site in zip([None, *trip], trip, strict=False):
                if site in changed:
                    place = next(_after(new, sketch, Place(now, vehicle), before, trip), Place(now, vehicle))
                    sketch = best_insertion(new, sketch, site, _merged(site, trip, base, theirs), place).sketch
        for locks in (tour for tour in mine.tours if tour.period == then):
            for tour in list(sketch.of_vehicle(now, locks.duty.vehicle)):
                kept = tour.kept | (locks.kept & {stop.site for stop in tour.duty.stops})
                sketch = sketch.replacing(tour, replace(tour, locked=tour.locked or locks.locked, kept=kept))
    return sketch, clashes


def _after(desk: Desk, sketch: Sketch, place: Place, before: str | None, fellows: Trip) -> Iterator[Place]:
    """Behind the stop `before`; or without one, at the head of the trip that has its `fellows`."""
    for duty, tour in enumerate(sketch.of_vehicle(place.period, place.vehicle or 0)):
        for number, trip in enumerate(desk.trips(tour)):
            if before in trip or (before is None and trip.keys() & fellows.keys()):
                yield replace(place, duty=duty, trip=number, position=[None, *trip].index(before))


def _merged(site: str, trip: Trip, base: Trips, theirs: Trips) -> Floats:
    """A stop that the planner only moved has the quantities that it has been given meanwhile."""
    was, now = ([each[site] for each in trips.values() if site in each] for trips in (base, theirs))
    return now[0] if len(was) == len(now) == 1 and np.allclose(was[0], trip[site]) else trip[site]
