"""Planning one site over the whole horizon, by a dynamic programme that trades detours against stock costs.

Each period a label either skips the visit or is topped up to one of a few levels, by the trip that does so most
cheaply. All the site's products share the visit.
"""

from sirp_core.engines.compiling import kernel
from sirp_core.engines.periodic.search.moves.bundles import total
from sirp_core.engines.periodic.search.moves.data import Goods, Roads
from sirp_core.engines.periodic.search.moves.labels import OFFERS, Tables, advance, prune
from sirp_core.engines.periodic.search.moves.levels import choose_levels, price_levels, share_out
from sirp_core.engines.periodic.search.moves.state import SLACK, Random, Stocks, Trips, rounded_down
from sirp_core.engines.periodic.search.moves.stock import borrow, find_spare, repay
from sirp_core.engines.periodic.search.moves.trips import (
    NOWHERE,
    cheapest_place,
    insert,
    look_around,
    next_slot,
    room_for,
    split_delivery,
)
from sirp_core.model.arrays import Record


@kernel
def reinsert(
    roads: Roads,
    goods: Goods,
    trips: Trips,
    stocks: Stocks,
    tables: Tables,
    site: int,
    penalty: float,
    load_price: float,
    rng: Random,
) -> int:
    """Give a site that is in no trip its best visits and quantities. Returns the number of labels made.

    Each unit of overload costs `penalty`, and each unit of load `load_price`.
    """
    periods, node = len(trips.stop), roads.nodes[site]
    first, parts = node.first_item, node.end_item - node.first_item
    for part in range(parts):
        repay(goods, stocks, first + part)
        find_spare(goods, stocks, first + part, tables.lends_ahead, tables.spare[part])
        _prepare(goods, trips, stocks, tables, first + part, part)

    live, made = 1, 0
    carry = max(node.holding, -goods.visits[site, periods - 1].load_price)
    for t in range(periods):
        visit, levels = goods.visits[site, t], 0
        offers = _collect_offers(roads, goods, trips, stocks, tables, site, t, penalty, rng)
        if offers:
            levels = choose_levels(goods, stocks, tables, first, parts, t, rng)
            price_levels(goods, stocks, tables, first, parts, t, live, levels)
        price = visit.load_price + load_price * tables.bias[t].load
        count = _branch(goods, tables, node, t, live, offers, levels, penalty, price)
        for part in range(parts):
            advance(goods, stocks, tables, first + part, part, t, count)
        live = prune(tables.labels[t + 1], tables.live, count, carry * (periods - 1 - t), visit.spread)
        made += count

    _follow_best(roads, goods, trips, stocks, tables, site, live, rng)
    for part in range(parts):
        borrow(goods, stocks, first + part, tables.spare[part])
    return made * parts


@kernel
def _prepare(goods: Goods, trips: Trips, stocks: Stocks, tables: Tables, i: int, part: int) -> None:
    _, periods, scenarios = goods.demand.shape
    item, outlook, shipped = goods.items[i], tables.outlook[part], 0.0
    for t in range(periods):
        need, lent = 0.0, 0.0
        for s in range(scenarios):
            need += goods.probability[s] * (goods.demand[i, t, s] + stocks.lent[i, t, s])
            lent += goods.probability[s] * stocks.lent[i, t, s]
        outlook[t].need, outlook[t].lent, outlook[t].in_depot = total(need), total(lent), 1e30
        if len(goods.depot_total):
            for k in range(trips.loads.shape[1]):
                shipped += trips.loads[t, k, item.product]
            outlook[t].in_depot = (goods.depot_total[item.product, t] - shipped) / item.size
    for t in range(periods - 2, -1, -1):
        outlook[t].in_depot = min(outlook[t].in_depot, outlook[t + 1].in_depot)
    # The first label is never written to otherwise, and so costs nothing and has had no visit.
    tables.parts[0, 0, part].mean, tables.live[0] = item.opening, 0
    for s in range(scenarios):
        tables.held[0, part, 0, s], tables.owed[0, part, 0, s] = item.opening, 0.0


@kernel
def _collect_offers(
    roads: Roads,
    goods: Goods,
    trips: Trips,
    stocks: Stocks,
    tables: Tables,
    site: int,
    t: int,
    penalty: float,
    rng: Random,
) -> int:
    """The period's cheapest trips, each dearer one having more room; then, if need be, several stops."""
    visit, node = goods.visits[site, t], roads.nodes[site]
    if not visit.stops or visit.most < visit.least - SLACK:
        return 0
    offers, count, enough = tables.offers[t], 0, 0.0
    for i in range(node.first_item, node.end_item):
        enough += goods.items[i].size * (goods.terms[i, t].ceiling + tables.outlook[i - node.first_item, t].lent)
    enough = min(visit.most, max(enough, visit.least))
    look_around(roads, trips, t, site)
    k, idle_type = next_slot(roads, trips, t, -1, -1)
    while k >= 0:
        room, to_beat = room_for(roads, trips, stocks.quantity, t, k, site), NOWHERE
        for other in offers[:count]:
            to_beat = min(to_beat, other.detour + penalty * max(min(room, enough) - other.room, 0.0))
        share = 1.0 if trips.trip[t, k].stops else tables.bias[t].new_trip
        limit = (to_beat - tables.bias[t].detour) / max(share, SLACK)
        detour, position, window = cheapest_place(roads, trips, t, k, site, limit, rng)
        if position:
            detour, kept = detour * share + tables.bias[t].detour, 0
            for number in range(count):
                if detour + penalty * max(min(offers[number].room, enough) - room, 0.0) > offers[number].detour:
                    offers[kept] = offers[number]
                    kept += 1
            count = min(kept + 1, OFFERS)
            offer = offers[count - 1]
            offer.detour, offer.room, offer.stops = detour, room, 1
            offer.slot, offer.position, offer.window = k, position, window
        k, idle_type = next_slot(roads, trips, t, k, idle_type)

    # Further stops are taken to be like the roomiest. `split_delivery` finds out.
    roomiest = 0
    for number in range(count):
        roomiest = number if offers[number].room > offers[roomiest].room else roomiest
    if count and visit.stops > 1 and SLACK < offers[roomiest].room < enough - SLACK:
        most = min(visit.stops, int(enough / offers[roomiest].room - 1e-7) + 1)
        for stops in range(max(most - 1, 2), most + 1):
            offer = offers[count]
            offer.detour, offer.room, offer.stops = (
                stops * offers[roomiest].detour,
                stops * offers[roomiest].room,
                stops,
            )
            count += 1
    return count


@kernel
def _branch(
    goods: Goods,
    tables: Tables,
    node: Record,
    t: int,
    live: int,
    offers: int,
    levels: int,
    penalty: float,
    price: float,
) -> int:
    """Make the period's labels, charged for the visit but not yet for the stock."""
    old, new, visit, count = tables.labels[t], tables.labels[t + 1], goods.visits[node.site, t], 0
    first, parts, least, most = node.first_item, node.end_item - node.first_item, visit.least, visit.most
    worthwhile, size = 0.0, goods.items[first].size
    for part in range(parts):
        worthwhile += 0.1 * goods.items[first + part].size * tables.outlook[part, t].need
    for parent in tables.live[:live]:
        new[count] = old[parent]
        child = new[count]
        child.parent, child.offer, child.load = parent, -1, 0.0
        child.cost, child.top_up_price = child.cost + visit.miss_price, child.top_up_price + node.holding
        for part in range(parts):
            tables.parts[t + 1, count, part].quantity = 0.0
        count += 1

    # First each level from its best parent; then each offer's room, used to the last unit, from every parent.
    for choice in range(levels + offers * live):
        filling = choice >= levels
        offer, only = divmod(choice - levels, live) if filling else (0, 0)
        best, chosen, child = NOWHERE, 0, new[count]
        for index in range(only, only + 1 if filling else live):
            parent, space, overdraft = old[tables.live[index]], tables.parents[index].space, 0.0
            if filling:
                load = min(tables.offers[t, offer].room, tables.parents[index].in_depot, most)
                if load < least or load >= space or load <= worthwhile:
                    continue
            else:
                load, overdraft = tables.fills[index, choice].load, tables.fills[index, choice].overdraft
                if load <= SLACK and not visit.miss_price:
                    continue
                load = max(load, least)
                if load > most + parent.top_up + SLACK:
                    continue
            for option in range(offer, offer + 1 if filling else offers):
                room = min(tables.offers[t, option].room, most)
                moved = min(max(load - room, 0.0), parent.top_up, 0.0 if visit.ordered else load - least)
                if parent.top_up_price - price > penalty:
                    moved = max(min(load - most, moved), 0.0)
                over = max(load - moved - room, 0.0)
                cost = parent.cost + tables.offers[t, option].detour + penalty * (over + overdraft)
                cost += price * (load - moved) + parent.top_up_price * moved
                if cost < best and load - moved <= most + SLACK and (not over or tables.offers[t, option].stops == 1):
                    best, chosen = cost, index
                    child.offer, child.load, child.moved = option, load, moved
                    child.top_up = max(min(room, space) - load, 0.0)
        if best < NOWHERE:
            child.cost, child.parent, child.top_up_price = best, tables.live[chosen], price + node.holding
            # A load of several products in lots cannot be moved in part and stay in lots.
            child.top_up = 0.0 if goods.lot and parts > 1 else rounded_down(child.top_up, node.grain)
            if parts == 1:
                tables.parts[t + 1, count, 0].quantity = child.load / size
            else:
                share_out(goods, tables, first, t, chosen, levels, child.load, tables.parts[t + 1, count, :parts])
            count += 1
    return count


@kernel
def _follow_best(
    roads: Roads, goods: Goods, trips: Trips, stocks: Stocks, tables: Tables, site: int, live: int, rng: Random
) -> None:
    """Make the visits of the cheapest label, from the last back."""
    periods, labels, node = len(trips.stop), tables.labels, roads.nodes[site]
    number, moved = tables.live[0], tables.levels[0]
    for other in tables.live[:live]:
        if labels[periods, other].cost < labels[periods, number].cost:
            number = other
    for part in range(len(moved)):
        moved[part] = 0.0
    for t in range(periods - 1, -1, -1):
        label = labels[t + 1, number]
        for part in range(node.end_item - node.first_item):
            quantity = tables.parts[t + 1, number, part].quantity
            if label.offer >= 0:
                earlier = quantity * label.moved / max(label.load, SLACK)
                quantity, moved[part] = quantity + moved[part] - earlier, earlier
            stocks.quantity[node.first_item + part, t] = quantity
        if label.offer >= 0:
            offer = tables.offers[t, label.offer]
            if offer.stops > 1:
                split_delivery(
                    roads, trips, stocks.quantity, t, site, offer.stops, goods.visits[site, t].least_stop, rng
                )
            else:
                trips.stop[t, site].share = 1.0
                insert(roads, trips, stocks.quantity, t, site, (offer.slot, offer.position, offer.window))
        number = label.parent
