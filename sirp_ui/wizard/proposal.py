"""From the files' roles to settings, tried by a load that stores nothing."""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from schemas.errors import InputError
from schemas.limits import MAX_PRODUCTS
from schemas.wording import counted, listed
from sirp_ui.templates import write_files
from sirp_ui.wizard.draft import Draft
from sirp_ui.wizard.roles import Cast, Role, cast_roles
from sirp_ui.wizard.sheets import Sheet, look_at
from sirp_ui.wizard.stand_ins import Answers, Findings, fill_in
from warehouse.ingest import try_storing
from warehouse.ingest.loads import Held, Load, read_new
from warehouse.reading.issues import Remedy
from warehouse.reading.values.numbers import degrees_in
from warehouse.reading.values.words import KINDS, squash
from warehouse.workspace import Workspace

_USUAL_CODE_PAGE = "cp1252"
_NO_GUESSING = {"leave_out", "site_names", "product_names", "units", "columns"}
"""Settings that would drop, move or scale demand on a guess, or overrule a role. Only the user can choose them."""
_OPEN_POINTS = {
    "date_order": "dates such as 01/02/2024 can be read two ways",
    "decimal": "numbers such as 1.234 can be read two ways",
    "duplicates": "nearly every row is there twice",
    "missing": "many dates have no row",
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


@dataclass(eq=False)
class Proposal:
    folder: Path
    roles: list[Role]
    draft: Draft = field(default_factory=Draft)
    new_files: dict[str, str] = field(default_factory=dict)
    """For the user to fill in, by name."""
    loads: list[Load] = field(default_factory=list)
    obstacles: list[str] = field(default_factory=list)
    """What is missing or refused, so that no plan can be made yet."""
    unused: list[str] = field(default_factory=list)
    """Files and sheets, and why."""
    lacks_depot: bool = False
    code_page: str | None = None
    """The one in which a load found that ids would match."""

    def frame(self, kind: str) -> pd.DataFrame:
        frames = [load.loaded.frame for load in self.loads if load.source.kind == kind and load.loaded]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def propose(
    folder: Path, files: Sequence[Path], answers: Answers | None = None, code_page: str = _USUAL_CODE_PAGE
) -> Proposal:
    """Nothing is written, but `folder` is made, as paths are relative to it."""
    answers = answers or Answers()
    found = look_at(files, code_page)
    cast = cast_roles(found.sheets)
    unused = [*found.unread, *_unused(cast, found.sheets)]
    if not cast.roles:
        raise InputError("\n".join(["None of the files holds sites or dated quantities.", *unused]))
    write_files(folder, {})
    proposal = Proposal(folder.resolve(), cast.roles, unused=unused)
    for path in found.matrices:
        proposal.draft.add("data", "distances", _spelling(path, proposal.folder))
    for role in cast.roles:
        _name_file(proposal, role)
    _name_products(proposal)
    if cast.roles[0].kind == "sites":
        _find_depot(proposal, cast.roles[0], answers.depot)
        _try_out(proposal)
    else:
        _try_without_sites(proposal, sorted(cast.ids))
    if proposal.code_page and code_page == _USUAL_CODE_PAGE != proposal.code_page:
        return propose(folder, files, answers, proposal.code_page)
    fill_in(proposal.draft, _findings(proposal), answers)
    if proposal.draft.values["data"].keys().isdisjoint({"demand", "levels", "forecast", "scenarios"}):
        proposal.obstacles.append("No file has sales or stock levels by date. Add one as data.demand or data.levels.")
    return proposal


def _unused(cast: Cast, sheets: Sequence[Sheet]) -> Iterator[str]:
    for sheet in sheets:
        if not any(role.sheet is sheet for role in cast.roles):
            reason = "no column of the sites' ids was found in it beside dates and quantities"
            if not any(column.values for column in sheet.columns):
                reason = "it has no rows"
            yield f"{sheet.name} is not used: {cast.reasons.get(sheet, reason)}."


def _spelling(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path, folder) if path.is_relative_to(folder.parent) else path).as_posix()


def _name_file(proposal: Proposal, role: Role) -> None:
    draft = proposal.draft
    draft.add("data", role.kind, _spelling(role.sheet.path, proposal.folder))
    if "input" in role.doubts:
        draft.doubt("data", role.kind, role.doubts["input"])
    if role.sheet.encoding:
        draft.guess(f"reading.{role.kind}", "encoding", role.sheet.encoding, f"{role.sheet.name} is not in UTF-8")
    if role.sheet.grid.sheet:
        draft.add(f"reading.{role.kind}", "sheet", role.sheet.grid.sheet)
    section = f"reading.{role.kind}.columns"
    for name, column in role.columns.items():
        if column.header != name or name in role.doubts:
            draft.add(section, name, column.header)
        if name in role.doubts:
            draft.doubt(section, name, role.doubts[name])
    for name in role.unused:
        if not any(other.kind == role.kind and name in other.columns for other in proposal.roles):
            draft.put(section, name, "", "not used")
    for name in role.totals:
        draft.add("reading", "leave_out", name)
        draft.doubt("reading", "leave_out", f"the rows of {name!r} in {role.sheet.name} are the totals of the others")
    for header in role.add_up:
        draft.add("reading", "add_up", header)
        draft.doubt("reading", "add_up", f"rows of {role.sheet.name} that differ only in {header!r} are added up")


def _name_products(proposal: Proposal) -> None:
    spellings: dict[str, tuple[str, Role]] = {}
    for role in proposal.roles:
        for name in role.products:
            spellings.setdefault(name.casefold(), (name, role))
    for name, role in sorted(spellings.values(), key=lambda pair: pair[0])[:MAX_PRODUCTS]:
        proposal.draft.guess("products", name, {"size": 1}, "the room that a unit takes in a vehicle")
        if "products" in role.doubts:
            proposal.draft.doubt("products", name, role.doubts["products"])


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
        draft.guess("depot", "id", named.pop(), f"its row in {sites.sheet.name} reads like a depot's")
    else:
        proposal.lacks_depot = True
        draft.put("depot", "name", "Depot (a stand-in)")
        for axis in axes:
            draft.guess("depot", axis, 0.0, "a stand-in amid the sites. Give your depot's place, or id = a site's id")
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
        remedies = [each for refusal in refusals for each in refusal.remedies if each not in tried]
        if not (remedy := next((each for each in remedies if _may_guess(each)), None)):
            break
        tried.add(remedy)
        _apply(proposal, remedy)
    proposal.obstacles += dict.fromkeys(map(str, refusals))
    for section in _ANY_FIGURES:
        del draft.values[section]


def _may_guess(remedy: Remedy) -> bool:
    return _NO_GUESSING.isdisjoint([*remedy.section.split("."), remedy.key])


def _apply(proposal: Proposal, remedy: Remedy) -> None:
    likeliest, *others = remedy.values
    if remedy.key == "encoding":
        # The headers were read in the wrong one too, so all begins anew.
        proposal.code_page = proposal.code_page or str(likeliest)
        return
    if remedy.key == "add_up":
        proposal.draft.add(remedy.section, remedy.key, str(likeliest))
    else:
        proposal.draft.put(remedy.section, remedy.key, likeliest)
    choices = "".join(f"; or {json.dumps(other, ensure_ascii=False)}" for other in others)
    proposal.draft.doubt(
        remedy.section, remedy.key, f"{_OPEN_POINTS.get(remedy.key, 'the files leave it open')}{choices}"
    )


def _findings(proposal: Proposal) -> Findings:
    sites = proposal.frame("sites")
    figures = {name for role in proposal.roles if role.kind in ("sites", "site_products") for name in role.columns}
    if not proposal.draft.values["data"].keys().isdisjoint({"stock", "levels"}):
        figures.add("stock")
    if len(sites):
        is_site = sites["kind"] == "site"
        stocked = proposal.frame("site_products")
        rooms = stocked if len(stocked) and stocked["capacity"].notna().any() else sites
        if rooms["capacity"][rooms["site_id"].isin(sites["site_id"][is_site])].hasnans:
            figures.discard("capacity")
        if proposal.lacks_depot:
            _place_depot(proposal.draft, sites, is_site)
    return Findings(sites, proposal.frame("demand"), proposal.frame("levels"), figures)


def _place_depot(draft: Draft, sites: pd.DataFrame, is_site: pd.Series) -> None:
    """Amid the sites: in the settings, and in `sites`."""
    depot = draft.values["depot"]
    for axis in depot.keys() - {"name"}:
        if sites.loc[is_site, axis].notna().any():
            depot[axis] = round(float(sites.loc[is_site, axis].median()), 4)
            sites.loc[~is_site, axis] = depot[axis]
