"""The sheet that lists the sites."""

import numpy as np

from schemas.inputs import FIGURES
from sirp_ui.wizard.recognising.matching import Role, by_words, likeness, site_column
from sirp_ui.wizard.recognising.sheets import Column, Sheet
from sirp_ui.wizard.recognising.vocabulary import meanings
from warehouse.reading.inputs.network.coordinates import look_like_degrees
from warehouse.reading.tables.shapes import SHAPES


def places_in(sheet: Sheet) -> dict[str, Column]:
    known = sheet.known("sites", "latitude", "longitude", "x", "y")
    known = {name: each for name, each in by_words(sheet, "latitude", "longitude").items() if each.has_degrees} | known
    if {"latitude", "longitude"} <= known.keys():
        return {name: known[name] for name in ("latitude", "longitude")}
    if {"x", "y"} <= known.keys():
        x, y = known["x"].numbers, known["y"].numbers
        degrees = x is not None and y is not None and look_like_degrees(x, y)
        return dict(zip(("longitude", "latitude") if degrees else ("x", "y"), (known["x"], known["y"]), strict=True))
    if pair := next((column for column in sheet.columns if column.has_degree_pairs), None):
        return {"coordinates": pair}
    degrees_found = [column for column in sheet.columns if column.has_degrees and not column.meanings]
    return (
        dict(zip(("latitude", "longitude"), degrees_found, strict=True))
        if len(degrees_found) == 2 and not sheet.dates
        else {}
    )


def sites_role(sheet: Sheet, others: list[Sheet]) -> Role:
    places = places_in(sheet)
    names = [name for name in SHAPES["sites"].columns if name not in ("latitude", "longitude", "x", "y", "coordinates")]
    known = sheet.known("sites", *names)
    taken = [*places.values(), *sheet.dates.values()]
    candidates = [column for column in sheet.columns if column not in taken and not column.has_dates]
    count = sheet.distinct(*places.values()) if places else max(len(column.values) for column in sheet.columns)

    def fit(column: Column) -> tuple[bool, float, bool, bool]:
        ids = column.values
        joins = sum(max(site_column(other, ids)[0], likeness(set(other.header), ids)) for other in others)
        one_place = sheet.distinct(column, *places.values()) <= 1.2 * len(ids) + 2 if places else True
        like_ids = one_place and 0.8 * (count - 2) <= len(ids) <= (2 * count if sheet.dates else np.inf)
        return like_ids, round(joins, 1), column is known.get("site_id"), column.meanings[:1] in (["site_id"], ["code"])

    site = max(candidates or sheet.columns, key=fit)
    found = {name: each for name, each in by_words(sheet, *FIGURES).items() if each.numbers is not None}
    found = by_words(sheet, "name", "address", "hours") | found | known
    columns = {name: each for name, each in found.items() if each is not site and each not in places.values()}
    # What changes from date to date is no fact about a site.
    unused = [
        name for name, each in columns.items() if sheet.dates and sheet.distinct(site, each) > sheet.distinct(site)
    ]
    depots = (
        sum("depot" in meanings(text) for text in columns["kind"].cells.lookup(str, object)) if "kind" in columns else 0
    )
    if "region" in columns and depots < len(columns["region"].values):
        unused.append("region")
    guesses = tuple(
        f"{sheet.name}: {each.header!r} is taken for the {name}."
        for name, each in places.items()
        if name in ("latitude", "longitude") and name not in each.meanings
    )
    columns = {name: each for name, each in columns.items() if name not in (*unused, "product")}
    return Role(
        "sites",
        sheet,
        columns | places | {"site_id": site},
        tuple(set(unused) - {"site_id", "product"}),
        guesses=guesses,
    )
