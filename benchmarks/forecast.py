"""The scenarios against what then happened, what knowing the bakery's events is worth, and the time to fit.

python -m benchmarks.forecast --shared DIR
"""

import argparse
import time
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from sirp_core.forecast.forecast import fit_forecast
from sirp_core.forecast.history import Events, History
from sirp_core.forecast.sampling import ScenarioOptions, fresh_scenarios, planning_scenarios

ORIGINS = 12
WEEK = 7


def read_history(folder: Path) -> History:
    sites = pd.read_csv(folder / "sites.csv", dtype={"site_id": str}).query("kind == 'site'").site_id
    table = pd.read_csv(folder / "demand.csv", sep=None, engine="python", encoding="utf-8-sig", dtype={"site_id": str})
    if "site_id" in table:
        table = table.pivot(index="date", columns="site_id", values="quantity")
    else:
        table = table.set_index(table.columns[0])
    table.index = pd.to_datetime(table.index)
    return History(table.asfreq("D")[sites].to_numpy(dtype=float).T, end=table.index.max().date() + timedelta(days=1))


def measure(history: History, skip: int = 0) -> dict[str, float]:
    options = ScenarioOptions()
    errors = []
    naive_errors = []
    inside = []
    inside_fresh = []
    kept = []
    kept_total = []
    for origin in len(history) - WEEK * (skip + np.arange(1, ORIGINS + 1)):
        forecast = fit_forecast(history.between(0, origin), WEEK)
        planned = planning_scenarios(forecast, options)
        fresh = fresh_scenarios(forecast, options, 2000)
        actual = history.demand[:, origin : origin + WEEK]
        last_week = history.demand[:, origin - WEEK : origin]
        both = np.isfinite(actual + last_week)
        errors.append(np.abs(planned.mean - actual)[both].sum())
        naive_errors.append(np.abs(last_week - actual)[both].sum())
        for scenarios, hits in ((planned, inside), (fresh, inside_fresh)):
            low, high = np.quantile(scenarios.demand, [0.05, 0.95], axis=0, method="inverted_cdf")
            hits.extend(((low <= actual) & (actual <= high))[np.isfinite(actual)])
        kept.append(planned.demand.std(axis=0).mean() / fresh.demand.std(axis=0).mean())
        kept_total.append(planned.demand.sum(axis=(1, 2)).std() / fresh.demand.sum(axis=(1, 2)).std())
    return {
        "error / same day last week": sum(errors) / sum(naive_errors),
        "90% interval covers, 30 scenarios": np.mean(inside),
        "90% interval covers, 2,000 draws": np.mean(inside_fresh),
        "deviation kept, site and day": np.mean(kept),
        "deviation kept, network's week": np.mean(kept_total),
    }


def read_bakery(folder: Path) -> History:
    rows = pd.read_csv(folder / "demand.csv", parse_dates=["date"], index_col=["site_id", "date", "product"])
    rows = rows.quantity.sort_index()
    sites, dates, products = rows.index.levels
    events = pd.read_csv(folder / "events.csv", parse_dates=["date"])
    return History(
        rows.to_numpy(dtype=float).reshape(rows.index.levshape),
        end=dates[-1].date() + timedelta(days=1),
        events=Events(
            events.event.to_numpy(dtype=str),
            (events.date - dates[0]).dt.days.to_numpy(),
            sites.get_indexer(events.site_id),
            products.get_indexer(events["product"]),
            np.full(len(events), ""),
        ),
    )


def errors_by_day(history: History, weeks: int = 53) -> np.ndarray:
    """[day]: the absolute error over the last year, each week forecast from the days before it."""
    origins = len(history) - WEEK * np.arange(weeks, 0, -1)
    forecast = np.concatenate([fit_forecast(history.between(0, origin), WEEK).mean for origin in origins], axis=1)
    return np.abs(forecast - history.demand[:, origins[0] :]).sum(axis=(0, 2))


def worth_of_events(history: History) -> pd.DataFrame:
    errors = {"without events": errors_by_day(replace(history, events=None)), "with": errors_by_day(history)}
    days = np.arange(len(history))[-len(errors["with"]) :]
    table = pd.DataFrame(errors | {"demand": history.demand[:, days].sum(axis=(0, 2))})
    holiday = np.isin(days, history.events.period[history.events.kind == "holiday"])
    sums = table.groupby(np.where(holiday, f"error on {holiday.sum()} holidays", "error on other days")).sum()
    return sums.div(sums.pop("demand"), axis=0)


def seconds_to_fit(sites: int = 1000, days: int = 1095) -> float:
    random = np.random.default_rng(0)
    demand = random.poisson(random.uniform(1, 50, (sites, 1)) * (1 + 0.3 * np.sin(np.arange(days) * 2 * np.pi / 7)))
    demand = np.where(random.random(demand.shape) < 0.02, np.nan, demand)
    history = History(demand, sold_out=random.random(demand.shape) < 0.02)
    started = time.process_time()
    forecast = fit_forecast(history, WEEK)
    planning_scenarios(forecast, ScenarioOptions(count=50))
    assert forecast.accuracy is not None
    return time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, required=True, help="folder with data/atm, bikes and bakery")
    folder = parser.parse_args().shared / "data"
    print(pd.DataFrame({name: measure(read_history(folder / name)) for name in ("atm", "bikes")}).round(3))
    print(worth_of_events(read_bakery(folder / "bakery")).round(3))
    print(f"1,000 sites, three years of days, with gaps and sold-out days: {seconds_to_fit():.1f} s of CPU")


if __name__ == "__main__":
    main()
