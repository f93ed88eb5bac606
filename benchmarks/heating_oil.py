"""A made-up heating-oil firm that has only its deliveries, forecast with temperatures and without.

    python -m benchmarks.heating_oil [--customers 80] [--seeds 0 1 2] [--days 730] [--write DIR]

Each customer has a thermostat, a hot-water load and habits of their own, which drift; houses cool with a lag, and
wind, which sirp is not told of, adds to the loss. Some deliveries leave the tank short. The coming week's temperatures
are a forecast that errs by 1 to 3 degrees, or else exact. Each origin is a workspace, read and fitted as a run does.
"""

import argparse
import datetime as dt
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.replays import network_in
from sirp_core.planning.ledger import opening_stock, outstanding
from sirp_core.planning.network.fitting import fit

WEEK = 7
DATES = pd.date_range("2021-10-01", "2025-10-10")
ORIGINS = pd.date_range("2024-10-07", periods=13, freq="28D")
SETTINGS = """[data]
sites = "sites.csv"
delivered = "delivered.csv"
regressors = "weather.csv"

[plan]
min_delivery = 300

[fleet]
vehicles = 2
capacity = 12000
fixed_cost = 60

[transshipment]
enabled = false
"""


@dataclass(frozen=True)
class Firm:
    """Tables are [customer, day]."""

    sites: pd.DataFrame
    temperature: np.ndarray
    used: np.ndarray
    delivered: np.ndarray
    opening: np.ndarray


def spells(random: np.random.Generator, memory: float, *shape: int) -> np.ndarray:
    """With a deviation of 1."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=shape))


def make_firm(customers: int, seed: int) -> Firm:
    random = np.random.default_rng(seed)
    days = len(DATES)
    winter = np.cos(2 * np.pi * (DATES.day_of_year.to_numpy() - 20) / 365.25)
    anomaly = (3 + 0.6 * winter) * spells(random, 0.8, days) + spells(random, 0.98, days)
    temperature = 9.5 - 8.5 * winter + anomaly
    felt = lfilter([0.6], [1, -0.4], temperature)
    heating = np.maximum(random.normal(15.5, 1.5, (customers, 1)) - felt, 0) * (1 + 0.06 * spells(random, 0.5, days))
    hot_water = random.uniform(0.03, 0.25, (customers, 1))
    shape = hot_water + (1 - hot_water) * heating / heating.mean(axis=1, keepdims=True)
    habits = np.exp(0.07 * spells(random, 0.995, customers, days)) * random.gamma(44, 1 / 44, (customers, days))
    yearly = random.lognormal(np.log(2800), 0.35, customers)
    used = yearly[:, None] / 365 * shape * habits
    capacity = 100 * np.round(yearly * random.uniform(0.25, 0.4, customers) / 100)

    delivered, opening = np.zeros((2, customers, days))
    stock = capacity * random.uniform(0.4, 1, customers)
    for day in range(days):
        opening[:, day] = stock
        due = (stock < capacity * random.uniform(0.15, 0.35, customers)) & (DATES[day].day_of_week < 5)
        short = np.where(random.random(customers) < 0.05, 0.7, random.uniform(0.98, 1, customers))
        delivered[:, day] = np.floor(due * short * (capacity - stock))
        stock = np.maximum(stock + delivered[:, day] - used[:, day], 0)
    x, y = random.uniform(-25, 25, (2, customers)).round(1)
    ids = [f"C{number:03}" for number in range(customers)]
    sites = pd.DataFrame({"site_id": ids, "kind": "site", "x": x, "y": y, "capacity": capacity})
    return Firm(sites.assign(holding_cost=0, shortage_cost=5), temperature, used, delivered, opening)


def write_workspace(folder: Path, firm: Firm, start: dt.date, days: int = 730, exact: bool = False) -> None:
    """What the firm knows on the morning of `start`, of the last so many `days`."""
    origin = DATES.get_loc(pd.Timestamp(start))
    first = max(origin - days, 0)
    depot = pd.DataFrame({"site_id": ["depot"], "kind": "depot", "x": 0, "y": 0})
    pd.concat([depot, firm.sites]).to_csv(folder / "sites.csv", index=False)
    site, day = np.nonzero(firm.delivered[:, first:origin])
    rows = {"date": DATES[first + day], "site_id": firm.sites["site_id"].to_numpy()[site]}
    pd.DataFrame(rows | {"quantity": firm.delivered[site, first + day]}).to_csv(folder / "delivered.csv", index=False)
    temperature = firm.temperature[first : origin + WEEK].copy()
    if not exact:
        temperature[-WEEK:] += np.linspace(1, 3, WEEK) * spells(np.random.default_rng(origin), 0.6, 3 * WEEK)[-WEEK:]
    weather = {"date": DATES[first : origin + WEEK], "name": "temperature", "value": temperature.round(1)}
    pd.DataFrame(weather).to_csv(folder / "weather.csv", index=False)
    (folder / "sirp.toml").write_text(SETTINGS)


def measure(firm: Firm, start: dt.date, days: int, weather: str) -> dict[str, float]:
    """Sums over the customers."""
    with tempfile.TemporaryDirectory() as folder:
        write_workspace(Path(folder), firm, start, days, exact=weather == "exact")
        changes = {"data.regressors": []} if weather == "none" else {}
        network = outstanding(network_in(Path(folder), changes), start)
    origin = DATES.get_loc(pd.Timestamp(start))
    used = firm.used[:, origin : origin + WEEK]
    miss = fit(network, start, WEEK).scenarios.mean[..., 0] - used
    overrated = opening_stock(network, start).quantity[1:, 0] - firm.opening[:, origin]
    is_low = firm.opening[:, origin] < firm.sites["capacity"] / 2
    return {
        "used": used.sum(),
        "day": np.abs(miss).sum(),
        "week": np.abs(miss.sum(axis=1)).sum(),
        "capacity": firm.sites["capacity"].sum(),
        "stock": np.abs(overrated).sum(),
        "low": is_low.sum(),
        "beyond": (is_low & (overrated > network.margin[1:, 0])).sum(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--customers", type=int, default=80)
    parser.add_argument("--days", type=int, default=730, help="of history")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2], help="each is a firm with its own weather")
    parser.add_argument("--write", type=Path, help="only write a workspace, as of January, into this folder")
    options = parser.parse_args()
    firms = [make_firm(options.customers, seed) for seed in options.seeds]
    if options.write:
        options.write.mkdir(parents=True)
        write_workspace(options.write, firms[0], ORIGINS[4].date(), options.days)
        return
    table = {}
    for weather in ("none", "forecast", "exact"):
        rows = pd.DataFrame(measure(firm, start.date(), options.days, weather) for firm in firms for start in ORIGINS)
        sums = rows.sum()
        table[weather] = {
            "error of a customer's day, % of use": 100 * sums["day"] / sums["used"],
            "error of a customer's week, % of use": 100 * sums["week"] / sums["used"],
            "error of the opening stock, % of capacity": 100 * sums["stock"] / sums["capacity"],
            "% of half-empty tanks overrated beyond the margin": 100 * sums["beyond"] / sums["low"],
        }
    print(pd.DataFrame(table).rename_axis(columns="temperatures").round(2).to_string())


if __name__ == "__main__":
    main()
