"""The rules of each input."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from schemas.inputs import InputKind
from warehouse.reading.context import Context
from warehouse.reading.inputs import counts, demand, drivers, facts, products, regressors, sites
from warehouse.reading.inputs.keys import BY_SITE, BY_TIME
from warehouse.reading.tables.table import Table


class Rules(NamedTuple):
    key: list[str]
    """A later file's row replaces an earlier one's with the same key."""
    read: Callable[[Table], pd.DataFrame]
    finish: Callable[[pd.DataFrame, str, Context], pd.DataFrame] = lambda frame, *_: frame
    """What can only be checked once all files are in. Takes their names, for messages."""


RULES: dict[InputKind, Rules] = {
    "sites": Rules(["site_id"], sites.read_sites, sites.check_networks),
    "site_products": Rules(["site_id", "product", "tank_id"], products.read_site_products),
    "demand": Rules(BY_SITE, demand.read_demand),
    "stock": Rules([*BY_SITE, "minute"], counts.read_counts),
    "forecast": Rules(BY_SITE, facts.read_forecast),
    "supply": Rules(BY_SITE, facts.read_supply),
    "distances": Rules(["from_site", "to_site"], facts.read_distances),
    "scenarios": Rules(["scenario", *BY_SITE], facts.read_scenarios, facts.weigh_scenarios),
    "visits": Rules(BY_SITE, facts.read_visits),
    "delivered": Rules([*BY_SITE, "minute"], demand.read_deliveries),
    "levels": Rules([*BY_SITE, "minute"], counts.read_counts),
    "orders": Rules(BY_TIME, demand.read_orders),
    "events": Rules([*BY_SITE, "event"], facts.read_events),
    "drivers": Rules(["driver_id", "region"], drivers.read_drivers),
    "absences": Rules(["driver_id", "vehicle", "region", "starts_at"], drivers.read_absences),
    "regressors": Rules(regressors.KEY, regressors.read_regressors, regressors.limit_names),
}
