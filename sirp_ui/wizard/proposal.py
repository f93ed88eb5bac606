"""From the files' roles to settings, tried by a load that stores nothing."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from schemas.errors import InputError
from schemas.inputs import InputKind
from schemas.limits import MAX_PRODUCTS
from schemas.wording import counted, listed
from sirp_ui.templates import write_files
from sirp_ui.wizard.draft import Draft
from sirp_ui.wizard.roles import cast_roles
from sirp_ui.wizard.sheets import Role, Sheet, sheets_of
from sirp_ui.wizard.stand_ins import Answers, fill_in
from warehouse.ingest import try_storing
from warehouse.ingest.loads import Held, Load, read_new
from warehouse.reading import CODE_PAGES
from warehouse.reading.formats.matrices import is_reply, is_square
from warehouse.reading.issues import ReadingError, Remedy
from warehouse.reading.values.numbers import degrees_in
from warehouse.reading.values.words import KINDS, squash
from warehouse.workspace import Workspace

_NO_GUESSING = {"leave_out", "site_names", "product_names", "units", "columns"}
"""Settings that would drop, move or scale demand on a guess, or overrule a role. Only the user can choose them."""
_OPEN_POINTS = {
    "add_up": "rows that differ only in this column are added up",
    "date_order": "dates such as 01/02/2024 can be read two ways",
    "decimal": "numbers such as 1.234 can be read two ways",
    "duplicates": "nearly every row is there twice",
    "missing": "many dates have no row",
    "negative": "most quantities are negative",
    "overlap": "files have different demand for the same sites and dates",
    "running_totals": "the quantities all but never fall",
    "timezone": "the times are in UTC, and this is the sun's time at the sites",
    "unit": "the values do not fit the usual unit",
}
_ANY_FIGURES = {
    "fleet": {"vehicles": 1, "capacity": 1},
    "sites": {"capacity_periods": 1, "stock_share": 0, "holding_cost": 0, "shortage_cost": 0},
}
"""For the trial, which comes before the estimates."""
_NO_ANSWERS = Answers()


@dataclass(eq=False)
class Proposal:
    folder: Path
    roles: list[Role] = field(default_factory=list)
    draft: Draft = field(default_factory=Draft)
    new_files: dict[str, str] = field(default_factory=dict)
    """For the user to fill in, by name."""
    loads: list[Load] = field(default_factory=list)
    obstacles: list[str] = field(default_factory=list)
    """What is missing or refused, so that no plan can be made yet."""
    unused: list[str] = field(default_factory=list)
    """Files and sheets, and why."""
    lacks_depot: bool = False

    def frame(self, kind: str) -> pd.DataFrame:
        frames = [load.loaded.frame for load in self.loads if load.source.kind == kind and load.loaded]
        if not frames:
            return pd.DataFrame()
        frame = pd.concat(frames, ignore_index=True)
        if kind != "demand" or not self.draft.values.get("reading", {}).get("running_totals"):
            return frame
        meters = [name for name in ("site_id", "product", "part") if name in frame]
        rises = frame.sort_values("date").groupby(meters, dropna=False)["quantity"].diff()
        return frame.assign(quantity=rises)[rises.sort_index() >= 0]


def propose(folder: Path, files: Sequence[Path], answers: Answers = _NO_ANSWERS, code_page: str = "") -> Proposal:
    """Nothing is written, but `folder` is made, as paths are relative to it."""
    proposal = Proposal(folder.resolve())
    draft = proposal.draft
    proposal.roles, ids, unused = cast_roles(_look_at(proposal, files, code_page or CODE_PAGES[0]))
    proposal.unused += unused
    if not proposal.roles:
        raise InputError("\n".join(["None of the files holds sites or dated quantities.", *proposal.unused]))
    write_files(folder, {})
    for role in proposal.roles:
        _name_file(proposal, role)
    _name_products(proposal)
    if proposal.roles[0].kind == "sites":
        _find_depot(proposal, proposal.roles[0], answers.depot)
        _try_out(proposal)
    else:
        _try_without_sites(proposal, sorted(ids))
    # If the load asked for another encoding, the headers were read in the wrong one too.
    asked = {section.get("encoding") for section in draft.values.values()} - {None, CODE_PAGES[0]}
    if asked and not code_page:
        return propose(folder, files, answers, min(map(str, asked)))
    sites = proposal.frame("sites")
    if proposal.lacks_depot and len(sites):
        _place_depot(draft, sites)
    history: InputKind = "delivered" if _has_only_fills(proposal) else "demand"
    fill_in(draft, answers, sites, proposal.frame(history), proposal.frame("levels"), _given_figures(proposal, sites))
    if draft.values["data"].keys().isdisjoint({"demand", "levels", "delivered", "forecast", "scenarios"}):
        proposal.obstacles.append("No file has sales or stock levels by date. Add one as data.demand or data.levels.")
    return proposal


def _look_at(proposal: Proposal, files: Sequence[Path], code_page: str) -> list[Sheet]:
    """The files' sheets. Distances that have no header need no role."""
    found: list[Sheet] = []
    for path in dict.fromkeys(path.resolve() for given in files for path in _files_in(given)):
        try:
            sheets = [] if is_reply(path) else sheets_of(path, code_page)
        except ReadingError as error:
            proposal.unused.append(str(error))
            continue
        if is_reply(path) or (len(sheets) == 1 and is_square(sheets[0].grid)):
            proposal.draft.add("data", "distances", _spelling(path, proposal.folder))
        elif sheets:
            found += sheets
        else:
            proposal.unused.append(f"{path.name} is not used: it holds no table.")
    return found


def _files_in(given: Path) -> list[Path]:
    if not given.exists():
        raise InputError(f"{given} does not exist.")
    if not given.is_dir():
        return [given]
    return sorted(path for path in given.iterdir() if path.is_file() and path.name[0] not in ".~")


def _spelling(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path, folder) if path.is_relative_to(folder.parent) else path).as_posix()


def _name_file(proposal: Proposal, role: Role) -> None:
    draft = proposal.draft
    sheet = role.sheet
    draft.add("data", role.kind, _spelling(sheet.path, proposal.folder), doubt=role.doubts.get("input", ""))
    if sheet.encoding:
        draft.put(f"reading.{role.kind}", "encoding", sheet.encoding, doubt=f"{sheet.name} is not in UTF-8")
    if sheet.grid.sheet:
        draft.add(f"reading.{role.kind}", "sheet", sheet.grid.sheet)
    section = f"reading.{role.kind}.columns"
    for name, column in role.columns.items():
        if column.header != name or name in role.doubts:
            draft.add(section, name, column.header, doubt=role.doubts.get(name, ""))
    for name in role.unused:
        if not any(other.kind == role.kind and name in other.columns for other in proposal.roles):
            draft.put(section, name, "", "not used")
    for name in role.totals:
        why = f"the rows of {name!r} in {sheet.name} are the totals of the others"
        draft.add("reading", "leave_out", name, doubt=why)
    for name in role.add_up:
        draft.add("reading", "add_up", name, doubt=f"rows of {sheet.name} that differ only in {name!r} are added up")


def _name_products(proposal: Proposal) -> None:
    firsts = {name.casefold(): (name, role) for role in proposal.roles[::-1] for name in role.products[::-1]}
    for name, role in sorted(firsts.values(), key=lambda pair: pair[0])[:MAX_PRODUCTS]:
        proposal.draft.put("products", name, {"size": 1}, doubt="the room that a unit takes in a vehicle")
        proposal.draft.doubt("products", name, role.doubts.get("products", ""))


def _find_depot(proposal: Proposal, sites: Role, answer: str | None) -> None:
    draft = proposal.draft
    if "kind" in sites.columns and any(KINDS.get(squash(text)) == "depot" for text in sites.columns["kind"].values):
        return
    ids = sites.columns["site_id"].cells.lookup(str, object)
    texts = [each for each in sites.sheet.columns if each.numbers is None and each is not sites.columns.get("address")]
    named = {site for each in texts for site in ids[each.says("depot")]}
    axes = ("x", "y") if "x" in sites.columns else ("latitude", "longitude")
    if answer and answer in ids:
        draft.put("depot", "id", answer)
    elif answer:
        if not (place := degrees_in(answer)):
            raise InputError(f"{answer!r} is neither an id in {sites.sheet.name} nor a place like '45.76, 4.83'.")
        for axis, value in zip(axes, place, strict=True):
            draft.put("depot", axis, value)
    elif len(named) == 1:
        draft.put("depot", "id", named.pop(), doubt=f"its row in {sites.sheet.name} reads like a depot's")
    else:
        proposal.lacks_depot = True
        draft.put("depot", "name", "Depot (a stand-in)")
        for axis in axes:
            draft.put("depot", axis, 0, doubt="a stand-in amid the sites. Give your depot's place, or id = a site's id")
    if not sites.sheet.places and "distances" not in draft.values["data"]:
        proposal.obstacles.append(
            f"{sites.sheet.name} has no coordinates, and sirp looks up no addresses. Add latitude and longitude, or a "
            "file of distances as data.distances."
        )


def _try_without_sites(proposal: Proposal, ids: list[str]) -> None:
    """Leave the user a list of the sites that the files name, in which only the coordinates are to be filled in."""
    names = (f"sites-{number}.csv" if number > 1 else "sites.csv" for number in count(1))
    name = next(name for name in names if not (proposal.folder / name).exists())
    sites = pd.DataFrame({"site_id": ["Depot", *ids], "kind": ["depot", *["site"] * len(ids)]})
    with TemporaryDirectory() as folder:
        trial = Path(folder, name)
        sites.assign(x=1000 + sites.index, y=1000).to_csv(trial, index=False)
        proposal.draft.put("data", "sites", str(trial))
        _try_out(proposal)
    proposal.loads = [load for load in proposal.loads if load.source.kind != "sites"]
    proposal.draft.put("data", "sites", name)
    if "distances" not in proposal.draft.values["data"]:
        sites = sites.assign(latitude=None, longitude=None)
    proposal.new_files[name] = sites.to_csv(index=False, lineterminator="\n")
    proposal.obstacles.insert(
        0,
        f"No file has the sites' coordinates. {name} lists a depot and the {counted(len(ids), 'site')} that the "
        f"files name ({listed(ids)}): fill in their latitude and longitude, or add a file of distances.",
    )


def _try_out(proposal: Proposal) -> None:
    """Read the files as a load would. A refusal that a setting settles gets the likeliest, as a guess."""
    draft = proposal.draft
    draft.values |= _ANY_FIGURES
    tried: set[Remedy] = set()
    while True:
        settings = draft.settings
        proposal.loads, refusals = read_new(Workspace(proposal.folder, settings), (), Held())
        refusals = refusals or try_storing(proposal.loads, settings)
        remedies = (each for refusal in refusals for each in refusal.remedies if each not in tried)
        remedy = next(
            (each for each in remedies if _NO_GUESSING.isdisjoint([*each.section.split("."), each.key])), None
        )
        if not remedy:
            break
        tried.add(remedy)
        likeliest, *others = remedy.values
        why = _OPEN_POINTS.get(remedy.key, "the files leave it open")
        why += "".join(f"; or {json.dumps(other, ensure_ascii=False)}" for other in others)
        if remedy.key == "add_up":
            draft.add(remedy.section, remedy.key, str(likeliest), doubt=why)
        else:
            draft.put(remedy.section, remedy.key, likeliest, doubt=why)
    proposal.obstacles += dict.fromkeys(map(str, refusals))
    for section in _ANY_FIGURES:
        del draft.values[section]


def _has_only_fills(proposal: Proposal) -> bool:
    return proposal.draft.values["data"].keys() & {"demand", "levels", "delivered"} == {"delivered"}


def _given_figures(proposal: Proposal, sites: pd.DataFrame) -> set[str]:
    """Those that the files give for every site."""
    figures = {name for role in proposal.roles if role.kind in ("sites", "site_products") for name in role.columns}
    if not proposal.draft.values["data"].keys().isdisjoint({"stock", "levels"}) or _has_only_fills(proposal):
        figures.add("stock")
    stocked = proposal.frame("site_products")
    rooms = stocked if len(stocked) and stocked["capacity"].notna().any() else sites
    if len(sites) and rooms["capacity"][rooms["site_id"].isin(sites["site_id"][sites["kind"] == "site"])].hasnans:
        figures.discard("capacity")
    return figures


def _place_depot(draft: Draft, sites: pd.DataFrame) -> None:
    """Amid the sites: in the settings, and in `sites`."""
    is_site = sites["kind"] == "site"
    for axis in draft.values["depot"].keys() - {"name"}:
        if sites.loc[is_site, axis].notna().any():
            draft.put("depot", axis, middle := round(float(sites.loc[is_site, axis].median()), 4))
            sites.loc[~is_site, axis] = middle
