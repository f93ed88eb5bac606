"""What the rest of the workspace says that bears on how a file is read."""

import datetime as dt
import re
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from schemas.settings.sections import Fleet, Settings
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
    merged_before: bool = False
    """The workspace has merged rows of this input that share a key, so a column that splits them stops no load."""

    @cached_property
    def products(self) -> tuple[str, ...]:
        listed = self.site_products
        return self.settings.planned_products(() if listed is None else listed["product"].dropna())

    @property
    def has_history(self) -> bool:
        """Whether the file has a row for each date, and so says the same of a site many times."""
        return not self.read_as.isdisjoint(("demand", "stock", "levels"))

    def product_meant_by(self, text: str) -> str | None:
        """In any letter case, and 101.0 is 101."""
        return text if text in self.products else self._by_loose_form.get(loose_product(text))

    @cached_property
    def _by_loose_form(self) -> dict[str, str]:
        return {loose_product(name): name for name in reversed(self.products)}


def loose_product(text: str) -> str:
    return re.sub(r"(?<=[0-9])[.,]0$", "", plain(text))
