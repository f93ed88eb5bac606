"""The simpler dated inputs: supply, visits, events, and the user's own forecast or scenarios."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from schemas.limits import MAX_SCENARIOS
from warehouse.reading.context import Context
from warehouse.reading.inputs.keys import keep_last
from warehouse.reading.inputs.products import product_column, stocked_product
from warehouse.reading.issues import ReadingError
from warehouse.reading.tables import fields
from warehouse.reading.tables.table import Table
from warehouse.reading.values.words import RULES, squash

BY_SITE = ["date", "site_id", "product"]


def read_forecast(table: Table) -> pd.DataFrame:
    return keep_last(table, quantities(table, fields.site_ids(table, "site_id", depots=False)), BY_SITE, "quantity")


def read_supply(table: Table) -> pd.DataFrame:
    depots = table.sites.depots
    if "site_id" in table.cells:
        depot = fields.site_ids(table, "site_id")
        if depots:
            table.reject(~depot.isin([*depots, ""]), "site_id", "not a depot")
    elif len(depots) > 1:
        raise ReadingError(f"{table.file} needs a site_id column that names the depot, as there are {len(depots)}.")
    else:
        depot = pd.Categorical.from_codes(
            np.zeros(len(table.rows), dtype=np.int8), pd.Index(depots or ["depot"]).astype("str")
        )
    frame = quantities(table, depot)
    return frame.groupby([name for name in BY_SITE if name in frame], as_index=False, observed=True)[["quantity"]].sum()


def read_events(table: Table) -> pd.DataFrame:
    site_id = pd.Categorical.from_codes(np.full(len(table.rows), -1), pd.Index([], dtype="str"))
    if "site_id" in table.cells:
        site_id = fields.site_ids(table, "site_id", depots=False, optional=True)
    # Promotion and PROMOTION are one kind of event.
    cells, spellings = table.cells["event"], {"": ""}
    alike = [spellings.setdefault(squash(text) or text, text) for text in cells.texts.to_pylist()]
    table.cells["event"] = cells.rewrite(pa.array(alike, pa.string()))
    date, event, product = fields.dates(table), fields.labels(table, "event"), product_column(table, optional=True)
    return table.frame(date=date, event=event, site_id=site_id, **product).drop_duplicates()


def read_visits(table: Table) -> pd.DataFrame:
    if table.layout.across:
        table.skip(table.cells["rule"].empty)
    site_id, date = fields.site_ids(table, "site_id", depots=False), fields.dates(table)
    rule = fields.keywords(table, "rule", RULES)
    return keep_last(table, table.frame(date=date, site_id=site_id, rule=rule), BY_SITE, "rule")


def read_scenarios(table: Table) -> pd.DataFrame:
    scenario, probability = fields.labels(table, "scenario"), fields.numbers(table, "probability")
    if len(scenario[table.good].unique()) > MAX_SCENARIOS:
        raise ReadingError(f"{table.file} has over {MAX_SCENARIOS:,} scenarios, which is the limit.")
    frame = quantities(
        table, fields.site_ids(table, "site_id", depots=False), scenario=scenario, probability=probability
    )
    return keep_last(table, frame, ["scenario", *BY_SITE], "quantity")


def weigh_scenarios(frame: pd.DataFrame, files: str, _: Context) -> pd.DataFrame:
    """Give every row its scenario's probability, which need be written only once, and make them add up to 1."""
    stated = frame.groupby("scenario", observed=True)["probability"]
    weights = stated.first()
    for name in weights.index[stated.nunique() > 1]:
        raise ReadingError(f"{files}: scenario {name!r} has different probabilities on different rows.")
    if weights.isna().all():
        weights[:] = 1 / max(1, len(weights))
    for name in weights.index[weights.isna()]:
        raise ReadingError(f"{files}: scenario {name!r} has no probability, though others have.")
    total = weights.sum()
    if len(weights) and not (abs(total - 1) <= 0.02 or abs(total - 100) <= 2):
        raise ReadingError(f"{files}: the scenarios' probabilities add up to {total:g}, not to 1 or 100.")
    return frame.assign(probability=(weights / total).reindex(frame["scenario"]).to_numpy())


def quantities(table: Table, site_id: pd.Categorical, *, strays: bool = False, **more: Any) -> pd.DataFrame:
    """An entry whose cell is empty says nothing. With `strays`, dates far from the others are rejected."""
    date, quantity = fields.dates(table), fields.numbers(table, "quantity")
    product = stocked_product(table, site_id, quantity)
    if not table.layout.across:
        table.warn(table.cells["quantity"].empty & ~table.rejected, "quantity", "empty; the row was left out")
    table.skip(np.isnan(quantity) & ~table.rejected)
    if strays:
        fields.reject_stray_dates(table, date)
    return table.frame(date=date, site_id=site_id, quantity=quantity, **product, **more)
