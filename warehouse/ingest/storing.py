"""Putting loads into the warehouse in place of what they correct, and what only the whole history can tell."""

import datetime as dt
from collections.abc import Sequence
from zoneinfo import ZoneInfo

import pandas as pd

from schemas.outputs import DEFAULT_REGION
from schemas.settings.sections import Settings
from schemas.wording import listed
from warehouse.accounts import unmatched_refusals
from warehouse.ingest.loads import HISTORIES, Load
from warehouse.reading.issues import ReadingError, Remedy
from warehouse.reading.tables.table import FLOWS, REPEATED, REPLACED, unloaded
from warehouse.runs.recording import utc_now
from warehouse.sql import Connection, as_table, insert, select, value
from warehouse.stocking import restock, same_stock

_WHOLES = ("sites", "site_products", "scenarios")
"""These make sense only as a whole, so a load replaces all that was there."""
_VERSIONS = "SELECT load_id FROM loads WHERE kind = ? AND source = ?"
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

_DATES_WITHOUT_SALES = f"""
    WITH sold AS (SELECT load_id, date, site_id, product FROM demand WHERE itemised),
    lists AS (SELECT load_id, site_id, product, min(date) AS first, max(date) AS last FROM sold GROUP BY ALL),
    -- A site's list has come in as far as that of any site that has shared a file with it. Another's may be late.
    own AS (SELECT * REPLACE (max(last) OVER (PARTITION BY site_id, product) AS last) FROM lists),
    shared AS (SELECT * REPLACE (max(last) OVER (PARTITION BY load_id) AS last) FROM own),
    series AS (SELECT site_id, product, min(first) AS first, max(last) AS last FROM shared GROUP BY ALL),
    dates AS (
        SELECT date, date - lag(date) OVER (PARTITION BY load_id ORDER BY date) AS gap
        FROM (SELECT DISTINCT load_id, date FROM sold)
    ),
    -- Nor was anything sold in a short gap within one file, unless its rows stand for weeks or months.
    covered AS (
        SELECT DISTINCT date - unnest(range(if(gap <= 14 AND shortest < 5, gap, 1)))::INTEGER AS date
        FROM dates, (SELECT min(gap) AS shortest FROM dates)
    )
    SELECT new.* FROM (SELECT date, site_id, product FROM series JOIN covered ON date BETWEEN first AND last) new
    ANTI JOIN demand ON demand.date = new.date AND {same_stock("demand", "new")}
    ORDER BY ALL
"""
_PATCHY = """
    WITH dates AS (SELECT date - lag(date) OVER (ORDER BY date) AS gap FROM (SELECT DISTINCT date FROM demand)),
    steps AS (
        SELECT site_id, product, round((date - lag(date) OVER series) / usual) AS steps, quantity
        FROM demand, (SELECT median(gap) AS usual FROM dates) WHERE itemised IS NULL
        WINDOW series AS (PARTITION BY site_id, product ORDER BY date)
    )
    SELECT site_id, count(steps) / sum(steps) AS recorded FROM steps GROUP BY site_id, product
    -- A site that often sells 1 must now and then sell none.
    HAVING count(*) FILTER (steps > 1) >= 5 AND recorded < if(avg((quantity = 1)::INTEGER) > 0.1, 0.9, 0.6)
    ORDER BY recorded, site_id
"""
_LAST_DAYS = """
    SELECT region, date, max(until) AS until, sum(quantity) AS volume FROM demand JOIN sites USING (site_id)
    WHERE date >= (SELECT max(date) - 56 FROM demand) GROUP BY ALL ORDER BY date
"""


def store(connection: Connection, loads: Sequence[Load], settings: Settings) -> list[ReadingError]:
    """Gives the reasons, if any, for which the transaction must not be committed."""
    for load in loads:
        _forget(connection, load)
    lists = [load for load in loads if load.source.kind in ("sites", "site_products")]
    for load in lists:
        _store(connection, load, settings)
    _follow_the_only_product(connection, settings)
    refusals = [refusal for load in loads[len(lists) :] for refusal in _store(connection, load, settings)]
    refusals += _settle_absent_dates(connection, settings)
    _hold_back_unfinished_dates(connection, settings)
    restock(connection, settings)
    # A file that is gone cannot be read again, so no setting could mend what it said.
    present = {name for load in loads for name in (load.source.name, *load.source.listed)}
    return refusals + unmatched_refusals(connection, present)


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
    source = [kind, load.source.name]
    tables = ["orders", "visits"] if kind == "visits" else [] if kind in HISTORIES else [kind]
    for table in ("data_issues", "load_accounts", *tables):
        connection.execute(f"DELETE FROM {table} WHERE load_id IN ({_VERSIONS})", source)
    if kind in HISTORIES and load.earlier_id:
        connection.execute(f"DELETE FROM {kind} WHERE load_id = ?", [load.earlier_id])
    if kind == "delivered" and load.loaded and len(dates := load.loaded.frame["date"]):
        # A delivery that a corrected file no longer lists was not made.
        span = [dates.min().date(), dates.max().date()]
        connection.execute(
            f"DELETE FROM delivered WHERE load_id IN ({_VERSIONS}) AND date BETWEEN ? AND ?", source + span
        )


def _store(connection: Connection, load: Load, settings: Settings) -> list[ReadingError]:
    source, kind = load.source, load.source.kind
    load_id = load.earlier_id or value(connection, "SELECT coalesce(max(load_id), 0) + 1 FROM loads")
    connection.execute("DELETE FROM loads WHERE load_id = ?", [load_id])
    connection.execute(
        "INSERT INTO loads VALUES (?, ?, ?, ?, ?, ?)",
        [load_id, kind, source.name, load.content_hash, load.context_hash, utc_now()],
    )
    if load.loaded is None:
        return []
    insert(connection, "data_issues", load.loaded.issues.assign(load_id=load_id))
    insert(connection, "load_accounts", load.loaded.account.assign(load_id=load_id))
    frame, overlap = load.loaded.frame, settings.reading.overlap
    if kind == "sites":
        frame = frame.fillna({"region": DEFAULT_REGION})
    if kind == "visits":
        insert(connection, "orders", frame[frame["quantity"] > 0].drop(columns="rule").assign(load_id=load_id))
        frame = frame[["date", "site_id", "rule"]].drop_duplicates()
    if kind == "demand" and overlap == "replace":
        frame = frame.drop(columns="part", errors="ignore")
    if kind == "demand" and overlap == "add" and source.name in source.listed:
        frame = frame.assign(part=source.name)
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
    source, kind = load.source, load.source.kind
    new = f"(SELECT * REPLACE (date::DATE AS date) FROM (FROM incoming UNION ALL BY NAME (FROM {kind} LIMIT 0))) new"
    same = f"old.date = new.date AND {same_stock('old', 'new')} AND {_SAME_MOMENT[kind]}"
    later = list(source.listed[source.listed.index(source.name) + 1 :]) if source.name in source.listed else []
    yields = "old.load_id < ? AND old.load_id NOT IN (SELECT load_id FROM loads WHERE list_contains(?::TEXT[], source))"
    yields += f" AND NOT {_CUT_SHORT}" if kind == "demand" else ""
    query = f"""
        SELECT old.load_id, old.product, {yields} AS yields, old.quantity <> new.quantity AS unlike, count(*) AS rows,
            sum(old.quantity) AS old_volume, sum(new.quantity) AS new_volume
        FROM {kind} old JOIN {new} ON {same} GROUP BY ALL
    """
    with as_table(connection, frame):
        overlaps = select(connection, query, load_id, later)
        rivals = _rivals(connection, load, overlaps) if kind == "demand" and len(overlaps) else []
        connection.execute(f"DELETE FROM {kind} old USING {new} WHERE {same} AND {yields}", [load_id, later])
        rest = f"SELECT new.* REPLACE (? AS load_id) FROM {new} ANTI JOIN {kind} old ON {same}"
        connection.execute(f"INSERT INTO {kind} BY NAME {rest}", [load_id])
    if kind in FLOWS and len(overlaps):
        gone = overlaps[["product"]].assign(
            load_id=overlaps["load_id"].where(overlaps["yields"], load_id),
            quantity=overlaps["old_volume"].where(overlaps["yields"], overlaps["new_volume"]),
            fate=overlaps["unlike"].map({True: REPLACED, False: REPEATED}),
        )
        files = select(connection, "SELECT DISTINCT load_id, file FROM load_accounts")
        insert(connection, "load_accounts", unloaded(gone).merge(files))
    return rivals


def _rivals(connection: Connection, load: Load, overlaps: pd.DataFrame) -> list[str]:
    """The other listed files that share most rows with this one and mostly contradict it, as another till's would."""
    name, named = load.source.name, set(load.source.listed)
    files = select(
        connection, "SELECT load_id, source, count(*) AS size FROM demand JOIN loads USING (load_id) GROUP BY ALL"
    )
    shared = (
        overlaps.assign(unlike=overlaps["rows"].where(overlaps["unlike"], 0))
        .groupby("load_id")[["rows", "unlike"]]
        .sum()
    )
    files = files.join(shared, on="load_id", how="inner")
    size = files["size"].clip(lower=value(connection, "SELECT count(*) FROM incoming"))
    rival = (files["rows"] >= (size / 2).clip(lower=3)) & (files["unlike"] > files["rows"] / 2)
    return [other for other in files.loc[rival, "source"] if other != name and {name, other} <= named]


def _overlap(one: str, other: str) -> ReadingError:
    remedy = Remedy("reading", "overlap", ("add", "replace"))
    return ReadingError(
        f"{other} and {one} have different demand for the same sites and dates. Say in sirp.toml whether they add up, "
        f"as files for each till do, or the later corrects the earlier: {remedy}.",
        remedy,
    )


def _settle_absent_dates(connection: Connection, settings: Settings) -> list[ReadingError]:
    """In a list of sales, a date with no row is one with no sale. In daily totals it is unknown, if it is rare."""
    connection.execute("DELETE FROM dates_without_sales")
    if settings.reading.missing != "auto":
        return []
    if value(connection, "SELECT bool_or(itemised) FROM demand"):
        connection.execute(f"INSERT INTO dates_without_sales {_DATES_WITHOUT_SALES}")
    # Files that write their zeros mean something else by a missing row.
    if value(connection, "SELECT min(quantity) FROM demand WHERE itemised IS NULL") in (None, 0):
        return []
    if (patchy := select(connection, _PATCHY)).empty:
        return []
    remedy = Remedy("reading", "missing", ("zero", "unknown"))
    return [
        ReadingError(
            f"The demand has no 0 anywhere, and many dates have no row for {listed(patchy['site_id'].unique())} "
            f"(the first has {patchy['recorded'][0]:.0%} of them). Say in sirp.toml what a day without rows means: "
            f"{remedy}.",
            remedy,
        )
    ]


def _hold_back_unfinished_dates(connection: Connection, settings: Settings) -> None:
    """A region's newest date is not over if it has sold less than usual, and either stops early or is today."""
    connection.execute("DELETE FROM unfinished_dates")
    today = pd.Timestamp(dt.datetime.now(ZoneInfo(settings.schedule.timezone)).date())
    for region, days in select(connection, _LAST_DAYS).groupby("region"):
        last, earlier = days.iloc[-1], days.iloc[:-1]
        alike = earlier[earlier["date"].dt.day_of_week == last["date"].day_of_week]
        usual = alike if len(alike) >= 2 else earlier
        # Where sales are few, the last of a day comes at any time.
        stops_early = last["until"] <= usual["until"].min() - max(60, 3 * usual["until"].std())
        is_today = last["date"] == today and last["volume"] < 0.7 * usual["volume"].min()
        if len(usual) >= 2 and (is_today or (stops_early and last["volume"] < usual["volume"].median())):
            connection.execute(
                "INSERT INTO unfinished_dates SELECT ?, site_id FROM sites WHERE region = ?",
                [last["date"].date(), region],
            )
