"""What the files hold, what was loaded and what was left out; and the loads that must stop for it."""

from collections.abc import Collection, Iterator

import pandas as pd

from schemas.errors import nearest
from schemas.notices import Kind, Notice
from schemas.wording import counted, listed, percent
from warehouse.reading.inputs.products import NOT_STOCKED, UNKNOWN_PRODUCT
from warehouse.reading.issues import ReadingError, Remedy
from warehouse.reading.tables.fields import MISSPELT_SITE, UNKNOWN_SITE
from warehouse.reading.tables.headers import meanings
from warehouse.reading.tables.table import LOADED, NOT_WANTED, REPEATED, REPLACED
from warehouse.sql import Connection, select
from warehouse.stocking import same_stock

UNFINISHED = Kind(
    "unfinished_date",
    "warning",
    "The demand of {date:day} stops earlier than usual, so that date is taken to be not over. Its {volume:exact} will "
    "count once the rest of it, or a later date, is loaded.",
)
_LEFT_OUT = Kind(
    "left_out",
    "warning",
    "Of the {held:exact} that the files of {input} hold, {share:percent} was left out ({causes}). The table "
    "load_accounts has the details.",
)
_WORTH_TELLING = 0.01
_MOST_UNMATCHED = {
    NOT_STOCKED.code: (0.25, "are sales that site_products does not list"),
    UNKNOWN_PRODUCT.code: (0.5, "match no product that is planned"),
}
"""The share of the sites' sales that may have each fate unasked."""
_OF_GOODS = {"goods", "product", "demand", "quantity"}
_MOST_NAMED = 10
_OF_SALES = ("demand", "levels", "forecast", "scenarios")

ACCOUNTS = f"""
    WITH held_back AS (
        SELECT load_id, product, sum(quantity) AS quantity, min(date) AS date
        FROM demand SEMI JOIN unfinished_dates USING (date, site_id) GROUP BY ALL
    )
    SELECT kind AS input, coalesce(file, source) AS file, fate, site_id, product, sum(rows)::INTEGER AS rows,
        round(sum(quantity), 6) AS quantity, min(first_date) AS first_date, max(last_date) AS last_date
    FROM (
        FROM load_accounts
        UNION ALL BY NAME SELECT load_id, product, -quantity AS quantity, '{LOADED}' AS fate FROM held_back
        UNION ALL BY NAME
        SELECT * EXCLUDE date, '{UNFINISHED.code}' AS fate, date AS first_date, date AS last_date FROM held_back
    ) JOIN loads USING (load_id)
    GROUP BY ALL ORDER BY ALL
"""
"""As published."""

_PLANNED = f"""
    WITH seen AS (
        SELECT site_id, product, min(date) AS first, max(date) AS last,
            (last - first) / greatest(count(*) - 1, 1) AS spacing
        FROM ({{history}}) GROUP BY site_id, product
    ),
    planned AS (
        SELECT site_id, product FROM stocking WHERE capacity > 0 OR assumed IS NOT NULL
        UNION
        SELECT sites.site_id, product FROM sites, (SELECT DISTINCT product FROM stocking)
        WHERE product IS NOT NULL AND NOT EXISTS (FROM site_products)
    )
    SELECT planned.*, first, last, spacing
    FROM planned SEMI JOIN (FROM sites WHERE kind = 'site') USING (site_id)
    LEFT JOIN seen ON {same_stock("planned", "seen")}
    ORDER BY last DESC NULLS LAST, planned.site_id, planned.product
"""
"""`spacing` is the usual number of days between its dates."""
_WEEK = pd.Timedelta(days=7)
_LONG_AGO = pd.Timedelta(days=62)


def account_notices(connection: Connection) -> list[Notice]:
    """What a load or a run should tell of the volume that is not planned with."""
    accounts = select(connection, ACCOUNTS)
    unfinished = accounts[accounts["fate"] == UNFINISHED.code].groupby("first_date")["quantity"].sum()
    notices = [UNFINISHED(date=date, volume=volume) for date, volume in unfinished.items()]
    meant = accounts[~accounts["fate"].isin([UNFINISHED.code, NOT_WANTED, REPEATED]) & (accounts["quantity"] > 0)]
    for name, rows in meant.groupby("input", sort=False):
        held = rows["quantity"].sum()
        out = rows[rows["fate"] != LOADED]
        if out["quantity"].sum() >= _WORTH_TELLING * held:
            causes = "; ".join(_cause(str(fate), own, held) for fate, own in out.groupby("fate"))
            notices.append(_LEFT_OUT(input=name, held=held, share=out["quantity"].sum() / held, causes=causes))
    return notices


def _cause(fate: str, rows: pd.DataFrame, held: float) -> str:
    subject = (
        "file" if fate == REPLACED else "product" if fate in (UNKNOWN_PRODUCT.code, NOT_STOCKED.code) else "site_id"
    )
    names = rows.groupby(subject)["quantity"].sum().sort_values(ascending=False, kind="stable").index
    return f"{fate.replace('_', ' ')}, {percent(rows['quantity'].sum() / held)}: {listed(names)}".rstrip(": ")


def unmatched_refusals(connection: Connection, files: Collection[str]) -> list[ReadingError]:
    """Rows that match nothing are harmless in an export of the whole company, and fatal if they are meant for us.

    They are taken to be ours where something planned lacks the history that they would give it.
    """
    accounts = select(connection, ACCOUNTS)
    accounts = accounts[accounts["file"].isin(files) | accounts["input"].isin(["forecast", "scenarios"])]
    sales = accounts[accounts["input"].isin(_OF_SALES)]
    sites = sales[sales["fate"].isin([UNKNOWN_SITE.code, MISSPELT_SITE.code])]
    found = [next(_renamed_products(connection, sales), None) or next(_much_unmatched(sales), None)]
    if len(sites):
        planned = _planned(connection, sales).drop_duplicates("site_id")
        found.append(next(_other_names(planned, sites, "site_id", sales), None))
    # What is sold too, and matches nothing there either, is other goods.
    others = accounts[~accounts["product"].isin(sales.loc[sales["fate"] == UNKNOWN_PRODUCT.code, "product"])]
    found += [
        next(_renamed_products(connection, others[others["input"] == kind]), None) for kind in ("stock", "delivered")
    ]
    return [refusal for refusal in found if refusal]


def _planned(connection: Connection, accounts: pd.DataFrame, *, zeros_count: bool = True) -> pd.DataFrame:
    """Each product of each site, newest first: whether it `lacks` recent rows of these inputs, or is `new` in them."""
    kinds = _OF_SALES if accounts["input"].isin(_OF_SALES).any() else accounts["input"].unique()
    history = " UNION ALL ".join(
        f"SELECT site_id, product, date FROM {kind} WHERE quantity > 0 OR {zeros_count or kind != 'demand'}"
        for kind in kinds
    )
    planned = select(connection, _PLANNED.format(history=history))
    planned["newest"] = pd.concat([planned["last"], accounts["last_date"]]).max()
    silence = (planned["newest"] - planned["last"]).dt.days
    planned["lacks"] = ~(silence < (5 * planned["spacing"]).clip(lower=7))
    late = planned["first"] > accounts["first_date"].min() + 2 * _WEEK
    return planned.assign(new=late & (planned["first"] > planned["newest"] - 2 * _WEEK))


def _renamed_products(connection: Connection, accounts: pd.DataFrame) -> Iterator[ReadingError]:
    rows = accounts[accounts["fate"].isin([UNKNOWN_PRODUCT.code, NOT_STOCKED.code])].dropna(subset="product")
    # A till may go on writing zeros under a product's old name.
    for _, own in _planned(connection, accounts, zeros_count=False).groupby("product") if len(rows) else ():
        # What is sold beside a product somewhere is not that product.
        beside = rows.loc[rows["site_id"].isin(own.loc[~own["lacks"] & ~own["new"], "site_id"]), "product"]
        suspect = rows[rows["site_id"].isin(own["site_id"]) & ~rows["product"].isin(beside)]
        yield from _other_names(own[own["site_id"].isin(suspect["site_id"])], suspect, "product", accounts)


def _other_names(
    planned: pd.DataFrame, rows: pd.DataFrame, name: str, accounts: pd.DataFrame
) -> Iterator[ReadingError]:
    """Something planned has no history, or it stops as `rows` that match nothing begin, or begins as they stop."""
    others = rows.groupby(name).agg(first=("first_date", "min"), last=("last_date", "max"), rows=("rows", "sum"))
    # The rows of a site that closed long ago are not those of a new one.
    others = others[~(others["last"] < planned["newest"].max() - _LONG_AGO)].sort_values(
        "rows", ascending=False, kind="stable"
    )
    doubtful = planned[planned["lacks"] | planned["new"]].sort_values("last", na_position="first", kind="stable")
    for own in doubtful.to_dict("records"):
        first = own["first"]
        last = own["last"]
        thing = name.removesuffix("_id")
        if pd.isna(last):
            lack = "no history"
            suspects = list(others.index)
        elif own["lacks"]:
            lack = f"no history after {last:%Y-%m-%d}"
            suspects = list(others.index[others["first"].between(last, last + _LONG_AGO)])
        else:
            lack = f"no history before {first:%Y-%m-%d}"
            suspects = list(others.index[others["last"].between(first - _WEEK / 2, first, inclusive="left")])
        if not suspects:
            continue
        theirs = rows[rows[name].isin(suspects)]
        other = nearest(own[name], suspects) or suspects[0]
        right = own[name]
        if (theirs.loc[theirs[name] == other, "fate"] == NOT_STOCKED.code).all():
            # Other sites stock it, so the slip is in site_products.
            other, right = right, other
        renaming = Remedy(f"reading.{thing}_names", other, (right,))
        leaving = _leaving_out(suspects)
        place = f" at {own['site_id']!r}" if name == "product" else ""
        yield ReadingError(
            f"{_extent(theirs, accounts)} match no {thing} that is planned ({listed(map(repr, suspects))}), while "
            f"{own[name]!r} has {lack}{place}. If they are the same, say so in sirp.toml: {renaming}. If those rows "
            f"are not meant to be planned: {leaving}.",
            renaming,
            leaving,
        )


def _much_unmatched(accounts: pd.DataFrame) -> Iterator[ReadingError]:
    # Beside a column for each product, there may be one of money or of stock.
    figures = [name for name in accounts["product"].dropna().unique() if not _OF_GOODS.issuperset(meanings(name))]
    sales = accounts[(accounts["fate"] != UNKNOWN_PRODUCT.code) | ~accounts["product"].isin(figures)]
    for fate, (most, what) in _MOST_UNMATCHED.items():
        ours = sales[sales["fate"].isin([LOADED, fate])]
        rows = (
            ours[ours["fate"] == fate].dropna(subset="product").sort_values("quantity", ascending=False, kind="stable")
        )
        if rows["quantity"].sum() > most * ours["quantity"].sum():
            remedy = _leaving_out(list(rows["product"].unique()))
            yield ReadingError(
                f"{_extent(rows, accounts)} {what} ({listed(rows['product'] + ' at ' + rows['site_id'])}). Add them, "
                f"or give their names under [reading.product_names]. If they are not meant to be planned: {remedy}.",
                remedy,
            )


def _leaving_out(ids: list[str]) -> Remedy:
    return Remedy("reading", "leave_out", (tuple(ids) if len(ids) <= _MOST_NAMED else "*",))


def _extent(rows: pd.DataFrame, accounts: pd.DataFrame) -> str:
    volume = rows["quantity"].sum()
    held = accounts.loc[accounts["input"].isin(rows["input"]), "quantity"].sum()
    share = f", with {percent(volume / held)} of the volume," if volume > 0 and held > 0 else ""
    return f"{listed(rows['file'].unique())}: {counted(rows['rows'].sum(), 'row')}{share}"
