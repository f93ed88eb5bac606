"""The rules of each input."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from schemas.inputs import InputKind
from warehouse.reading.inputs import demand, facts, sites
from warehouse.reading.table import Table


class Rules(NamedTuple):
    key: list[str]
    """A later file's row replaces an earlier one's with the same key."""
    read: Callable[[Table], pd.DataFrame]
    finish: Callable[[pd.DataFrame, str], pd.DataFrame] = lambda frame, _: frame
    """What can only be checked once all files are in. Takes their names, for messages."""


RULES: dict[InputKind, Rules] = {
    "sites": Rules(["site_id"], sites.read_sites, sites.check_networks),
    "demand": Rules(["date", "site_id"], demand.read_demand),
    "stock": Rules(["date", "site_id"], facts.read_stock),
    "forecast": Rules(["date", "site_id"], facts.read_forecast),
    "supply": Rules(["date", "site_id"], facts.read_supply),
    "distances": Rules(["from_site", "to_site"], facts.read_distances),
    "scenarios": Rules(["scenario", "date", "site_id"], facts.read_scenarios, facts.weigh_scenarios),
    "visits": Rules(["date", "site_id"], facts.read_visits),
}
