"""The linear programme behind a dispatch: one known period, from which the scenarios of later periods branch.

A *step* is the known period (step 0), or one later period of one scenario. In each, every node has the two stock
balances of docs/model.md: what it keeps after sending, and what it closes with after receiving and selling.
"""

import highspy
import numpy as np

from sirp_core.arrays import Floats, Ints
from sirp_core.instance import Instance
from sirp_core.simulation.network import last_resort_price, opening_stock, shortage_prices

_LATER_TRANSFER = 0.8
"""A later transfer counts for less than its cost, as the next plan may well make it needless. So, unless a transfer
must leave now, it waits until the demand is known."""
_LATER_SALE = 0.999
"""Of two equal sales, the one in hand is served."""


class StockTree:
    """Starts with no lanes. Every scenario of `instance` has the same demand in its first period."""

    def __init__(self, instance: Instance, deliveries: Floats) -> None:
        self._lane_cost = instance.lane_cost
        self._nodes = nodes = instance.site_count + 1
        later, scenarios = instance.periods - 1, instance.scenarios
        self.scenario = np.append(0, np.repeat(np.arange(len(scenarios)), later))
        self.period = np.append(0, np.tile(np.arange(1, later + 1), len(scenarios)))
        """[step]"""
        steps = len(self.period)
        self._weight = np.where(self.period > 0, scenarios.probability[self.scenario], 1.0)
        self._send = np.arange(steps * nodes).reshape(steps, nodes)
        self._serve = self._send + steps * nodes
        self._transfers: list[tuple[Ints, Ints, Ints]] = []

        # Prices and quantities are brought near 1, where the solver's tolerances mean what they should.
        penalty = last_resort_price(instance)
        self._price_unit = penalty / 100
        self._unit = float(scenarios.mean.mean()) or 1.0
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")

        def with_depot(depot: float | Floats, sites: Floats) -> Floats:
            return np.column_stack([np.broadcast_to(depot, steps), np.broadcast_to(sites, (steps, nodes - 1))])

        demand = scenarios.demand[self.scenario, :, self.period]
        delivered = deliveries.T[self.period]
        arriving = with_depot(instance.supply[self.period] - delivered.sum(axis=1), delivered)
        arriving[0] += np.nan_to_num(opening_stock(instance))
        balance = np.concatenate([arriving, with_depot(0.0, -demand)]).ravel() / self._unit
        self._highs.addRows(len(balance), balance, balance, 0, np.zeros(len(balance), np.int32), [], [])

        unlimited = instance.depot.stock is None
        ceiling = instance.ceiling(scenarios.demand)
        floor = with_depot(-np.inf if unlimited else 0.0, instance.reserve)
        most_kept = np.inf if instance.formulation == "paper" else ceiling[self.scenario, :, self.period]
        self._add(self._send, self._serve, 0.0, floor, with_depot(np.inf, np.asarray(most_kept)))

        weight = self._weight[:, None]
        holding = weight * with_depot(0.0 if unlimited else instance.depot.holding_cost, instance.sites.holding_cost)
        most = with_depot(np.inf, ceiling[self.scenario, :, self.period + 1])
        following = np.where((self.period < later)[:, None], self._send + nodes, -1)
        self._closing = self._add(self._serve[0], self._send[self.period == 1], holding[0], floor[0], most[0])
        self._add(self._serve[1:], following[1:], holding[1:], floor[1:], most[1:])

        shortage = weight * shortage_prices(instance) * _LATER_SALE ** self.period[:, None]
        self._lost = self._add(np.full(demand.shape, -1), self._serve[:, 1:], shortage, 0.0, demand)
        # A delivery that does not fit, or that the depot cannot load, stays at the depot. A later one will be planned
        # again, or dispatched in its turn, so refusing it is neither punished nor let to save any holding cost.
        unsaved = weight * instance.sites.holding_cost * (instance.periods - self.period[:, None])
        refusal = np.where(self.period[:, None] > 0, unsaved, 2 * penalty)
        depot = np.broadcast_to(self._send[:, :1], delivered.shape)
        self._refused = self._add(self._send[:, 1:], depot, refusal, 0.0, delivered)

    def add_lanes(self, step: Ints, origin: Ints, destination: Ints) -> None:
        cost = self._lane_cost[origin, destination] * self._weight[step] * np.where(step > 0, _LATER_TRANSFER, 1.0)
        # A free lane must not be used for nothing.
        cost += 1e-6 * self._price_unit
        columns = self._add(self._send[step, origin], self._serve[step, destination], cost, 0.0, np.inf)
        now = step == 0
        self._transfers.append((origin[now], destination[now], np.arange(columns.start, columns.stop)[now]))

    def solve(self) -> Floats:
        """[origin, destination]: the reduced cost of each lane in the known period, in the programme's own unit."""
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"the dispatch could not be solved: {self._highs.getModelStatus().name}")
        solution = self._highs.getSolution()
        self._values = np.array(solution.col_value) * self._unit
        dual = np.array(solution.row_dual)
        return self._lane_cost / self._price_unit - dual[self._send[0], None] + dual[self._serve[0]]

    def outcome(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The known period's transfers [node, node], closing stock [node], lost sales and refused deliveries."""
        values = np.where(np.abs(self._values) > 1e-7 * self._unit, self._values, 0.0)
        moved = np.zeros((self._nodes, self._nodes))
        for origin, destination, columns in self._transfers:
            moved[origin, destination] += values[columns]
        sites = self._nodes - 1
        return moved, values[self._closing], values[self._lost][:sites], values[self._refused][:sites]

    def _add(self, source: Ints, sinks: Ints, cost: float | Floats, low: float | Floats, high: float | Floats) -> slice:
        """A column for each `source` row, taking from it and giving to its row or rows in `sinks`. -1 is no row."""
        count = source.size
        rows = np.column_stack([source.ravel(), *sinks.reshape(sinks.size // max(count, 1), count)])
        signs = np.broadcast_to(np.where(np.arange(rows.shape[1]) == 0, 1.0, -1.0), rows.shape)
        used = rows >= 0
        starts = used.sum(axis=1).cumsum() - used.sum(axis=1)
        first = self._highs.getNumCol()
        units = ((cost, self._price_unit), (low, self._unit), (high, self._unit))
        costs, lows, highs = (np.broadcast_to(values, source.shape).ravel() / unit for values, unit in units)
        self._highs.addCols(count, costs, lows, highs, int(used.sum()), starts, rows[used], signs[used])
        return slice(first, first + count)
