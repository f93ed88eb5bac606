"""What is fixed before demand is known: quantities, visits and the legs driven."""

import numpy as np
import pyomo.environ as pyo

from sirp_core.instance import Instance
from sirp_core.solver.schedule import most_delivery


def quantity_model(instance: Instance) -> pyo.ConcreteModel:
    """The sets and the quantities, on which every other block builds."""
    m = pyo.ConcreteModel()
    m.sites = pyo.RangeSet(1, instance.site_count)
    m.nodes = pyo.RangeSet(0, instance.site_count)
    m.periods = pyo.RangeSet(0, instance.periods - 1)
    most = most_delivery(instance).tolist()
    m.quantity = pyo.Var(m.sites, m.periods, bounds=lambda m, i, t: (0, most[i - 1][t]))
    m.shipped = pyo.Expression(m.periods, rule=lambda m, t: sum(m.quantity[i, t] for i in m.sites))
    return m


def add_forecast_cover(m: pyo.ConcreteModel, instance: Instance) -> None:
    """Under `paper` the routes alone must cover the forecast, and holding is charged on that stock."""
    m.holding_cost = pyo.Expression(expr=0)
    if instance.formulation != "paper":
        return
    sites, depot, forecast = instance.sites, instance.depot, instance.scenarios.mean
    ceiling = instance.ceiling(forecast)
    m.closing = pyo.Var(m.sites, m.periods, bounds=lambda m, i, t: (0, ceiling[i - 1, t + 1]))

    @m.Constraint(m.sites, m.periods)
    def site_balance(m: pyo.Block, i: int, t: int) -> object:
        opening = m.closing[i, t - 1] if t else sites.stock[i - 1]
        return m.closing[i, t] == opening + m.quantity[i, t] - forecast[i - 1, t]

    m.holding_cost += sum(sites.holding_cost[i - 1] * m.closing[i, t] for i, t in m.closing)
    if depot.stock is not None:
        m.depot_closing = pyo.Var(m.periods, within=pyo.NonNegativeReals)

        @m.Constraint(m.periods)
        def depot_balance(m: pyo.Block, t: int) -> object:
            opening = m.depot_closing[t - 1] if t else depot.stock
            return m.depot_closing[t] == opening + instance.supply[t] - m.shipped[t]

        m.holding_cost += depot.holding_cost * sum(m.depot_closing.values())


def is_symmetric(instance: Instance) -> bool:
    """Whether a route costs and takes the same in both directions."""
    timed = [] if instance.fleet.max_route_minutes is None else [instance.travel_minutes]
    return all(np.array_equal(matrix, np.transpose(matrix)) for matrix in (instance.travel_cost, *timed))  # type: ignore[arg-type]


def add_routes(m: pyo.ConcreteModel, instance: Instance, directed: bool) -> None:
    """Visits and legs such that every visited site lies on a cycle.

    That each cycle passes the depot, within a vehicle's load and time, takes more rows: `tree.cuts` finds them as they
    are broken, and `extensive` states them all at once.
    """
    fleet, least, pinned, is_open = instance.fleet, instance.least_delivery, instance.pinned, instance.open
    m.pairs = pyo.Set(initialize=[(a, b) for a in m.nodes for b in m.nodes if a < b or (directed and a > b)])
    m.trips = pyo.Var(m.periods, within=pyo.Integers, bounds=lambda m, t: (0, int(instance.vehicles[t])))
    m.visit = pyo.Var(
        m.sites, m.periods, within=pyo.Integers, bounds=lambda m, i, t: (int(pinned[i - 1, t]), int(is_open[i - 1, t]))
    )
    m.leg = pyo.Var(m.pairs, m.periods, within=pyo.Binary)
    if not directed:
        for i, t in m.visit:  # there and back
            m.leg[0, i, t].domain, m.leg[0, i, t].bounds = pyo.Integers, (0, 2)

    @m.Constraint(m.nodes, m.periods, (0, 1) if directed else (0,))
    def degree(m: pyo.Block, i: int, t: int, inward: int) -> object:
        passes = m.visit[i, t] if i else m.trips[t]
        others = (j for j in m.nodes if j != i)
        if directed:
            return sum(m.leg[j, i, t] if inward else m.leg[i, j, t] for j in others) == passes
        return sum(m.leg[min(i, j), max(i, j), t] for j in others) == 2 * passes

    @m.Constraint(m.sites, m.periods)
    def delivers_at_visits(m: pyo.Block, i: int, t: int) -> object:
        return m.quantity[i, t] <= m.quantity[i, t].ub * m.visit[i, t]

    @m.Constraint(m.sites, m.periods)
    def worthwhile(m: pyo.Block, i: int, t: int) -> object:
        return m.quantity[i, t] >= least[i - 1, t] * m.visit[i, t] if least[i - 1, t] else pyo.Constraint.Skip

    m.fleet_load = pyo.Constraint(m.periods, rule=lambda m, t: m.shipped[t] <= fleet.capacity * m.trips[t])
    if lot := instance.lot_size:
        m.lots = pyo.Var(
            m.sites, m.periods, within=pyo.Integers, bounds=lambda m, i, t: (0, round(m.quantity[i, t].ub / lot))
        )
        m.whole_lots = pyo.Constraint(m.sites, m.periods, rule=lambda m, i, t: m.quantity[i, t] == lot * m.lots[i, t])
    if fleet.max_route_minutes is not None and instance.travel_minutes is not None:
        share = instance.travel_minutes / (fleet.max_route_minutes or 1)

        @m.Constraint(m.periods)
        def fleet_time(m: pyo.Block, t: int) -> object:
            service = fleet.service_minutes / (fleet.max_route_minutes or 1) * sum(m.visit[i, t] for i in m.sites)
            return sum(share[pair] * m.leg[pair, t] for pair in m.pairs) + service <= m.trips[t]

    cost = instance.travel_cost.tolist()
    m.routing_cost = pyo.Expression(
        expr=pyo.quicksum(cost[a][b] * leg for (a, b, _), leg in m.leg.items())
        + fleet.fixed_cost * sum(m.trips.values())
    )
