"""Dropping whole trips, and copying them to other periods.

On which days an area is driven matters more than anything else, and no site can change that alone. Nor can a trip's
sites all be put back greedily, which spoils the routes of every period. So the routes stay, and the sites adapt to the
change one at a time.
"""

from sirp_core.engines.compiling import kernel
from sirp_core.engines.periodic.parameters import PARAMETERS
from sirp_core.engines.periodic.search.moves import ruin
from sirp_core.engines.periodic.search.moves.course import Course, change_at_sites
from sirp_core.engines.periodic.search.moves.reordering import two_opt
from sirp_core.engines.periodic.search.moves.replanning import replan
from sirp_core.engines.periodic.search.moves.state import below, driving, uniform
from sirp_core.engines.periodic.search.moves.trips import NOWHERE, cheapest_place, insert, next_slot, remove


@kernel
def shift(course: Course, seed: int, t: int, limit: float) -> float:
    """Begin with the trip of `seed` in period `t`, and give up once `limit` is out of reach. Returns the work."""
    roads, trips, rng, swept = course.roads, course.trips, course.rng, course.swept
    count, node = 0, seed
    step = (1 + int(3 * uniform(rng) ** 3)) * (1 if uniform(rng) < 0.5 else -1)
    while node:
        k, kind = trips.stop[t, node].slot, uniform(rng)
        stops = ruin.whole_trips(trips, t, k, k + 1, course.chosen)
        if kind > PARAMETERS.only_drop and 0 <= t + step < len(trips.stop):
            _copy(course, t + step, roads.slots[k].type, stops)
        for stop in course.chosen[:stops]:
            count = _sweep_too(course, stop, count)
            if kind < 1 - PARAMETERS.only_copy:
                remove(roads, trips, course.stocks.quantity, t, stop)
        node, t = _stop_near(course, seed) if uniform(rng) < PARAMETERS.shift_another else (0, 0)
    own = count
    for site in swept[:own]:
        for neighbour in roads.neighbours[site, : PARAMETERS.adapting_neighbours]:
            count = _sweep_too(course, neighbour, count)
    for site in swept[:count]:
        course.taken[site] = False

    work, cost = _sweep(course, own)
    for _ in range(PARAMETERS.most_sweeps):
        before, (more, cost) = cost, _sweep(course, count)
        work += more
        if cost < limit or cost - PARAMETERS.sweep_fading * (before - cost) > limit:
            break
    return work


@kernel
def _stop_near(course: Course, seed: int) -> tuple[int, int]:
    """Its node, 0 if none was found, and its period."""
    stops, neighbours = course.trips.stop, course.roads.neighbours[seed, :10]
    for _ in range(4 * len(stops)):
        node, t = neighbours[below(course.rng, len(neighbours))], below(course.rng, len(stops))
        if stops[t, node].slot >= 0:
            return node, t
    return 0, 0


@kernel
def _sweep_too(course: Course, node: int, count: int) -> int:
    site = course.roads.nodes[node].site
    if course.taken[site]:
        return count
    course.swept[count], course.taken[site] = site, True
    return count + 1


@kernel
def _copy(course: Course, t: int, kind: int, stops: int) -> None:
    """Open a trip, of that type if it can be, to those of the first `stops` of `course.chosen` that period t lacks."""
    roads, trips, rng, weights, target = course.roads, course.trips, course.rng, 0.0, -1
    k, idle_type = next_slot(roads, trips, t, -1, -1)
    while k >= 0:
        if not trips.trip[t, k].stops:
            weight = 1.0 if roads.slots[k].type == kind else PARAMETERS.other_type
            weights += weight
            target = k if uniform(rng) * weights <= weight else target
        k, idle_type = next_slot(roads, trips, t, k, idle_type)
    for node in course.chosen[: stops if target >= 0 else 0]:
        site, trips.far[target] = roads.nodes[node].site, False
        if trips.stop[t, site].slot < 0 and course.goods.visits[site, t].stops:
            _, position, window = cheapest_place(roads, trips, t, target, site, NOWHERE, rng)
            if position:
                insert(roads, trips, course.stocks.quantity, t, site, (target, position, window))


@kernel
def _sweep(course: Course, count: int) -> tuple[float, float]:
    """Plan each of the first `count` of `course.swept` anew. Returns the work, and the cost as `limit` counts it."""
    roads, trips, work = course.roads, course.trips, 0.0
    ruin.arrange(roads, course.swept[:count], course.rng)
    for site in course.swept[:count]:
        course.chosen[0] = site
        work += replan(course, 1, NOWHERE)[0]
    for t in range(0 if len(roads.minutes) else len(trips.trip)):
        for k in range(trips.trip.shape[1]):
            if trips.trip[t, k].changed:
                two_opt(roads, trips, course.stocks.quantity, t, k)
    routes, overload = driving(roads.slots, trips, course.goods.depot_total)
    return work, routes + course.status[0].penalty * overload + change_at_sites(course)
