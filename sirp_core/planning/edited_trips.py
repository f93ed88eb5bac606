"""A plan's trips as a planner edits them: reading an edit, telling where two differ, and merging two."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from sirp_core import Instance, Route, Stop
from sirp_core.model.arrays import Floats
from sirp_core.model.routes import amounts

_WRITTEN_TO = 1e-9
"""A file holds a quantity to fewer digits than the plan does. Within this share, it has not been edited."""
Trip = dict[str, Floats]
"""What each site gets of each product, in the order of driving. Stops at one site count together."""
Trips = dict[tuple[int, int, int], Trip]
"""By period, vehicle and number."""


def trips_of(instance: Instance, routes: Sequence[Route]) -> Trips:
    trips: Trips = {}
    for route in routes:
        for stop in route.stops:
            trip = trips.setdefault((route.period, route.vehicle, route.trip), {})
            trip[stop.site] = trip.get(stop.site, 0.0) + amounts(instance, stop)
    return trips


def routes_of(instance: Instance, trips: Trips) -> tuple[Route, ...]:
    ids = instance.product_ids
    return tuple(
        Route(period, vehicle, tuple(Stop.of(site, ids, quantities) for site, quantities in trip.items()), number)
        for (period, vehicle, number), trip in sorted(trips.items())
        if trip
    )


def written(instance: Instance, rows: pd.DataFrame, planned: Trips) -> Trips:
    """A stop that was set to 0 is dropped, unless it is pinned or was planned so."""
    trips: Trips = {}
    for row in rows.to_dict("records"):
        trip = trips.setdefault((row["period"], row["vehicle"], row["trip"]), {})
        quantities = trip.setdefault(row["site_id"], np.zeros(len(instance.sizes)))
        quantities[instance.product_ids.index(row["product"]) if instance.names_products else 0] += row["quantity"]
    for key, trip in trips.items():
        for site, quantities in list(trip.items()):
            was = planned.get(key, {}).get(site)
            if was is not None and _same(quantities, was).all():
                trip[site] = was
            elif not (quantities.any() or instance.pinned[instance.site_of[site], key[0] - 1]):
                del trip[site]
    return trips


def differences(one: Trips, other: Trips) -> set[str]:
    """The sites whose stops differ. On a trip that is driven in another order, that is all of them."""
    sites = set()
    for key in one.keys() | other.keys():
        mine = one.get(key, {})
        theirs = other.get(key, {})
        common = [site for site in mine if site in theirs]
        sites |= mine.keys() ^ theirs.keys()
        sites |= {site for site in common if not (_follows(common, theirs) and _same(mine[site], theirs[site]).all())}
    return sites


def merged_trip(base: Trip, theirs: Trip, mine: Trip) -> Trip | None:
    """Both edits of a trip, and of a quantity that both changed, mine. None if both changed its course."""
    if _follows(theirs, base) or _follows(theirs, mine):
        order = mine
    elif _follows(mine, base):
        order = theirs
    else:
        return None
    merged = {}
    for site in order:
        if site in base and not (site in theirs and site in mine):
            # They may have moved the stop that I changed.
            if site in mine and not _same(mine[site], base[site]).all():
                return None
        elif site in mine:
            merged[site] = np.where(_same(mine[site], base.get(site, 0.0)), theirs.get(site, 0.0), mine[site])
        else:
            merged[site] = theirs[site]
    return merged


def _follows(sites: Iterable[str], trip: Trip) -> bool:
    """The trip visits them all, in this order."""
    remaining = iter(trip)
    return all(site in remaining for site in sites)


def _same(one: Floats | float, other: Floats | float) -> np.ndarray:
    return np.isclose(one, other, rtol=_WRITTEN_TO, atol=_WRITTEN_TO**2)
