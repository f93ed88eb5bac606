"""Planning one site over the whole horizon, by a dynamic programme that trades detours against stock costs.

A *label* is one way of serving the site up to a period: its cost, and each item's stock in every scenario. Each period
a label either skips the visit or is filled to one of a few levels, by the *offer* of a trip that does so most cheaply.
All the site's products share the visit.
"""

from sirp_core.engines.compiling import kernel
from sirp_core.engines.draws import Random
from sirp_core.engines.intrinsics import inlined, total
from sirp_core.engines.lots import rounded_down
from sirp_core.engines.numerics import INFINITE, LOAD_TOLERANCE, LP_TOLERANCE, NO_INDEX
from sirp_core.engines.periodic.search import labels, stock, trips
from sirp_core.engines.periodic.search.data import SearchData
from sirp_core.engines.periodic.search.state import MOST_OFFERS, Solution, State, Tables
from sirp_core.model.arrays import Record


@inlined
def reinsert(state: State, site: int, load_price: float) -> int:
    """Give a site that is in no trip its best visits and quantities. Returns the number of labels made."""
    data = state.data
    solution = state.current
    tables = state.tables
    node = data.nodes[site]
    parts = node.end_item - node.first_item
    for part in range(parts):
        stock.repay(data, solution, node.first_item + part)
        stock.find_spare(data, solution, node.first_item + part, state.lends_ahead, tables.spare[part])
        _look_ahead(data, solution, tables, node.first_item + part, part)

    live = 1
    made = 0
    carry = max(node.holding, -data.visits[site, data.periods - 1].load_price)
    for t in range(data.periods):
        visit = data.visits[site, t]
        offers = _collect_offers(state, site, t)
        count = _extend_without_visit(tables, node, visit, t, live)
        if offers:
            levels = labels.choose_levels(data, solution, tables, node, t, state.rng)
            labels.size_deliveries(data, solution, tables, node, t, live, levels)
            price = visit.load_price + load_price * state.bias[t].load
            count = _extend_with_visit(data, tables, node, t, live, offers, levels, state.status.penalty, price)
        for part in range(parts):
            labels.serve_demand(data, solution, tables, node.first_item + part, part, t, count)
        resolution = LOAD_TOLERANCE + data.parameters.label_resolution * visit.deviation
        periods_left = data.periods - 1 - t
        live = labels.prune_dominated(tables.labels[t + 1], tables.live, count, carry * periods_left, resolution)
        made += count

    _follow_best(data, solution, tables, site, live, state.rng)
    for part in range(parts):
        stock.borrow(data, solution, node.first_item + part, tables.spare[part])
    return made * parts


@kernel
def _look_ahead(data: SearchData, solution: Solution, tables: Tables, i: int, part: int) -> None:
    """Fill in an item's `outlook`, and its opening stock in the first label."""
    item = data.items[i]
    outlook = tables.outlook[part]
    shipped = 0.0
    for t in range(data.periods):
        need = 0.0
        lent = 0.0
        for s in range(len(data.probability)):
            need += data.probability[s] * (data.demand[i, t, s] + solution.lent[i, t, s])
            lent += data.probability[s] * solution.lent[i, t, s]
        outlook[t].need = total(need)
        outlook[t].lent = total(lent)
        outlook[t].in_depot = INFINITE
        if len(data.depot_total):
            for k in range(len(data.slots)):
                shipped += solution.loads[t, k, item.product]
            outlook[t].in_depot = (data.depot_total[item.product, t] - shipped) / item.size
    for t in range(data.periods - 2, -1, -1):
        outlook[t].in_depot = min(outlook[t].in_depot, outlook[t + 1].in_depot)
    # The first label is never written to otherwise, and so costs nothing and has had no visit.
    tables.live[0] = 0
    tables.parts[0, 0, part].mean = item.opening
    for s in range(len(data.probability)):
        tables.held[0, part, 0, s] = item.opening
        tables.owed[0, part, 0, s] = 0.0


@kernel
def _collect_offers(state: State, site: int, t: int) -> int:
    """The period's cheapest trips, each dearer one having more room; then, if need be, several stops."""
    data = state.data
    solution = state.current
    visit = data.visits[site, t]
    if not visit.stops or visit.most < visit.least - LOAD_TOLERANCE:
        return 0
    first = data.nodes[site].first_item
    enough = 0.0
    for i in range(first, data.nodes[site].end_item):
        enough += data.items[i].size * (data.terms[i, t].ceiling + state.tables.outlook[i - first, t].lent)
    enough = min(visit.most, max(enough, visit.least))
    penalty = state.status.penalty
    surcharge = state.bias[t].detour + visit.stop_cost
    offers = state.tables.offers[t]
    count = 0
    trips.mark_far_trips(data, solution, t, site)
    for k in solution.candidates[: trips.list_slots(data, solution, t)]:
        room = trips.room_for(data, solution, t, k, site)
        to_beat = INFINITE
        for other in offers[:count]:
            to_beat = min(to_beat, other.detour + penalty * max(min(room, enough) - other.room, 0.0))
        share = 1.0 if solution.trip[t, k].stops else state.bias[t].new_trip
        limit = (to_beat - surcharge) / max(share, LOAD_TOLERANCE)
        place = trips.cheapest_place(data, solution, t, k, site, limit, state.rng)
        if place.slot == NO_INDEX:
            continue
        detour = place.cost * share + surcharge
        kept = 0
        for number in range(count):
            if detour + penalty * max(min(offers[number].room, enough) - room, 0.0) > offers[number].detour:
                offers[kept] = offers[number]
                kept += 1
        count = min(kept + 1, MOST_OFFERS)
        offer = offers[count - 1]
        _, offer.slot, offer.position, offer.window = place
        offer.detour = detour
        offer.room = room
        offer.stops = 1

    # Further stops are taken to be like the roomiest. `split_delivery` finds out.
    roomiest = offers[0]
    for offer in offers[:count]:
        roomiest = offer if offer.room > roomiest.room else roomiest
    if count and visit.stops > 1 and LOAD_TOLERANCE < roomiest.room < enough - LOAD_TOLERANCE:
        most = min(visit.stops, int(enough / roomiest.room - LP_TOLERANCE) + 1)
        for stops in range(max(most - 1, 2), most + 1):
            offers[count].detour = stops * roomiest.detour
            offers[count].room = stops * roomiest.room
            offers[count].stops = stops
            count += 1
    return count


@kernel
def _extend_without_visit(tables: Tables, node: Record, visit: Record, t: int, live: int) -> int:
    """A child of each live label. Returns the number of the period's labels."""
    for number in range(live):
        tables.labels[t + 1, number] = tables.labels[t, tables.live[number]]
        child = tables.labels[t + 1, number]
        child.parent = tables.live[number]
        child.offer = NO_INDEX
        child.load = 0.0
        child.cost += visit.miss_cost
        child.top_up_price += node.holding
        for part in range(node.end_item - node.first_item):
            tables.parts[t + 1, number, part].quantity = 0.0
    return live


@kernel
def _extend_with_visit(
    data: SearchData,
    tables: Tables,
    node: Record,
    t: int,
    live: int,
    offers: int,
    levels: int,
    penalty: float,
    price: float,
) -> int:
    """More children, charged `price` for each unit of load. Returns the number of the period's labels."""
    visit = data.visits[node.site, t]
    count = live
    # Each level, from the parent and by the offer that reach it most cheaply.
    for level in range(levels):
        child = tables.labels[t + 1, count]
        child.cost = INFINITE
        for index in range(live):
            fill = tables.fills[index, level]
            load = max(fill.load, visit.least)
            is_needed = fill.load > LOAD_TOLERANCE or visit.miss_cost != 0
            if is_needed and load <= visit.most + tables.labels[t, tables.live[index]].top_up + LOAD_TOLERANCE:
                for offer in range(offers):
                    _try_offer(tables, visit, t, index, offer, load, fill.overdraft, penalty, price, child)
        if child.cost < INFINITE:
            _complete(data, tables, node, t, levels, price, count)
            count += 1

    # Each offer's room, used to the last unit, from every parent.
    worthwhile = 0.0
    for part in range(node.end_item - node.first_item):
        need = data.items[node.first_item + part].size * tables.outlook[part, t].need
        worthwhile += data.parameters.least_part_load * need
    for offer in range(offers):
        for index in range(live):
            load = min(tables.offers[t, offer].room, tables.parents[index].in_depot, visit.most)
            if load >= visit.least and worthwhile < load < tables.parents[index].space:
                child = tables.labels[t + 1, count]
                child.cost = INFINITE
                _try_offer(tables, visit, t, index, offer, load, 0.0, penalty, price, child)
                if child.cost < INFINITE:
                    _complete(data, tables, node, t, levels, price, count)
                    count += 1
    return count


@inlined
def _try_offer(
    tables: Tables,
    visit: Record,
    t: int,
    index: int,
    number: int,
    load: float,
    overdraft: float,
    penalty: float,
    price: float,
    child: Record,
) -> None:
    """Make `child` the live label `index` with this load by this offer, if that is cheaper than what it is."""
    parent = tables.labels[t, tables.live[index]]
    offer = tables.offers[t, number]
    room = min(offer.room, visit.most)
    # What does not fit comes with the visit before, unless an overload is cheaper.
    moved = min(max(load - room, 0.0), parent.top_up, 0.0 if visit.ordered else load - visit.least)
    if parent.top_up_price - price > penalty:
        moved = max(min(load - visit.most, moved), 0.0)
    over = max(load - moved - room, 0.0)
    cost = parent.cost + offer.detour + penalty * (over + overdraft)
    cost += price * (load - moved) + parent.top_up_price * moved
    if cost < child.cost and load - moved <= visit.most + LOAD_TOLERANCE and (not over or offer.stops == 1):
        child.cost = cost
        child.parent = index
        child.offer = number
        child.load = load
        child.moved = moved
        child.top_up = max(min(room, tables.parents[index].space) - load, 0.0)


@inlined
def _complete(data: SearchData, tables: Tables, node: Record, t: int, levels: int, price: float, number: int) -> None:
    """Fill in the rest of a label whose offer has been chosen."""
    child = tables.labels[t + 1, number]
    index = child.parent
    parts = node.end_item - node.first_item
    child.parent = tables.live[index]
    child.top_up_price = price + node.holding
    # A load of several products in lots cannot be moved in part and stay in lots.
    child.top_up = 0.0 if data.lot and parts > 1 else rounded_down(child.top_up, node.lot_load)
    if parts == 1:
        tables.parts[t + 1, number, 0].quantity = child.load / data.items[node.first_item].size
    else:
        own = tables.parts[t + 1, number, :parts]
        labels.share_out(data, tables, node.first_item, t, index, levels, child.load, own)


@kernel
def _follow_best(data: SearchData, solution: Solution, tables: Tables, site: int, live: int, rng: Random) -> None:
    """Make the visits of the cheapest label, from the last back."""
    node = data.nodes[site]
    number = tables.live[0]
    for other in tables.live[:live]:
        if tables.labels[data.periods, other].cost < tables.labels[data.periods, number].cost:
            number = other
    brought_forward = solution.scratch[2]
    for part in range(len(brought_forward)):
        brought_forward[part] = 0.0
    for t in range(data.periods - 1, -1, -1):
        label = tables.labels[t + 1, number]
        for part in range(node.end_item - node.first_item):
            quantity = tables.parts[t + 1, number, part].quantity
            if label.offer != NO_INDEX:
                earlier = quantity * label.moved / max(label.load, LOAD_TOLERANCE)
                quantity = quantity + brought_forward[part] - earlier
                brought_forward[part] = earlier
            solution.quantity[node.first_item + part, t] = quantity
        if label.offer != NO_INDEX:
            offer = tables.offers[t, label.offer]
            if offer.stops > 1:
                trips.split_delivery(data, solution, t, site, offer.stops, rng)
            else:
                solution.stop[t, site].share = 1.0
                place = trips.Place(offer.detour, offer.slot, offer.position, offer.window)
                trips.insert(data, solution, t, site, place)
        number = label.parent
