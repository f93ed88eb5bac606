"""The programme behind a dispatch: the known period's flows, with closing stock at what it is worth.

Every node and product has the two stock balances of docs/model.md: what it keeps after sending, and what it closes with
after receiving and selling. Products meet only in the call-outs. All lanes are open, but only those that could save
something are put to the programme.
"""

import highspy
import numpy as np
from scipy.sparse import coo_array

from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.instance import DEPOT
from sirp_core.model.tolerances import ROUNDING, TOLERANCE
from sirp_core.planning.dispatch.position import Position, Worth

_NUDGE = 1e-4
"""In the programme's own money, and well above the solver's tolerance: nothing moves for nothing."""
_NODES = 200
"""Of one choice of call-outs. A limit of work, not of time, so that the same evening always gets the same transfers."""
_LANES_AT_A_TIME = 4
"""Into each node, of those that would save most."""
_STOCKS_AT_A_TIME = 15
"""Call-outs are chosen for a few neighbours together, with so many products between them, so that the time grows only
as the network does."""
_NO_ROW = -1


class Programme:
    """Starts with no lanes."""

    def __init__(self, position: Position, worth: Worth) -> None:
        self._position = position
        held = position.held
        self._send = np.arange(held.size).reshape(held.shape)
        self._serve = self._send + held.size
        self._lanes = np.zeros((4, 0), np.int64)
        """The origin, destination, product and column of each."""

        # Quantities and prices are brought near 1, where the solver's tolerances mean what they should.
        self._unit = np.array([_typical(stock) for stock in (held + position.demand)[1:].T])
        cheapest = np.minimum(position.lane_cost.min(axis=0), position.shortage_price)
        self._money = _typical(cheapest * self._unit) / 10
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")

        # An unlimited depot holds nothing here, and may go into debt.
        floor = np.where(np.isinf(held), -np.inf, 0.0)
        balance = np.append(np.nan_to_num(held, posinf=0) / self._unit, np.zeros(held.size))
        self._highs.addRows(len(balance), balance, balance, 0, np.zeros(len(balance), np.int32), [], [])
        most_kept = np.maximum(position.capacity + (position.demand if position.sells_first else 0.0), held)
        self._add(self._send, self._serve, 0.0, most_kept, floor)
        self._sold = self._add(self._serve, _NO_ROW, -position.shortage_price, position.demand)
        self._add(self._serve, _NO_ROW, -worth.value, worth.size, np.where(np.isinf(worth.size), floor, 0.0))
        self._add(self._send[:1], self._send, -position.refusal_price, position.overflow)

    def add_lanes(self, lanes: Flags, most: Floats) -> None:
        """Both are [origin, destination, product]."""
        origin, destination, product = np.nonzero(lanes)
        cost = self._position.lane_cost[lanes] + _NUDGE * self._money / self._unit[product]
        columns = self._add(self._send[origin, product], self._serve[destination, product], cost, most[lanes])
        self._lanes = np.column_stack([self._lanes, [origin, destination, product, columns]])

    def gains(self) -> Floats:
        """[origin, destination, product]: what a unit more on each lane would save, as if call-outs were free."""
        self._run()
        dual = np.array(self._highs.getSolution().row_dual)
        saved = (dual[self._send][:, None] - dual[self._serve] - 2 * _NUDGE) * self._money / self._unit
        return saved - self._position.lane_cost

    def choose_call_outs(self, charge: float, most: Floats) -> None:
        """Close the lanes that are not worth their call-out. `most` bounds each lane, and is finite."""
        origin, destination, product, columns = self._lanes
        pairs, pair = np.unique(origin * len(most) + destination, return_inverse=True)
        count = len(pairs)
        called = self._free_columns(np.full(count, charge / self._money), 1.0)

        # Nothing moves without its call-out.
        lane = np.arange(len(columns))
        limit = most[origin, destination, product] / self._unit[product]
        self._at_most(np.zeros(len(lane)), (lane, columns, np.ones(len(lane))), (lane, called[pair], -limit))
        # Far tighter: a site that is short is relieved by no more than a lane brings, nor than its call-out allows.
        short, held = (table / self._unit for table in (self._position.short, self._position.held))
        needy = short > 0
        row = np.cumsum(needy).reshape(short.shape) - 1
        helps = needy[destination, product]
        each = np.arange(helps.sum())
        ones = np.ones(helps.sum())
        relief = self._free_columns(0 * ones, np.inf)
        cap = np.minimum(short[destination, product], limit)[helps]
        self._at_most(0 * ones, (each, relief, ones), (each, columns[helps], -ones))
        self._at_most(0 * ones, (each, relief, ones), (each, called[pair][helps], -cap))
        sales = row[needy], self._sold[needy], np.ones(needy.sum())
        self._at_most(held[needy], sales, (row[destination, product][helps], relief, -ones))

        chosen = self._best_of(called, tolerance=0.01 * charge / self._money)
        self._highs.changeColsBounds(count, called, chosen, chosen)

    def _best_of(self, switches: Ints, tolerance: float) -> Floats:
        """Values of 0 or 1 for these columns, by branch and bound, depth first.

        The relaxation is tight and each node takes a few pivots, so HiGHS's own tree would spend longer setting out.
        """
        best = np.zeros(len(switches))
        cheapest = np.inf
        waiting = [(-np.inf, best, best + 1)]
        nodes = 0
        while waiting and (nodes < _NODES or cheapest == np.inf):
            bound, low, high = waiting.pop()
            if bound >= cheapest - tolerance:
                continue
            self._highs.changeColsBounds(len(switches), switches, low, high)
            self._run()
            nodes += 1
            cost = self._highs.getObjectiveValue()
            if cost >= cheapest - tolerance:
                continue
            values = np.array(self._highs.getSolution().col_value)[switches]
            undecided = (low < high) & (np.abs(values - np.rint(values)) > TOLERANCE)
            if not undecided.any():
                best = np.rint(values)
                cheapest = cost
                continue
            branch = np.arange(len(switches)) == np.where(undecided, values * (1 - values), 0.0).argmax()
            off = cost, low, np.where(branch, 0.0, high)
            on = cost, np.where(branch, 1.0, low), high
            waiting += [off, on] if values[branch] > 0.3 else [on, off]
        return best

    def flows(self) -> Floats:
        """[origin, destination, product]"""
        self._run()
        origin, destination, product, columns = self._lanes
        values = np.array(self._highs.getSolution().col_value)[columns]
        moved = np.zeros(self._position.lane_cost.shape)
        quantities = np.where(values > ROUNDING, values, 0.0) * self._unit[product]
        tidy = [float(f"{quantity:.12g}") for quantity in quantities]
        moved[origin, destination, product] = np.where(self._position.whole[product], np.rint(quantities), tidy)
        return moved

    def _run(self) -> None:
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"the dispatch could not be solved: {self._highs.getModelStatus().name}")

    def _add(
        self, source: Ints, sink: Ints | int, price: Floats | float, most: Floats, least: Floats | float = 0.0
    ) -> Ints:
        """Columns that take from a `source` row and give to a `sink` row, if they have one. Returns their numbers."""
        used = most > 0
        source, sink, price, least, most = (
            np.broadcast_to(table, used.shape)[used] for table in (source, sink, price, least, most)
        )
        unit = self._unit[source % len(self._unit)]
        rows = np.column_stack([source, sink])
        present = rows != _NO_ROW
        signs = np.broadcast_to([1.0, -1.0], rows.shape)[present]
        starts = present.sum(axis=1).cumsum() - present.sum(axis=1)
        columns = np.full(used.shape, -1)
        columns[used] = self._highs.getNumCol() + np.arange(len(rows))
        cost = np.clip(price * unit / self._money, -1e9, 1e9)
        self._highs.addCols(len(rows), cost, least / unit, most / unit, len(signs), starts, rows[present], signs)
        return columns

    def _free_columns(self, costs: Floats, most: float) -> Ints:
        """Columns in no row as yet."""
        first = self._highs.getNumCol()
        count = len(costs)
        self._highs.addCols(count, costs, np.zeros(count), np.full(count, most), 0, np.zeros(count, np.int32), [], [])
        return first + np.arange(count)

    def _at_most(self, bounds: Floats, *terms: tuple[Ints, Ints, Floats]) -> None:
        """New rows, from terms of (row, column, coefficient)."""
        row, column, value = (np.concatenate(part) for part in zip(*terms, strict=True))
        rows = coo_array((value, (row, column)), shape=(len(bounds), self._highs.getNumCol())).tocsr()
        lower = np.full(len(bounds), -np.inf)
        self._highs.addRows(len(bounds), lower, bounds, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)


def _typical(figures: Floats) -> float:
    usable = figures[np.isfinite(figures) & (figures > 0)]
    return float(np.median(usable)) if len(usable) else 1.0


def best_flows(position: Position, worth: Worth, call_out: float) -> Floats:
    """[origin, destination, product]"""
    most = _most_moved(position, worth)
    programme = Programme(position, worth)
    unused = most > 0
    while (wanted := _best(np.where(unused, programme.gains(), 0.0))).any():
        programme.add_lanes(wanted, most)
        unused &= ~wanted
    flows = programme.flows()
    if not (call_out and flows.any()):
        return flows
    called = _call_outs(position, worth, call_out, flows.sum(axis=2) > 0)
    programme = Programme(position, worth)
    programme.add_lanes(called[..., None] & (most > 0), most)
    return programme.flows()


def _call_outs(position: Position, worth: Worth, charge: float, if_free: Flags) -> Flags:
    """[origin, destination]: the lanes that are worth their charge. `if_free` are those that would be used without."""
    called = np.zeros_like(if_free)
    sent, received = np.zeros((2, *position.held.shape))
    waiting = if_free.sum(axis=0) > 0
    distance = position.lane_cost.min(axis=2)
    size = int(np.clip(_STOCKS_AT_A_TIME // len(position.whole), 2, _STOCKS_AT_A_TIME // 2))
    while waiting.any():
        now = position.after(sent, received)
        neediest = np.where(waiting, (now.short * now.shortage_price).sum(axis=1), -1.0).argmax()
        group = np.flatnonzero(waiting)
        group = group[np.lexsort((distance[neediest, group], group != neediest))[:size]]
        waiting[group] = False

        lanes = np.zeros_like(if_free)
        lanes[:, group] = if_free[:, group] | _likely_lenders(now, group, charge)
        lanes[DEPOT, group] = True
        nodes = np.flatnonzero(lanes.any(axis=0) | lanes.any(axis=1))
        part = now.among(nodes)
        part_worth = Worth(worth.size[:, nodes], worth.value[:, nodes])
        most = np.where(lanes[np.ix_(nodes, nodes)][..., None], _most_moved(part, part_worth), 0.0)
        if most.any():
            programme = Programme(part, part_worth)
            programme.add_lanes(most > 0, most)
            programme.choose_call_outs(charge, most)
            flows = programme.flows()
            called[np.ix_(nodes, nodes)] |= flows.any(axis=2)
            sent[nodes] += flows.sum(axis=1)
            received[nodes] += flows.sum(axis=0)
    return called


def _likely_lenders(position: Position, sites: Ints, charge: float) -> Flags:
    """[origin, one of `sites`]: one lender for all that a site lacks may beat several nearer ones."""
    margin = (position.shortage_price[sites] - position.lane_cost[:, sites]).clip(min=0)
    saved = (margin * np.minimum(position.closing[:, None], position.short[sites])).sum(axis=2)
    return _best(saved - charge)


def _most_moved(position: Position, worth: Worth) -> Floats:
    """[origin, destination, product]: finite, and 0 where there is no lane."""
    can_take = worth.size.sum(axis=0) + position.demand
    most = np.minimum((position.held + position.overflow)[:, None], can_take)
    # An unlimited depot has no use for stock, and to send it back only to save holding is to deliver it twice.
    unlimited = np.isinf(position.held[DEPOT])
    most[:, DEPOT, unlimited] = position.overflow[:, unlimited] if position.refusal_price > 0 else 0.0
    return np.where(np.isfinite(position.lane_cost), most, 0.0)


def _best(gain: Floats) -> Flags:
    """[origin, destination, ...]: the few lanes into each node that gain most, of those that gain anything."""
    chosen = np.zeros(gain.shape, dtype=bool)
    best = np.argpartition(-gain, min(_LANES_AT_A_TIME, len(gain)) - 1, axis=0)[:_LANES_AT_A_TIME]
    np.put_along_axis(chosen, best, True, axis=0)
    return chosen & (gain > 0)
