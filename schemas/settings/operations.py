"""The sections that say when and where sirp runs."""

import datetime as dt
import zoneinfo
from typing import Self

from pydantic import Field, field_validator, model_validator

from schemas.limits import MAX_HORIZON
from schemas.settings.base import MAX_SECONDS, Section
from schemas.settings.connections import Address


class Timetable(Section):
    """When a deployment starts by itself."""

    cron: str | None = None
    """A cron expression, such as `"0 5 * * *"`. Without one, it runs only when asked. `L` is a month's last day,
    `5L` its last Friday and `1#2` its second Monday. When the clocks change, a time in the skipped hour comes an hour
    later, and one in the repeated hour comes once."""

    @field_validator("cron")
    @classmethod
    def _valid_cron(cls, cron: str | None) -> str | None:
        """`sirp serve` asks Prefect about the rest."""
        if cron is None:
            return None
        if len(fields := cron.upper().split()) != 5:
            raise ValueError(f"{cron!r} is not a cron expression like '0 5 * * *' (it needs five fields)")
        if fields[2] != "*" and {"#", "L"} & set(fields[4]):
            raise ValueError(f"{cron!r}: Prefect cannot mix a weekday that has # or L with days of the month")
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

    def now(self) -> dt.datetime:
        return dt.datetime.now(zoneinfo.ZoneInfo(self.timezone))

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            zoneinfo.ZoneInfo(name)
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError, RecursionError):
            raise ValueError(f"{name!r} is not a time zone like 'Europe/Athens'") from None
        return name


class Serve(Section):
    """The Prefect server that `sirp serve` starts, on loopback."""

    port: int = Field(default=4200, ge=1, le=65535)
    """The port of its UI and API. The board has the next."""
    prefix: str | None = Field(default=None, pattern=r"^[\w-]+$")
    """Put before the deployments' names, to tell apart workspaces that share a server."""


class Board(Section):
    """The [planner's board](board.md)."""

    tiles: Address | None = Field(default=None, pattern=r"^https?://[\w.:\[\]-]+/\S*$")
    """Your own server of map tiles, such as `"http://maps.lan/{z}/{x}/{y}.png"`. Otherwise there are no streets."""
    attribution: str = ""
    """The credit that the tiles' licence asks for, shown on the map."""


class Cluster(Section):
    """Where regions and a backtest's policies are solved."""

    scheduler: str | None = None
    """The address of a Dask scheduler, such as `"tcp://127.0.0.1:8786"`. By default, this machine does the work."""


class Warehouse(Section):
    """The record."""

    wait_seconds: float = Field(default=30, ge=0, le=MAX_SECONDS)
    """How long to wait when another program has `warehouse.duckdb` open."""
    keep_days: int | None = Field(default=None, ge=1, le=100_000)
    """After each plan, [prune](operations.md#back-up-and-prune) Prefect's history, reports and scenario tables that
    are older than this. By default all is kept."""
