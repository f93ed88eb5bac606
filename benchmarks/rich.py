"""A generated network with opening hours, three vehicle types and two trips, over 7 periods and 30 scenarios.

python -m benchmarks.rich [--sites 200] [--products 1] [--plain-fleet] [--time-limit 60] [--threads 2]
"""

import argparse

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.memory import peak_gigabytes
from sirp_core import Depot, Fleet, Instance, Product, Scenarios, Sites, Transshipment, VehicleType, VisitRules, solve
from sirp_core.checker import check

PERIODS, SCENARIOS = 7, 30
HOURS = np.array([[(360, 600), (np.nan, np.nan)], [(360, 480), (600, 780)], [(480, 1020), (np.nan, np.nan)]])


def generated(sites: int, products: int, plain_fleet: bool = False, seed: int = 0) -> Instance:
    random = np.random.default_rng(seed)
    places = np.vstack(
        [(0, 0), random.normal(0, 18, (8, 2))[random.integers(0, 8, sites)] + random.normal(0, 6, (sites, 2))]
    )
    km = 1.3 * cdist(places, places)
    usual = random.lognormal(3.5, 0.5, (sites, 1)) * random.dirichlet(np.full(products, 4), sites)
    noise = random.lognormal(0, 0.15, (SCENARIOS, 1, PERIODS, 1)) * random.gamma(
        12, 1 / 12, (SCENARIOS, sites, PERIODS, products)
    )
    capacity = usual * random.uniform(3, 6, (sites, 1))
    tables = [
        capacity * random.uniform(0.3, 0.9, (sites, 1)),
        capacity,
        0 * usual + 0.03,
        0 * usual + 8,
        usual[:, None] * noise,
    ]
    *figures, demand = (table if products > 1 else table[..., 0] for table in tables)
    count = max(sites // 50, 1)
    terms = {"max_trips": 2, "reload_minutes": 30.0, "shift": (300.0, 1020.0), "max_route_minutes": 600.0}
    types = (
        VehicleType("van", count, 450.0, 60.0, 0.7, **terms),
        VehicleType("truck", count, 1000.0, 100.0, 1.0, **terms),
        VehicleType("trailer", max(count // 2, 1), 2200.0, 160.0, 1.4, **terms),
    )
    admits = np.arange(3) <= random.choice(3, (sites, 1), p=[0.1, 0.3, 0.6])
    windows = HOURS[random.integers(0, 3, (sites, 1)).repeat(PERIODS, axis=1)]
    return Instance(
        Depot("depot"),
        Sites(tuple(f"s{site}" for site in range(sites)), *figures),
        Fleet(3 * count, 1000.0, 100.0) if plain_fleet else Fleet(service_minutes=10.0, types=types),
        km,
        Scenarios(demand, np.full(SCENARIOS, 1 / SCENARIOS)),
        Transshipment(0.15),
        visits=VisitRules() if plain_fleet else VisitRules(windows=windows, admits=admits),
        travel_minutes=km * 60 / 50,
        retain_cost=0.1,
        products=tuple(Product(f"p{number}") for number in range(products)) if products > 1 else (),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=200)
    parser.add_argument("--products", type=int, default=1)
    parser.add_argument("--plain-fleet", action="store_true")
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--work-limit", type=float)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0, help="of the solver")
    options = parser.parse_args()
    instance = generated(options.sites, options.products, options.plain_fleet)
    limits = {name: getattr(options, name) for name in ("time_limit", "work_limit", "threads", "seed")}
    plan = solve(instance, **limits)
    first = next(step for step in plan.progress if step.upper_bound is not None)
    print(plan.summary(), plan.costs, sep="\n")
    print(
        f"fill rate {plan.fill_rate:.2%}, checked: {check(instance, plan).feasible}, {plan.statistics['seconds']:.1f} s"
    )
    print(f"first plan {first.upper_bound:,.2f} at {first.seconds:.1f} s; peak memory {peak_gigabytes():.2f} GB")


if __name__ == "__main__":
    main()
