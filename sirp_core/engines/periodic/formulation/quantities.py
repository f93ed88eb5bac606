"""The quantities and the visits, on which every other block builds.

Here and in the other models, `i` is a node, `j` an item, `k` a vehicle type, `p` a product and `t` a period.
"""

from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo

from sirp_core.engines.periodic.formulation.stocks import add_call_outs, add_stocks
from sirp_core.engines.periodic.problem.problem import Problem
from sirp_core.model.arrays import Floats
from sirp_core.model.tolerances import whole_lots


def quantity_model(problem: Problem) -> pyo.ConcreteModel:
    """The sets and the quantities alone."""
    m = pyo.ConcreteModel()
    m.sites = pyo.RangeSet(1, problem.site_count)
    m.nodes = pyo.RangeSet(0, problem.site_count)
    m.periods = pyo.RangeSet(0, problem.periods - 1)
    m.types = pyo.RangeSet(0, len(problem.routing.types) - 1)
    m.goods = pyo.RangeSet(0, len(problem.items) - 1, doc="the items; Pyomo has its own use for that name")
    least = problem.least.tolist()
    most = problem.most.tolist()
    m.quantity = pyo.Var(m.goods, m.periods, bounds=lambda m, j, t: (least[j][t], most[j][t]))
    return m


def visit_model(problem: Problem) -> pyo.ConcreteModel:
    """The first stage, but for the routes. Their model ties them to the visits, and adds `routing_cost`."""
    m = quantity_model(problem)
    add_cover(m, problem)
    routing = problem.routing
    stops = routing.max_stops.tolist()
    pinned = routing.pinned.astype(int).tolist()
    node = problem.items.node.tolist()
    most = problem.most.tolist()
    m.visit = pyo.Var(m.sites, m.periods, within=pyo.Integers, bounds=lambda m, i, t: (pinned[i][t], stops[i][t]))

    @m.Constraint(m.goods, m.periods)
    def delivers_at_visits(m: pyo.Block, j: int, t: int) -> object:
        return m.quantity[j, t] <= most[j][t] * m.visit[node[j], t]

    m.announced = pyo.Set(dimen=2, initialize=[cell for cell in m.visit if routing.miss_cost[cell]])
    m.missed = pyo.Var(m.announced, within=pyo.NonNegativeReals)
    m.made_or_missed = pyo.Constraint(m.announced, rule=lambda m, i, t: m.visit[i, t] + m.missed[i, t] >= 1)
    m.visit_cost = pyo.Expression(
        expr=sum(routing.miss_cost[cell] * missed for cell, missed in m.missed.items())
        + sum(routing.stop_cost[cell] * visit for cell, visit in m.visit.items() if routing.stop_cost[cell])
    )
    return m


def first_stage_cost(m: pyo.ConcreteModel) -> pyo.Expression:
    """Of a `visit_model` that has its routes."""
    return m.routing_cost + m.visit_cost + m.cover.cost


def add_cover(m: pyo.ConcreteModel, problem: Problem) -> None:
    """The balances that the deliveries must keep unaided, if any, and what they cost."""
    m.cover = pyo.Block()
    if problem.cover:
        add_stocks(m.cover, problem, problem.cover)
    else:
        m.cover.cost = pyo.Expression(expr=0)


def add_scenarios(m: pyo.ConcreteModel, problem: Problem, checkpoint: Callable[[], None]) -> pyo.Expression:
    """A block for each scenario's recourse. Returns their expected cost."""
    stocks = problem.recourse
    m.scenario = pyo.Block(range(len(stocks.probability)))
    for s, block in m.scenario.items():
        checkpoint()
        add_stocks(block, problem, stocks.scenario(s))
        if stocks.call_out:
            add_call_outs(block, problem, stocks.scenario(s))
    return sum(stocks.probability[s] * block.cost for s, block in m.scenario.items())


def add_loads(m: pyo.ConcreteModel, problem: Problem) -> None:
    """To a `visit_model`, add the room that each site's deliveries take, their least size, and their lots."""
    items = problem.items

    @m.Expression(m.sites, m.periods)
    def dropped(m: pyo.Block, i: int, t: int) -> object:
        return sum(items.size[j] * m.quantity[j, t] for j in range(items.first[i], items.first[i + 1]))

    @m.Constraint(m.sites, m.periods)
    def worthwhile(m: pyo.Block, i: int, t: int) -> object:
        least = problem.routing.least_load[i, t]
        return m.dropped[i, t] >= least * m.visit[i, t] if least else pyo.Constraint.Skip

    if lot := problem.lot:
        most_lots = np.round(problem.most / lot)
        m.lots = pyo.Var(m.goods, m.periods, within=pyo.Integers, bounds=lambda m, j, t: (0, most_lots[j, t]))
        m.whole_lots = pyo.Constraint(m.goods, m.periods, rule=lambda m, j, t: m.quantity[j, t] == lot * m.lots[j, t])


def cleaned(problem: Problem, quantity: Floats) -> Floats:
    """An LP's quantities without their noise: none is negative, and each is at its nearest lot."""
    return whole_lots(np.maximum(quantity, 0.0) + problem.lot / 2, problem.lot)
