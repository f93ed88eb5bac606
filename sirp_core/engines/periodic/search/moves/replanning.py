"""Taking a few sites out of every period, and putting them back one by one."""

from sirp_core.engines.compiling import kernel
from sirp_core.engines.periodic.parameters import PARAMETERS
from sirp_core.engines.periodic.search.moves import ruin
from sirp_core.engines.periodic.search.moves.course import Course
from sirp_core.engines.periodic.search.moves.data import Roads
from sirp_core.engines.periodic.search.moves.reinsertion import reinsert
from sirp_core.engines.periodic.search.moves.state import driving, uniform
from sirp_core.engines.periodic.search.moves.trips import NOWHERE, remove


@kernel
def insertion_work(roads: Roads) -> float:
    each = 2e-9 * min(len(roads.nodes), PARAMETERS.large_network) + 8e-9 * len(roads.slots) * (
        1 + 5 * roads.compartments.shape[1]
    )
    return (3e-7 + each) * (3 if len(roads.minutes) else 1)


@kernel
def replan(course: Course, count: int, limit: float) -> tuple[float, bool]:
    """Plan the sites of the first `count` of `course.chosen` anew. Returns the work, and whether all are back.

    It gives up when the trips' cost and the change at the sites come to more than `limit`.
    """
    roads, goods, trips, stocks, tables = course.roads, course.goods, course.trips, course.stocks, course.tables
    periods, rng, penalty = len(trips.stop), course.rng, course.status[0].penalty
    count = ruin.as_sites(roads, course.chosen[:count], course.taken)
    chosen, labels, items, placed = course.chosen[:count], 0, 0, 0
    lend_ahead = uniform(rng) < PARAMETERS.lend_ahead
    for site in chosen:
        node = site
        while node:
            for t in range(periods):
                if trips.stop[t, node].slot >= 0:
                    remove(roads, trips, stocks.quantity, t, node)
            node = roads.nodes[node].next_stop
        tables.lends_ahead[site] = lend_ahead and uniform(rng) < 0.5
    for t in range(periods):
        driven = 0
        for k in range(len(roads.slots) if course.most_trips[t] <= len(roads.slots) else 0):
            driven += trips.trip[t, k].stops > 0
        if driven >= course.most_trips[t]:
            tables.bias[t].new_trip = 100.0
        tables.bias[t].load = uniform(rng)
    ruin.arrange(roads, chosen, rng)
    load_price = min(penalty, PARAMETERS.first_penalty) if uniform(rng) < PARAMETERS.price_load else 0.0
    for site in chosen:
        # Those still to come have their old quantities for nothing, so planning them will hardly lower the cost.
        if placed and limit < NOWHERE and not lend_ahead:
            cost, _ = driving(roads.slots, trips, goods.depot_total[:0])
            for i in stocks.changed[1 : stocks.changed[0] + 1]:
                cost += stocks.cost[i] - course.saved_stocks.cost[i]
            if cost > limit:
                break
        placed, items = placed + 1, items + roads.nodes[site].end_item - roads.nodes[site].first_item
        tables.lends_ahead[site], still_to_come = False, (count - placed) / count
        labels += reinsert(roads, goods, trips, stocks, tables, site, penalty, load_price * still_to_come, rng)
    for t in range(periods):
        tables.bias[t].detour, tables.bias[t].new_trip = 0.0, 1.0
    scenarios, ranks = len(goods.probability), goods.lenders.shape[1]
    work = periods * (placed * insertion_work(roads) + items * 1e-8 * scenarios * ranks)
    return work + labels * (1.1e-7 + 8e-9 * scenarios), placed == count
