"""A site's stock over the scenarios: what it costs, the rules that it breaks, and how far each delivery could change.

Between two stops the stock only falls, so a scenario needs one subtraction for each. Demand that the stock cannot meet
is priced as a lost sale or a transshipment, and a delivery that does not fit as a retain.
"""

import numpy as np

from sirp_core.engines.clock.search.editing import main_product
from sirp_core.engines.clock.search.loads import deliver, pumping_room, spare
from sirp_core.engines.clock.search.state import FREE, NONE, State, charge, drop_at, edit, push
from sirp_core.engines.compiling import kernel
from sirp_core.engines.draws import uniform
from sirp_core.engines.lots import rounded_down, rounded_up
from sirp_core.engines.numerics import INFINITE
from sirp_core.model.arrays import Record
from sirp_core.model.clock import DAY, MOMENT

_WORK_A_DROP = 7e-8
_WORK_A_SCENARIO = 1.5e-9


@kernel
def simulate(state: State, site: int, adjust: bool) -> None:
    """Price a site. With `adjust`, each delivery is first brought to what is needed and fits, if its trip can."""
    data = state.data
    row = edit(state.sites, site)
    row.ordered_from = row.ordered_until = INFINITE
    row.shortage = row.ordered_cost = 0.0
    cost, breach = _keep_calendar(state, site)
    for product in range(data.products):
        if data.items[site, product].stocked:
            item_cost, item_breach = _follow_stock(state, site, product, adjust)
            cost += item_cost
            breach += item_breach
    breach += _keep_minimums(state, site)
    if breach:
        breach += data.parameters.least_breach
    charge(state, row, cost, breach, state.weights[site])
    if row.shortage > state.sites.saved[site].shortage + data.parameters.notable_shortage * data.stop_cost:
        push(state.short, site)


@kernel
def _keep_calendar(state: State, site: int) -> tuple[float, float]:
    """The cost and the breach of too many stops in a period, and of none where one was pinned or announced."""
    data = state.data
    stops = state.stops.rows
    node = data.nodes[site]
    cost = breach = 0.0
    period = -1
    count = 0
    number = stops[site].later
    while True:
        visited = data.periods if number == NONE else stops[number].step // data.steps_a_period
        for missed in range(period + 1, visited if node.has_calendar else 0):
            miss_cost = data.visits[site, missed].miss_cost
            if miss_cost:
                cost += miss_cost if miss_cost < INFINITE else 0.0
                breach += 0.0 if miss_cost < INFINITE else 1.0
                _note_order(
                    state, site, main_product(data, site), 0.0, DAY * missed, DAY * (missed + 1) - MOMENT, miss_cost
                )
        if number == NONE:
            return cost, breach
        stop = stops[number]
        count = count + 1 if visited == period else 1
        breach += 1.0 if count > node.max_stops else 0.0
        period = visited
        least = data.visits[site, period].least
        if stop.least != least:
            edit(state.stops, number).least = least
        number = stop.later


@kernel
def _note_order(state: State, site: int, product: int, load: float, opens: float, closes: float, cost: float) -> None:
    """One of those that are not met is kept for `needs`, the dearer the likelier."""
    row = state.sites.rows[site]
    cost = cost if cost < INFINITE else state.weights[site]
    row.shortage += cost
    row.ordered_cost += cost
    if uniform(state.rng) * row.ordered_cost <= cost:
        row.ordered_product = product
        row.ordered = load
        row.ordered_from = opens
        row.ordered_until = closes


@kernel
def _keep_minimums(state: State, site: int) -> float:
    """The breach of its orders and of its least delivery."""
    data = state.data
    stops = state.stops.rows
    node = data.nodes[site]
    breach = 0.0
    for order in data.orders[node.first_order : node.end_order]:
        got = received(state, site, order)
        if got < order.least - data.tolerance:
            missing = 1 - got / order.least
            breach += missing
            cost = state.weights[site] * (data.parameters.least_breach + missing)
            _note_order(state, site, order.product, order.least - got, order.opens, order.closes, cost)
        breach += 1.0 if got > order.most + data.tolerance else 0.0
    number = stops[site].later
    while number != NONE:
        breach += 1.0 if stops[number].load < stops[number].least - data.tolerance else 0.0
        number = stops[number].later
    return breach


@kernel
def serves(stop: Record, order: Record) -> bool:
    return order.opens - MOMENT / 4 <= stop.arrival <= order.closes + MOMENT / 4


@kernel
def received(state: State, site: int, order: Record) -> float:
    stops = state.stops.rows
    load = 0.0
    number = stops[site].later
    while number != NONE:
        load += drop_at(state, number, order.product).quantity if serves(stops[number], order) else 0.0
        number = stops[number].later
    return load


@kernel
def _bounds(state: State, site: int, number: int, product: int) -> tuple[float, float]:
    """The least and the most that the orders allow a delivery, the others being as they are."""
    data = state.data
    stop = state.stops.rows[number]
    node = data.nodes[site]
    quantity = drop_at(state, number, product).quantity
    if number == site or stop.lock != FREE:
        return quantity, quantity
    floor = 0.0
    ceiling = INFINITE
    is_ordered = False
    for order in data.orders[node.first_order : node.end_order]:
        if order.product == product and serves(stop, order):
            others = received(state, site, order) - quantity
            floor = max(floor, min(order.least - others, quantity))
            ceiling = min(ceiling, max(order.most - others, 0.0))
            is_ordered = True
    return floor, 0.0 if node.only_orders and not is_ordered else ceiling


@kernel
def is_worth_filling(state: State, stop: Record, product: int) -> bool:
    """Whether a load that is left at that stop, and never sold, pays."""
    data = state.data
    item = data.items[stop.node, product]
    return state.status.reward + item.worth > item.holding * (data.periods - stop.step // data.steps_a_period)


@kernel
def _follow_stock(state: State, site: int, product: int, adjust: bool) -> tuple[float, float]:
    """The cost and the breach of one product."""
    data = state.data
    stops = state.stops.rows
    item = data.items[site, product]
    sold = data.sold[site, product]
    level = state.level
    for scenario in range(len(level)):
        level[scenario] = item.opening
    cost = breach = left = 0.0
    number = site
    while number != NONE:
        stop = stops[number]
        step = stop.step
        until = data.steps if stop.later == NONE else stops[stop.later].step
        fits_at = step + 1 if data.capacity_at_close else step
        need, room = _band(state, stop, product, until, fits_at)

        drop = edit(state.drops, number * data.products + product)
        floor, ceiling = _bounds(state, site, number, product)
        if adjust and number != site and stop.lock == FREE:
            _adjust(state, number, product, need, floor, min(room, ceiling))
        quantity = drop.quantity
        least = item.least if stop.least else 0.0
        drop.floor = max(floor, least) if quantity > data.tolerance else floor
        drop.ceiling = ceiling if quantity > data.tolerance or not least else 0.0
        drop.up = room - quantity
        drop.down = quantity - need

        # The mean of each, and the worst.
        held = lost = early = over = left = worst_lost = worst_early = worst_over = 0.0
        early_until = min(max(data.first_transfer, step), until)
        for scenario in range(len(level)):
            chance = data.probability[scenario]
            before = sold[step, scenario]
            stock = level[scenario] + quantity
            excess = min(max(stock - item.capacity - (sold[fits_at, scenario] - before), 0.0), quantity)
            stock -= excess
            short = max(sold[until, scenario] - before - stock, 0.0)
            short_early = max(sold[early_until, scenario] - before - stock, 0.0)
            level[scenario] = max(stock - (sold[until, scenario] - before), 0.0)
            held += chance * stock
            left += chance * level[scenario]
            over += chance * excess
            lost += chance * short
            early += chance * short_early
            worst_over = max(worst_over, excess)
            worst_lost = max(worst_lost, short - short_early)
            worst_early = max(worst_early, short_early)
        drop.level = held
        drop.lost = lost

        if worst_lost > data.tolerance or worst_early > data.tolerance:
            late_cost, late_breach = _price(state, item, item.shortage_price, lost - early, worst_lost)
            early_cost, early_breach = _price(state, item, item.early_price, early, worst_early)
            cost += late_cost + early_cost
            breach += late_breach + early_breach
            penalty = late_breach + early_breach + (data.parameters.least_breach if late_breach + early_breach else 0.0)
            state.sites.rows[site].shortage += late_cost + early_cost + state.weights[site] * penalty
        over_cost, over_breach = _price(state, item, item.overflow_price, over, worst_over)
        cost += over_cost
        breach += over_breach
        if item.holding:
            mean_sold = data.mean_sold[site, product]
            for close in range((step // data.steps_a_period + 1) * data.steps_a_period, until + 1, data.steps_a_period):
                cost += item.holding * max(held - (mean_sold[close] - mean_sold[step]), 0.0)
        state.status.work += _WORK_A_DROP + _WORK_A_SCENARIO * len(level)
        number = stop.later
    return cost + (item.refill * (max(item.capacity, item.opening) - left) if item.refill else 0.0), breach


@kernel
def _price(state: State, item: Record, price: float, mean: float, worst: float) -> tuple[float, float]:
    """A cost, or a breach if the thing is forbidden. That is counted in days of demand."""
    if worst <= state.data.tolerance:
        return 0.0, 0.0
    return (price * mean, 0.0) if price < INFINITE else (0.0, worst / item.daily)


@kernel
def _band(state: State, stop: Record, product: int, until: int, fits_at: int) -> tuple[float, float]:
    """The quantity that a stop needs to last until that step, and that which fits, each with its margin."""
    data = state.data
    item = data.items[stop.node, product]
    sold = data.sold[stop.node, product]
    level = state.level
    lot = data.lots[product]
    step = stop.step
    need = need_square = room = room_square = 0.0
    most_needed = -INFINITE
    least_room = INFINITE
    for scenario in range(len(level)):
        chance = data.probability[scenario]
        fits = item.capacity + (sold[fits_at, scenario] - sold[step, scenario]) - level[scenario]
        lacks = min(sold[until, scenario] - sold[step, scenario] - level[scenario], fits)
        need += chance * lacks
        need_square += chance * lacks * lacks
        room += chance * fits
        room_square += chance * fits * fits
        most_needed = max(most_needed, lacks)
        least_room = min(least_room, fits)

    need_weight = 1.0 if item.shortage_price > item.overflow_price else 0.0
    if len(level) > 1:
        need_spread = np.sqrt(max(need_square - need * need, 0.0))
        room_spread = np.sqrt(max(room_square - room * room, 0.0))
        need = min(need + (item.need_margin + stop.need_margin) * need_spread, most_needed)
        room = max(room - (item.room_margin + stop.room_margin) * room_spread, least_room)
        need = need if item.shortage_price < INFINITE else most_needed
        room = room if item.overflow_price < INFINITE else least_room
        if max(item.shortage_price, item.overflow_price) < INFINITE and need_spread + room_spread > data.tolerance:
            need_weight = room_spread / (need_spread + room_spread)
    need = rounded_up(need, lot)
    room = rounded_down(room, lot)
    if need > room:
        # Where both tails fall off exponentially, this is where a unit more saves what it costs.
        need = room = rounded_down(room + need_weight * (need - room), lot)
    return need, room


@kernel
def _adjust(state: State, number: int, product: int, need: float, floor: float, ceiling: float) -> None:
    data = state.data
    stop = state.stops.rows[number]
    item = data.items[stop.node, product]
    lot = data.lots[product]
    quantity = drop_at(state, number, product).quantity
    keeps_surplus = (stop.later == NONE or item.holding <= 0) and is_worth_filling(state, stop, product)
    wanted = max(need, quantity) if keeps_surplus else max(need, 0.0)
    least = item.least if stop.least else 0.0
    if max(wanted, least) > quantity + data.tolerance:
        extra = spare(state, stop.head, product)
        ceiling = min(ceiling, quantity + max(min(extra, pumping_room(state, number)) if data.pumping else extra, 0.0))
    wanted = rounded_down(min(wanted, ceiling), lot)
    wanted = max(wanted, rounded_up(max(floor, min(quantity, quantity - stop.load + stop.least), 0.0), lot))
    if data.tolerance < wanted < least:
        wanted = least if least <= ceiling or (floor or stop.load - quantity < stop.least) else 0.0
    if abs(wanted - quantity) > data.tolerance:
        deliver(state, number, product, wanted - quantity)
