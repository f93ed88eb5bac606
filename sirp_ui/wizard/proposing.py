"""From the files' roles to settings, tried by a load that stores nothing."""

import os
from collections.abc import Sequence
from pathlib import Path

from schemas.errors import InputError
from schemas.limits import MAX_PRODUCTS
from sirp_ui.templates.starter import make_workspace_folder
from sirp_ui.wizard.proposal import CHECK, Answers, Proposal
from sirp_ui.wizard.recognising.roles import cast_roles
from sirp_ui.wizard.recognising.sheets import Sheet, sheets_of
from sirp_ui.wizard.recognising.vocabulary import meanings
from sirp_ui.wizard.stand_ins import fill_in
from warehouse.ingest.loads import Held, read_new
from warehouse.reading import ReadingError
from warehouse.reading.formats.matrices import is_reply, is_square
from warehouse.reading.values.degrees import degrees_in
from warehouse.reading.values.words import KINDS, squash
from warehouse.workspace import Workspace

_UNKNOWN_DEPOT = "Depot (a stand-in, amid the sites)"


def propose(folder: Path, files: Sequence[Path], answers: Answers | None = None) -> Proposal:
    """Nothing is written, but `folder` is made, as paths are relative to it."""
    folder, answers = folder.resolve(), answers or Answers()
    sheets, matrices, unread = _look_at(files)
    proposal = Proposal(folder, cast_roles(sheets))
    if not proposal.roles:
        raise InputError("\n".join(["None of the files holds sites or dated quantities.", *unread]))
    make_workspace_folder(folder)
    for path in matrices:
        proposal.draft.add("data", "distances", _spelling(path, folder))
    _name_files(proposal)
    _find_depot(proposal, answers.depot)
    refusals = _try_out(proposal)
    fill_in(proposal, answers)
    used = {role.sheet for role in proposal.roles}
    unread += [f"{sheet.name} is not used: {_why_unused(sheet)}." for sheet in sheets if sheet not in used]
    guesses = dict.fromkeys(guess for role in proposal.roles for guess in role.guesses)
    proposal.open_points = list(
        dict.fromkeys([*_lacking(proposal), *refusals, *unread, *proposal.open_points, *guesses])
    )
    return proposal


def _look_at(files: Sequence[Path]) -> tuple[list[Sheet], list[Path], list[str]]:
    """The tables, the files of distances that have no header, and why other files cannot be read."""
    sheets, matrices, unread = [], [], []
    for given in files:
        if not given.exists():
            raise InputError(f"{given} does not exist.")
        inside = (
            sorted(path for path in given.iterdir() if path.is_file() and path.name[0] not in ".~")
            if given.is_dir()
            else [given]
        )
        for path in inside:
            try:
                found = [] if is_reply(path) else sheets_of(path.resolve())
            except ReadingError as error:
                unread.append(str(error))
                continue
            if is_reply(path) or (len(found) == 1 and is_square(found[0].grid)):
                matrices.append(path.resolve())
            elif found:
                sheets += found
            else:
                unread.append(f"{path.name} is not used: it holds no table.")
    return sheets, matrices, unread


def _why_unused(sheet: Sheet) -> str:
    if not any(column.values for column in sheet.columns):
        return "it has no rows"
    return "no column of the sites' ids was found in it beside dates and quantities"


def _spelling(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path, folder) if path.is_relative_to(folder.parent) else path).as_posix()


def _name_files(proposal: Proposal) -> None:
    draft, roles = proposal.draft, proposal.roles
    for role in roles:
        draft.add("data", role.kind, _spelling(role.sheet.path, proposal.folder))
        if role.sheet.grid.sheet:
            draft.add(f"reading.{role.kind}", "sheet", role.sheet.grid.sheet)
        for name, column in role.columns.items():
            if column.header != name:
                draft.add(f"reading.{role.kind}.columns", name, column.header)
        for header in role.add_up:
            draft.add("reading", "add_up", header)
            proposal.open_points.append(f"{role.sheet.name}: rows that differ only in {header!r} are added up.")
    for role in roles:
        for name in role.unused:
            draft.put(f"reading.{role.kind}.columns", name, "", "not used")
    products = list({name.casefold(): name for role in reversed(roles) for name in role.products}.values())
    for name in sorted(products)[:MAX_PRODUCTS]:
        draft.put("products", name, {"size": 1})
    if products:
        proposal.open_points.append(
            "[products]: a unit of each is taken to need the same room in a vehicle (size = 1). Delete those that "
            "you do not deliver."
        )


def _find_depot(proposal: Proposal, answer: str | None) -> None:
    draft, role = proposal.draft, proposal.roles[0]
    if role.kind != "sites" or (
        "kind" in role.columns and any(KINDS.get(squash(text)) == "depot" for text in role.columns["kind"].values)
    ):
        return
    ids = role.columns["site_id"].cells.lookup(str, object)
    texts = [
        column for column in role.sheet.columns if column.numbers is None and column is not role.columns.get("address")
    ]
    named = {
        site for column in texts for site in ids[column.cells.lookup(lambda text: "depot" in meanings(text), bool)]
    }
    axes = ("x", "y") if "x" in role.columns else ("latitude", "longitude")
    if answer and answer in ids:
        draft.put("depot", "id", answer)
    elif answer:
        if not (place := degrees_in(answer)):
            raise InputError(f"{answer!r} is neither an id in {role.sheet.name} nor a place like '45.76, 4.83'.")
        for axis, value in zip(axes, place, strict=True):
            draft.put("depot", axis, value)
    elif len(named) == 1:
        draft.put("depot", "id", site := named.pop(), CHECK)
        proposal.open_points.append(
            f"[depot]: {site!r} is taken for the depot, as its row in {role.sheet.name} says so."
        )
    else:
        proposal.lacks_depot = True
        draft.put("depot", "name", _UNKNOWN_DEPOT, f"{CHECK}: your depot's name and place, or only id = a site's id")
        for axis in axes:
            draft.put("depot", axis, 0.0, CHECK)


def _try_out(proposal: Proposal) -> list[str]:
    """Read the files as a load would, with any figures in place of those that are not known yet."""
    draft = proposal.draft
    draft.values |= {
        "fleet": {"vehicles": 1, "capacity": 1},
        "sites": {"capacity_periods": 1, "stock_share": 0, "holding_cost": 0, "shortage_cost": 0},
    }
    while "sites" in draft.values["data"]:
        proposal.loads, refusals = read_new(Workspace(proposal.folder, draft.settings), (), Held())
        doubts = {name for each in refusals for name in each.ambiguous} - draft.values.get("reading", {}).keys()
        if not doubts:
            return [str(refusal) for refusal in refusals]
        for name in sorted(doubts):
            value, other = ("day-first", "month-first") if name == "date_order" else (",", ".")
            example = "dates such as 01/02/2024" if name == "date_order" else "numbers such as 1.234"
            draft.put("reading", name, value, f'{CHECK}: or "{other}"')
            proposal.open_points.append(
                f'[reading]: the files have {example} that can be read two ways. {name} = "{value}" is a guess; the '
                f'other is "{other}".'
            )
    return []


def _lacking(proposal: Proposal) -> list[str]:
    data, points = proposal.draft.values["data"], []
    if "sites" not in data:
        points.append("No file lists the sites. Add one with each site's id, latitude and longitude, as data.sites.")
    elif "distances" not in data and proposal.roles[0].columns.keys().isdisjoint({"latitude", "x", "coordinates"}):
        points.append(
            f"{proposal.roles[0].sheet.name} has no coordinates, and sirp looks up no addresses. Add latitude and "
            "longitude, or a file of distances as data.distances."
        )
    if data.keys().isdisjoint({"demand", "levels", "forecast", "scenarios"}):
        points.append("No file has sales or stock levels by date. Add one as data.demand or data.levels.")
    return points
