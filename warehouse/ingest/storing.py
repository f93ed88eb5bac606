"""Putting loads into the warehouse, in place of what they correct."""

from collections.abc import Sequence

from schemas.outputs import DEFAULT_REGION
from schemas.settings.sections import Settings
from warehouse.ingest.loads import Load
from warehouse.ingest.restocking import restock
from warehouse.ingest.sources import HISTORIES
from warehouse.runs.recording import utc_now
from warehouse.sql import Connection, as_table, insert, select, value

_WHOLES = ("sites", "site_products", "scenarios")
"""These make sense only as a whole, so a load replaces all that was there."""
_VERSIONS = "SELECT load_id FROM loads WHERE kind = ? AND source = ?"


def store(connection: Connection, loads: Sequence[Load], settings: Settings) -> None:
    for load in loads:
        _forget(connection, load)
    lists = [load for load in loads if load.source.kind in ("sites", "site_products")]
    for load in lists:
        _store(connection, load)
    _follow_the_only_product(connection, settings)
    for load in loads[len(lists) :]:
        _store(connection, load)
    restock(connection, settings)


def _follow_the_only_product(connection: Connection, settings: Settings) -> None:
    """When the settings begin or cease to name the only product, its history stays its own."""
    before = select(connection, "SELECT DISTINCT product FROM stocking WHERE product IS NOT NULL")["product"].tolist()
    listed = select(connection, "SELECT DISTINCT product FROM site_products")["product"].dropna()
    after = settings.planned_products(listed)
    if len(before) + len(after) == 1:
        names = [after[0] if after else None, before[0] if before else None]
        for table in (*HISTORIES, "usual_demand"):
            connection.execute(f"UPDATE {table} SET product = ? WHERE product IS NOT DISTINCT FROM ?", names)


def _forget(connection: Connection, load: Load) -> None:
    """Remove what the load makes obsolete."""
    kind, source = load.source.kind, [load.source.kind, load.source.name]
    connection.execute(f"DELETE FROM data_issues WHERE load_id IN ({_VERSIONS})", source)
    if kind not in HISTORIES:
        connection.execute(f"DELETE FROM {kind} WHERE load_id IN ({_VERSIONS})", source)
        return
    connection.execute(f"DELETE FROM {kind} WHERE load_id = ?", [load.earlier_id])
    if kind == "delivered" and load.loaded and len(dates := load.loaded.frame["date"]):
        # A delivery that a corrected file no longer lists was not made.
        span = [dates.min().date(), dates.max().date()]
        connection.execute(
            f"DELETE FROM delivered WHERE load_id IN ({_VERSIONS}) AND date BETWEEN ? AND ?", source + span
        )


def _store(connection: Connection, load: Load) -> None:
    source, kind = load.source, load.source.kind
    load_id = load.earlier_id or value(connection, "SELECT coalesce(max(load_id), 0) + 1 FROM loads")
    connection.execute("DELETE FROM loads WHERE load_id = ?", [load_id])
    connection.execute(
        "INSERT INTO loads VALUES (?, ?, ?, ?, ?, ?)",
        [load_id, kind, source.name, load.content_hash, load.context_hash, utc_now()],
    )
    if load.loaded is None:
        return
    insert(connection, "data_issues", load.loaded.issues.assign(load_id=load_id))
    frame = load.loaded.frame
    if kind == "sites":
        frame = frame.fillna({"region": DEFAULT_REGION})
    if kind in _WHOLES:
        connection.execute(f"DELETE FROM {kind}")
    rows = "SELECT ? AS load_id, * FROM incoming"
    with as_table(connection, frame):
        if kind in HISTORIES and value(connection, f"SELECT count(*) FROM {kind}"):
            same = "old.date = new.date::DATE AND old.site_id = new.site_id"
            same += " AND old.product = new.product" if "product" in frame else " AND old.product IS NULL"
            if kind == "delivered":
                # A delivery without a time is the date's total, so it is the same as any drop of that date.
                same += " AND coalesce(old.minute = new.minute, true)"
            elif "minute" in frame:
                same += " AND old.minute IS NOT DISTINCT FROM new.minute"
            connection.execute(
                f"""
                DELETE FROM {kind} old USING incoming new
                WHERE {same} AND old.load_id < ?
                  AND old.load_id NOT IN (SELECT load_id FROM loads WHERE kind = ? AND list_contains(?, source))
                """,
                [load_id, kind, list(source.outranked_by)],
            )
            rows += f" new ANTI JOIN {kind} old ON {same}"
        connection.execute(f"INSERT INTO {kind} BY NAME {rows}", [load_id])
