"""How soon small networks with several vehicles are proven: 6 to 8 sites, 3 vehicles, 4 periods, 5 scenarios.

    python -m benchmarks.proofs [--first 0] [--count 30] [--time-limit 20] [--threads 2]

Each seed draws a network and its kind: how tight the vehicles are, their fixed cost, which lanes there are and at what
rate, returns, retains, lost sales, a depot that can run out, and one-way costs. Times are the solve's own.
"""

import argparse

import numpy as np
from scipy.stats import gmean

from sirp_core import Depot, Fleet, Instance, Scenarios, Sites, Transshipment, solve

VEHICLES, PERIODS, SCENARIOS = 3, 4, 5


def drawn(seed: int) -> Instance:
    """Its name tells its kind."""
    random = np.random.default_rng([seed, 16])
    sites = 6 + seed % 3
    usual = random.integers(10, 100, sites).astype(float)
    spread = random.choice([0.2, 0.35, 0.5])
    demand = np.round(usual[:, None] * random.uniform(1 - spread, 1 + spread, (SCENARIOS, sites, PERIODS)))
    capacity = np.round(usual * random.uniform(2, 4, sites))
    places = random.uniform(0, 500, (sites + 1, 2))
    cost = np.linalg.norm(places[:, None] - places, axis=2)
    one_way, limited, returns, retains, loses = random.random(5) < (0.3, 0.5, 0.4, 0.3, 0.6)
    if one_way:
        cost *= random.uniform(0.8, 1.4, cost.shape)
    fleet_share, fixed_cost = random.choice([1.2, 1.5, 2.0, 3.0]), random.choice([0.0, 0.0, 100.0, 300.0])
    lanes, rate = random.choice(["no", "some", "all", "all"]), random.choice([0.01, 0.03, 0.05, 0.2])
    some = random.random(cost.shape) < 0.35
    loses |= lanes != "all"
    terms = Transshipment(rate, rate / 2 if returns else None, some if lanes == "some" else None)
    weights = random.integers(1, 5, SCENARIOS)
    kind = {
        f"{sites} sites, fleet {fleet_share:g} x demand": True,
        f"fixed cost {fixed_cost:g}": fixed_cost,
        f"{lanes} lanes at {rate:g}": lanes != "no",
        "returns": returns and lanes != "no",
        "retains": retains,
        "lost sales": loses,
        "limited depot": limited,
        "one-way costs": one_way,
    }
    return Instance(
        name=", ".join(words for words, holds in kind.items() if holds),
        depot=Depot("D", 2 * usual.sum(), 0.03, np.full(PERIODS, usual.sum())) if limited else Depot("D"),
        sites=Sites(
            tuple(f"s{site}" for site in range(sites)),
            np.round(capacity * random.uniform(0.1, 0.9, sites)),
            capacity,
            np.round(random.uniform(0.02, 0.5, sites), 2),
            np.full(sites, random.choice([10.0, 30.0]) if loses else np.inf),
        ),
        fleet=Fleet(VEHICLES, float(np.round(fleet_share * usual.sum() / VEHICLES)), fixed_cost),
        travel_cost=np.round(cost),
        scenarios=Scenarios(demand, weights / weights.sum()),
        transshipment=None if lanes == "no" else terms,
        retain_cost=2.0 if retains else None,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--count", type=int, default=30)
    parser.add_argument("--time-limit", type=float, default=20)
    parser.add_argument("--work-limit", type=float)
    parser.add_argument("--threads", type=int, default=2)
    options = parser.parse_args()
    seconds, proven = [], 0
    for seed in range(options.first, options.first + options.count):
        instance = drawn(seed)
        plan = solve(instance, time_limit=options.time_limit, work_limit=options.work_limit, threads=options.threads)
        seconds.append(plan.statistics["seconds"])
        proven += plan.status in ("optimal", "infeasible")
        figures = f"{seconds[-1]:.1f} s, {plan.statistics['nodes']} nodes"
        print(f"{seed} ({instance.name}): {figures}; {plan.summary()}", flush=True)
    print(f"{proven} of {len(seconds)} proven; {gmean(seconds):.1f} s by geometric mean, {max(seconds):.1f} s at most")


if __name__ == "__main__":
    main()
