"""What the rest of the workspace says that bears on how a file is read."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Self

import pandas as pd

from schemas.settings.sections import Fleet, Settings
from warehouse.reading.formats.grid import UNDECODABLE
from warehouse.reading.values.words import plain

_PLAIN = Settings(fleet=Fleet(vehicles=1, capacity=1))


@dataclass(frozen=True, eq=False)
class Context:
    settings: Settings = _PLAIN
    site_products: pd.DataFrame | None = None
    read_as: frozenset[str] = frozenset()
    """The inputs that name the same file. A report may hold demand, stock and the sites in one table."""
    newest: dt.date | None = None
    """The last date that the workspace has of this input."""
    names: Mapping[Path, str] = field(default_factory=dict)
    """What to call the files that were fetched from elsewhere."""
    is_timed: bool = False
    """The input is `levels`, and its newest readings so far have clock times."""

    @cached_property
    def products(self) -> tuple[str, ...]:
        listed = self.site_products
        return self.settings.planned_products(() if listed is None else listed["product"].dropna())

    @property
    def has_history(self) -> bool:
        """Whether the file has a row for each date, and so says the same of a site many times."""
        return not self.read_as.isdisjoint(("demand", "stock", "levels"))


def loose_product(text: str) -> str:
    """In any letter case, and 101.0 is 101."""
    return re.sub(r"(?<=[0-9])[.,]0$", "", plain(text))


@dataclass(frozen=True, eq=False)
class KnownSites:
    ids: frozenset[str] | None = None
    """Depots too. None accepts any id."""
    depots: tuple[str, ...] = ()
    """And yards."""
    figures: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The rows of the sites file in its order, by id."""

    @classmethod
    def of(cls, sites: pd.DataFrame | None) -> Self:
        if sites is None:
            return cls()
        depots = tuple(sites.loc[sites["kind"] != "site", "site_id"])
        return cls(frozenset(sites["site_id"]), depots, sites.set_index("site_id"))

    def __contains__(self, site_id: str) -> bool:
        return self.ids is None or site_id in self.ids

    def lookalike(self, text: str) -> str | None:
        """The id that a spreadsheet or a typist could have turned into `text`, or the reverse."""
        if UNDECODABLE in text:
            return self._by_ascii_letters.get(_ascii_letters(text))
        return self._by_loose_form.get(_loose(text))

    def meant_by(self, text: str) -> str | None:
        """The one id that `text` can only be: 6009.0 is 6009, and letter case is nothing. 7 is never 007."""
        whole = re.fullmatch(r"([0-9]+)[.,]0", text)
        if whole and whole[1] in self:
            return whole[1]
        return self._by_folded_case.get(text.casefold())

    @cached_property
    def _by_ascii_letters(self) -> dict[str, str]:
        return {_ascii_letters(site_id): site_id for site_id in sorted(self.ids or ())}

    @cached_property
    def _by_folded_case(self) -> dict[str, str]:
        counts = Counter(site_id.casefold() for site_id in self.ids or ())
        return {site_id.casefold(): site_id for site_id in self.ids or () if counts[site_id.casefold()] == 1}

    @cached_property
    def _by_loose_form(self) -> dict[str, str]:
        return {_loose(site_id): site_id for site_id in sorted(self.ids or ())}


def _ascii_letters(text: str) -> str:
    """What is left of an id that was saved in a code page and read as UTF-8."""
    return re.sub(r"[^\0-\x7f]+", UNDECODABLE, text)


def _loose(text: str) -> str:
    text = plain(text).replace(" ", "").lstrip("'")
    if re.fullmatch(r"[0-9]+[.,][0-9]+", text):
        text = text.replace(",", ".").rstrip("0").rstrip(".")
    return text.lstrip("0")
