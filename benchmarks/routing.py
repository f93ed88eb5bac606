"""`solve` on one thread against PyVRP, on vehicle routing instances: one period, in which every site must be filled.

    python -m benchmarks.routing --shared DIR [--time-limit 30] [--match REGEX] [--jobs 1] [--seed 0]

PyVRP runs twice: as sirp sets it up, and as it comes, on the model that its own file reader makes.
The better of their two means is the one to beat. Every cost is the checker's. A plan that fails it has no cost.
"""

import argparse
import re
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyvrp
from pyvrp.stop import MaxRuntime

from sirp_core import Instance, Plan, Route, Stop, read_instance, solve
from sirp_core.checker import check
from sirp_core.engines.routing import route_period

SCALE = 1000
FORBIDDEN = 10**7
"""At PyVRP's own, larger value, its local search may never return."""


def with_sirp(instance: Instance, seconds: float, seed: int, work_limit: float | None = None) -> tuple[Route, ...]:
    return solve(instance, time_limit=seconds, work_limit=work_limit, threads=1, seed=seed).routes


def with_tuned_pyvrp(instance: Instance, seconds: float, seed: int) -> tuple[Route, ...]:
    return route_period(instance.inner, 0, instance.inner.scenarios.mean[:, 0], time_limit=seconds, seed=seed)


def with_stock_pyvrp(instance: Instance, seconds: float, seed: int) -> tuple[Route, ...]:
    def whole(value: float | None) -> int:
        return round(value * SCALE) if value is not None and np.isfinite(value) else np.iinfo(np.int64).max

    demand = instance.scenarios.mean[:, 0]
    kinds = instance.vehicle_types
    clients = [
        pyvrp.Client(site + 1, [whole(demand[site])], [], whole(instance.service_minutes[site]), *map(whole, window))
        for site, window in enumerate(instance.windows[:, 0, 0])
    ]
    vehicles = [
        pyvrp.VehicleType(
            kind.vehicles,
            [whole(kind.capacity)],
            fixed_cost=whole(kind.fixed_cost),
            tw_early=whole(kind.shift[0]),
            tw_late=whole(kind.shift[1]),
            shift_duration=whole(kind.max_route_minutes),
            profile=number,
            reload_depots=[0] if kind.max_trips > 1 else [],
            max_reloads=kind.max_trips - 1,
        )
        for number, kind in enumerate(kinds)
    ]

    def matrix(values: np.ndarray, kind: int) -> np.ndarray:
        admitted = np.append(True, instance.admits[:, kind])
        legs = np.where(admitted & admitted[:, None], np.ceil(values * SCALE - 1e-6), FORBIDDEN)
        return legs.astype(np.int64) * ~np.eye(len(legs), dtype=bool)

    minutes = 0 * instance.travel_cost if instance.travel_minutes is None else instance.travel_minutes
    costs = [matrix(instance.travel_cost * kind.cost_factor, number) for number, kind in enumerate(kinds)]
    durations = [matrix(minutes, number) for number in range(len(kinds))]
    data = pyvrp.ProblemData(
        [pyvrp.Location(0, 0)] * len(minutes), clients, [pyvrp.Depot(0)], vehicles, costs, durations
    )
    routes = []
    vehicle = instance.first_vehicle.tolist()
    for duty in pyvrp.solve(data, MaxRuntime(seconds), seed, collect_stats=False).best.routes():
        visits = [visit for visit in duty if visit.is_client()]
        for number, trip in enumerate(sorted({visit.trip for visit in visits}), start=1):
            stops = (Stop(instance.sites.ids[visit.idx], demand[visit.idx]) for visit in visits if visit.trip == trip)
            routes.append(Route(1, vehicle[duty.vehicle_type()], tuple(stops), number))
        vehicle[duty.vehicle_type()] += 1
    return tuple(routes)


SOLVERS = {"sirp": with_sirp, "pyvrp_tuned": with_tuned_pyvrp, "pyvrp_stock": with_stock_pyvrp}


def measure(options: argparse.Namespace, job: tuple[Path, str]) -> float:
    path, solver = job
    instance = read_instance(path)
    route = partial(with_sirp, work_limit=options.work_limit) if solver == "sirp" else SOLVERS[solver]
    checked = check(instance, Plan("feasible", routes=route(instance, options.time_limit, options.seed)))
    cost = checked.costs.total if checked.costs and checked.feasible else np.nan
    print(path.stem, solver, f"{cost:.2f}", flush=True)
    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, required=True, help="folder with benchmarks/routing")
    parser.add_argument("--match", default="", help="only instances whose names match")
    parser.add_argument("--time-limit", type=float, default=30)
    parser.add_argument("--work-limit", type=float, help="for sirp alone")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    options = parser.parse_args()

    folder = options.shared / "benchmarks" / "routing"
    paths = [path for path in sorted(folder.glob("*.json")) if re.search(options.match, path.stem)]
    with ProcessPoolExecutor(options.jobs) as pool:
        costs = list(pool.map(partial(measure, options), [(path, name) for path in paths for name in options.solvers]))
    table = pd.DataFrame(np.reshape(costs, (len(paths), -1)), [path.stem for path in paths], options.solvers)
    known = pd.read_csv(folder / "best_known.csv", index_col="instance").best_known[table.index]
    gaps = 100 * (table.div(known, axis=0) - 1)
    summary = {"mean where all are feasible": gaps.dropna().mean(), "infeasible": gaps.isna().sum()}
    print("% above the best known", pd.concat([gaps, pd.DataFrame(summary).T]).round(2).to_string(), sep="\n")


if __name__ == "__main__":
    main()
