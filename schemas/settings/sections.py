"""`sirp.toml`. Its sections' fields are the one source of its validation and of docs/settings.md."""

from collections.abc import Iterable
from typing import Any, Self

from pydantic import Field, model_validator

from schemas.errors import suggestion
from schemas.limits import MAX_PRODUCTS
from schemas.settings.base import Name, Section
from schemas.settings.connections import BlockName, Connection, Destinations, Query, Variable
from schemas.settings.data import Data, Depot, Product, Roads, SiteDefaults
from schemas.settings.fleet import Drivers, Fleet
from schemas.settings.operations import Board, Cluster, Schedule, Serve, Warehouse
from schemas.settings.planning import Backtest, Evaluation, Planning, Scenarios, Solver, Transshipment
from schemas.settings.reading import ReadingOptions


class Settings(Section):
    data: Data = Data()
    reading: ReadingOptions = ReadingOptions.model_validate({})
    products: dict[Name, Product] = Field(default_factory=dict, max_length=MAX_PRODUCTS)
    sites: SiteDefaults = SiteDefaults()
    depot: Depot = Depot()
    roads: Roads = Roads()
    plan: Planning = Planning()
    fleet: Fleet
    regions: dict[str, Fleet] = Field(default_factory=dict)
    """Any `[fleet]` setting, for one region only, such as `vehicles = 2` under `[regions.north]` or under
    `[regions.north.types.van]`."""
    drivers: Drivers = Drivers()
    transshipment: Transshipment = Transshipment(enabled=False)
    scenarios: Scenarios = Scenarios()
    solver: Solver = Solver()
    evaluation: Evaluation = Evaluation()
    backtest: Backtest = Backtest()
    schedule: Schedule = Schedule()
    serve: Serve = Serve()
    board: Board = Board()
    cluster: Cluster = Cluster()
    warehouse: Warehouse = Warehouse()
    connections: dict[Name, Connection] = Field(default_factory=dict)
    publish: Destinations = ()
    secrets: dict[Variable, BlockName] = Field(default_factory=dict)
    """Environment variables to fill from Prefect's Secret blocks, such as `ERP_URL = "erp-url"`."""

    @model_validator(mode="before")
    @classmethod
    def _regions_inherit_the_fleet(cls, values: object) -> object:
        if not isinstance(values, dict):
            return values
        fleet = values.get("fleet")
        regions = values.get("regions")
        if not (isinstance(fleet, dict) and isinstance(regions, dict)):
            return values
        return values | {"regions": {name: _inherited(fleet, own) for name, own in regions.items()}}

    @model_validator(mode="after")
    def _known_connections(self) -> Self:
        used = {f"data.{kind}": [each for each in sources if isinstance(each, Query)] for kind, sources in self.data}
        for key, users in (used | {"publish": list(self.publish)}).items():
            for name in {each.connection for each in users} - {None, *self.connections}:
                raise ValueError(f"{key}: [connections] has no {name!r}{suggestion(str(name), self.connections)}")
        return self

    def fleet_of(self, region: str) -> Fleet:
        return self.regions.get(region, self.fleet)

    def planned_products(self, listed: Iterable[str] = ()) -> tuple[str, ...]:
        """Those of `[products]`, or else those `listed` in `site_products`. `reading.product` picks one."""
        if (picked := self.reading.product) is None:
            return tuple(self.products or dict.fromkeys(listed))
        return tuple(name for name in self.products if name.casefold() == picked.casefold())[:1]

    def product(self, product_id: str | None) -> Product:
        return self.products.get(product_id or "", Product())


def _inherited(fleet: dict[str, Any], own: Any) -> Any:
    """A region's own keys over the fleet's, and likewise within each type."""
    if not isinstance(own, dict):
        return own
    merged = fleet | own
    shared = fleet.get("types")
    types = own.get("types")
    if isinstance(shared, dict) and isinstance(types, dict):
        merged["types"] = shared | {
            name: shared[name] | terms if isinstance(terms, dict) and isinstance(shared.get(name), dict) else terms
            for name, terms in types.items()
        }
    return merged
