"""The recourse: what is done in one scenario once its demand is known."""

import numpy as np
import pyomo.environ as pyo

from sirp_core.arrays import Flags, Floats
from sirp_core.instance import Instance


def add_scenario(b: pyo.Block, instance: Instance, demand: Floats, ceiling: Floats, lanes: Flags | None = None) -> None:
    """Fill block `b` of a `quantity_model`. `demand` is [site, period]; `ceiling` is as `Instance.ceiling`."""
    m, sites, depot, lane_cost = b.model(), instance.sites, instance.depot, instance.lane_cost
    lanes = np.isfinite(lane_cost) if lanes is None else lanes
    destinations = [np.flatnonzero(row).tolist() for row in lanes]
    origins = [np.flatnonzero(column).tolist() for column in lanes.T]
    expected = instance.formulation == "expected"
    most_lost = demand * np.isfinite(sites.shortage_cost)[:, None]

    b.lanes = pyo.Set(dimen=2, initialize=[(i, j) for i in m.nodes for j in destinations[i]])
    b.move = pyo.Var(b.lanes, m.periods, within=pyo.NonNegativeReals)
    b.lost = pyo.Var(m.sites, m.periods, bounds=lambda b, i, t: (0, most_lost[i - 1, t]))
    b.kept = pyo.Var(m.sites, m.periods, bounds=lambda b, i, t: (0, ceiling[i - 1, t] if expected else None))
    b.closing = pyo.Var(m.sites, m.periods, bounds=lambda b, i, t: (0, ceiling[i - 1, t + 1]))
    b.gained = pyo.Var(m.sites, m.periods, within=pyo.NonNegativeReals)

    def sent(i: int, t: int) -> object:
        return sum(b.move[i, j, t] for j in destinations[i])

    def received(i: int, t: int) -> object:
        return sum(b.move[j, i, t] for j in origins[i])

    @b.Constraint(m.sites, m.periods)
    def sending(b: pyo.Block, i: int, t: int) -> object:
        opening = b.closing[i, t - 1] if t else sites.stock[i - 1]
        return b.kept[i, t] == opening + m.quantity[i, t] - sent(i, t)

    @b.Constraint(m.sites, m.periods)
    def receiving(b: pyo.Block, i: int, t: int) -> object:
        return b.gained[i, t] == received(i, t) + b.lost[i, t]

    @b.Constraint(m.sites, m.periods)
    def serving(b: pyo.Block, i: int, t: int) -> object:
        return b.kept[i, t] + b.gained[i, t] - b.closing[i, t] == demand[i - 1, t]

    holding = sum(sites.holding_cost[i - 1] * stock for (i, _), stock in b.closing.items())
    if depot.stock is not None:
        b.depot_kept = pyo.Var(m.periods, within=pyo.NonNegativeReals)
        b.depot_closing = pyo.Expression(m.periods, rule=lambda b, t: b.depot_kept[t] + received(0, t))

        @b.Constraint(m.periods)
        def depot_sending(b: pyo.Block, t: int) -> object:
            opening = b.depot_closing[t - 1] if t else depot.stock
            return b.depot_kept[t] == opening + instance.supply[t] - m.shipped[t] - sent(0, t)

        holding += depot.holding_cost * sum(b.depot_closing.values())

    price = lane_cost.tolist()
    carriage = pyo.quicksum(price[i][j] * move for (i, j, _), move in b.move.items())
    shortage = sum(
        sites.shortage_cost[i - 1] * lost for (i, _), lost in b.lost.items() if np.isfinite(sites.shortage_cost[i - 1])
    )
    b.cost = pyo.Expression(expr=carriage + shortage + (holding if expected else 0))
