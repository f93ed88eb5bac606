"""The optional inputs: stock counts, supply, distances, visits, and the user's own forecast or scenarios."""

import numpy as np
import pandas as pd

from schemas.limits import MAX_SCENARIOS
from warehouse.reading import fields
from warehouse.reading.inputs.keys import keep_last
from warehouse.reading.issues import ReadingError
from warehouse.reading.table import Table
from warehouse.reading.values.words import RULES

_BY_SITE = ["date", "site_id"]


def read_stock(table: Table) -> pd.DataFrame:
    return keep_last(table, _quantities(table, fields.site_ids(table, "site_id")), _BY_SITE, "quantity")


def read_forecast(table: Table) -> pd.DataFrame:
    return keep_last(table, _quantities(table, fields.site_ids(table, "site_id", depots=False)), _BY_SITE, "quantity")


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
    return _quantities(table, depot).groupby(_BY_SITE, as_index=False, observed=True)[["quantity"]].sum()


def read_distances(table: Table) -> pd.DataFrame:
    origin, destination = fields.site_ids(table, "from_site"), fields.site_ids(table, "to_site")
    km, minutes = _filled_numbers(table, "km"), fields.numbers(table, "minutes")
    frame = table.frame(from_site=origin, to_site=destination, km=km, minutes=minutes)
    return keep_last(table, frame, ["from_site", "to_site"], "km")


def read_visits(table: Table) -> pd.DataFrame:
    if table.layout.across:
        table.skip(table.cells["rule"].empty)
    site_id, date = fields.site_ids(table, "site_id", depots=False), fields.dates(table)
    rule = fields.keywords(table, "rule", RULES)
    return keep_last(table, table.frame(date=date, site_id=site_id, rule=rule), _BY_SITE, "rule")


def read_scenarios(table: Table) -> pd.DataFrame:
    scenario, probability = fields.labels(table, "scenario"), fields.numbers(table, "probability")
    if len(scenario[table.good].unique()) > MAX_SCENARIOS:
        raise ReadingError(f"{table.file} has over {MAX_SCENARIOS:,} scenarios, which is the limit.")
    frame = _quantities(
        table, fields.site_ids(table, "site_id", depots=False), scenario=scenario, probability=probability
    )
    return keep_last(table, frame, ["scenario", *_BY_SITE], "quantity")


def weigh_scenarios(frame: pd.DataFrame, files: str) -> pd.DataFrame:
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


def _quantities(table: Table, site_id: pd.Categorical, **more: np.ndarray | pd.Categorical) -> pd.DataFrame:
    date, quantity = fields.dates(table), _filled_numbers(table, "quantity")
    return table.frame(date=date, site_id=site_id, quantity=quantity, **more)


def _filled_numbers(table: Table, name: str) -> np.ndarray:
    """An entry whose cell is empty says nothing."""
    values = fields.numbers(table, name)
    if not table.layout.across:
        table.warn(table.cells[name].empty & ~table.rejected, name, "empty; the row was left out")
    table.skip(np.isnan(values) & ~table.rejected)
    return values
