"""What the files hold, what was loaded and what was left out; and the loads that must stop for it."""

from fnmatch import fnmatchcase

import pandas as pd

from schemas.errors import nearest
from schemas.notices import Kind, Notice
from schemas.settings.sections import Settings
from schemas.wording import counted, listed, percent
from warehouse.reading.inputs.products import NOT_PICKED, NOT_STOCKED, UNKNOWN_PRODUCT
from warehouse.reading.issues import ReadingError, Remedy
from warehouse.reading.tables.fields import MISSPELT_SITE, UNKNOWN_SITE
from warehouse.reading.tables.table import LOADED, REPLACED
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
_MOST_NOT_STOCKED = 0.25
_HISTORIES = ("demand", "levels", "forecast", "scenarios")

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

_ANY_HISTORY = " UNION ALL ".join(f"SELECT site_id, product, date FROM {kind}" for kind in _HISTORIES)
_PLANNED = f"""
    WITH seen AS (
        SELECT site_id, product, min(date) AS first, max(date) AS last, count(DISTINCT date) AS dates
        FROM ({_ANY_HISTORY}) GROUP BY ALL
    )
    SELECT stocking.site_id, stocking.product, last, (last - first) / greatest(dates - 1, 1) AS spacing
    FROM stocking JOIN sites USING (site_id) LEFT JOIN seen ON {same_stock("stocking", "seen")}
    WHERE kind = 'site' AND (stocking.capacity > 0 OR assumed IS NOT NULL)
    ORDER BY last DESC NULLS LAST, stocking.rowid
"""


def account_notices(connection: Connection) -> list[Notice]:
    """What a load or a run should tell of the volume that is not planned with."""
    accounts = select(connection, ACCOUNTS)
    unfinished = accounts[accounts["fate"] == UNFINISHED.code].groupby("first_date")["quantity"].sum()
    notices = [UNFINISHED(date=date, volume=volume) for date, volume in unfinished.items()]
    meant = accounts[~accounts["fate"].isin([UNFINISHED.code, NOT_PICKED.code]) & (accounts["quantity"] > 0)]
    for name, rows in meant.groupby("input", sort=False):
        held, out = rows["quantity"].sum(), rows[rows["fate"] != LOADED]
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


def unmatched_refusals(connection: Connection, settings: Settings) -> list[ReadingError]:
    """Rows that match nothing are harmless in an export of the whole company, and fatal if they are meant for us.

    They are taken to be ours where something planned lacks the history that they would give it.
    """
    accounts = select(connection, f"FROM ({ACCOUNTS}) WHERE list_contains(?, input)", list(_HISTORIES))
    if (accounts["fate"] == LOADED).all():
        return []
    planned, unwanted = select(connection, _PLANNED), settings.reading.leave_out

    def unexplained(name: str, *fates: Kind) -> pd.DataFrame:
        rows = accounts[accounts["fate"].isin([fate.code for fate in fates])].dropna(subset=name)
        wanted = [text for text in rows[name].unique() if not any(fnmatchcase(text, each) for each in unwanted)]
        return rows[rows[name].isin(wanted)]

    products, sites = unexplained("product", UNKNOWN_PRODUCT), unexplained("site_id", UNKNOWN_SITE, MISSPELT_SITE)
    found = [
        _other_name(planned[planned["site_id"].isin(products["site_id"])], products, "product", accounts),
        _other_name(planned.drop_duplicates("site_id"), sites, "site_id", accounts),
        _not_stocked(unexplained("product", NOT_STOCKED), accounts),
    ]
    return [refusal for refusal in found if refusal]


def _other_name(planned: pd.DataFrame, rows: pd.DataFrame, name: str, accounts: pd.DataFrame) -> ReadingError | None:
    """Something planned has no history, or its history stops, while rows that match nothing begin or go on."""
    newest = pd.concat([planned["last"], accounts["last_date"]]).max()
    others = rows.groupby(name).agg(first=("first_date", "min"), last=("last_date", "max"), rows=("rows", "sum"))
    # The rows of a site that closed long ago are not those of a new one.
    others = others[~(others["last"] < newest - pd.Timedelta(days=62))].sort_values("rows", ascending=False)
    silent = (newest - planned["last"]).dt.days >= (5 * planned["spacing"]).clip(lower=7)
    for own in (
        planned[planned["last"].isna() | silent]
        .sort_values("last", na_position="first", kind="stable")
        .to_dict("records")
    ):
        later = (others["first"] - own["last"]).dt.days.between(0, 62) if pd.notna(own["last"]) else others["rows"] > 0
        if not (suspects := others.index[later].tolist()):
            continue
        other = nearest(own[name], suspects) or suspects[0]
        theirs = rows[rows[name].isin(suspects)]
        thing = name.removesuffix("_id")
        lack = "no history" if pd.isna(own["last"]) else f"no history after {own['last']:%Y-%m-%d}"
        place = f" at {own['site_id']!r}" if name == "product" else ""
        renaming = Remedy(f"reading.{thing}_names", other, (own[name],))
        leaving = Remedy("reading", "leave_out", (tuple(suspects) if len(suspects) <= 10 else "*",))
        return ReadingError(
            f"{listed(theirs['file'].unique())}: {_extent(theirs, accounts)} match no {thing} that is planned "
            f"({listed(map(repr, suspects))}), while {own[name]!r} has {lack}{place}. If that is another name for it, "
            f"say so in sirp.toml: {renaming}. If those rows are not meant to be planned: {leaving}.",
            renaming,
            leaving,
        )
    return None


def _not_stocked(rows: pd.DataFrame, accounts: pd.DataFrame) -> ReadingError | None:
    ours = accounts[accounts["fate"].isin([LOADED, NOT_STOCKED.code])]
    if not rows["quantity"].sum() > _MOST_NOT_STOCKED * ours["quantity"].sum():
        return None
    remedy = Remedy("reading", "leave_out", (tuple(rows["product"].unique()),))
    return ReadingError(
        f"{listed(rows['file'].unique())}: {_extent(rows, accounts)} are sales that site_products does not list "
        f"({listed(rows['product'] + ' at ' + rows['site_id'])}). Add them there or, if they are not meant to be "
        f"planned, say so in sirp.toml: {remedy}.",
        remedy,
    )


def _extent(rows: pd.DataFrame, accounts: pd.DataFrame) -> str:
    volume, held = rows["quantity"].sum(), accounts.loc[accounts["input"].isin(rows["input"]), "quantity"].sum()
    return counted(rows["rows"].sum(), "row") + (
        f", with {percent(volume / held)} of the volume," if volume > 0 < held else ""
    )
