"""What was understood of the user's files, and what is still open."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from sirp_ui.wizard.draft import Draft
from sirp_ui.wizard.recognising.matching import Role
from sirp_ui.wizard.recognising.sheets import Sheet
from warehouse.ingest.loads import Load

CHECK = "CHECK"
"""Marks a setting that is a guess."""


@dataclass(frozen=True)
class Answers:
    """What no file has."""

    depot: str | None = None
    """A site's id, or a pair of coordinates."""
    vehicles: int | None = None
    capacity: float | None = None


@dataclass(eq=False)
class Proposal:
    folder: Path
    roles: list[Role]
    draft: Draft = field(default_factory=Draft)
    loads: list[Load] = field(default_factory=list)
    open_points: list[str] = field(default_factory=list)
    """What is missing, refused or guessed."""
    lacks_depot: bool = False

    def unused_headers(self, sheet: Sheet) -> list[str]:
        roles = [role for role in self.roles if role.sheet is sheet]
        used = {column.header for role in roles for column in role.columns.values()}
        used |= {header for role in roles for header in (*role.add_up, *role.products)}
        long = all(
            "site_id" in role.columns and (role.kind != "demand" or "quantity" in role.columns) for role in roles
        )
        return [column.header for column in sheet.columns if column.header not in used] if long else []

    def frame(self, kind: str) -> pd.DataFrame:
        frames = [load.loaded.frame for load in self.loads if load.source.kind == kind and load.loaded]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
