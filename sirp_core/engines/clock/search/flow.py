"""Quantities, kept near the best for the stops and their times by augmenting paths.

A product flows from a trip to its stops, and at a site from each stop on to the next. So a trip that is full can still
give one site more, if it gives another less and that one gets more from another trip. The search for such a path is
breadth first, starts where the move has changed something, and looks at a limited number of stops.
"""

from sirp_core.engines.clock.search.loads import deliver, less, more, spare
from sirp_core.engines.clock.search.state import (
    DELIVERY,
    FREE,
    NONE,
    State,
    cargo_at,
    clear,
    drop_at,
    edit,
    pop,
    push,
    vehicle_of,
)
from sirp_core.engines.clock.search.stock import is_worth_filling, received, serves, simulate
from sirp_core.engines.compiling import kernel
from sirp_core.engines.lots import rounded_down, rounded_up
from sirp_core.engines.numerics import INFINITE

_WORK_A_STOP = 6e-8
_MOST_PATHS = 12
_MOST_CUTS = 64


@kernel
def _begin_search(state: State) -> None:
    state.status.search += 1
    state.frontier[0] = 0


@kernel
def _reach(state: State, number: int, origin: int, amount: float) -> None:
    reached = state.reached[number]
    if amount > state.data.tolerance and reached.search != state.status.search:
        reached.search = state.status.search
        reached.origin = origin
        reached.amount = amount
        state.frontier[0] += 1
        state.frontier[state.frontier[0]] = number


@kernel
def _augment(state: State, product: int, way: float, may_unfill: bool) -> float:
    """Move what one path allows, and return that amount.

    `way` is 1 for a path from trips with room to a site that wants more, and -1 for one back from where more is wanted
    to a trip with room or, if it `may_unfill`, to a site that would end with stock.
    """
    data = state.data
    stops = state.stops.rows
    forward = way > 0
    place = 0
    last_place = state.frontier[0] + data.parameters.path_stops
    while place < min(state.frontier[0], last_place):
        place += 1
        number = state.frontier[place]
        stop = stops[number]
        amount = state.reached[number].amount
        state.status.work += _WORK_A_STOP
        if stop.is_head:
            if not forward and state.reached[number].origin != NONE:
                room = spare(state, number, product)
                if room > data.tolerance:
                    return _move_along(state, number, product, way, min(amount, room))
            member = stop.after
            while member != stop.next_head:
                if stops[member].kind == DELIVERY and data.items[stops[member].node, product].stocked:
                    change = more(state, member, product) if forward else less(state, member, product)
                    _reach(state, member, number, min(amount, change))
                member = stops[member].after
            continue

        drop = drop_at(state, number, product)
        onward = min(amount, drop.up if forward else drop.down)
        if onward > data.tolerance:
            ends_here = stop.later == NONE and (is_worth_filling(state, stop, product) if forward else may_unfill)
            if forward and drop.down < -data.tolerance:
                return _move_along(state, number, product, way, min(onward, -drop.down))
            if ends_here:
                return _move_along(state, number, product, way, onward)
            if stop.later != NONE:
                _reach(state, stop.later, number, onward)
        change = less(state, number, product) if forward else more(state, number, product)
        _reach(state, stop.head, number, min(amount, change))
        if stop.earlier != stop.node:
            earlier = drop_at(state, stop.earlier, product)
            _reach(state, stop.earlier, number, min(amount, earlier.down if forward else earlier.up))
    return 0.0


@kernel
def _move_along(state: State, number: int, product: int, way: float, amount: float) -> float:
    """The path that ends at this stop."""
    stops = state.stops.rows
    if not stops[number].is_head:
        _raise_stock(state, number, product, way * amount)
    while state.reached[number].origin != NONE:
        origin = state.reached[number].origin
        if stops[origin].is_head:
            _deliver(state, number, product, way * amount)
        elif stops[number].is_head:
            _deliver(state, origin, product, -way * amount)
        elif stops[origin].later == number:
            _raise_stock(state, origin, product, way * amount)
        else:
            _raise_stock(state, number, product, -way * amount)
        number = origin
    if not stops[number].is_head:
        _raise_stock(state, number, product, amount)
    return amount


@kernel
def _raise_stock(state: State, number: int, product: int, amount: float) -> None:
    drop = edit(state.drops, number * state.data.products + product)
    drop.up -= amount
    drop.down += amount


@kernel
def _deliver(state: State, number: int, product: int, extra: float) -> None:
    deliver(state, number, product, extra)
    push(state.to_price, state.stops.rows[number].node)


@kernel
def _pull(state: State, number: int, product: int, wanted: float) -> float:
    """Bring more to the stock after a delivery, or take it off a head's trip. Returns how much is still wanted."""
    for _ in range(_MOST_PATHS):
        if wanted <= state.data.tolerance:
            break
        _begin_search(state)
        _reach(state, number, NONE, wanted)
        moved = _augment(state, product, -1.0, True)
        if not moved:
            break
        wanted -= moved
    return wanted


@kernel
def _make_room(state: State, head: int, product: int, wanted: float) -> None:
    """Leave a trip so much to spare, as far as that starves nobody."""
    data = state.data
    vehicle = vehicle_of(state, head)
    for turn in range(data.products):
        other = (product + turn) % data.products
        lacking = wanted - spare(state, head, product)
        if lacking <= data.tolerance:
            return
        if turn and vehicle.first_set < vehicle.end_set:
            lacking = cargo_at(state, head, other).load
        _pull(state, head, other, rounded_up(lacking, data.lots[other]))


@kernel
def _relieve(state: State, head: int) -> None:
    """Bring a trip within its limits. What cannot go to other trips is cut where it is missed least."""
    data = state.data
    stops = state.stops.rows
    for product in range(data.products):
        if cargo_at(state, head, product).load > data.tolerance:
            _make_room(state, head, product, 0.0)
    for _ in range(_MOST_CUTS):
        chosen = chosen_product = NONE
        cut = 0.0
        cheapest = INFINITE
        for product in range(data.products):
            excess = -spare(state, head, product)
            member = stops[head].after
            while excess > data.tolerance and member != stops[head].next_head:
                if stops[member].kind == DELIVERY and stops[member].lock == FREE:
                    price, amount = _cheapest_cut(state, member, product, excess)
                    if amount > data.tolerance and price < cheapest:
                        chosen = member
                        chosen_product = product
                        cut = amount
                        cheapest = price
                member = stops[member].after
        if chosen == NONE:
            return
        deliver(state, chosen, chosen_product, -cut)
        _raise_stock(state, chosen, chosen_product, -cut)
        push(state.to_fit, stops[chosen].node)
        push(state.to_price, stops[chosen].node)


@kernel
def _cheapest_cut(state: State, number: int, product: int, excess: float) -> tuple[float, float]:
    """The price of taking a load from a delivery, and how much can be taken at that price."""
    data = state.data
    stop = state.stops.rows[number]
    drop = drop_at(state, number, product)
    item = data.items[stop.node, product]
    amount = min(excess, less(state, number, product))
    if amount > data.tolerance and drop.down > data.tolerance:
        return 0.0, min(amount, drop.down)
    penalty = state.weights[stop.node] / item.daily
    if amount > data.tolerance:
        return min(item.shortage_price, penalty), amount
    # An order is left short, or a product that has a least quantity is left out.
    amount = rounded_down(min(drop.quantity, stop.load - stop.least), data.lots[product])
    if item.least:
        return 2 * penalty, amount if amount >= drop.quantity - data.tolerance else 0.0
    return 2 * penalty, min(amount, excess)


@kernel
def _meet_minimums(state: State, site: int) -> bool:
    """Raise deliveries to their orders and the least size, and make room at the site. Returns whether any changed."""
    data = state.data
    stops = state.stops.rows
    node = data.nodes[site]
    changed = False
    number = stops[site].later
    while number != NONE:
        stop = stops[number]
        for product in range(data.products if stop.lock == FREE else 0):
            item = data.items[site, product]
            if not item.stocked:
                continue
            drop = drop_at(state, number, product)
            wanted = min(stop.least - stop.load, max(drop.up, 0.0) if data.products > 1 else INFINITE)
            for order in data.orders[node.first_order : node.end_order]:
                if order.product == product and serves(stop, order):
                    wanted = max(wanted, order.least - received(state, site, order))
            if wanted > data.tolerance:
                least = max(item.least - drop.quantity, 0.0)
                wanted = rounded_up(max(wanted, least), data.lots[product])
                _make_room(state, stop.head, product, wanted)
                wanted = min(wanted, spare(state, stop.head, product))
                if wanted > max(least - data.tolerance, data.tolerance):
                    deliver(state, number, product, wanted)
                    _raise_stock(state, number, product, wanted)
                    changed = True
            if drop.up < -data.tolerance and stop.earlier != site:
                cut = min(-drop.up, less(state, stop.earlier, product), drop_at(state, stop.earlier, product).down)
                if cut > data.tolerance:
                    deliver(state, stop.earlier, product, -cut)
                    changed = True
        number = stop.later
    return changed


@kernel
def _cover_needs(state: State, site: int) -> None:
    data = state.data
    stops = state.stops.rows
    number = stops[site].later
    while number != NONE:
        for product in range(data.products):
            drop = drop_at(state, number, product)
            wanted = min(-drop.down, drop.up) if data.items[site, product].stocked else 0.0
            for attempt in range(min(data.products, 2) if wanted > data.tolerance else 0):
                if attempt:
                    _make_room(state, stops[number].head, product, wanted)
                wanted = _pull(state, number, product, wanted)
        number = stops[number].later


@kernel
def _fill(state: State, product: int) -> None:
    """Use the room on the trips that the move has touched, and then that at its sites."""
    data = state.data
    stops = state.stops.rows
    for _ in range(_MOST_PATHS):
        _begin_search(state)
        for head in state.trips.entries[: state.trips.size[0]]:
            if stops[head].is_head:
                _reach(state, head, NONE, spare(state, head, product))
        if not _augment(state, product, 1.0, False):
            break
    for _ in range(_MOST_PATHS):
        _begin_search(state)
        for site in state.sites.edited.entries[: state.sites.edited.size[0]]:
            last = site
            while stops[last].later != NONE:
                last = stops[last].later
            if last != site and data.items[site, product].stocked and is_worth_filling(state, stops[last], product):
                _reach(state, last, NONE, drop_at(state, last, product).up)
        if not _augment(state, product, -1.0, False):
            break


@kernel
def balance(state: State, adjust: bool, fill: bool) -> None:
    """Choose the quantities where stops have changed, if it may `adjust` them, and price the sites."""
    fitted = state.to_fit
    for site in fitted.entries[: fitted.size[0]]:
        simulate(state, site, adjust)
    if adjust:
        place = 0
        while place < state.trips.size[0]:
            head = state.trips.entries[place]
            if state.stops.rows[head].is_head and (state.stops.rows[head].breach or state.data.scarce):
                _relieve(state, head)
            place += 1
        for site in fitted.entries[: fitted.size[0]]:
            if state.to_price.holds[site]:
                simulate(state, site, adjust)
            if _meet_minimums(state, site):
                simulate(state, site, adjust)
            _cover_needs(state, site)
        for product in range(state.data.products if fill else 0):
            _fill(state, product)
    clear(fitted)
    while state.to_price.size[0]:
        simulate(state, pop(state.to_price), False)
