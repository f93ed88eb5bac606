"""The forecast from tank levels against that from true sales, over the last 12 weekly origins of `atm`.

    python -m benchmarks.levels --shared DIR [--noise 0.02] [--unrecorded 0.2] [--missing 0.05] [--hours 18 24]

Each machine is refilled at some hour of a day that it opens below its reorder point, and is drawn on evenly until it
is empty. It is read once a day, at any time within `--hours`, with an error of `--noise` times its capacity.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.forecast import ORIGINS, WEEK, read_history
from sirp_core.forecast.forecast import fit_forecast
from sirp_core.forecast.history import History
from sirp_core.planning.ledger.books import or_usual
from sirp_core.planning.network.levels import Arrivals, demand_from_levels

REORDER_POINT = 0.4


def gauged(sales: np.ndarray, capacity: np.ndarray, options: argparse.Namespace) -> list[tuple]:
    """For each site: the times and levels read, and the refills on record."""
    random, (sites, days) = np.random.default_rng(options.seed), sales.shape
    hourly, refills, level = np.empty((sites, 24 * days + 1)), np.zeros(sales.shape), capacity.copy()
    for day in range(days):
        hour_due = np.where(level < REORDER_POINT * capacity, random.integers(6, 14, sites), -1)
        for hour in range(24):
            hourly[:, 24 * day + hour] = level
            brought = (hour_due == hour) * (capacity - level)
            refills[:, day] += brought
            level = np.maximum(level + brought - sales[:, day] / 24, 0.0)
    hourly[:, -1] = level
    refills[random.random(sales.shape) < options.unrecorded] = 0
    found = []
    for site in range(sites):
        hours = 24 * np.arange(days) + random.integers(options.hours[0], options.hours[1] + 1, days)
        hours = hours[random.random(days) >= options.missing]
        read = (hourly[site, hours] + random.normal(0, options.noise * capacity[site], len(hours))).clip(min=0)
        day = np.flatnonzero(refills[site])
        found.append(
            (
                hours / 24,
                read,
                Arrivals(day + 0.5, refills[site, day], np.ones(len(day), bool), np.zeros(len(day), bool)),
            )
        )
    return found


def from_levels(truth: History, readings: list[tuple], capacity: np.ndarray) -> History:
    demand, sold_out = np.full(truth.demand.shape, np.nan), np.zeros(truth.demand.shape, bool)
    for site, (time, level, arrivals) in enumerate(readings):
        seen = time <= len(truth)
        daily = demand_from_levels(time[seen], level[seen], arrivals, capacity[site])
        demand[site, daily.day], sold_out[site, daily.day] = (
            np.where(daily.known, daily.quantity, np.nan),
            daily.sold_out,
        )
    return replace(truth, demand=demand, sold_out=sold_out)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--shared", type=Path, required=True, help="folder with data/atm")
    parser.add_argument("--noise", type=float, default=0.02)
    parser.add_argument("--unrecorded", type=float, default=0.2, help="the share of refills")
    parser.add_argument("--missing", type=float, default=0.05, help="the share of readings")
    parser.add_argument("--hours", type=int, nargs=2, default=(18, 24))
    parser.add_argument("--origins", type=int, default=ORIGINS)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    folder = options.shared / "data" / "atm"
    history, capacity = read_history(folder), pd.read_csv(folder / "sites.csv")["capacity"].dropna().to_numpy()
    readings = gauged(or_usual(history.demand.T, WEEK).T, capacity, options)
    errors, demand = np.zeros(2), 0.0
    for origin in len(history) - WEEK * np.arange(1, options.origins + 1):
        truth, actual = history.between(0, origin), history.demand[:, origin : origin + WEEK]
        pasts = truth, from_levels(truth, readings, capacity)
        errors += [np.nansum(np.abs(fit_forecast(past, WEEK).mean - actual)) for past in pasts]
        demand += np.nansum(actual)
    sales, levels = errors / demand
    print(f"absolute error over demand: {sales:.1%} from sales, {levels:.1%} from levels ({levels / sales - 1:+.1%})")


if __name__ == "__main__":
    main()
