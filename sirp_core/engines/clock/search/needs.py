"""When and how much a short site needs, by its mean demand: what the recreate step judges a place by."""

from sirp_core.engines.clock.search.state import NONE, State, drop_at
from sirp_core.engines.clock.search.timing import step_at, window_at
from sirp_core.engines.compiling import kernel
from sirp_core.engines.draws import uniform
from sirp_core.engines.numerics import INFINITE, NEVER

_LAST_MINUTE = 1.0
"""A visit that is due in a step is planned this long before the step ends."""


@kernel
def find_need(state: State, site: int) -> bool:
    """Put one of the site's needs in `state.need`, the dearer the likelier. Returns whether a visit could meet it."""
    data = state.data
    row = state.sites.rows[site]
    need = state.need
    need.site = site
    need.cost = row.shortage
    need.due = INFINITE
    stop, chance = _draw_shortage(state, site)
    if row.ordered_until < INFINITE and uniform(state.rng) * (chance + row.ordered_cost) >= chance:
        need.stop = NONE
        need.product = row.ordered_product
        need.opens = row.ordered_from
        need.due = need.closes = row.ordered_until
        need.load = need.useful = min(row.ordered, data.largest_load)
    elif stop != NONE:
        for product in range(data.products):
            if _shortage_cost(state, stop, product):
                _note_shortage(state, stop, product)
    if need.due >= INFINITE:
        return False

    # Only when it is open.
    need.opens = max(need.opens, data.now)
    window = window_at(data, site, need.opens)
    need.opens = max(need.opens, data.windows[window].opens)
    while data.windows[window + int(need.opens < NEVER)].opens <= need.closes:
        window += 1
    need.closes = min(need.closes, data.windows[window].closes)
    need.due = min(max(need.due, need.opens), need.closes)
    return need.opens <= need.closes


@kernel
def _draw_shortage(state: State, site: int) -> tuple[int, float]:
    """The stop after which it comes, or NONE; and the cost of all the site's."""
    chosen = NONE
    total = 0.0
    number = site
    while number != NONE:
        cost = 0.0
        for product in range(state.data.products):
            cost += _shortage_cost(state, number, product)
        total += cost
        if cost and uniform(state.rng) * total <= cost:
            chosen = number
        number = state.stops.rows[number].later
    return chosen, total


@kernel
def _shortage_cost(state: State, number: int, product: int) -> float:
    """Between a stop and the next; 0 if it does not matter."""
    data = state.data
    site = state.stops.rows[number].node
    item = data.items[site, product]
    lost = drop_at(state, number, product).lost
    if not item.stocked or lost <= data.tolerance:
        return 0.0
    price = item.early_price if number == site and data.first_transfer > 0 else item.shortage_price
    if price >= INFINITE:
        return state.weights[site] * (data.parameters.least_breach + lost / item.daily)
    return price * lost if price * lost > data.parameters.notable_shortage * data.stop_cost else 0.0


@kernel
def _note_shortage(state: State, first: int, product: int) -> None:
    """That of a product after the stop `first`, if it is the soonest."""
    data = state.data
    stops = state.stops.rows
    site = stops[first].node
    item = data.items[site, product]
    sold = data.mean_sold[site, product]
    need = state.need

    # The site is due when its mean stock falls to the margin that the scenarios' losses call for.
    stop = stops[first]
    drop = drop_at(state, first, product)
    until = data.steps if stop.later == NONE else stops[stop.later].step
    margin = 0.0
    if len(data.probability) > 1:
        margin = data.parameters.due_margin * (drop.lost - max(sold[until] - sold[stop.step] - drop.level, 0.0))
    dry = _last_step_within(state, site, product, stop.step, until, drop.level - margin)
    due = (dry + 1) * data.step_minutes - _LAST_MINUTE
    if due >= need.due:
        return
    need.stop = first
    need.product = product
    need.due = due
    need.dry = dry
    need.closes = until * data.step_minutes - _LAST_MINUTE
    need.load = min(drop.lost, data.largest_load)
    is_valued = state.status.reward + item.worth > 0
    need.useful = min(item.capacity if is_valued else drop.lost, max(item.capacity, need.load), data.largest_load)

    # An earlier visit helps as long as the later ones leave room for it.
    while first != site and drop_at(state, first, product).up > data.tolerance:
        first = stops[first].earlier
    need.opens = stops[first].step * data.step_minutes
    level = drop_at(state, first, product).level
    least = max(data.visits[site, 0].least, data.parameters.least_room * min(need.useful, need.load))
    if first == need.stop and item.capacity - level < least:
        fits = _last_step_within(state, site, product, stops[first].step, dry + 1, least - item.capacity + level)
        need.opens = fits * data.step_minutes


@kernel
def _last_step_within(state: State, site: int, product: int, first: int, end: int, load: float) -> int:
    """The last from `first` to before `end` that opens with no more than that load sold since `first`."""
    sold = state.data.mean_sold[site, product]
    limit = sold[first] + load + state.data.tolerance
    while end - first > 1:
        middle = (first + end) // 2
        if sold[middle] <= limit:
            first = middle
        else:
            end = middle
    return first


@kernel
def room_at(state: State, step: int) -> float:
    """What the site in need could take in that step, and keep until it is needed. 0 if it may have no more stops."""
    data = state.data
    stops = state.stops.rows
    need = state.need
    site = need.site
    period = step // data.steps_a_period
    count = 0
    earlier = site
    number = stops[site].later
    while number != NONE:
        count += int(stops[number].step // data.steps_a_period == period)
        earlier = number if stops[number].step <= step else earlier
        number = stops[number].later
    if count >= data.nodes[site].max_stops:
        return 0.0
    if need.stop == NONE:
        return max(need.load, data.visits[site, period].least, data.tolerance)

    item = data.items[site, need.product]
    sold = data.mean_sold[site, need.product]
    level = max(drop_at(state, earlier, need.product).level - (sold[step] - sold[stops[earlier].step]), 0.0)
    room = item.capacity - level + (sold[step + 1] - sold[step] if data.capacity_at_close else 0.0)
    number = need.stop
    while stops[number].step > step:
        room = min(room, drop_at(state, number, need.product).up)
        number = stops[number].earlier
    return room


@kernel
def lateness_cost(state: State, arrival: float, load: float) -> float:
    """The part of the need's cost that a visit leaves: what is lost before it, or before there can be another."""
    data = state.data
    need = state.need
    if need.stop == NONE:
        unmet = max(1 - load / need.load, 0.0) if need.load else 0.0
        return need.cost * unmet * (1.0 if data.nodes[need.site].max_stops == 1 else data.parameters.split_order)
    item = data.items[need.site, need.product]
    sold = data.mean_sold[need.site, need.product]
    step = step_at(data, arrival)
    dry = need.dry
    later = state.stops.rows[need.stop].later
    until = data.steps if later == NONE else state.stops.rows[later].step
    at_risk = max(sold[until] - sold[dry], data.tolerance)
    drop = drop_at(state, need.stop, need.product)
    lost = drop.lost * max(sold[step] - sold[dry], 0.0) / at_risk
    if data.nodes[need.site].max_stops == 1:
        closes = min((step // data.steps_a_period + 1) * data.steps_a_period, until)
        lost = max(lost, drop.lost - (sold[until] - sold[closes]) - load)
    if lost <= data.tolerance:
        return 0.0
    if item.shortage_price < INFINITE:
        return item.shortage_price * lost
    return state.weights[need.site] * (data.parameters.least_breach + lost / item.daily)
