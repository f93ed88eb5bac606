"""docs/model.md as one integer programme with a row for every step, for duties whose times are fixed."""

from collections import defaultdict
from itertools import product

import highspy
import numpy as np

from sirp_core.checker.duty_rules import duty_costs
from sirp_core.model.clock import clock_of
from sirp_core.model.duties import Stops


def least_cost(instance, duties, choose_quantities=False, reward=0.0):
    """Less `reward` for each unit of size delivered. None if there is no recourse."""
    stops = Stops.of(instance, duties)
    model = highspy.Highs()
    model.silent()
    model.setOptionValue("mip_rel_gap", 1e-9)
    costs = duty_costs(stops)
    quantity = {}
    for k, p in np.ndindex(stops.quantity.shape):
        depot = stops.clock.depot_of[stops.node[k]]
        price = -reward * instance.sizes[p] if depot < 0 else stops.clock.unit_cost[depot, p]
        if not choose_quantities:
            limits = stops.quantity[k, p], stops.quantity[k, p]
        else:
            limits = 0, 0 if k in stops.last or np.isinf(price) else 1e3
        quantity[k, p] = model.addVariable(*limits, obj=np.nan_to_num(price, posinf=0))
    if choose_quantities:
        _add_vehicles(model, stops, quantity)
        _add_sites(model, stops, quantity)
    for scenario in range(len(instance.scenarios)):
        _add_scenario(model, stops, quantity, scenario)
    model.run()
    if model.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    return model.getObjectiveValue() + sum(costs.values()) - costs["purchase"]


def _add_vehicles(model, stops, quantity):
    sizes = stops.instance.sizes
    aboard = {vehicle + 1: list(load) for vehicle, load in enumerate(stops.clock.opening_load)}
    for duty in np.argsort(stops.start):
        kind = stops.kinds[duty]
        load = aboard[stops.duties[duty].vehicle]
        for k in np.flatnonzero(stops.duty == duty):
            for p in range(len(sizes)):
                after = model.addVariable(0, 0 if k in stops.last and not kind.keeps_load else np.inf)
                model.addConstr(after + (1 if stops.delivers[k] else -1) * quantity[k, p] == load[p])
                load[p] = after
            model.addConstr(sum(size * one for size, one in zip(sizes, load, strict=True)) <= kind.capacity)
            if kind.compartments and stops.loads[k]:
                holds = [[model.addBinary() for _ in kind.compartments] for _ in sizes]
                for own in zip(*holds, strict=True):
                    model.addConstr(sum(own) <= 1)
                for p, own in enumerate(holds):
                    model.addConstr(sizes[p] * load[p] <= sum(map(lambda x, room: room * x, own, kind.compartments)))


def _add_sites(model, stops, quantity):
    instance = stops.instance
    clock = stops.clock
    products = range(len(instance.sizes))
    for k in np.flatnonzero(stops.delivers):
        site = stops.node[k] - 1
        for p in products if instance.lot_size else ():
            model.addConstr(quantity[k, p] == instance.lot_size * model.addIntegral())
        if not instance.pinned[site, stops.day[k]]:
            model.addConstr(sum(instance.sizes[p] * quantity[k, p] for p in products) >= clock.least_size[site])
            for p in np.flatnonzero(clock.least_quantity[site]):
                left = model.addBinary()
                model.addConstr(quantity[k, p] >= clock.least_quantity[site, p] * left)
                model.addConstr(quantity[k, p] <= 1e3 * left)
    orders = clock.orders
    for o, p in product(range(len(orders.site)), products):
        inside = (
            (stops.node == orders.site[o] + 1) & (orders.open[o] <= stops.arrival) & (stops.arrival <= orders.close[o])
        )
        total = model.addVariable(orders.least[o, p], orders.most[o, p])
        model.addConstr(total == sum(quantity[k, p] for k in np.flatnonzero(inside)))


def _add_scenario(model, stops, quantity, scenario):
    instance = stops.instance
    clock = clock_of(instance)
    weight = instance.scenarios.probability[scenario]
    nodes = range(len(instance.node_ids))
    products = range(len(instance.sizes))
    early, late = defaultdict(float), defaultdict(float)
    for (k, p), amount in quantity.items():
        at = stops.node[k], stops.step[k], p
        early[at] = early[at] + (1 if stops.delivers[k] else -1) * amount
        if stops.delivers[k] and instance.retain_cost is not None and instance.tracked[stops.node[k] - 1]:
            retained = model.addVariable(obj=weight * instance.retain_cost)
            model.addConstr(retained <= amount)
            early[at] = early[at] - retained
            late[stops.source[k], *at[1:]] = late[stops.source[k], *at[1:]] + retained
    for t, (i, j) in product(clock.transfer_steps, np.argwhere(np.isfinite(instance.lane_cost))):
        called = model.addBinary(obj=weight * instance.transshipment.fixed_cost)
        for p in np.flatnonzero(instance.trades[i] & instance.trades[j]):
            moved = model.addVariable(obj=weight * instance.lane_cost[i, j])
            model.addConstr(moved <= 1e3 * called)
            early[i, t, p] = early[i, t, p] - moved
            late[j, t, p] = late[j, t, p] + moved

    for node, p in product(nodes, products):
        depot, site = clock.depot_of[node], node - 1
        stock = opening = instance.opening_stock[node, p]
        if np.isinf(opening) or (depot < 0 and not instance.tracked[site]):
            continue
        for t in range(instance.step_count):
            period, step = divmod(t, instance.steps_per_period)
            holding = weight * instance.holding_cost[node, p] * (step == instance.steps_per_period - 1)
            if depot >= 0:
                kept, closing = model.addVariable(), model.addVariable(obj=holding)
                model.addConstr(kept == stock + early[node, t, p] + (0 if step else clock.supply[depot, period, p]))
                model.addConstr(closing == kept + late[node, t, p])
            else:
                demand = instance.demand[scenario, site, :, p]
                most = [max(instance.sites.capacity[site, p], opening - demand[:end].sum()) for end in (t, t + 1)]
                kept = model.addVariable(
                    instance.reserve[site, p], np.inf if instance.capacity_at == "close" else most[0]
                )
                closing = model.addVariable(instance.reserve[site, p], most[1], holding)
                price = instance.sites.shortage_cost[site, p]
                lost = model.addVariable(0, demand[t], weight * price) if np.isfinite(price) else 0
                model.addConstr(kept == stock + early[node, t, p])
                model.addConstr(closing == kept + late[node, t, p] + lost - demand[t])
            stock = closing
        if depot < 0:
            room = model.addVariable(obj=weight * instance.refill_cost[site, p])
            model.addConstr(room + stock == max(instance.sites.capacity[site, p], opening))
