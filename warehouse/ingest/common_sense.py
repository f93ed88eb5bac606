"""What only the whole history of demand can tell: days without sales, an unfinished date, a column that is misread."""

from collections.abc import Iterator

import pandas as pd

from schemas.settings.sections import Settings
from schemas.wording import exact, listed
from warehouse.reading.inputs.demand import like_levels, steps
from warehouse.reading.issues import ReadingError, Remedy
from warehouse.sql import Connection, select, value
from warehouse.stocking import PERIOD_DAYS, same_stock, stocked_rows

_FAR_ABOVE = 5
"""Times what a site can be sent in a period."""
_JUDGED_FROM = """
    SELECT min(date) FROM (
        SELECT date FROM demand GROUP BY date WINDOW newer AS (ORDER BY date DESC)
        QUALIFY count(*) OVER newer <= 400 OR sum(count(*)) OVER newer <= 200000
    )
"""
"""A long and wide history is judged by its newest dates, so that a day's load does not go over all of it."""
_RECENT = f"""
    SELECT * FROM (
        SELECT demand.*, capacity, capacity * coalesce(max_stops, 1) AS most
        FROM (FROM ({stocked_rows("demand")}) WHERE date >= $1 ORDER BY date DESC, site_id, product LIMIT 100000) demand
        JOIN (SELECT site_id, max_stops FROM sites) USING (site_id)
        LEFT JOIN (FROM stocking WHERE capacity > 0 AND coalesce(assumed, '') NOT LIKE '%capacity%') stocking
            ON {same_stock("demand", "stocking")}
    ) ORDER BY date, site_id, product
"""
"""`capacity` is null unless a file gives it."""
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
        SELECT site_id, product, date, round((date - lag(date) OVER series) / usual) AS steps, quantity
        FROM demand, (SELECT median(gap) AS usual FROM dates)
        WHERE itemised IS NULL AND running IS NOT TRUE AND date >= $1
        WINDOW series AS (PARTITION BY site_id, product ORDER BY date)
    )
    SELECT site_id, count(steps) / sum(steps) AS recorded FROM steps GROUP BY site_id, product
    -- A site that often sells 1 must now and then sell none. One that is shut on some weekdays lacks those anyway.
    HAVING count(*) FILTER (steps > 1) >= 5 AND recorded < if(
        avg((quantity = 1)::INTEGER) > 0.1, 0.9, greatest(0.6, 0.8 * count(DISTINCT isodow(date)) / 7)
    )
    ORDER BY recorded, site_id
"""
_LAST_DAYS = """
    SELECT region, date, max(until) AS until, sum(quantity) AS volume FROM demand JOIN sites USING (site_id)
    WHERE date >= (SELECT max(date) - 56 FROM demand) GROUP BY ALL ORDER BY date
"""


def misread_demand(connection: Connection, settings: Settings, files: list[str]) -> Iterator[ReadingError]:
    """The reasons to think that the quantities of `files` are something other than sales, the likeliest first."""
    recent = select(connection, _RECENT, value(connection, _JUDGED_FROM))
    options = settings.reading
    if options.running_totals is None and _climbs(recent):
        remedy = Remedy("reading", "running_totals", (True, False))
        yield ReadingError(
            f"{listed(files)}: the quantities all but never fall, so they look like a meter's running totals. Say in "
            f"sirp.toml whether they are: {remedy}.",
            remedy,
        )
    if options.trust_demand:
        return
    trust = Remedy("reading", "trust_demand", (True,))
    if like_levels(recent) and _refilled(recent):
        yield ReadingError(
            f"{listed(files)}: the quantities mostly fall and then leap, as stock does between refills. If they are "
            f"levels, name the files as data.levels in sirp.toml. If they are sales: {trust}."
        )
    usual = recent.groupby(["site_id", "product"], dropna=False, as_index=False)[["quantity", "most"]].median()
    days = recent["date"].drop_duplicates().diff().dt.days.median()
    periods = max(1, days / PERIOD_DAYS[settings.plan.period])
    if len(far := usual[usual["quantity"] > _FAR_ABOVE * periods * usual["most"]]):
        yield ReadingError(
            f"{listed(files)}: the demand is far above the capacity at {listed(far['site_id'].unique())} (the first "
            f"sells {exact(far['quantity'].iloc[0])} and takes {exact(far['most'].iloc[0])}). Are the two in different "
            f"units, or is the column money, or a meter's total (running_totals = true)? If it is right: {trust}."
        )


def _climbs(recent: pd.DataFrame) -> bool:
    before, after = steps(recent)
    set_back = (after > 0) & (after < before / 3)
    # A total falls only when it is set back. Sales that climb all week fall too, but not so far.
    rises = (after > before).sum()
    falls = ((after < before) & ~set_back).sum()
    # Sales too may climb for months, in their season.
    dates = recent["date"].drop_duplicates()
    long_enough = len(dates) >= (8 if dates.diff().min() == pd.Timedelta(days=1) else 14)
    return long_enough and bool(rises > max(12 * falls, 4 * set_back.sum(), 0.3 * len(after), 15))


def _refilled(recent: pd.DataFrame) -> bool:
    """Sales too may fall all week. Stock leaps to near the capacity or, if that is unknown, on any weekday."""
    fill = (recent["quantity"] / recent["capacity"]).groupby(recent["site_id"]).max().median()
    if pd.notna(fill):
        return bool(0.5 < fill < 1.05)
    rise = recent.groupby(["site_id", "product"], dropna=False)["quantity"].diff()
    by_weekday = rise.clip(lower=0).groupby(recent["date"].dt.day_of_week).sum()
    return bool(by_weekday.max() < 0.5 * by_weekday.sum())


def settle_absent_dates(connection: Connection, settings: Settings) -> list[ReadingError]:
    """In a list of sales, a date with no row is one with no sale. In daily totals it is unknown, if it is rare."""
    connection.execute("DELETE FROM dates_without_sales")
    if settings.reading.missing != "auto":
        return []
    if value(connection, "SELECT bool_or(itemised) FROM demand"):
        connection.execute(f"INSERT INTO dates_without_sales {_DATES_WITHOUT_SALES}")
    # Files that write their zeros mean something else by a missing row.
    if value(connection, "SELECT min(quantity) FROM demand WHERE itemised IS NULL") in (None, 0):
        return []
    if (patchy := select(connection, _PATCHY, value(connection, _JUDGED_FROM))).empty:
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


def hold_back_unfinished_dates(connection: Connection, settings: Settings) -> None:
    """A region's newest date is not over if it has sold less than usual, and either stops early or is today."""
    connection.execute("DELETE FROM unfinished_dates")
    today = pd.Timestamp(settings.schedule.now().date())
    for region, days in select(connection, _LAST_DAYS).groupby("region"):
        last = days.iloc[-1]
        earlier = days.iloc[:-1]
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
