"""Networks that mix the rules of fleets and products, for the tests of routing and simulation."""

from dataclasses import replace

import numpy as np

from sirp_core import Depot, Fleet, Product, Scenarios, Sites, VehicleType, VisitRules
from tests.instances import network


def rich_network(seed, sites=8, periods=3, scenarios=4):
    random = np.random.default_rng(seed)

    def chance(share=0.5):
        return random.random() < share

    plain = network(sites, periods, scenarios, seed)
    if chance():
        shares = random.uniform(0.1, 0.5, (sites, 3))
        stocked = (random.random((sites, 3)) < 0.7) | (np.arange(3) == 0)
        shares *= stocked
        plain = replace(
            plain,
            products=(Product("a", 0.5), Product("b"), Product("c", 2.0)),
            depot=Depot("D", np.array([np.inf, 150.0, np.inf]), np.zeros(3), np.full((periods, 3), 30.0)),
            sites=Sites(
                plain.sites.ids,
                plain.sites.stock[:, None] * shares,
                plain.sites.capacity[:, None] * shares,
                np.full((sites, 3), 0.05),
                np.full((sites, 3), 12.0),
                stocked=stocked,
            ),
            scenarios=Scenarios(plain.scenarios.demand[..., None] * shares[:, None], plain.scenarios.probability),
        )

    def vehicle_type(name, capacity):
        return VehicleType(
            name,
            2,
            capacity * random.uniform(0.8, 1.2),
            fixed_cost=random.choice([0.0, 40.0]),
            cost_factor=random.uniform(0.5, 1.5),
            available=random.integers(1, 3, periods) if chance() else None,
            max_trips=int(random.integers(1, 4)),
            reload_minutes=random.uniform(0, 30),
            shift=(300.0, random.uniform(600, 900)) if chance() else (0.0, np.inf),
            max_route_minutes=random.uniform(200, 400) if chance() else None,
            compartments=tuple(capacity * random.uniform(0.2, 0.5, 3)) if chance() else (),
        )

    opens = random.uniform([300, 550], [450, 700], (sites, periods, 2))
    windows = np.stack([opens, opens + random.uniform(20, 90, opens.shape)], axis=-1)
    windows[random.random(opens.shape) < 0.2] = np.nan
    missing = (random.random(plain.travel_cost.shape) < 0.15 * chance()) & (plain.travel_cost > 0)
    return replace(
        plain,
        fleet=Fleet(types=(vehicle_type("van", 40), vehicle_type("truck", 110)), service_minutes=7.3),
        travel_cost=np.where(missing, np.inf, plain.travel_cost),
        lot_size=random.choice([1.0, 3.0]) if chance() else None,
        retain_cost=0.5 if chance() else None,
        transshipment=replace(plain.transshipment, fixed_cost=5.0 * chance()),
        visits=VisitRules(
            min_delivery=8.0 * chance(),
            windows=windows if chance() else None,
            service_minutes=random.uniform(0, 20, sites) if chance() else None,
            admits=np.column_stack([np.ones(sites, bool), random.random(sites) < 0.6]) if chance() else None,
            max_stops=random.integers(1, 4, sites) if chance() else None,
        ),
    )
