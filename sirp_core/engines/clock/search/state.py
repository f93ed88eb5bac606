"""All that one search changes: its plan, the journal that undoes a move, and the work that a move leaves to do.

A vehicle's stops are one ring, linked by `before` and `after`, with a START and an END around each duty. A site's stops
are a list in order of time, linked by `earlier` and `later`. Each list hangs on an *anchor* that is always there: a
site's is the stop with its node's number, and a vehicle's or a driver's is an empty duty.

A *trip* is the deliveries that share one load. Its *head* is the loading before them, or else the END of the duty
before, where the vehicle is left empty or, at its anchor, has its opening load.
"""

from typing import NamedTuple

from sirp_core.engines.clock.search.data import SearchData, record_type
from sirp_core.engines.compiling import kernel
from sirp_core.engines.draws import Random
from sirp_core.model.arrays import Flags, Floats, Ints, Record, Records

NONE = 0
"""No stop. The stop of this number only holds, in `after`, the first that is unused."""
NO_DEPOT = -1
UNUSED, DELIVERY, LOADING, START, END, ANCHOR = range(6)
FREE, LOCKED, FIXED = range(3)
"""A locked stop keeps its duty, its period and its quantities; a fixed one its time too. A locked duty keeps its
vehicle and driver, and a fixed one its start."""

STOP = record_type(
    whole="node kind lock duty before after earlier later head next_head step breaks",
    real="arrival departure busy pause opens closes advance slack load least need_margin room_margin cost breach",
    flags="is_head overnight was_locked",
)
"""`busy` is the duty's driving and service until it leaves there. `pause` is a wait on the way there that no rule asks
for. It is served between `opens` and `closes`, which are those of the order that it was made for. It could be `advance`
sooner or `slack` later, and keep every window. A head's `load` is that of its trip. The margins add to the item's."""
DROP = record_type(real="quantity floor ceiling up down level lost")
"""A product at a site's stop. `floor` and `ceiling` bound the quantity. Until the next stop, the stock could be `up`
higher or `down` lower; `down` is negative where it is too low already. `level` is the mean stock after the delivery."""
CARGO = record_type(whole="source account_row", real="load aboard bought spare")
"""A product on a trip: `aboard` before its loading, and `bought` at the stop `source`."""
DUTY = record_type(
    whole="vehicle driver previous following shift trips lock",
    real="start end driving busy distance_cost spare_minutes cost breach",
    flags="active far urgent fetches was_locked",
)
"""`previous` and `following` are the driver's. A `far` duty may rest overnight. An `urgent` one is about to be timed,
and rather than wait for the duties before it, brings them forward. One that `fetches` was made only to load."""
SITE = record_type(whole="ordered_product", real="cost breach shortage ordered ordered_cost ordered_from ordered_until")
"""`shortage` is the part of its cost and penalty that another visit might save. The rest is an order, or a
pinned or announced visit, that is not met."""
ACCOUNT = record_type(real="left holding cost breach")
"""A depot's stock of a product as a period closes."""
TOTALS = record_type(whole="broken", real="cost delivered breach penalty")
"""A *breach* is the measure of a broken rule. `broken` counts them, and `penalty` prices them."""
STATUS = record_type(
    whole="used_stops used_duties search",
    real="reward work limit optimism leeway best best_breach",
    flags="failed",
)
"""`reward` is earned by each load that is delivered: Dinkelbach's parameter. A move is given up when it has `failed`,
or cannot end below `limit` plus `optimism`; `leeway` is by how much it still can."""
NEED = record_type(whole="site product stop dry", real="opens due closes load useful cost")
"""Why a site wants a visit: from when, by when, and until when it is of any use; the `load` that it lacks then and that
which would be `useful` in all; and the `cost` of not coming. `stop` is the visit before, or NONE for an order, and
`dry` the step in which the stock runs out."""
PLACE = record_type(whole="before depot vehicle driver", real="score advance start", flags="loads_first")
"""Where a visit could go: after the stop `before`, or else in a new duty; perhaps with a loading at `depot`."""
MOVE_RECORD = record_type(real="share heat work gain tries")
"""`share` is the chance of this move or one listed before it, and `heat` its share of the temperature."""
REACHED = record_type(whole="search origin", real="amount")


class Queue(NamedTuple):
    """Numbers, each at most once, in the order in which they came."""

    entries: Ints
    holds: Flags
    size: Ints


class Table(NamedTuple):
    rows: Records
    saved: Records
    """The `edited` rows as they were before the move."""
    edited: Queue
    best: Records
    """The best plan's rows, which differ only where they are `newer`."""
    newer: Queue


class State(NamedTuple):
    data: SearchData
    stops: Table
    drops: Table
    """By stop and product, like `cargo`."""
    cargo: Table
    duties: Table
    sites: Table
    accounts: Table
    """By account and period."""
    totals: Record
    status: Record
    weights: Floats
    """[site]: the price of its breach, which rises for as long as it has one."""
    moves: Records
    need: Record
    place: Record
    rng: Random
    to_load: Queue
    """Duties whose trips have changed."""
    to_time: Queue
    to_weigh: Queue
    to_fit: Queue
    """Sites whose stops have changed."""
    to_price: Queue
    """Sites whose quantities have changed."""
    trips: Queue
    """The heads that the move has touched, or that may deliver more because of it."""
    short: Queue
    """Sites that the move has left shorter."""
    tried: Queue
    """Duties that could not be driven with the visit that is being placed."""
    offered: Ints
    """[duty]: the last search for a place that looked at it."""
    reached: Records
    """[stop], in the search for an augmenting path."""
    frontier: Ints
    held: Ints
    """The stops that a move has in hand."""
    level: Floats
    """[scenario]"""


@kernel
def push(queue: Queue, entry: int) -> None:
    if not queue.holds[entry]:
        queue.holds[entry] = True
        queue.entries[queue.size[0]] = entry
        queue.size[0] += 1


@kernel
def take(queue: Queue, place: int) -> int:
    """The last entry fills the gap."""
    entry = queue.entries[place]
    queue.holds[entry] = False
    queue.size[0] -= 1
    queue.entries[place] = queue.entries[queue.size[0]]
    return entry


@kernel
def discard(queue: Queue, entry: int) -> None:
    for place in range(queue.size[0] if queue.holds[entry] else 0):
        if queue.entries[place] == entry:
            take(queue, place)
            return


@kernel
def pop(queue: Queue) -> int:
    return take(queue, queue.size[0] - 1)


@kernel
def clear(queue: Queue) -> None:
    for place in range(queue.size[0]):
        queue.holds[queue.entries[place]] = False
    queue.size[0] = 0


@kernel
def edit(table: Table, row: int) -> Record:
    """The row, for writing."""
    if not table.edited.holds[row]:
        push(table.edited, row)
        table.saved[row] = table.rows[row]
    return table.rows[row]


@kernel
def _end_edits(table: Table, keep: bool) -> None:
    for place in range(table.edited.size[0]):
        row = table.edited.entries[place]
        if keep:
            push(table.newer, row)
        else:
            table.rows[row] = table.saved[row]
    clear(table.edited)


@kernel
def end_move(state: State, keep: bool) -> None:
    """Keep its edits or undo them. `totals` is the caller's to restore."""
    _end_edits(state.stops, keep)
    _end_edits(state.drops, keep)
    _end_edits(state.cargo, keep)
    _end_edits(state.duties, keep)
    _end_edits(state.sites, keep)
    _end_edits(state.accounts, keep)
    clear(state.to_load)
    clear(state.to_time)
    clear(state.to_weigh)
    clear(state.to_fit)
    clear(state.to_price)
    clear(state.trips)
    clear(state.short)
    state.status.failed = False


@kernel
def _copy_newer(table: Table) -> None:
    for place in range(table.newer.size[0]):
        row = table.newer.entries[place]
        table.best[row] = table.rows[row]
    clear(table.newer)


@kernel
def keep_as_best(state: State) -> None:
    _copy_newer(state.stops)
    _copy_newer(state.drops)
    _copy_newer(state.cargo)
    _copy_newer(state.duties)
    _copy_newer(state.sites)
    _copy_newer(state.accounts)


@kernel
def charge(state: State, row: Record, cost: float, breach: float, weight: float) -> None:
    """Give an edited row its cost and its breach, and bring the totals up to date."""
    totals = state.totals
    totals.cost += cost - row.cost
    totals.breach += breach - row.breach
    totals.penalty += weight * (breach - row.breach)
    totals.broken += int(breach > 0) - int(row.breach > 0)
    row.cost = cost
    row.breach = breach


@kernel
def objective(state: State) -> float:
    return state.totals.cost + state.totals.penalty - state.status.reward * state.totals.delivered


@kernel
def start_of(data: SearchData, duty: int) -> int:
    """Its START. Its END is the next number, and the stops that moves make follow those of all duties."""
    return data.sites + 1 + 2 * duty


@kernel
def is_anchor(data: SearchData, duty: int) -> bool:
    """The vehicles' anchors come first, and then the drivers'."""
    return duty < len(data.vehicles) + len(data.drivers)


@kernel
def vehicle_of(state: State, stop: int) -> Record:
    return state.data.vehicles[state.duties.rows[state.stops.rows[stop].duty].vehicle]


@kernel
def drop_at(state: State, stop: int, product: int) -> Record:
    return state.drops.rows[stop * state.data.products + product]


@kernel
def cargo_at(state: State, head: int, product: int) -> Record:
    return state.cargo.rows[head * state.data.products + product]
