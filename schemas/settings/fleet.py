"""The vehicles: equal ones under `[fleet]`, or several types with `[fleet]` as their defaults. And their drivers."""

import datetime as dt
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, NonNegativeInt, model_validator

from schemas.limits import MAX_COMPARTMENTS, MAX_TRIPS, MAX_VEHICLE_TYPES, MAX_VEHICLES
from schemas.settings.base import Amount, Day, Days, MissingKeysError, Name, Positive, Section, Texts
from schemas.settings.hours import parse_span


def _checked_shift(text: str) -> str:
    parse_span(text)
    return text


Count = Annotated[int, Field(ge=0, le=MAX_VEHICLES)]
Trips = Annotated[int, Field(ge=1, le=MAX_TRIPS)]
Shift = Annotated[str, AfterValidator(_checked_shift)]
Compartments = Annotated[tuple[Positive, ...], Field(max_length=MAX_COMPARTMENTS)]


class _Vehicles(Section):
    """What a type of vehicle may set, and `[fleet]` may set for all."""

    fixed_cost: Amount = 0
    """The cost of sending a vehicle out, once a period however many trips it makes."""
    cost_per_km: Amount = 1
    """Travel cost. That of `[fleet]` also prices transshipment lanes."""
    shift: Shift | None = None
    """The earliest departure and the latest return, such as `"05:00-14:00"`. It may pass midnight."""
    max_route_minutes: Positive | None = None
    """The longest time from a vehicle's first departure to its last return."""
    max_trips: Trips = 1
    """Trips that a vehicle may make in one period. With drivers it is for one duty, and by default as many as fit."""
    reload_minutes: Amount = 0
    """Time at the depot between two trips."""
    compartments: Compartments = ()
    """Their sizes, such as `[8000, 8000, 4000]`. On a trip each holds one product. By default all share one hold."""
    days_off: Days = ()
    """Weekdays and dates with no driving, such as `["sunday", 2031-12-25]`."""
    vehicles_on: dict[Day, NonNegativeInt] = Field(default_factory=dict)
    """Weekdays and dates with fewer vehicles, such as `{ saturday = 1, 2031-12-24 = 2 }`. A date beats a weekday."""
    home: Name | None = None
    """The depot or yard where its duties start and end. By default the first yard, or else the first depot."""
    keeps_load: bool = False
    """What is aboard stays aboard between duties. Otherwise each duty starts and ends empty."""
    cost_per_hour: Amount = 0
    """For the time from the start of a duty to its end."""


class VehicleType(_Vehicles):
    """A type of vehicle, with the fleet's defaults filled in."""

    vehicles: Count
    capacity: Positive

    @property
    def shift_minutes(self) -> tuple[float, float] | None:
        """After the period's midnight."""
        return None if self.shift is None else parse_span(self.shift)


class OwnTerms(Section):
    """One type of vehicle, such as `[fleet.types.van]`. It takes what it does not set from `[fleet]`."""

    vehicles: Count | None = None
    capacity: Positive | None = None
    fixed_cost: Amount | None = None
    cost_per_km: Amount | None = None
    shift: Shift | None = None
    max_route_minutes: Positive | None = None
    max_trips: Trips | None = None
    reload_minutes: Amount | None = None
    compartments: Compartments | None = None
    days_off: Days | None = None
    vehicles_on: dict[Day, NonNegativeInt] | None = None
    home: Name | None = None
    keeps_load: bool | None = None
    cost_per_hour: Amount | None = None


class Fleet(_Vehicles):
    """The vehicles of one region. With `[fleet.types.NAME]`, these are the defaults of each type."""

    vehicles: Count | None = None
    """How many there are. Required, here or in each type."""
    capacity: Positive | None = None
    """What one carries on a trip, in the units of demand times each product's `size`. Required, here or in each type,
    unless `compartments` add up to it."""
    service_minutes: Amount = 0
    """Time spent at each stop, where the sites file has none."""
    speed_kmh: Positive = 40
    """Gives driving times wherever the distances file has no `minutes`."""
    departure: dt.time = dt.time(8)
    """When vehicles without a `shift` leave the depot. Arrival times count from it."""
    types: dict[Name, OwnTerms] = Field(default_factory=dict, max_length=MAX_VEHICLE_TYPES)

    @property
    def vehicle_types(self) -> dict[str, VehicleType]:
        """Equal vehicles are one type, whose name is empty."""
        return {name: VehicleType(**terms) for name, terms in self._terms().items()}

    def _terms(self) -> dict[str, dict[str, Any]]:
        shared = self.model_dump(include=set(VehicleType.model_fields), exclude_none=True)
        types = {name: shared | own.model_dump(exclude_none=True) for name, own in self.types.items()} or {"": shared}
        return {
            name: ({"capacity": sum(terms["compartments"])} if terms["compartments"] else {}) | terms
            for name, terms in types.items()
        }

    @model_validator(mode="after")
    def _complete(self) -> Self:
        types = self._terms()
        lacking = [
            f"types.{name}.{key}" if name else key
            for name, terms in types.items()
            for key in ("vehicles", "capacity")
            if key not in terms
        ]
        if lacking:
            raise MissingKeysError(lacking)
        if sum(terms["vehicles"] for terms in types.values()) > MAX_VEHICLES:
            raise ValueError(f"has too many vehicles; the limit is {MAX_VEHICLES:,}")
        return self


class Drivers(Section):
    """The rules for those of `data.drivers`. The first four are defaults for that file's columns."""

    cost_per_hour: Amount = 0
    """For the time from the start of a duty to its end, on top of the vehicle's."""
    rest_hours: Amount = 9
    """From the end of one duty to the start of the next."""
    max_driving_hours: Positive | None = None
    """At the wheel in one duty, or on each side of its night away."""
    vehicle_types: Texts = ()
    """What a driver may drive, where that file does not say. By default all."""
    break_after_hours: Positive | None = None
    """The longest time at the wheel without a break. By default there are no breaks."""
    break_minutes: Positive = 45
    """The length of a break, which is paid."""
    overnight_hours: Positive | None = None
    """The unpaid rest of a night away, in a duty that serves a site marked `overnight`. By default there is none."""
    overnight_cost: Amount = 0
    """What a night away costs."""
