"""Lives the fuel demo by the hour, against demand that no planner has seen, under three policies.

    python -m benchmarks.fuel [--days 28] [--seeds 0 1 2] [--work-limit 1] [--policies clock day rule]
    python -m benchmarks.fuel --replan 100

The second times the whole of `sirp run` after a breakdown at noon, in a demo of that many sites.
"""

import argparse
import os
import tempfile
from dataclasses import replace
from itertools import groupby
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.replays import by_work, prepared
from benchmarks.starting import HERE, sirp
from sirp_core import Depot, Duty, DutyStop, Fleet, Instance, Route, Scenarios, VisitRules
from sirp_core.model.clock import DAY, clock_of
from sirp_core.model.routes import units_of
from sirp_core.planning.backtest.policies import Replanning
from sirp_core.planning.backtest.replay import Backtest, replay_policy
from sirp_core.planning.backtest.simulator import Decision, Outcome, simulate
from sirp_core.planning.duty_building import home_of, loadings, retimed
from sirp_core.planning.policy import PlanOptions
from sirp_core.planning.projection import by_period
from sirp_ui.templates.fuel import NOW, PRODUCTS, Stations, write_fuel_demo

SITES = 18
USUAL_DROP = 14_000


class ByTheDay:
    """Plans with the engine for days, told as much as it can be, and drives that plan as early as it can be driven.

    Its one depot is the terminal that is always open. Each shift is a type of vehicle, less the way from the yard and
    back, and wages are paid by the kilometre.
    """

    def __init__(self, options: PlanOptions) -> None:
        self._planning = Replanning(options)

    def __call__(self, instance: Instance) -> Decision:
        routes = sorted(self._planning(self._by_day(instance)).routes, key=attrgetter("vehicle", "trip"))
        duties: list[Duty] = []
        for crew, trips in groupby(routes, attrgetter("vehicle")):
            duties.append(self._driven(instance, crew - 1, list(trips), duties))
        return Decision((), np.zeros(0), duties=tuple(duties))

    def _by_day(self, instance: Instance) -> Instance:
        assert instance.travel_minutes is not None
        (tanker,) = instance.vehicle_types
        clock = clock_of(instance)
        nodes = slice(1 + instance.site_count)
        approach = instance.travel_minutes[clock.home[0], 0]
        loading = instance.depot.service_minutes + instance.depot.minutes_per_unit * tanker.capacity
        wages = instance.drivers[0].cost_per_minute * instance.travel_minutes
        types = tuple(
            replace(
                tanker,
                id=name,
                home=None,
                fixed_cost=tanker.fixed_cost + 2 * (instance.travel_cost + wages)[clock.home[0], 0],
                reload_minutes=loading,
                max_trips=4,
                shift=(opens + approach + loading, closes - approach - instance.drivers[0].break_minutes),
            )
            for name, (opens, closes) in {"day": (300, 960), "night": (1020, 1680)}.items()
        )
        visits = instance.visits
        stay = instance.service_minutes + USUAL_DROP * clock.minutes_per_unit[instance.site_nodes]
        windows = None if visits.windows is None else np.where(visits.windows >= DAY - 1, np.inf, visits.windows)
        return Instance(
            Depot(instance.depot.id),
            replace(instance.sites, refill_cost=None),
            Fleet(types=types),
            (instance.travel_cost + wages)[nodes, nodes],
            Scenarios(by_period(instance, instance.scenarios.demand), instance.scenarios.probability),
            visits=VisitRules(min_delivery=2000, windows=windows, service_minutes=stay, change_cost=visits.change_cost),
            travel_minutes=instance.travel_minutes[nodes, nodes],
            retain_cost=instance.retain_cost,
            products=instance.products,
        )

    def _driven(self, instance: Instance, crew: int, trips: list[Route], earlier: list[Duty]) -> Duty:
        """Overtime is paid, and not refused."""
        vehicle = crew % instance.vehicle_count + 1
        start = max(
            [300.0 if crew < instance.vehicle_count else 1020.0, *(d.end for d in earlier if d.vehicle == vehicle)]
        )
        stops: list[DutyStop] = []
        for trip in trips:
            origin = stops[-1].site if stops else home_of(instance, vehicle)
            stops += loadings(
                instance, vehicle, origin, trip.stops[0].site, units_of(instance, trip), start, [instance.depot.id]
            )
            stops += [DutyStop(stop.site, start, stop.quantity, stop.quantities) for stop in trip.stops]
        back = DutyStop(home_of(instance, vehicle), start)
        return retimed(instance, Duty(vehicle, start, (*stops, back), instance.drivers[crew].id))


def backtest_of_the_demo(seed: int, days: int, work_limit: float) -> Backtest:
    """The days after its history, as timed sales. The rule is tuned on the last days of that history."""
    stations = Stations.drawn(SITES, seed)
    hours = pd.date_range(NOW.date(), periods=24 * days, freq="h")
    rows = pd.MultiIndex.from_product([hours, stations.rows["site_id"], PRODUCTS], names=["date", "site_id", "product"])
    sales = rows.to_frame(index=False).assign(
        quantity=stations.demand(hours, np.random.default_rng(1000 + seed)).ravel()
    )
    with tempfile.TemporaryDirectory() as folder:
        write_fuel_demo(Path(folder), sites=SITES, seed=seed)
        sales.to_csv(Path(folder, "sales.csv"), index=False)
        return by_work(prepared(Path(folder), days, {"data.demand": "sales.csv"}), work_limit)


def outcome_of(backtest: Backtest, policy: str) -> Outcome:
    if policy == "day":
        return simulate(backtest.test, ByTheDay(backtest.options))
    return replay_policy(backtest, "stochastic" if policy == "clock" else "may_go").outcome


def time_a_replan(sites: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_fuel_demo(Path(folder), sites=sites)
        sirp(HERE, "run", "-C", folder)
        before = sum(os.times()[2:4])
        seconds = sirp(HERE, "run", "-C", folder, "--at", f"{NOW.date()} 12:00", "--without", 2)
        print(f"{seconds:.1f} s, and {sum(os.times()[2:4]) - before:.1f} s of processor time")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=28)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--work-limit", type=float, default=1)
    parser.add_argument("--policies", nargs="+", default=["clock", "day", "rule"])
    parser.add_argument("--replan", type=int, metavar="SITES")
    options = parser.parse_args()
    if options.replan:
        time_a_replan(options.replan)
        return
    figures = ["routing_cost", "holding_cost", "shortage_cost", "retain_cost", "stock_adjustment", "lost", "delivered"]
    rows = []
    for seed in options.seeds:
        backtest = backtest_of_the_demo(seed, options.days, options.work_limit)
        for policy in options.policies:
            outcome = outcome_of(backtest, policy)
            sums = {name: sum(getattr(period, name) for period in outcome.periods) for name in figures}
            rows.append({"seed": seed, "policy": policy, "cost": outcome.total_cost, **sums})
            print(
                *(f"{name}={value:.0f}" if name != "policy" else value for name, value in rows[-1].items()), flush=True
            )
    print(pd.DataFrame(rows).drop(columns="seed").groupby("policy", sort=False).mean().round().to_string())


if __name__ == "__main__":
    main()
