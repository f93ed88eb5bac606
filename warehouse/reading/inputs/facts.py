"""The simpler inputs: supply, visits, events, distances, and the user's own forecast or scenarios."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from schemas.limits import MAX_SCENARIOS
from schemas.notices import Kind
from warehouse.reading.context import Context
from warehouse.reading.inputs.keys import BY_SITE, keep_last
from warehouse.reading.inputs.products import product_column, stocked_product
from warehouse.reading.inputs.sites import look_like_degrees, rough_km
from warehouse.reading.inputs.units import unit_sizes
from warehouse.reading.issues import ReadingError
from warehouse.reading.tables import fields
from warehouse.reading.tables.headers import SHAPES
from warehouse.reading.tables.table import Table
from warehouse.reading.values import Cells
from warehouse.reading.values.numbers import DURATIONS, LENGTHS
from warehouse.reading.values.words import NO_VALUE, RULES, squash

_NO_ROAD = r"\+?inf(?:inity|inite)?|∞|null|none|nan|#?n/?a|no[ _]?(?:road|route)|unreachable|zero_results"

_EMPTY = Kind("no_quantity", "warning", "empty; the row was left out")
_NO_ROADS = Kind("no_road", "warning", "taken to mean that there is no road; such pairs: {pairs:,}")
_NOT_PINNED = Kind("quantity_without_visit", "warning", "not delivered, as the visit is not pinned")


def read_forecast(table: Table) -> pd.DataFrame:
    return keep_last(table, quantities(table), BY_SITE, "quantity")


def read_supply(table: Table) -> pd.DataFrame:
    depots = [depot for depot in table.sites.depots if table.sites.figures["kind"][depot] == "depot"]
    if "site_id" not in table.cells:
        if len(depots) > 1:
            raise ReadingError(f"{table.file} needs a site_id column that names the depot, as there are {len(depots)}.")
        table.cells["site_id"] = Cells(pa.array(depots or ["depot"]), np.zeros(len(table.rows), np.int32))
    elif depots:
        at_site = table.cells["site_id"].lookup(lambda text: text in table.sites and text not in depots, bool)
        table.reject(at_site, "site_id", fields.UNREADABLE(what="a depot"))
    frame = quantities(table)
    return frame.groupby([name for name in BY_SITE if name in frame], as_index=False, observed=True)[["quantity"]].sum()


def read_events(table: Table) -> pd.DataFrame:
    site_id = fields.site_ids(table, "site_id", depots=False, optional=True)
    # Promotion and PROMOTION are one kind of event.
    spellings = {"": ""}
    table.cells["event"] = table.cells["event"].renamed(lambda text: spellings.setdefault(squash(text) or text, text))
    date, _ = fields.moments(table)
    event = fields.labels(table, "event")
    product = product_column(table, optional=True)
    return table.frame(date=date, event=event, site_id=site_id, **product).drop_duplicates()


def read_visits(table: Table) -> pd.DataFrame:
    if table.layout.across:
        table.skip(table.cells["rule"].empty)
    site_id = fields.site_ids(table, "site_id", depots=False)
    date, _ = fields.moments(table)
    rule = fields.keywords(table, "rule", RULES)
    quantity = fields.numbers(table, "quantity")
    table.warn((quantity > 0) & (rule != "pinned"), "quantity", _NOT_PINNED())
    quantity[rule != "pinned"] = np.nan
    product = product_column(table, optional=True) if table.context.products else {}
    if product and len(table.context.products) > 1:
        table.reject((quantity > 0) & pd.isna(product["product"]), "quantity", fields.MISSING(what="product for it"))
    elif product:
        product["product"] = product["product"].fillna(table.context.products[0])
    frame = keep_last(
        table, table.frame(date=date, site_id=site_id, rule=rule, quantity=quantity, **product), BY_SITE, "rule"
    )
    # The rule is that of the visit, whichever products have a row.
    return frame.assign(rule=frame.groupby(["date", "site_id"], observed=True)["rule"].transform("last"))


def read_scenarios(table: Table) -> pd.DataFrame:
    scenario, probability = fields.labels(table, "scenario"), fields.numbers(table, "probability")
    if len(scenario[table.good].unique()) > MAX_SCENARIOS:
        raise ReadingError(f"{table.file} has over {MAX_SCENARIOS:,} scenarios, which is the limit.")
    frame = quantities(table, scenario=scenario, probability=probability)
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


def dated_columns(table: Table, *, signed: bool = False) -> dict[str, Any]:
    """[entry]: `date`, `site_id`, `quantity`, `product` if any are named, and `minute` if there are clock times."""
    # Dates come first, so that the account has those of the rows that match no site.
    date, minute = fields.moments(table)
    site_id = fields.site_ids(table, "site_id", depots=table.kind in ("supply", "stock", "levels"))
    quantity = table.typed["quantity"] = fields.numbers(table, "quantity", signed=signed)
    product = stocked_product(table, site_id, quantity)
    quantity *= unit_sizes(table, product["product"].codes if product else np.zeros(len(quantity), np.int8))
    if table.kind in ("demand", "levels"):
        fields.reject_stray_dates(table, date)
    if table.kind == "demand" and table.options.missing == "zero":
        quantity[table.cells["quantity"].empty] = 0
    elif table.kind != "demand" and not table.layout.across:
        table.drop(table.cells["quantity"].empty & ~table.rejected, "quantity", _EMPTY())
    table.skip(np.isnan(quantity) & ~table.rejected)
    if minute is None and table.kind != "demand":
        minute = np.full(len(date), np.nan)
    timed = {"minute": minute} if minute is not None and "time" in SHAPES[table.kind].optional else {}
    return {"date": date, "site_id": site_id, "quantity": quantity, **product, **timed}


def quantities(table: Table, **more: Any) -> pd.DataFrame:
    return table.frame(**dated_columns(table), **more)


def read_distances(table: Table) -> pd.DataFrame:
    origin, destination = fields.site_ids(table, "from_site"), fields.site_ids(table, "to_site")
    ids = origin.categories.union(destination.categories)
    start, end = (ids.get_indexer(each.categories)[each.codes] for each in (origin, destination))
    written = table.cells["km"]
    apart = start != end
    unjoined = written.matching(_NO_ROAD)
    table.skip(~apart & (unjoined | written.matching(f"|{NO_VALUE}")))
    km = fields.measures(table, "km", LENGTHS, among=~unjoined)
    timed = ~unjoined & ~table.cells["minutes"].matching(_NO_ROAD) if "minutes" in table.cells else True
    minutes = fields.measures(table, "minutes", DURATIONS, among=timed)

    measured = np.isfinite(km) & table.good & apart
    if table.layout.across and measured.sum() > 1:
        # Where each pair is given one way only, the other half of the matrix is filler.
        mirrored = np.isin(end * len(ids) + start, (start * len(ids) + end)[measured])
        if not mirrored[measured].any():
            unjoined &= ~mirrored
    # A spreadsheet saves a router's nulls as empty cells.
    reached = np.bincount(np.r_[start[measured], end[measured]], minlength=len(ids)) > 0
    unjoined |= written.empty & ~(reached[start] & reached[end]) & measured.any()
    km[unjoined] = minutes[unjoined] = np.inf
    if not table.layout.across:
        table.warn(written.empty & ~unjoined & ~table.rejected, "km", _EMPTY())
    table.skip(np.isnan(km) & ~table.rejected)
    if (unjoined := unjoined & table.good).any():
        table.note(_NO_ROADS(pairs=unjoined.sum()), int(unjoined.argmax()), "km")
    frame = table.frame(from_site=origin, to_site=destination, km=km, minutes=minutes)
    _check_unit(table, frame[np.isfinite(frame["km"])].head(100_000))
    return keep_last(table, frame, ["from_site", "to_site"], "km")


def _check_unit(table: Table, roads: pd.DataFrame) -> None:
    """A road is longer than the straight line, and not hundreds of times."""
    if table.options.unit_of("distances") or fields.unit_of(table, "km", LENGTHS) in ("miles", "m"):
        return
    places = table.sites.figures.reindex(columns=["latitude", "longitude", "x", "y"])
    one, other = (places.reindex(np.asarray(roads[name])).to_numpy(float).T for name in ("from_site", "to_site"))
    straight = np.fmin(rough_km(one[0], one[1], (other[0], other[1])), np.hypot(*(one[2:] - other[2:])))
    if (straight > 0).sum() < 3 or look_like_degrees(places["x"].to_numpy(float), places["y"].to_numpy(float)):
        return
    detour = np.median(roads["km"].to_numpy()[straight > 0] / straight[straight > 0])
    if 0.6 < detour < 0.95 or 900 < detour < 3000:
        remedy = table.remedy("unit", "miles" if detour < 1 else "m", "km")
        table.refuse(
            f"{table.file}: read as km, its distances are {detour:,.2f} times the straight lines between the sites. "
            f"Name their unit in sirp.toml: {remedy}.",
            remedy,
        )
