"""What each site stocks, and the figures that the sites file shares with that input."""

import numpy as np
import pandas as pd

from schemas.inputs import FIGURES
from schemas.limits import MAX_PRODUCTS, MAX_SITE_PRODUCTS
from warehouse.reading.inputs.keys import first_of_each, skip_copies
from warehouse.reading.inputs.products import product_column, written_products
from warehouse.reading.issues import ReadingError
from warehouse.reading.tables import fields
from warehouse.reading.tables.table import Table

_UNLIMITED = r"unlimited|inf|infinite|infinity|∞"
_EXAMPLES = {
    "capacity": "capacity_periods = 7",
    "stock": "stock_share = 0.5",
    "holding_cost": "holding_cost = 0.01",
    "shortage_cost": "shortage_cost = 5    # or a target in its place: fill_rate = 0.99, under [plan]",
}
_IF_EMPTY = {"stock": "0", "holding_cost": "0", "shortage_cost": "no sale may be lost there"}


def read_site_products(table: Table) -> pd.DataFrame:
    if table.context.has_history:
        skip_copies(table, table.cells)
    if table.active.sum() > MAX_SITE_PRODUCTS:
        raise ReadingError(f"{table.file} has {table.active.sum():,} rows; the limit is {MAX_SITE_PRODUCTS:,}.")
    site_id = fields.site_ids(table, "site_id")
    depot = np.asarray(site_id.isin(table.sites.depots))
    table.skip(depot & table.cells["product"].empty)
    settings, product = table.context.settings, np.full(len(depot), None)
    if settings.products or table.options.product:
        product = np.asarray(product_column(table).get("product", product))
    elif (count := len(written_products(table))) > MAX_PRODUCTS:
        raise ReadingError(
            f"{table.file} has {count:,} products; the limit is {MAX_PRODUCTS:,}. List those to plan under [products]."
        )
    else:
        product = np.asarray(fields.labels(table, "product"))
    figures = read_figures(table, depot)
    if "stock" in table.cells:
        # Not NaN, in whose place the stock of the depot's row in the sites file would stand.
        figures["stock"][depot & table.cells["stock"].matching(_UNLIMITED)] = np.inf
    general = table.sites.figures.reindex(np.asarray(site_id), columns=list(FIGURES))
    check_figures(
        table,
        {name: np.where(np.isnan(own), general[name], own) for name, own in figures.items()},
        ~depot & table.active,
    )
    tank = table.cells["tank_id"].lookup(lambda text: text or None, object) if "tank_id" in table.cells else None
    frame = table.frame(site_id=np.asarray(site_id), product=product, tank_id=np.full(len(depot), tank), **figures)
    key = ["site_id", "product", "tank_id"]
    frame = first_of_each(table, frame.astype(dict.fromkeys(key, "str")), key[: 2 if tank is None else 3])
    bare = sorted((table.sites.ids or set()) - set(table.sites.depots) - set(frame["site_id"]))
    if bare and table.only_file:
        table.note(f"lists nothing for {len(bare):,} of the sites, such as {bare[0]!r}; those get no deliveries")
    return frame


def read_figures(table: Table, depot: np.ndarray) -> dict[str, np.ndarray]:
    """NaN where a cell is empty."""
    limited = ~depot | ~table.cells["stock"].matching(_UNLIMITED) if "stock" in table.cells else True
    among = {"stock": limited, "holding_cost": True, "supply": depot}
    return {name: fields.numbers(table, name, among=among.get(name, ~depot)) for name in FIGURES}


def check_figures(table: Table, figures: dict[str, np.ndarray], site: np.ndarray) -> None:
    """Name what neither the files nor `[sites]` give."""
    data, defaults = table.context.settings.data, table.context.settings.sites
    assumed = {
        "capacity": defaults.capacity_periods or defaults.capacity,
        "stock": defaults.stock_share,
        "holding_cost": defaults.holding_cost,
        "shortage_cost": defaults.shortage_cost,
    }
    lacking = {name: site & np.isnan(figures[name]) for name, value in assumed.items() if value is None}
    if (data.stock or data.levels) and "stock" not in table.cells:
        lacking.pop("stock", None)
    if table.context.settings.plan.fill_rate:
        lacking.pop("shortage_cost", None)
    absent = [name for name, rows in lacking.items() if name not in table.cells and site.any() and rows[site].all()]
    # A sites file with no column for a cost has more likely misnamed it than meant 0.
    if refused := [name for name in absent if table.kind == "sites" or name == "capacity"]:
        table.refuse(
            f"{table.file} has no column for {', '.join(refused)}. Name your header in sirp.toml, as "
            f'[reading.{table.kind}.columns] {refused[0]} = "your header", or give all sites the same, such as:\n'
            + "\n".join(f"    {line}" for line in ("[sites]", *(_EXAMPLES[name] for name in refused)))
        )
    for name, rows in lacking.items():
        if name in absent:
            if name not in refused:
                table.note(f"has no {name}, nor has the sites file or [sites], which means {_IF_EMPTY[name]}")
        elif name == "capacity":
            table.reject(rows & ~table.rejected, name, "a site needs a capacity, here or under [sites] in sirp.toml")
        else:
            table.warn(rows & table.good, name, f"empty, which means {_IF_EMPTY[name]}")
    capacity = np.nan_to_num(figures["capacity"], nan=np.inf if defaults.capacity is None else defaults.capacity)
    table.reject(figures["min_stock"] > capacity, "min_stock", "more than the site's capacity")
