"""`sirp init --from`: the questions, and the account of what was understood."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import get_args

import pandas as pd
import typer

from schemas.errors import InputError
from schemas.inputs import InputKind
from schemas.limits import MAX_MAGNITUDE, MAX_VEHICLES
from schemas.wording import counted
from sirp_ui.cli.printing import console, option_for, print_frame, printable
from sirp_ui.templates.starter import refuse_existing, write_files
from sirp_ui.wizard import Answers, Proposal, propose
from warehouse.reading.issues import Issue, shorten

_SHOWN_ROWS, _SHOWN_ISSUES = 3, 3


def init_from(folder: Path, files: Sequence[Path]) -> None:
    refuse_existing(folder)
    proposal = propose(folder, files)
    _print_understood(proposal)
    if sys.stdin.isatty():
        proposal = _asked(proposal, files)
    (path,) = write_files(folder, {"sirp.toml": proposal.draft.text})
    if points := [*proposal.open_points, *_issues(proposal)]:
        console.print("\nStill missing, or to check:", style="bold")
        for point in points:
            console.print(f"- {printable(point)}")
    console.print(f"\nWrote {path}. Check it, then: sirp run{option_for(folder)}")


def _asked(proposal: Proposal, files: Sequence[Path]) -> Proposal:
    fleet, depot = proposal.draft.values["fleet"], None
    console.print("\nWhat no file has. Press Enter to settle it later in sirp.toml.", style="bold")
    vehicles = _number(f"How many vehicles (otherwise {fleet['vehicles']})", whole=True)
    capacity = _number(f"What one carries, in the units of demand (otherwise {fleet['capacity']:g})", whole=False)
    while True:
        if proposal.lacks_depot:
            depot = _answer("The depot: a site's id, or its coordinates such as 45.76, 4.83") or None
        try:
            return propose(proposal.folder, files, Answers(depot, int(vehicles or 0) or None, capacity))
        except InputError as error:
            if not depot:
                raise
            console.print(printable(error), style="yellow")


def _answer(question: str) -> str:
    return str(typer.prompt(question, default="", show_default=False)).strip()


def _number(question: str, *, whole: bool) -> float | None:
    while answer := _answer(question):
        value = float(pd.to_numeric(answer, errors="coerce"))
        if 0 < value <= (MAX_VEHICLES if whole else MAX_MAGNITUDE) and not (whole and value % 1):
            return value
        console.print(f"Please type a {'whole ' * whole}number above 0, with no separators.", style="yellow")
    return None


def _print_understood(proposal: Proposal) -> None:
    for kind in filter(proposal.draft.values["data"].__contains__, get_args(InputKind)):
        roles, frame = [role for role in proposal.roles if role.kind == kind], proposal.frame(kind)
        names = "; ".join(role.sheet.name for role in roles) or ", ".join(proposal.draft.values["data"][kind])
        console.print(printable(f"\n{kind}: {names}"), style="bold")
        columns = {
            f"{name} = {column.header!r}": None
            for role in roles
            for name, column in role.columns.items()
            if name != column.header
        }
        if columns:
            console.print(printable(", ".join(columns)))
        if unused := dict.fromkeys(header for role in roles for header in proposal.unused_headers(role.sheet)):
            console.print(printable(f"Not used: {shorten(', '.join(map(repr, unused)), 300)}"))
        if len(frame):
            if kind == "sites" and proposal.lacks_depot:
                frame = frame[frame["kind"] != "depot"]
            console.print(printable(_figures(frame, kind, proposal.draft.values["plan"]["period"])))
            shown = (
                frame.head(_SHOWN_ROWS)
                .dropna(axis=1, how="all")
                .drop(columns=["sold_out", "min_stock"], errors="ignore")
            )
            print_frame(shown.assign(date=shown["date"].dt.date) if "date" in shown else shown)


def _figures(frame: pd.DataFrame, kind: str, period: str) -> str:
    if kind == "sites":
        return ", ".join(counted(count, str(name)) for name, count in frame["kind"].value_counts().items())
    parts = [counted(len(frame), "row")]
    parts += [
        counted(count, word)
        for name, word in (("site_id", "site"), ("product", "product"))
        if name in frame and (count := frame[name].nunique())
    ]
    if "date" in frame:
        parts.append(f"{frame['date'].min():%Y-%m-%d} to {frame['date'].max():%Y-%m-%d}")
    if kind == "demand":
        parts.append(f"planned by the {period}")
    if kind in ("demand", "delivered", "orders"):
        parts.append(f"{frame['quantity'].sum():,.0f} in all")
        if "product" in frame and frame["product"].nunique() <= 10:
            totals = frame.groupby("product", observed=True)["quantity"].sum()
            parts[-1] += f" ({'; '.join(f'{name}: {total:,.0f}' for name, total in totals.items())})"
    return ", ".join(parts)


def _issues(proposal: Proposal) -> list[str]:
    """A few of each file's, each of another sort."""
    lines = []
    for load in proposal.loads:
        if load.loaded:
            issues = load.loaded.issues.sort_values("severity", kind="stable").drop_duplicates("reason")
            rows = issues.astype(object).mask(issues.isna(), None).head(_SHOWN_ISSUES).itertuples(index=False)
            lines += [str(Issue(*row)) for row in rows]
            lines += [f"{load.source.kind}: {counted(load.loaded.rows_rejected, 'row')} left out."] * bool(
                load.loaded.rows_rejected
            )
    return list(dict.fromkeys(lines))
