"""A draft of the board, as the file that a commit takes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Self

import pandas as pd
from pydantic import BaseModel, ValidationError

from schemas.errors import InputError
from schemas.notices import clock
from sirp_core.model.clock import DAY
from sirp_core.planning.drafts import Draft
from sirp_core.planning.sketches.sketch import Sketch

SUFFIX = ".json"


class Sketches(BaseModel):
    run_id: str
    """The run that was edited."""
    replaces: str | None
    """The plan in force, as the planner last saw it."""
    regions: dict[str, Sketch]
    """Those that were changed."""

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            return cls.model_validate_json(path.read_bytes())
        except (OSError, ValidationError):
            raise InputError(f"{path} is no draft of `sirp board`.") from None

    def orders(self, drafts: Sequence[Draft]) -> pd.DataFrame:
        """The phoned ones, as the rows of an orders file."""
        rows = [
            (draft.dates[order.period - 1], order.site, product, quantity, *map(_time_of_day, order.window))
            for draft in drafts
            if draft.network.region in self.regions
            for order in self.regions[draft.network.region].orders
            for product, quantity in zip(draft.instance.product_ids, order.quantities, strict=True)
            if quantity
        ]
        columns = ["date", "site_id", "product", "quantity", "from", "until"]
        return pd.DataFrame(rows, columns=columns).dropna(axis=1, how="all")


def _time_of_day(minutes: float) -> str | None:
    """None for midnight, since an order with any time makes its region go by the clock."""
    return clock(minutes % DAY) if minutes % DAY else None
