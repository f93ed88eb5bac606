"""The sections that describe the network: its files, its products, and what the files leave out."""

from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import ConfigDict, Field, field_validator, model_validator

from schemas.limits import MAX_HORIZON, MAX_ID_CHARACTERS, MAX_MAGNITUDE, MAX_SITES
from schemas.secrets import without_secrets
from schemas.settings.base import MAX_SECONDS, Amount, Positive, Section
from schemas.settings.connections import Address, Inputs


class Data(Section):
    """The inputs. Each is a path or a glob, relative to `sirp.toml`; a URL, a table or a query, as
    [Databases](databases.md) describes; or a list of them."""

    sites: Inputs = Field(default=("sites.csv",), min_length=1)
    """The depots and the sites."""
    demand: Inputs = ()
    """Demand history."""
    stock: Inputs = ()
    """Stock counts."""
    supply: Inputs = ()
    """What reaches the depot."""
    distances: Inputs = ()
    """Road distances, and perhaps driving times."""
    visits: Inputs = ()
    """Visits that are pinned or forbidden, and dates on which a site is closed."""
    forecast: Inputs = ()
    """Your own forecast, which becomes the centre of the scenarios."""
    scenarios: Inputs = ()
    """Your own scenarios, used whole."""
    site_products: Inputs = ()
    """What each site stocks, with its capacity, stock and costs for each product."""
    delivered: Inputs = ()
    """What really arrived."""
    levels: Inputs = ()
    """Tank or shelf readings, from which demand is worked out."""
    orders: Inputs = ()
    """What customers have ordered."""
    events: Inputs = ()
    """Holidays, promotions and fairs, past and future."""
    drivers: Inputs = ()
    """The drivers and their shifts."""
    absences: Inputs = ()
    """When a driver or a vehicle is away."""
    regressors: Inputs = ()
    """Outside causes of demand, such as temperature, price or footfall, past and future."""


class Product(Section):
    """A product, under the id that your files give it: `diesel = { size = 1, unit = "l" }` under `[products]`."""

    size: Positive = 1
    """What a unit takes of a vehicle's capacity."""
    unit: str | None = Field(default=None, max_length=MAX_ID_CHARACTERS)
    """What it is counted in, for reports and drivers' sheets."""


class SiteDefaults(Section):
    """Figures for the sites whose files lack them. A run warns of those whose lines are marked `# CHECK`."""

    capacity: Amount | None = None
    """The most that a site holds, of each product."""
    capacity_periods: float | None = Field(default=None, gt=0, le=10 * MAX_HORIZON)
    """The same, as so many periods of the site's mean demand over the last year, and at least its highest stock. It is
    worked out once, so that it does not drift; `sirp ingest --replace` works it out afresh."""
    stock_share: float | None = Field(default=None, ge=0, le=1)
    """The opening stock, as a share of capacity."""
    holding_cost: Amount | None = None
    """The cost of holding one unit for one period."""
    shortage_cost: Amount | None = None
    """The cost of one lost sale."""

    @model_validator(mode="after")
    def _one_capacity(self) -> Self:
        if self.capacity is not None and self.capacity_periods is not None:
            raise ValueError("give capacity or capacity_periods, not both")
        return self


class Depot(Section):
    """The depot, where the sites file marks none."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    id: str | None = Field(default=None, min_length=1, max_length=MAX_ID_CHARACTERS)
    """A row of the sites file, or a new id. By default `depot`."""
    name: str | None = None
    """Its name."""
    address: str | None = None
    """Its address."""
    latitude: float | None = Field(default=None, ge=-90, le=90)
    """Degrees north."""
    longitude: float | None = Field(default=None, ge=-180, le=180)
    """Degrees east."""
    x: float | None = Field(default=None, ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)
    """Kilometres east, where the sites have `x` and `y`."""
    y: float | None = Field(default=None, ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)
    """Kilometres north."""

    @model_validator(mode="after")
    def _whole_pairs(self) -> Self:
        if (self.latitude is None) != (self.longitude is None) or (self.x is None) != (self.y is None):
            raise ValueError("give both latitude and longitude, or both x and y")
        return self


class Roads(Section):
    """Your own routing server, for road distances and driving times. Without this section none is contacted."""

    engine: Literal["osrm", "valhalla"] | None = None
    """Which kind of server it is. Valhalla needs a larger `max_matrix_distance` for sites over 400 km apart."""
    url: Address | None = None
    """Its address, such as `"http://127.0.0.1:5000"`."""
    profile: str | None = Field(default=None, pattern=r"^[\w-]+$")
    """OSRM's profile or Valhalla's costing, such as `"truck"`. By default a car's."""
    block: int | None = Field(default=None, ge=1, le=MAX_SITES)
    """Origins, and destinations, in one request. By default what the engine allows as it is shipped. A block that is
    refused as too large is halved."""
    timeout: float = Field(default=60, gt=0, le=MAX_SECONDS)
    """Seconds to wait for one answer."""
    retries: int = Field(default=3, ge=0, le=10)
    """Further attempts at a request that fails."""
    max_snap_km: Amount = 0.5
    """Warn about a site that lies further than this from any road."""

    @field_validator("url")
    @classmethod
    def _web_address(cls, url: str | None) -> str | None:
        if url is not None and not (urlsplit(url).scheme in ("http", "https") and urlsplit(url).hostname):
            raise ValueError(f"{without_secrets(url)!r} is not an address like 'http://127.0.0.1:5000'")
        return url

    @model_validator(mode="after")
    def _engine_and_url(self) -> Self:
        if (self.engine is None) != (self.url is None):
            raise ValueError('give both engine ("osrm" or "valhalla") and url')
        return self
