"""The second demo: a made-up fuel distributor, with two terminals, a yard, hourly gauges, and day and night drivers."""

import datetime as dt
from dataclasses import dataclass
from math import ceil
from pathlib import Path

import numpy as np
import pandas as pd

from sirp_ui.templates import demo_settings, write_files

NOW = dt.datetime(2025, 3, 3, 4)
"""The newest reading, on a Monday."""
_HISTORY_HOURS = 35 * 24 + NOW.hour
PRODUCTS = ("diesel", "petrol")
_WEEK = np.array([1.0, 1.0, 1.02, 1.08, 1.25, 0.9, 0.75])
_LITRES_A_TANKER = 95_000
"""A day, in two shifts."""
_SHIFTS = {"day": "05:00-16:00", "night": "17:00-04:00"}
_DEPOTS = pd.DataFrame(
    {
        "site_id": ["PORT", "INLAND", "YARD"],
        "name": ["Synthetic port terminal", "Synthetic inland terminal", "Synthetic yard"],
        "kind": ["depot", "depot", "yard"],
        "x": [-24, 14, 0],
        "y": [-10, 9, 0],
        "hours": ["", "mon-sat 05:00-20:00", ""],
        "service_minutes": [15, 15, None],
        "minutes_per_unit": [0.0006, 0.0006, None],
        "unit_cost": [1.31, 1.312, None],
    }
)


@dataclass(frozen=True, eq=False)
class Stations:
    rows: pd.DataFrame
    litres: np.ndarray
    """[station, product]: sold on a usual day."""
    capacity: np.ndarray
    hourly: np.ndarray
    """[station, hour]: shares of a day's sales."""

    @classmethod
    def drawn(cls, count: int, seed: int) -> "Stations":
        """Every fourth is on a motorway and never shuts. Every fifth takes no tanker at night."""
        random = np.random.default_rng(seed)
        number = np.arange(count)
        motorway = number % 4 == 0
        places = random.normal(0, [26, 20], (count, 2)).round(1)
        diesel = random.uniform(0.45, 0.65, count)
        litres = random.lognormal(np.log(np.where(motorway, 14_000, 7_500)), 0.25)[:, None] * np.c_[diesel, 1 - diesel]
        hour = np.arange(24) + 0.5
        peaks = sum(random.uniform(0.5, 2, (count, 1)) * np.exp(-(((hour - peak) / 2) ** 2)) for peak in (8, 17.5))
        hourly = (1 + peaks) * np.where((hour > 6) & (hour < 22), 1.0, 0.35 * motorway[:, None])
        rows = {
            "site_id": [f"S{each + 1:0{max(2, len(str(count)))}}" for each in number],
            "name": [f"Synthetic station {each + 1}" for each in number],
            "kind": "site",
            "x": places[:, 0],
            "y": places[:, 1],
            "hours": np.where(number % 5 == 2, "06:00-22:00", ""),
            "minutes_per_unit": 0.001,
            "trading_hours": np.where(motorway, "24/7", "06:00-22:00"),
        }
        capacity = np.ceil(litres * random.uniform(2.2, 4.5, (count, 1)) / 1000) * 1000
        return cls(pd.DataFrame(rows), litres, capacity, hourly / hourly.sum(axis=1, keepdims=True))

    def demand(self, hours: pd.DatetimeIndex, random: np.random.Generator) -> np.ndarray:
        """[hour, station, product]: a weekly season, weather that all share, and each one's own days and hours."""
        day = pd.factorize(hours.normalize())[0]
        count = len(self.litres)
        weather = np.convolve(random.normal(0, 0.05, day[-1] + 10), 0.6 ** np.arange(10), "valid")
        daily = np.exp(weather)[:, None] * random.gamma(60, 1 / 60, (day[-1] + 1, count))
        usual = _WEEK[hours.day_of_week, None] * self.hourly.T[hours.hour] * daily[day]
        return (usual[..., None] * self.litres * random.gamma(10, 1 / 10, (len(hours), *self.litres.shape))).round()


def write_fuel_demo(folder: Path, *, sites: int = 18, seed: int = 0, time_limit: float = 15) -> list[Path]:
    stations = Stations.drawn(sites, seed)
    vehicles = ceil(stations.litres.sum() / _LITRES_A_TANKER)
    tanks = pd.MultiIndex.from_product([stations.rows["site_id"], PRODUCTS], names=["site_id", "product"]).to_frame(
        False
    )
    terms = {"holding_cost": 0.0002, "shortage_cost": 0.3, "min_delivery": 2000}
    drivers = [(f"{name}-{number + 1}", shift) for name, shift in _SHIFTS.items() for number in range(vehicles)]
    levels, delivered = _history(stations, tanks, np.random.default_rng(seed + 1))
    tables = {
        "sites.csv": pd.concat([_DEPOTS, stations.rows]),
        "tanks.csv": tanks.assign(capacity=stations.capacity.ravel(), **terms),
        "drivers.csv": pd.DataFrame(drivers, columns=["driver_id", "shift"]),
        "levels.csv": levels,
        "delivered.csv": delivered,
    }
    texts = {
        name: rows.to_csv(index=False, float_format="%g", date_format="%Y-%m-%d %H:%M") for name, rows in tables.items()
    }
    settings = demo_settings(folder, "fuel_demo.toml", texts, vehicles=vehicles, seed=seed, time_limit=time_limit)
    return write_files(folder, {"sirp.toml": settings} | texts)


def _history(stations: Stations, tanks: pd.DataFrame, random: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Readings and deliveries. A station was filled within some hours of a tank falling below a day's sales."""
    hours = pd.date_range(end=NOW, periods=_HISTORY_HOURS + 1, freq="h")
    level = (stations.capacity * random.uniform(0.4, 0.9, (len(stations.capacity), 1))).round()
    levels = [level]
    brought = []
    for sold in stations.demand(hours[:-1], random):
        comes = (level < stations.litres).any(axis=1) & (random.random(len(level)) < 0.15)
        brought.append(comes[:, None] * (0.95 * stations.capacity - level).clip(min=0).round(-2))
        level = (level + brought[-1] - sold).clip(min=0)
        levels.append(level)

    def rows(times: pd.DatetimeIndex, quantities: list[np.ndarray]) -> pd.DataFrame:
        return pd.DataFrame({"date": times}).merge(tanks, how="cross").assign(quantity=np.ravel(quantities))

    return rows(hours, levels), rows(hours[:-1] + pd.Timedelta(minutes=20), brought).query("quantity > 0")
