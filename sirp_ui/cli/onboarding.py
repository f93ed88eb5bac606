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
from schemas.wording import counted, exact
from sirp_ui.cli.printing import console, option_for, print_frame, printable
from sirp_ui.templates import refuse_existing, write_files
from sirp_ui.wizard.proposal import Proposal, propose
from sirp_ui.wizard.sheets import Sheet
from sirp_ui.wizard.stand_ins import Answers
from warehouse.reading.issues import Issue, quoted
from warehouse.reading.tables.table import LOADED

_SHOWN_ROWS = 3
_SHOWN_ISSUES = 3
_SHOWN_PRODUCTS = 10


def init_from(folder: Path, files: Sequence[Path]) -> None:
    refuse_existing(folder)
    proposal = propose(folder, files)
    _print_understood(proposal)
    if sys.stdin.isatty():
        proposal = _asked(proposal, files)
    paths = write_files(folder, {"sirp.toml": proposal.draft.text} | proposal.new_files)
    _print_list("Left out:", proposal.unused)
    _print_list("In the files:", _issues(proposal))
    _print_list("Guesses, marked CHECK in sirp.toml:", proposal.draft.doubts)
    _print_list("Before a plan can be made:", proposal.obstacles)
    step = "Add what is missing" if proposal.obstacles else "Check the guesses"
    console.print(printable(f"\nWrote {' and '.join(map(str, paths))}. {step}, then: sirp run{option_for(folder)}"))


def _print_list(title: str, lines: Sequence[str]) -> None:
    if lines:
        console.print(f"\n{title}", style="bold")
    for line in lines:
        console.print(f"- {printable(line)}")


def _asked(proposal: Proposal, files: Sequence[Path]) -> Proposal:
    fleet = proposal.draft.values["fleet"]
    depot = None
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
        console.print(f"Please type a {'whole ' if whole else ''}number above 0, with no separators.", style="yellow")
    return None


def _print_understood(proposal: Proposal) -> None:
    for kind in get_args(InputKind):
        if not (roles := [role for role in proposal.roles if role.kind == kind]):
            continue
        console.print(printable(f"\n{kind}: {'; '.join(role.sheet.name for role in roles)}"), style="bold")
        headers = [(name, column.header) for role in roles for name, column in role.columns.items()]
        if renamed := dict.fromkeys(f"{name} = {header!r}" for name, header in headers if name != header):
            console.print(printable(", ".join(renamed)))
        if unused := dict.fromkeys(header for role in roles for header in _unused_headers(proposal, role.sheet)):
            console.print(printable(f"Not used: {quoted(unused)}"))
        if len(frame := proposal.frame(kind)):
            if kind == "sites" and proposal.lacks_depot:
                frame = frame[frame["kind"] != "depot"]
            console.print(printable(_figures(frame, kind, proposal.draft.values["plan"]["period"])))
            shown = frame.head(_SHOWN_ROWS).drop(
                columns=["sold_out", "min_stock", "overnight", "by_hour"], errors="ignore"
            )
            shown = shown.dropna(axis=1, how="all")
            print_frame(shown.assign(date=shown["date"].dt.date) if "date" in shown else shown)


def _unused_headers(proposal: Proposal, sheet: Sheet) -> list[str]:
    """None for a table with a column for each site or date."""
    roles = [role for role in proposal.roles if role.sheet is sheet]
    if sheet.is_wide(set()) or any("site_id" not in role.columns for role in roles):
        return []
    used = {column.header for role in roles for column in role.columns.values()}
    used |= {header for role in roles for header in (*role.add_up, *role.products)}
    return [column.header for column in sheet.columns if column.header not in used]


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
        if "product" in frame and frame["product"].nunique() <= _SHOWN_PRODUCTS:
            totals = frame.groupby("product", observed=True)["quantity"].sum()
            parts[-1] += f" ({'; '.join(f'{name}: {total:,.0f}' for name, total in totals.items())})"
    return ", ".join(parts)


def _issues(proposal: Proposal) -> list[str]:
    """The volume that was left out, and a few of each file's notices, each of another kind."""
    lines = []
    for load in proposal.loads:
        if load.loaded:
            account = load.loaded.account
            if left_out := account.loc[account["fate"] != LOADED, "quantity"].sum():
                lines.append(
                    f"{load.source.name}: {exact(left_out)} of {exact(account['quantity'].sum())} is left out."
                )
            firsts = {notice.kind: notice for notice in reversed(load.loaded.notices)}
            worst_first = sorted(firsts.values(), key=lambda notice: notice.kind.severity)
            lines += [str(Issue.of(notice)) for notice in worst_first[:_SHOWN_ISSUES]]
    return list(dict.fromkeys(lines))
