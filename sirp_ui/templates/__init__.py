"""New workspaces: the one that `sirp init` writes, and the demo's, whose network and history are made up."""

from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from math import ceil
from pathlib import Path
from string import Template

import numpy as np
import pandas as pd

from schemas.errors import InputError

_FILES = Path(__file__).parent / "files"
_DEMO_NAMES = ("sirp.toml", "sites.csv", "demand.csv", "site_products.csv")
_WEEK = np.array([0.85, 0.85, 0.9, 1.0, 1.25, 1.4, 0.75])
_SITES_A_TOWN = 6
_VEHICLE_CAPACITY = 900
_PRODUCTS = {"water": (0.55, 1, 0.03, 2.5), "juice": (0.25, 1, 0.04, 4.0), "beer": (0.2, 3, 0.1, 15.0)}
"""Each one's share of a site's trade, its size, and its holding and shortage cost."""


def write_templates(folder: Path) -> list[Path]:
    """The files written. An input file that is already there is kept."""
    refuse_existing(folder)
    starter = _FILES / "starter"
    names = [path.relative_to(starter) for path in sorted(starter.rglob("*.*"), key=lambda path: (path.parent, path))]
    absent = [name for name in names if not (folder / name).exists()]
    return write_files(folder, {str(name): (starter / name).read_text(encoding="utf-8") for name in absent})


def refuse_existing(folder: Path) -> None:
    if (folder / "sirp.toml").exists():
        raise InputError(f"{folder / 'sirp.toml'} already exists. Edit it, or choose another folder.")


def write_files(folder: Path, texts: Mapping[str, str]) -> list[Path]:
    """`folder` is made, even for no files."""
    paths = [folder / name for name in texts]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in zip(paths, texts.values(), strict=True):
            path.parent.mkdir(exist_ok=True)
            path.write_text(text, encoding="utf-8", newline="\n")
    except OSError as error:
        raise InputError(f"Cannot write a workspace in {folder}: {error.strerror}.") from None
    return paths


def demo_settings(folder: Path, name: str, files: Iterable[str], **figures: float) -> str:
    """From the template `name`. Refuses a folder in which `files` would replace any but those of the same demo."""
    template = (_FILES / name).read_text(encoding="utf-8")
    settings = folder / "sirp.toml"
    is_demo = settings.is_file() and settings.read_bytes().startswith(template.splitlines()[0].encode())
    if not is_demo and any((folder / file).exists() for file in ("sirp.toml", *files, "warehouse.duckdb")):
        raise InputError(f"{folder} holds files that the demo would overwrite. Choose another folder.")
    return Template(template).substitute(figures)


def write_demo(
    folder: Path,
    *,
    sites: int = 24,
    days: int = 364,
    regions: int = 1,
    seed: int = 0,
    time_limit: float = 15,
    end: date | None = None,
    rich: bool = False,
) -> list[Path]:
    """`sites` in all, shared among `regions`, with `days` of history up to `end` (by default yesterday).

    There is one product and one kind of vehicle. With `rich` there are three and two, and some sites have hours.
    """
    if not 1 <= regions <= sites or days < 1:
        raise InputError("A demo needs at least one day, and at least one site for each region.")
    random = np.random.default_rng(seed)
    level = random.lognormal(np.log(34), 0.4, sites)
    network = _network(random, level, regions)
    dates = pd.date_range(end=end or date.today() - timedelta(1), periods=days)
    ids = network.loc[network["kind"] == "site", "site_id"].to_numpy()
    rows = pd.DataFrame({"date": np.repeat(dates.strftime("%Y-%m-%d"), sites), "site_id": np.tile(ids, days)})
    demand = _demand(random, level, dates).ravel()
    tables = _with_products(random, network, rows, demand) if rich else [network, rows.assign(quantity=demand)]
    vehicles = max(1 if rich else 2, ceil((1 if rich else 1.6) * level.sum() / regions / _VEHICLE_CAPACITY))
    figures = {"vehicles": vehicles, "capacity": _VEHICLE_CAPACITY, "seed": seed, "time_limit": time_limit}
    texts = (
        demo_settings(folder, "rich_demo.toml" if rich else "demo.toml", _DEMO_NAMES, **figures),
        *(table.to_csv(index=False, float_format="%g") for table in tables),
    )
    return write_files(folder, dict(zip(_DEMO_NAMES, texts, strict=False)))


def _with_products(
    random: np.random.Generator, network: pd.DataFrame, rows: pd.DataFrame, trade: np.ndarray
) -> list[pd.DataFrame]:
    """The sites, the demand and what is stocked. Every third shop sells no beer, and one town admits only vans."""
    shops = network[network["kind"] == "site"].reset_index(drop=True)
    sales = []
    stocked = []
    for product, (share, size, holding, shortage) in _PRODUCTS.items():
        own = shops[shops.index % 3 > 0] if product == "beer" else shops
        sold = rows.assign(product=product, quantity=random.binomial(trade, share / size))
        sales.append(sold[sold["site_id"].isin(own["site_id"])])
        # A slow seller needs more room for its swings.
        capacity = np.ceil(own["capacity"] * share / size + 4)
        stock = (capacity * own["stock"] / own["capacity"]).round()
        figures = {"capacity": capacity, "stock": stock, "holding_cost": holding, "shortage_cost": shortage}
        stocked.append(own[["site_id"]].assign(product=product, **figures))
    old_town = network["site_id"].isin(shops["site_id"][_SITES_A_TOWN : 2 * _SITES_A_TOWN])
    sites = network.drop(columns=["capacity", "stock", "holding_cost", "shortage_cost"])
    sites = sites.assign(hours=np.where(old_town, "07:00-11:00", ""), vehicle_types=np.where(old_town, "van", ""))
    return [sites, pd.concat(sales).sort_index(kind="stable"), pd.concat(stocked).sort_index(kind="stable")]


def _network(random: np.random.Generator, level: np.ndarray, regions: int) -> pd.DataFrame:
    """Each region is a depot with towns around it, so that sites have neighbours to borrow from."""
    count = len(level)
    region = np.arange(count) * regions // count
    radius = 22 * (count / regions / 24) ** 0.25
    columns = ceil(regions**0.5)
    depots = 3 * radius * np.column_stack([np.arange(regions) % columns, np.arange(regions) // columns])
    town = np.arange(count) // _SITES_A_TOWN
    angle = 2.4 * np.arange(town[-1] + 1) + random.normal(0, 0.3, town[-1] + 1)
    reach = radius * np.sqrt(random.uniform(0.15, 1, town[-1] + 1))
    centres = np.column_stack([1.3 * reach * np.cos(angle), reach * np.sin(angle)])
    places = depots[region] + centres[town] + random.normal(0, 3.5, (count, 2))
    capacity = np.ceil(level * random.uniform(3.5, 6, count) / 10) * 10
    numbers = [f"{number:0{max(2, len(str(count)))}}" for number in range(1, count + 1)]
    depot_rows = {
        "site_id": [f"DEPOT-{number}" for number in range(1, regions + 1)] if regions > 1 else ["DEPOT"],
        "name": "Synthetic depot",
        "kind": "depot",
        "region": np.arange(regions),
        "x": depots[:, 0].round(2),
        "y": depots[:, 1].round(2),
    }
    site_rows = {
        "site_id": [f"S{number}" for number in numbers],
        "name": [f"Synthetic shop {number}" for number in numbers],
        "kind": "site",
        "region": region,
        "x": places[:, 0].round(2),
        "y": places[:, 1].round(2),
        "capacity": capacity,
        # Every other town opens nearly empty, so that there is driving to do on the first day.
        "stock": (capacity * (random.uniform(0.02, 0.2, count) + 0.35 * (town % 2))).round(),
        "holding_cost": 0.03,
        "shortage_cost": 2.5,
    }
    network = pd.concat([pd.DataFrame(depot_rows), pd.DataFrame(site_rows)], ignore_index=True)
    network["region"] = "region-" + (network["region"] + 1).astype(str)
    return network if regions > 1 else network.drop(columns="region")


def _demand(random: np.random.Generator, level: np.ndarray, dates: pd.DatetimeIndex) -> np.ndarray:
    """[day, site]: a weekly and a yearly season, weather that all sites share, and noise of each site's own."""
    week = 1 + np.outer(_WEEK[dates.day_of_week] - 1, random.uniform(0.5, 1.5, len(level)))
    year = 1 + 0.12 * np.sin(2 * np.pi * dates.day_of_year.to_numpy() / 365)
    weather = np.convolve(random.normal(0, 0.08, len(dates) + 9), 0.6 ** np.arange(10), "valid")
    noise = random.gamma(25, 1 / 25, week.shape)
    return random.poisson(level * week * (year * np.exp(weather))[:, None] * noise)
