"""Instances for the solver's tests."""

import numpy as np

from sirp_core import Depot, Fleet, Instance, Scenarios, Sites, Transshipment, VisitRules


def random_instance(seed, sites=None, periods=None, scenarios=None, rules=True):
    """A small instance that mixes the model's options, with costs that may break the triangle inequality."""
    random = np.random.default_rng(seed)

    def chance(share):
        return random.random() < share

    n, periods = sites or int(random.integers(2, 5)), periods or int(random.integers(1, 4))
    count = scenarios or int(random.integers(1, 4))
    usual = random.integers(5, 40, n).astype(float)
    demand = np.round(usual[:, None] * random.uniform(0.5, 1.5, (count, n, periods)))
    demand *= random.random((n, periods)) > 0.1
    capacity = np.round(usual * random.uniform(1.5, 4, n))
    places = random.uniform(0, 100, (n + 1, 2))
    cost = np.linalg.norm(places[:, None] - places, axis=2)
    if chance(0.6):
        noise = random.uniform(0.2, 2.5, cost.shape)
        cost *= noise if chance(0.6) else noise + noise.T
    vehicles = int(random.integers(1, 4))
    terms = None
    if chance(0.75):
        lanes = random.random(cost.shape) < 0.4 if chance(0.5) else None
        terms = Transshipment(random.choice([0.01, 0.05, 0.2]), 0.02 if chance(0.5) else None, lanes)
    timed = rules and chance(0.3)

    def calendar(share):
        return random.random((n, periods)) < share if rules and chance(0.25) else None

    closed, pinned = calendar(0.2), calendar(0.2)
    weights = random.integers(1, 5, count)
    return Instance(
        name=f"random-{seed}",
        formulation="paper" if chance(0.3) else "expected",
        depot=Depot("D", float(usual.sum() * random.integers(1, 4)), 0.05, np.full(periods, usual.sum() * 0.8))
        if chance(0.6)
        else Depot("D"),
        sites=Sites(
            tuple(f"{i:03}" for i in range(1, n + 1)),
            np.round(capacity * random.uniform(0.1, 1.4 if rules and chance(0.2) else 1, n)),
            capacity,
            np.round(random.uniform(0, 0.4, n), 2),
            np.where(random.random(n) < random.choice([0, 0.5, 1, 1]), random.integers(2, 30, n), np.inf),
            np.round(capacity * 0.15) if rules and chance(0.2) else None,
        ),
        fleet=Fleet(
            vehicles,
            float(np.round(usual.sum() * random.uniform(1.2, 2.5) / vehicles)),
            float(random.choice([0, 40])),
            random.integers(0, vehicles + 1, periods) if rules and chance(0.2) else None,
            float(cost.mean() * random.uniform(2, 4)) if timed else None,
            5.0 * timed,
        ),
        travel_cost=np.round(cost, 1),
        travel_minutes=np.round(cost * (random.uniform(0.5, 1.5, cost.shape) if chance(0.5) else 1)) if timed else None,
        scenarios=Scenarios(demand, weights / weights.sum()),
        transshipment=terms,
        lot_size=float(random.choice([1, 7])) if chance(0.25) else None,
        visits=VisitRules(closed, None, pinned, 12.0 if rules and chance(0.2) else 0.0),
    )


def network(sites, periods=4, scenarios=5, seed=0):
    """A plain network with lost sales and transshipment, which always has a plan."""
    random = np.random.default_rng(seed)
    usual = random.uniform(10, 30, sites)
    places = random.uniform(0, 60, (sites + 1, 2))
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    return Instance(
        depot=Depot("D"),
        sites=Sites(
            tuple(f"s{i}" for i in range(sites)),
            np.round(usual * random.uniform(0, 3, sites)),
            np.round(usual * 4),
            np.full(sites, 0.05),
            np.full(sites, 12.0),
        ),
        fleet=Fleet(3, float(np.round(usual.sum() * 0.7)), 30.0),
        travel_cost=distance,
        travel_minutes=distance * 1.5,
        coordinates=places,
        scenarios=Scenarios(
            np.round(usual[:, None] * random.uniform(0.5, 1.5, (scenarios, sites, periods)), 1),
            np.full(scenarios, 1 / scenarios),
        ),
        transshipment=Transshipment(0.15, 0.01),
    )
