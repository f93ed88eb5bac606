"""The stock balances of one scenario, and what is done about them once its demand is known."""

from collections import defaultdict

import numpy as np
import pyomo.environ as pyo

from sirp_core.engines.numerics import NO_INDEX
from sirp_core.engines.periodic.problem.problem import Problem, Stocks
from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.instance import DEPOT


def limits(stocks: Stocks) -> dict[str, Floats]:
    """For a lone scenario: the upper bounds [item, period] of the variables in which scenarios differ."""
    demand = stocks.demand[0]
    may_lose = np.isfinite(stocks.shortage)
    if not (stocks.has_lanes or may_lose.any() or np.isfinite(stocks.retain_cost)):
        # With nothing to decide, a period's steps are one.
        return {"closing": np.minimum(stocks.most_closing[0], stocks.most_kept[0] - demand)}
    most_lost = np.where(may_lose[:, None], demand, 0.0)
    return {"lost": most_lost, "kept": stocks.most_kept[0], "closing": stocks.most_closing[0]}


def add_stocks(b: pyo.Block, problem: Problem, stocks: Stocks, lanes: Flags | bool = True) -> None:
    """Fill block `b` of a `quantity_model` with a lone scenario. `lanes` [node, node] leaves out the others."""
    m = b.model()
    items = problem.items
    demand = stocks.demand[0].tolist()
    place = list(zip(items.product.tolist(), items.node.tolist(), strict=True))
    retains = bool(np.isfinite(stocks.retain_cost))
    for name, most in limits(stocks).items():
        table = most.tolist()
        b.add_component(name, pyo.Var(m.goods, m.periods, bounds=lambda b, j, t, most=table: (0, most[j][t])))
    b.lanes = pyo.Set(dimen=3, initialize=_lanes(problem, stocks, lanes))
    b.move = pyo.Var(b.lanes, m.periods, within=pyo.NonNegativeReals)
    sent = defaultdict(list)
    received = defaultdict(list)
    for (product, origin, destination, t), move in b.move.items():
        sent[(product, origin), t].append(move)
        received[(product, destination), t].append(move)
    if retains:
        b.retained = pyo.Var(m.goods, m.periods, within=pyo.NonNegativeReals)
        b.of_the_delivery = pyo.Constraint(
            m.goods, m.periods, rule=lambda b, j, t: b.retained[j, t] <= m.quantity[j, t]
        )
        for (j, t), retained in b.retained.items():
            sent[place[j], t].append(retained)
            received[(items.product[j], DEPOT), t].append(retained)

    def after_sending(j: int, t: int) -> object:
        return (b.closing[j, t - 1] if t else stocks.opening[j]) + m.quantity[j, t] - sum(sent[place[j], t])

    cost = sum(stocks.holding[j] * stock for (j, _), stock in b.closing.items())
    for j in np.flatnonzero(stocks.refill).tolist():
        cost += stocks.refill[j] * (stocks.brim[j] - b.closing[j, problem.periods - 1])
    if hasattr(b, "kept"):
        b.gained = pyo.Var(m.goods, m.periods, within=pyo.NonNegativeReals)
        b.sending = pyo.Constraint(m.goods, m.periods, rule=lambda b, j, t: b.kept[j, t] == after_sending(j, t))
        b.receiving = pyo.Constraint(
            m.goods, m.periods, rule=lambda b, j, t: b.gained[j, t] == sum(received[place[j], t]) + b.lost[j, t]
        )
        cost += sum(stocks.shortage[j] * lost for (j, _), lost in b.lost.items() if np.isfinite(stocks.shortage[j]))

    @b.Constraint(m.goods, m.periods)
    def serving(b: pyo.Block, j: int, t: int) -> object:
        held = b.kept[j, t] + b.gained[j, t] if hasattr(b, "kept") else after_sending(j, t)
        return held - b.closing[j, t] == demand[j][t]

    b.limited = pyo.Set(initialize=np.flatnonzero(stocks.limited).tolist())
    b.depot_kept = pyo.Var(b.limited, m.periods, within=pyo.NonNegativeReals)
    b.depot_closing = pyo.Expression(
        b.limited, m.periods, rule=lambda b, p, t: b.depot_kept[p, t] + sum(received[(p, DEPOT), t])
    )

    @b.Constraint(b.limited, m.periods)
    def depot_sending(b: pyo.Block, p: int, t: int) -> object:
        held = (b.depot_closing[p, t - 1] if t else 0) + stocks.depot_inflow[p, t]
        shipped = sum(m.quantity[j, t] for j in items.of_product[p].tolist())
        return b.depot_kept[p, t] == held - shipped - sum(sent[(p, DEPOT), t])

    cost += sum(stocks.depot_holding[p] * stock for (p, _), stock in b.depot_closing.items())
    if retains:
        cost += stocks.retain_cost * sum(b.retained.values())
    price = stocks.lane_cost.tolist() if len(b.lanes) else []
    b.cost = pyo.Expression(expr=cost + pyo.quicksum(price[i][j] * move for (_, i, j, _), move in b.move.items()))


def add_call_outs(b: pyo.Block, problem: Problem, stocks: Stocks) -> None:
    """Charge the lanes that `add_stocks` put in `b`. A model without this is a relaxation."""
    m = b.model()
    index = problem.items.index
    taken = stocks.most_closing[0] + stocks.demand[0]
    held = np.column_stack([stocks.opening, stocks.most_closing[0, :, :-1]]) + problem.most
    b.pairs = pyo.Set(dimen=2, initialize=list(dict.fromkeys(lane[1:] for lane in b.lanes)))
    b.called = pyo.Var(b.pairs, m.periods, within=pyo.Binary)

    @b.Constraint(b.lanes, m.periods)
    def moves_when_called(b: pyo.Block, p: int, origin: int, destination: int, t: int) -> object:
        most_sent = np.inf if origin == DEPOT else held[index[origin, p], t]
        most_taken = np.inf if destination == DEPOT else taken[index[destination, p], t]
        return b.move[p, origin, destination, t] <= min(most_sent, most_taken) * b.called[origin, destination, t]

    b.cost += stocks.call_out * sum(b.called.values())


def _lanes(problem: Problem, stocks: Stocks, chosen: Flags | bool) -> list[tuple[int, int, int]]:
    """Product, origin and destination."""
    lanes = np.argwhere(np.isfinite(stocks.lane_cost) & chosen)
    present = problem.items.index != NO_INDEX
    present[DEPOT] = True
    return [(p, i, j) for p in range(problem.products) for i, j in lanes[present[lanes, p].all(axis=1)].tolist()]
