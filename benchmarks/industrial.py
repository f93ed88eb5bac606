"""The clock engine on public instances and on drawn ones. Every cost is the checker's.

python -m benchmarks.industrial gas --shared DIR [--match REGEX] [--time-limit 300]
python -m benchmarks.industrial depots --shared DIR [--time-limit 60]     beside PyVRP, as it comes
python -m benchmarks.industrial noisy --shared DIR [--time-limit 30]      scenarios against a safety stock
python -m benchmarks.industrial large [--time-limit 10]                   300 sites, 30 scenarios, a week by the hour
"""

import argparse
import re
import resource
import tarfile
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyvrp
from pyvrp.stop import MaxRuntime
from scipy.stats.qmc import MultivariateNormalQMC

from sirp_core import (
    Depot,
    Driver,
    Fleet,
    Instance,
    Plan,
    Scenarios,
    Sites,
    Transshipment,
    VehicleType,
    evaluate,
    read_instance,
    solve,
)

SCALE = 1000
NOISY = r"gas_2\.(13|15|24)$"
SITE_NOISE, DAY_NOISE = 0.15, 0.25
"""The deviations of the logarithm of a site's level over the whole horizon, and of each of its days."""
LOST_SALE, RETAIN = 20, 2
"""Times the contest's best cost per unit."""
SCENARIOS, FRESH_SCENARIOS = 64, 300
LARGE_SCENARIOS = 30
BUILD_UP_DAYS = 5
SAFETY_DAYS = (0.0, 1.0, 1.5, 2.0, 3.0, 4.0)


def public(options: argparse.Namespace, match: str) -> Iterator[tuple[Instance, pd.Series]]:
    folder = options.shared / "benchmarks" / "industrial"
    known = pd.read_csv(folder / "best_known.csv", index_col="instance")
    with tarfile.open(folder / "instances.tar.xz") as archive, tempfile.TemporaryDirectory() as scratch:
        archive.extractall(scratch, filter="data")
        for name in known.index:
            if re.search(match, name) and re.search(options.match, name):
                yield read_instance(next(Path(scratch).rglob(f"{name}.json"))), known.loc[name]


def solved(instance: Instance, options: argparse.Namespace) -> Plan:
    limits = {"time_limit": options.time_limit, "work_limit": options.work_limit}
    return solve(instance, threads=options.threads, seed=options.seed, **limits)


def above(cost: float | None, reference: float) -> float:
    return 100 * ((np.nan if cost is None else cost) / reference - 1)


def first_seconds(plan: Plan) -> float:
    return next((step.seconds for step in plan.progress if step.upper_bound is not None), np.nan)


def gas(options: argparse.Namespace) -> Iterator[dict]:
    for instance, known in public(options, "gas_"):
        plan = solved(instance, options)
        gaps = {f"% above {name}": above(plan.objective, cost) for name, cost in known.items()}
        yield {"name": known.name, "cost per 1,000": 1000 * (plan.objective or np.nan), **gaps} | {
            "first plan, s": first_seconds(plan),
            "refused": plan.statistics["refused_plans"],
        }


def depots(options: argparse.Namespace) -> Iterator[dict]:
    for instance, known in public(options, "depots_"):
        row = {"name": known.name, "sirp, % above": above(solved(instance, options).objective, known.best_known)}
        if not options.alone:
            row["PyVRP, % above"] = above(with_pyvrp(instance, options), known.best_known)
        yield row


def with_pyvrp(instance: Instance, options: argparse.Namespace) -> float | None:
    """By its own account. The matrices have three decimals, so nothing is rounded."""

    def whole(value: float | np.ndarray) -> np.ndarray:
        return np.rint(np.multiply(value, SCALE)).astype(np.int64)

    demand = whole(instance.scenarios.mean[:, 0])
    service = whole(instance.service_minutes)
    windows = whole(instance.windows[:, 0, 0])
    clients = [pyvrp.Client(1 + site, [demand[site]], [], service[site], *windows[site]) for site in range(len(demand))]
    homes = [depot.id for depot in instance.all_depots]
    vehicles = [
        pyvrp.VehicleType(
            kind.vehicles,
            [whole(kind.capacity)],
            start_depot=homes.index(kind.home),
            end_depot=homes.index(kind.home),
            tw_early=whole(kind.shift[0]),
            tw_late=whole(kind.shift[1]),
            shift_duration=whole(kind.max_route_minutes),
        )
        for kind in instance.vehicle_types
    ]
    places = [pyvrp.Location(0, 0)] * len(instance.node_ids)
    matrices = [whole(instance.travel_cost)], [whole(instance.travel_minutes)]
    data = pyvrp.ProblemData(places, clients, [pyvrp.Depot(node) for node in instance.depot_nodes], vehicles, *matrices)
    best = pyvrp.solve(data, MaxRuntime(options.time_limit), options.seed, collect_stats=False).best
    return best.distance() / SCALE if best.is_feasible() else None


def drawn_demand(mean: np.ndarray, days: int, count: int, rng: np.random.Generator, evenly: bool = False) -> Scenarios:
    """Around `mean` [site, step]. Scenarios to plan on are spread `evenly`, as those of sirp's forecast are."""
    sites, steps = mean.shape
    if evenly:
        draws = np.stack([MultivariateNormalQMC(np.zeros(1 + days), rng=rng).random(count) for _ in mean], axis=1)
    else:
        draws = np.dstack([rng.normal(size=(count, sites, 1)), rng.normal(size=(count, sites, days))])
    noise = SITE_NOISE * draws[:, :, :1] + DAY_NOISE * draws[:, :, 1:]
    factor = np.exp(noise - (SITE_NOISE**2 + DAY_NOISE**2) / 2).repeat(steps // days, axis=2)
    return Scenarios(mean * factor, np.full(count, 1 / count))


def with_safety_stock(instance: Instance, safety: np.ndarray) -> Instance:
    """It is set aside over the first days, as a site may open with less, and the first days are the surest."""
    steps = BUILD_UP_DAYS * instance.steps_per_period
    demand = instance.scenarios.demand + np.outer(safety, np.arange(instance.step_count) < steps) / steps
    sites = replace(instance.sites, capacity=instance.sites.capacity - safety)
    return replace(instance, sites=sites, scenarios=replace(instance.scenarios, demand=demand))


def noisy(options: argparse.Namespace) -> Iterator[dict]:
    """The rival plans on the mean demand, with so many days of it in reserve. Its best is chosen in hindsight."""
    for certain, known in public(options, NOISY):
        rng = np.random.default_rng(options.seed)
        mean = certain.scenarios.mean
        price = np.full(certain.site_count, LOST_SALE * known.contest_best)
        sites = replace(certain.sites, shortage_cost=price)
        priced = replace(certain, sites=sites, retain_cost=RETAIN * known.contest_best)
        truth = replace(priced, scenarios=drawn_demand(mean, certain.periods, FRESH_SCENARIOS, rng))
        scenarios = drawn_demand(mean, certain.periods, SCENARIOS, rng, evenly=True)
        plan = solved(replace(priced, scenarios=scenarios), options)
        ours = evaluate(truth, plan).objective
        rivals = {}
        for days in SAFETY_DAYS:
            safety = np.minimum(days * mean.sum(axis=1) / certain.periods, (sites.capacity - certain.reserve) / 2)
            rivals[days] = evaluate(truth, solved(with_safety_stock(priced, safety), options)).objective or np.inf
        days = min(rivals, key=rivals.__getitem__)
        yield {
            "name": known.name,
            "scenarios, per 1,000": 1000 * ours,
            "mean demand": 1000 * rivals[0.0],
            "best safety stock": 1000 * rivals[days],
            "its days": days,
            "% saved": -above(ours, rivals[days]),
        }


def large_network(seed: int, sites: int = 300, days: int = 7) -> Instance:
    """Fuel stations around three terminals, with ten tankers, each of which has a day driver and a night driver."""
    rng = np.random.default_rng(seed)
    place = np.r_[[[60.0, 60.0]], rng.uniform(0, 200, (sites, 2)), [[150.0, 70.0], [100.0, 150.0]]]
    distance = 1.25 * np.linalg.norm(place[:, None] - place, axis=2)
    daily = rng.lognormal(np.log(2500), 0.5, sites)
    capacity = np.clip(daily * rng.uniform(4, 9, sites), 8000, 50000)
    hours = np.sin(np.pi * np.clip((np.arange(24) - 5) / 18, 0, 1)) + 0.05
    mean = daily[:, None] * np.tile(hours / hours.sum(), days)
    homes = "north", "east", "south"
    terminals = [Depot(name, service_minutes=30.0) for name in homes]
    kinds = [
        VehicleType(f"from {home}", count, 36000.0, max_trips=4, home=home)
        for home, count in zip(homes, (4, 3, 3), strict=True)
    ]
    rules = {
        "rest_minutes": 660.0,
        "cost_per_minute": 0.5,
        "max_driving": 540.0,
        "break_after": 270.0,
        "break_minutes": 45.0,
    }
    drivers = [
        Driver(f"{kind.home} {start} {number}", (kind.id,), np.tile([[[start, start + 720.0]]], (days, 1, 1)), **rules)
        for kind in kinds
        for number in range(kind.vehicles)
        for start in (300, 1020)
    ]
    stock = capacity * rng.uniform(0.3, 0.9, sites)
    return Instance(
        terminals[0],
        Sites(tuple(f"station {i}" for i in range(sites)), stock, capacity, np.zeros(sites), np.full(sites, 0.5)),
        Fleet(types=tuple(kinds), service_minutes=25.0),
        distance,
        drawn_demand(mean, days, LARGE_SCENARIOS, rng),
        Transshipment(0.004),
        travel_minutes=distance,
        retain_cost=0.03,
        steps=24,
        depots=tuple(terminals[1:]),
        drivers=tuple(drivers),
    )


def large(options: argparse.Namespace) -> Iterator[dict]:
    plan = solved(large_network(options.seed), options)
    yield {
        "name": "300 sites",
        "first plan, s": first_seconds(plan),
        "its cost": plan.progress[0].upper_bound,
        "seconds": plan.statistics["seconds"],
        "cost": plan.objective,
        "fill rate, %": 100 * plan.fill_rate,
        "GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
    }


TRIALS = {"gas": (gas, 300), "depots": (depots, 60), "noisy": (noisy, 30), "large": (large, 10)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("trial", choices=TRIALS)
    parser.add_argument("--shared", type=Path, help="folder with benchmarks/industrial")
    parser.add_argument("--match", default="", help="only instances whose names match")
    parser.add_argument("--time-limit", type=float)
    parser.add_argument("--work-limit", type=float)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--alone", action="store_true", help="without PyVRP")
    options = parser.parse_args()
    trial, seconds = TRIALS[options.trial]
    options.time_limit = options.time_limit or seconds
    rows = []
    for row in trial(options):
        print(*(value if isinstance(value, str) else f"{value:.5g}" for value in row.values()), flush=True)
        rows.append(row)
    table = pd.DataFrame(rows).set_index("name")
    print(pd.concat([table, table.mean().to_frame("mean").T]).round(2).to_string())


if __name__ == "__main__":
    main()
