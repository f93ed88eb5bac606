"""The warehouse's records, as a network for each region."""

from collections.abc import Sequence
from dataclasses import replace

from schemas.errors import InputError, suggestion
from schemas.limits import MAX_HORIZON
from schemas.records import Records
from schemas.settings.sections import Settings
from sirp_core import Product
from sirp_core.model.instance import UNNAMED
from sirp_core.planning.network.fills import day_reached, with_demand_from_fills, with_fills
from sirp_core.planning.network.levels import with_demand_from_levels
from sirp_core.planning.network.network import Network
from sirp_core.planning.periods import Calendar


def split_into_networks(records: Records, settings: Settings) -> list[Network]:
    regions = sorted(set(records.sites["region"]))
    if not regions:
        raise InputError("There are no sites. Name their file as data.sites in sirp.toml.")
    for name in sorted(settings.regions.keys() - regions):
        raise InputError(f"sirp.toml: regions.{name}: no site is in that region{suggestion(name, regions)}")
    records = with_fills(with_demand_from_levels(records, settings))
    dates = records.demand["date"]
    calendar = Calendar.of(settings.plan, dates)
    next_start = calendar.shift(dates.max().date(), 1) if len(dates) else None
    if next_start is None and len(records.fills):
        next_start = calendar.floor(day_reached(records))
    products = tuple(Product(name, settings.product(name).size) for name in records.products)
    if [product.size for product in products] in ([], [1]):
        products = (UNNAMED,)

    def network_of(region: str, ids: list[str]) -> Network:
        own = with_demand_from_fills(records.of_region(region, ids), calendar, next_start or records.today)
        return Network(region, settings, own, calendar, next_start, products)

    networks = []
    for region in regions:
        own = records.sites[records.sites["region"] == region].sort_values("kind", kind="stable")
        first, *further = own["site_id"][own["kind"] != "site"]
        network = network_of(region, [first, *own["site_id"][own["kind"] == "site"]])
        networks.append(replace(network, further=tuple(network_of(region, [depot]) for depot in further)))
    plan = settings.plan
    # A plan runs its sites empty at its end, so that must lie well beyond what is driven.
    horizon = plan.horizon if "horizon" in plan.model_fields_set else max(plan.horizon, 2 * plan.commit)
    return with_horizon(networks, horizon)


def with_horizon(networks: Sequence[Network], horizon: int) -> list[Network]:
    """Unchanged unless all have a forecast from history, since no other reaches as far as may be asked."""
    if not all(len(each.records.demand) and each.records.scenarios.empty for each in networks):
        return list(networks)
    settings = networks[0].settings
    plan = settings.plan.model_copy(update={"horizon": min(horizon, MAX_HORIZON)})
    return [replace(each, settings=settings.model_copy(update={"plan": plan})) for each in networks]
