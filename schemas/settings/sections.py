"""`sirp.toml`. These fields are the one source of its validation and of docs/settings.md."""

import datetime as dt
import zoneinfo
from typing import Annotated, Literal, Self

from cronsim import CronSim, CronSimError
from pydantic import BeforeValidator, Field, NonNegativeInt, field_validator, model_validator

from schemas.limits import MAX_HORIZON, MAX_MAGNITUDE, MAX_SCENARIOS, MAX_VEHICLES
from schemas.settings.base import Day, Days, Section, Texts, Weekday, parse_day
from schemas.settings.reading import ReadingOptions

Period = Literal["day", "week", "month"]
Policy = Literal["stochastic", "forecast", "reorder_point"]

MAX_SECONDS = 7 * 24 * 3600


class Data(Section):
    """Input files. Each is a path or a glob, relative to `sirp.toml`, or a list of them."""

    sites: Texts = Field(default=("sites.csv",), min_length=1)
    """The depots and the sites."""
    demand: Texts = ()
    """Demand history."""
    stock: Texts = ()
    """Stock counts."""
    supply: Texts = ()
    """What reaches the depot."""
    distances: Texts = ()
    """Road distances, and perhaps driving times."""
    visits: Texts = ()
    """Visits that are pinned or forbidden, and dates on which a site is closed."""
    forecast: Texts = ()
    """Your own forecast, which becomes the centre of the scenarios."""
    scenarios: Texts = ()
    """Your own scenarios, used whole."""


class Planning(Section):
    """What is planned."""

    period: Period = "day"
    """The length of one period."""
    week_start: Annotated[Weekday, BeforeValidator(parse_day)] | None = None
    """The first day of a weekly period. By default the weekday that weekly demand rows are dated, else Monday."""
    horizon: int = Field(default=7, ge=1, le=MAX_HORIZON)
    """Periods planned."""
    commit: int = Field(default=1, ge=1, le=MAX_HORIZON)
    """Periods that are driven before the next run. The rest is look-ahead."""
    lot_size: float | None = Field(default=None, gt=0, le=MAX_MAGNITUDE)
    """Every delivery is a multiple of this. By default any quantity will do."""
    min_delivery: float = Field(default=0, ge=0, le=MAX_MAGNITUDE)
    """The smallest delivery that is worth a stop."""
    formulation: Literal["expected", "paper"] = "expected"
    """The model to solve."""
    stale_after: int = Field(default=1, ge=0)
    """Warn when more periods than this lie between the newest demand and the start."""

    @model_validator(mode="after")
    def _commit_within_horizon(self) -> Self:
        if self.commit > self.horizon:
            raise ValueError(f"commit ({self.commit}) cannot be more than horizon ({self.horizon})")
        return self


class Fleet(Section):
    """The vehicles of one depot."""

    vehicles: int = Field(ge=0, le=MAX_VEHICLES)
    """How many there are. Each drives at most one route a period."""
    capacity: float = Field(gt=0, le=MAX_MAGNITUDE)
    """What one carries, in the units of demand."""
    cost_per_km: float = Field(default=1, ge=0, le=MAX_MAGNITUDE)
    """Travel cost."""
    fixed_cost: float = Field(default=0, ge=0, le=MAX_MAGNITUDE)
    """The cost of sending a vehicle out."""
    max_route_minutes: float | None = Field(default=None, gt=0, le=MAX_MAGNITUDE)
    """The longest route, driving and service together."""
    service_minutes: float = Field(default=0, ge=0, le=MAX_MAGNITUDE)
    """Time spent at each stop."""
    speed_kmh: float = Field(default=40, gt=0, le=MAX_MAGNITUDE)
    """Gives driving times wherever the distances file has no `minutes`."""
    departure: dt.time = dt.time(8)
    """When vehicles leave the depot. Arrival times count from it."""
    days_off: Days = ()
    """Weekdays and dates with no driving, such as `["sunday", 2031-12-25]`."""
    vehicles_on: dict[Day, NonNegativeInt] = Field(default_factory=dict)
    """Weekdays and dates with fewer vehicles, such as `{ saturday = 1, 2031-12-24 = 2 }`. A date beats a weekday."""


class Transshipment(Section):
    """Emergency transfers by an outside carrier. Without this section there are none."""

    enabled: bool = True
    """Whether transfers may be planned."""
    rate: float = Field(default=0.1, ge=0, le=MAX_MAGNITUDE)
    """The cost of moving one unit, as a share of the lane's travel cost."""
    return_rate: float | None = Field(default=None, ge=0, le=MAX_MAGNITUDE)
    """The same for a unit sent back to the depot. By default there are no returns."""
    max_km: float | None = Field(default=None, ge=0, le=MAX_MAGNITUDE)
    """The longest lane."""


class Scenarios(Section):
    """How uncertain demand is described."""

    method: Literal["history", "paper"] = "history"
    """`history` adds the history's own errors to a forecast; `paper` spreads a few points around it."""
    count: int = Field(default=30, ge=1, le=MAX_SCENARIOS)
    """How many scenarios a plan is made for. `paper` has 3 if this is at most 3, and otherwise 5."""
    spread: float = Field(default=0.2, ge=0, le=1)
    """For `paper`: how far the outer points lie from the forecast, as a share of it."""
    uplift: float = Field(default=0, ge=-1, le=100)
    """Added to all demand, as a share: 0.1 plans for 10% more."""
    seed: int = Field(default=0, ge=0, lt=2**31)
    """The same seed draws the same scenarios."""

    @property
    def paper_points(self) -> int:
        return 3 if self.count <= 3 else 5


class Solver(Section):
    """How long and how hard to search."""

    time_limit: float = Field(default=60, gt=0, le=MAX_SECONDS)
    """Seconds for each region's solve. At the limit the best plan so far is used."""
    gap: float = Field(default=0.001, ge=0, le=1)
    """Stop once the plan is proven to be within this share of the best."""
    method: Literal["l-shaped", "extensive"] = "l-shaped"
    """`extensive` is a slow cross-check, for small networks."""
    seed: int = Field(default=0, ge=0, lt=2**31)
    """Seeds the search."""
    threads: int | None = Field(default=None, ge=1, le=64)
    """Cores for one solve. By default the machine's cores are shared among the regions."""
    work_limit: float | None = Field(default=None, gt=0, le=MAX_MAGNITUDE)
    """A budget, in rough seconds of one core, that gives the same plan on every machine."""
    retries: int = Field(default=2, ge=0, le=10)
    """Further attempts after the solver hangs, crashes or is killed."""
    timeout: float | None = Field(default=None, gt=0, le=2 * MAX_SECONDS)
    """Seconds after which an attempt counts as hung. By default 1.25 times `time_limit`, plus 30."""

    @property
    def patience(self) -> float:
        """Seconds that an attempt may take."""
        return self.timeout or 1.25 * self.time_limit + 30


class Evaluation(Section):
    """How a plan is judged on demand that it was not made for."""

    scenarios: int = Field(default=200, ge=0, le=MAX_SCENARIOS)
    """Fresh scenarios to price the plan on. 0 skips the judgement."""
    value_of_planning: bool = False
    """Also measure the value of the stochastic solution and of transshipment. Takes two more solves."""


class Backtest(Section):
    """The defaults of `sirp backtest`."""

    periods: int = Field(default=56, ge=1, le=10 * MAX_HORIZON)
    """Periods to replay."""
    time_limit: float = Field(default=2, gt=0, le=MAX_SECONDS)
    """Seconds for each solve of the replay."""
    tuning_periods: int = Field(default=28, ge=0, le=10 * MAX_HORIZON)
    """Periods replayed before those, to tune the rivals' safety levels."""
    policies: tuple[Policy, ...] = Field(default=("stochastic", "forecast", "reorder_point"), min_length=1)
    """The policies to compare."""


class Timetable(Section):
    """When a deployment starts by itself."""

    cron: str | None = None
    """A cron expression, such as `"0 5 * * *"`. Without one, it runs only when asked."""

    @field_validator("cron")
    @classmethod
    def _valid_cron(cls, cron: str | None) -> str | None:
        try:
            if cron is not None and len(cron.split()) != 5:
                raise CronSimError("it needs five fields")
            if cron is not None:
                CronSim(cron, dt.datetime(2000, 1, 1))
        except CronSimError as error:
            raise ValueError(f"{cron!r} is not a cron expression like '0 5 * * *' ({str(error).lower()})") from None
        return cron


class PlanTimetable(Timetable):
    """When a plan is made, and how far it looks."""

    horizon: int | None = Field(default=None, ge=1, le=MAX_HORIZON)
    """Periods planned. By default `plan.horizon`; for the weekly plan, at least twice its `commit`."""
    commit: int | None = Field(default=None, ge=1, le=MAX_HORIZON)
    """Periods committed. By default `plan.commit`; for the weekly plan, a week."""

    @model_validator(mode="after")
    def _commit_within_horizon(self) -> Self:
        if self.commit and self.horizon and self.commit > self.horizon:
            raise ValueError(f"commit ({self.commit}) cannot be more than horizon ({self.horizon})")
        return self


class Schedule(Section):
    """The deployments that `sirp serve` starts by itself."""

    timezone: str = "UTC"
    """The time zone of every schedule, and of the date that a scheduled run plans from."""
    daily: PlanTimetable = PlanTimetable()
    weekly: PlanTimetable = PlanTimetable()
    ingest: Timetable = Timetable()
    dispatch: Timetable = Timetable()
    backtest: Timetable = Timetable()

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            zoneinfo.ZoneInfo(name)
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone like 'Europe/Athens'") from None
        return name


class Serve(Section):
    """The Prefect server that `sirp serve` starts, on loopback."""

    port: int = Field(default=4200, ge=1, le=65535)
    """The port of its UI and API."""
    prefix: str | None = Field(default=None, pattern=r"^[\w-]+$")
    """Put before the deployments' names, to tell apart workspaces that share a server."""


class Cluster(Section):
    """Where regions and a backtest's policies are solved."""

    scheduler: str | None = None
    """The address of a Dask scheduler, such as `"tcp://127.0.0.1:8786"`. By default, this machine does the work."""


class Warehouse(Section):
    """The record."""

    wait_seconds: float = Field(default=30, ge=0, le=MAX_SECONDS)
    """How long to wait when another program has `warehouse.duckdb` open."""


class Settings(Section):
    data: Data = Data()
    reading: ReadingOptions = ReadingOptions.model_validate({})
    plan: Planning = Planning()
    fleet: Fleet
    regions: dict[str, Fleet] = Field(default_factory=dict)
    """Any `[fleet]` setting, for one region only, such as `vehicles = 2` under `[regions.north]`."""
    transshipment: Transshipment = Transshipment(enabled=False)
    scenarios: Scenarios = Scenarios()
    solver: Solver = Solver()
    evaluation: Evaluation = Evaluation()
    backtest: Backtest = Backtest()
    schedule: Schedule = Schedule()
    serve: Serve = Serve()
    cluster: Cluster = Cluster()
    warehouse: Warehouse = Warehouse()

    @model_validator(mode="before")
    @classmethod
    def _regions_inherit_the_fleet(cls, values: object) -> object:
        if not isinstance(values, dict):
            return values
        fleet, regions = values.get("fleet"), values.get("regions")
        if not (isinstance(fleet, dict) and isinstance(regions, dict)):
            return values
        filled = {name: fleet | own if isinstance(own, dict) else own for name, own in regions.items()}
        return values | {"regions": filled}

    def fleet_of(self, region: str) -> Fleet:
        return self.regions.get(region, self.fleet)
