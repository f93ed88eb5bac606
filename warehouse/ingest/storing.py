"""Putting loads into the warehouse in place of what they correct."""

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice

import pandas as pd

from schemas.inputs import HISTORIES, LISTS
from schemas.outputs import DEFAULT_REGION
from schemas.settings.sections import Settings
from warehouse.accounts import unmatched_refusals
from warehouse.ingest.common_sense import hold_back_unfinished_dates, misread_demand, settle_absent_dates
from warehouse.ingest.extracts import Bookmark
from warehouse.ingest.loads import Load
from warehouse.reading.inputs.units import mixed_units
from warehouse.reading.issues import ReadingError, Remedy
from warehouse.reading.tables.headers import meanings
from warehouse.reading.tables.table import REPEATED, REPLACED, unloaded
from warehouse.runs.recording import utc_now
from warehouse.sql import Connection, as_table, insert, select, value
from warehouse.stocking import restock, same_stock

_WHOLES = ("sites", "site_products", "scenarios")
"""These make sense only as a whole, so a load replaces all that was there."""
_VERSIONS = "SELECT load_id FROM loads WHERE kind = ? AND source = ?"
_UNITS = """
    SELECT file, product, unit FROM load_accounts JOIN loads USING (load_id)
    WHERE unit IS NOT NULL AND list_contains(?::TEXT[], source) ORDER BY load_id
"""
_SAME_MOMENT = {
    "demand": "coalesce(old.part = new.part, true) "
    "AND coalesce(old.since <= new.until AND new.since <= old.until, true)",
    # A delivery without a time is the date's total, so it is the same as any drop of that date.
    "delivered": "coalesce(old.minute = new.minute, true)",
    "stock": "old.minute IS NOT DISTINCT FROM new.minute",
    "levels": "old.minute IS NOT DISTINCT FROM new.minute",
}
"""SQL: two rows of one site, product and date say the same thing, so that only one can stand."""
_CUT_SHORT = "coalesce(new.since > old.since + 60 AND new.until <= old.until, false)"
"""SQL: an export of the last so many hours begins in the middle of a date that is already there whole."""
_RENAME_TILL = f"""
    UPDATE demand SET part = $1 WHERE part IN (
        SELECT old.part FROM demand old JOIN (FROM incoming UNION ALL BY NAME (FROM demand LIMIT 0)) new
            ON old.date = new.date AND {same_stock("old", "new")}
        GROUP BY old.part
        HAVING avg((old.quantity = new.quantity)::INTEGER) FILTER (old.quantity + new.quantity > 0) > 0.8
            AND (count(DISTINCT old.quantity) > 3 OR NOT list_contains($2::TEXT[], old.part))
    )
"""
"""Where each file is a till: one that says what another does is that till again, renamed or copied."""
_LONG_OVERLAP = 14
"""Dates. A correction is seldom about so many."""


def store(connection: Connection, loads: Sequence[Load], settings: Settings) -> list[ReadingError]:
    """Gives the reasons, if any, for which the transaction must not be committed."""
    with _shares_as_first_read(connection, loads):
        for load in loads:
            _forget(connection, load)
        lists = [load for load in loads if load.source.kind in LISTS]
        for load in lists:
            _store(connection, load, settings)
        _follow_the_only_product(connection, settings)
        refusals = [refusal for load in loads[len(lists) :] for refusal in _store(connection, load, settings)]
    # The setting holds for files that are gone too, since one day's file cannot show that it has totals.
    running = bool(settings.reading.running_totals)
    connection.execute("UPDATE demand SET running = $1 WHERE coalesce(running, false) <> $1", [running])
    refusals += settle_absent_dates(connection, settings)
    hold_back_unfinished_dates(connection, settings)
    restock(connection, settings)
    if sales := [load.source.name for load in loads if load.source.kind == "demand"]:
        refusals += islice(misread_demand(connection, settings, sales), 1)
    # A file that is gone cannot be read again, so no setting could mend what it said.
    present = {name for load in loads for name in (load.source.name, *load.source.listed)}
    units = select(connection, _UNITS, list(present))
    return refusals + mixed_units(units) + unmatched_refusals(connection, present)


@contextmanager
def _shares_as_first_read(connection: Connection, loads: Sequence[Load]) -> Iterator[None]:
    """A reading in percent that is read again keeps its quantity, whatever the capacity has become since."""
    frames = [load.loaded.frame for load in loads if load.loaded and "share" in load.loaded.frame]
    first = min(map(_first_date, frames), default=dt.date.max)
    shares = "WHERE share IS NOT NULL AND date >= ?"
    before = {kind: select(connection, f"FROM {kind} {shares}", first) for kind in ("stock", "levels")}
    yield
    for kind, rows in before.items():
        with as_table(connection, rows.astype({"site_id": "str", "product": "str"})):
            connection.execute(
                f"UPDATE {kind} new SET quantity = old.quantity FROM incoming old WHERE old.date = new.date "
                f"AND {same_stock('old', 'new')} AND {_SAME_MOMENT[kind]} AND old.share = new.share"
            )


def _first_date(frame: pd.DataFrame) -> dt.date:
    return frame["date"].min().date() if len(frame) else dt.date.max


def _follow_the_only_product(connection: Connection, settings: Settings) -> None:
    """When the settings begin or cease to name the only product, its history stays its own."""
    before = select(connection, "SELECT DISTINCT product FROM stocking WHERE product IS NOT NULL")["product"].tolist()
    stocked = select(connection, "SELECT DISTINCT product FROM site_products")["product"].dropna()
    after = settings.planned_products(stocked)
    if len(before) + len(after) == 1:
        names = [after[0] if after else None, before[0] if before else None]
        for table in (*HISTORIES, "usual_demand"):
            connection.execute(f"UPDATE {table} SET product = ? WHERE product IS NOT DISTINCT FROM ?", names)


def _forget(connection: Connection, load: Load) -> None:
    """Remove what the load makes obsolete."""
    kind = load.source.kind
    extract = load.source.extract
    dates = (load.loaded.frame if load.loaded else pd.DataFrame()).get("date", pd.Series())

    def delete(table: str, condition: str = "true", *values: object) -> None:
        query = f"DELETE FROM {table} WHERE load_id IN ({_VERSIONS}) AND {condition}"
        connection.execute(query, [kind, load.source.name, *values])

    delete("load_accounts")
    delete("data_issues", "coalesce(day >= ?, true)", extract.first.isoformat() if extract and extract.first else None)
    if kind == "regressors" and len(dates):
        # A file that is overwritten with the coming days' weather must not take the past with it.
        delete(kind, "date >= ?", dates.min().date())
    elif kind not in HISTORIES:
        delete(kind)
    elif load.earlier_id and not extract:
        delete(kind, "load_id = ?", load.earlier_id)
    if kind == "visits":
        delete("orders")
    if kind == "delivered" and len(dates) and not extract:
        # A delivery that a corrected file no longer lists was not made.
        delete(kind, "date BETWEEN ? AND ?", dates.min().date(), dates.max().date())


def _withdraw(connection: Connection, kind: str, load_id: int, frame: pd.DataFrame, after: dt.date | None) -> None:
    """Remove a query's rows of the dates that it has given again, so that those deleted at the source go too.

    What is older than its first row stays: a source may keep only a few days, or only each tank's last reading.
    """
    first = "(SELECT min(date) FROM incoming)"
    if kind in ("stock", "levels"):
        first = f"coalesce((SELECT min(date) FROM {_incoming(kind)} WHERE {same_stock('old', 'new')}), {first})"
    # A first date with clock times may begin in its middle.
    whole_day = f"old.{'since' if kind == 'demand' else 'minute'} IS NULL"
    with as_table(connection, frame):
        connection.execute(
            f"DELETE FROM {kind} old WHERE load_id = ? AND date > ? "
            f"AND (date > {first} OR (date = {first} AND {whole_day}))",
            [load_id, after or dt.date.min],
        )


def _incoming(kind: str) -> str:
    """SQL: `incoming` as `new`, with every column of the history."""
    return f"(SELECT * REPLACE (date::DATE AS date) FROM (FROM incoming UNION ALL BY NAME (FROM {kind} LIMIT 0))) new"


def _store(connection: Connection, load: Load, settings: Settings) -> list[ReadingError]:
    source = load.source
    kind = load.source.kind
    load_id = load.earlier_id or value(connection, "SELECT coalesce(max(load_id), 0) + 1 FROM loads")
    connection.execute("DELETE FROM loads WHERE load_id = ?", [load_id])
    bookmark = load.bookmark or [None] * len(Bookmark._fields)
    connection.execute(
        "INSERT INTO loads VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
        [load_id, kind, source.name, load.content_hash, load.context_hash, utc_now(), *bookmark],
    )
    if load.loaded is None:
        return []
    issues = source.extract.dated(load.loaded.issues) if source.extract else load.loaded.issues
    insert(connection, "data_issues", issues.assign(load_id=load_id))
    insert(connection, "load_accounts", load.loaded.account.assign(load_id=load_id))
    frame = load.loaded.frame
    overlap = settings.reading.overlap
    if source.extract and load.earlier_id:
        first = source.extract.first
        _withdraw(connection, kind, load_id, frame, first)
        frame = frame[frame["date"] > pd.Timestamp(first)] if first else frame
    if kind == "sites":
        frame = frame.fillna({"region": DEFAULT_REGION})
    if kind == "visits":
        insert(connection, "orders", frame[frame["quantity"] > 0].drop(columns="rule").assign(load_id=load_id))
        frame = frame[["date", "site_id", "rule"]].drop_duplicates()
    sales = kind == "demand" and not settings.reading.running_totals
    if sales and overlap == "replace":
        frame = frame.drop(columns="part", errors="ignore")
    if sales and overlap == "add" and source.name in source.listed:
        frame = frame.assign(part=source.name)
        with as_table(connection, frame):
            connection.execute(_RENAME_TILL, [source.name, list(source.listed)])
    if kind in _WHOLES:
        connection.execute(f"DELETE FROM {kind}")
    if kind in HISTORIES and value(connection, f"SELECT count(*) FROM {kind}"):
        rivals = _merge(connection, load, load_id, frame)
        return [_overlap(source.name, rival) for rival in rivals if overlap == "auto"]
    with as_table(connection, frame):
        connection.execute(f"INSERT INTO {kind} BY NAME SELECT ? AS load_id, * FROM incoming", [load_id])
    return []


def _merge(connection: Connection, load: Load, load_id: int, frame: pd.DataFrame) -> list[str]:
    """Add `frame` to a history, and book what gives way. Gives its `_rivals`."""
    source = load.source
    kind = load.source.kind
    new = _incoming(kind)
    same = f"old.date = new.date AND {same_stock('old', 'new')} AND {_SAME_MOMENT[kind]}"
    # So that the older rows are not read.
    same += f" AND old.date >= '{_first_date(frame)}'"
    later = list(source.listed[source.listed.index(source.name) + 1 :]) if source.name in source.listed else []
    yields = (
        "old.load_id <= ? AND old.load_id NOT IN (SELECT load_id FROM loads WHERE list_contains(?::TEXT[], source))"
    )
    yields += f" AND NOT {_CUT_SHORT}" if kind == "demand" else ""
    query = f"""
        SELECT old.load_id, old.product, {yields} AS yields, old.quantity <> new.quantity AS unlike, count(*) AS rows,
            sum(old.quantity) AS old_volume, sum(new.quantity) AS new_volume, count(DISTINCT old.date) AS dates
        FROM {kind} old JOIN {new} ON {same} GROUP BY ALL
    """
    with as_table(connection, frame):
        overlaps = select(connection, query, load_id, later)
        rivals = _rivals(connection, load, overlaps) if kind == "demand" and len(overlaps) else []
        connection.execute(f"DELETE FROM {kind} old USING {new} WHERE {same} AND {yields}", [load_id, later])
        rest = f"SELECT new.* REPLACE (? AS load_id) FROM {new} ANTI JOIN {kind} old ON {same}"
        connection.execute(f"INSERT INTO {kind} BY NAME {rest}", [load_id])
    overlaps = overlaps[overlaps["load_id"] != load_id]
    if len(overlaps) and load.loaded and load.loaded.account["quantity"].notna().any():
        gone = overlaps[["product"]].assign(
            load_id=overlaps["load_id"].where(overlaps["yields"], load_id),
            quantity=overlaps["old_volume"].where(overlaps["yields"], overlaps["new_volume"]),
            fate=overlaps["unlike"].map({True: REPLACED, False: REPEATED}),
        )
        files = select(connection, "SELECT DISTINCT load_id, file FROM load_accounts")
        insert(connection, "load_accounts", unloaded(gone).merge(files))
    return rivals


def _rivals(connection: Connection, load: Load, overlaps: pd.DataFrame) -> list[str]:
    """The other listed files that mostly contradict this one, as another till's would, and are no mere correction."""
    name = load.source.name
    named = set(load.source.listed)
    files = select(
        connection, "SELECT load_id, source, count(*) AS size FROM demand JOIN loads USING (load_id) GROUP BY ALL"
    )
    overlaps = overlaps.assign(unlike=overlaps["rows"] * overlaps["unlike"].astype(int))
    shared = overlaps.groupby("load_id").agg({"rows": "sum", "unlike": "sum", "dates": "max"})
    files = files.join(shared, on="load_id", how="inner")
    size = files["size"].clip(lower=value(connection, "SELECT count(*) FROM incoming"))
    wide = (files["rows"] >= (size / 2).clip(lower=3)) | (files["dates"] >= _LONG_OVERLAP)
    tills = files["source"].map(lambda other: _till_in(other) != _till_in(name))
    rival = (wide | tills) & (files["unlike"] > files["rows"] / 2)
    return [other for other in files.loc[rival, "source"] if other != name and {name, other} <= named]


def _till_in(file: str) -> list[str]:
    """As in `2025-03 kasse_2.csv`."""
    return [
        number for word, number in re.findall(r"([^\W\d_]+)[-_ ]?(\d{1,3})(?!\d)", file) if "till" in meanings(word)
    ]


def _overlap(one: str, other: str) -> ReadingError:
    remedy = Remedy("reading", "overlap", ("add", "replace"))
    return ReadingError(
        f"{other} and {one} have different demand for the same sites and dates. Say in sirp.toml whether they add up, "
        f"as files for each till do, or the later corrects the earlier: {remedy}.",
        remedy,
    )
