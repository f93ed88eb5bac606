"""What a planner may change for one run. Prefect shows it as a form."""

import json
from collections.abc import Iterable
from typing import Any, get_type_hints

from pydantic import BaseModel, ConfigDict

from schemas.errors import InputError
from schemas.notices import Kind, Notice
from schemas.settings.file import override
from schemas.settings.sections import Fleet, Settings

_SETTINGS = {
    "horizon": "plan.horizon",
    "commit": "plan.commit",
    "fill_rate": "plan.fill_rate",
    "vehicles": "fleet.vehicles",
    "vehicle_capacity": "fleet.capacity",
    "cost_per_km": "fleet.cost_per_km",
    "fixed_cost": "fleet.fixed_cost",
    "transshipment_rate": "transshipment.rate",
    "return_rate": "transshipment.return_rate",
    "demand_uplift": "scenarios.uplift",
    "time_limit": "solver.time_limit",
    "value_of_planning": "evaluation.value_of_planning",
}
_LIMITS = ("minimum", "exclusiveMinimum", "maximum", "exclusiveMaximum")
SHARED_OUT = Kind(
    "shared_out", "warning", "The types share the vehicles as {shares:each %s}. To choose, give --vehicles TYPE=N."
)


MUCH_MORE = Kind(
    "large_uplift",
    "warning",
    "This plan is for {uplift:,.0%} more demand, which may be more than the fleet can serve. The uplift is a share: "
    "for {uplift:g}% more, write {meant:g}.",
)
_MOST_UPLIFT = 4.0
"""Any more is taken to be a percentage."""


def differences(stored: str, settings: Settings) -> list[str]:
    """How the settings of a run, as JSON, differ from these."""

    def flat(values: Any, name: str = "") -> dict[str, Any]:
        if not isinstance(values, dict):
            return {name[1:]: values}
        return {key: value for part, inner in values.items() for key, value in flat(inner, f"{name}.{part}").items()}

    def said(value: Any) -> str:
        return "nothing" if value is None else json.dumps(value).removesuffix(".0")

    own = flat(json.loads(stored))
    usual = flat(settings.model_dump(mode="json"))
    changed = (name for name in own if name in usual and own[name] != usual[name])
    return [f"{name} is {said(own[name])} in place of {said(usual[name])}" for name in changed]


def _add_limits(schema: dict[str, Any]) -> None:
    """Those of the settings, so that a form refuses a value at once."""
    for name, key in _SETTINGS.items():
        section, setting = key.split(".")
        box = get_type_hints(Settings)[section].model_json_schema()["properties"][setting]
        box |= box.get("anyOf", [{}])[0]
        schema["properties"][name] |= {limit: box[limit] for limit in _LIMITS if limit in box}
    schema["properties"]["demand_uplift"]["maximum"] = _MOST_UPLIFT


class Changes(BaseModel):
    """Whatever is left empty is as in sirp.toml."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, json_schema_extra=_add_limits)

    horizon: int | None = None
    """Periods to plan."""
    commit: int | None = None
    """Periods that are driven before the next run."""
    vehicles: int | None = None
    """Vehicles at each depot. Several types share them in their present proportions."""
    vehicle_capacity: float | None = None
    """What one vehicle carries, whatever its type."""
    cost_per_km: float | None = None
    """Travel cost."""
    fixed_cost: float | None = None
    """The cost of sending a vehicle out."""
    transshipment_rate: float | None = None
    """The cost of moving one unit between sites, as a share of the lane's travel cost."""
    return_rate: float | None = None
    """The same for a unit sent back to the depot."""
    demand_uplift: float | None = None
    """Added to all demand, as a share: 0.1 plans for 10% more."""
    time_limit: float | None = None
    """Seconds for the solver."""
    value_of_planning: bool | None = None
    """Also measure the value of the stochastic solution and of transshipment. Takes two more solves."""
    vehicles_by_type: dict[str, int] | None = None
    """Vehicles of some types at each depot, such as {"van": 3}. Other types stay as they are."""
    fill_rate: float | None = None
    """The share of demand to serve, such as 0.99, in place of shortage costs."""

    def applied_to(self, settings: Settings) -> Settings:
        values = {key: getattr(self, name) for name, key in _SETTINGS.items()}
        if (uplift := self.demand_uplift or 0.0) > _MOST_UPLIFT:
            raise InputError(
                f"options: demand_uplift is a share, so {uplift:g} would plan for {uplift:,.0%} more demand. "
                f"For {uplift:g}% more, write {uplift / 100:g}."
            )
        if self.commit is None and self.horizon is not None and 0 < self.horizon < settings.plan.commit:
            values["plan.commit"] = self.horizon
        if self.transshipment_rate is not None:
            values["transshipment.enabled"] = True
        if self.vehicles is not None and self.vehicles_by_type:
            raise InputError("options: give either the number of vehicles or numbers by type, not both")
        values |= {f"fleet.types.{name}.vehicles": count for name, count in (self.vehicles_by_type or {}).items()}
        if self.vehicles is None or not any(fleet.types for fleet in (settings.fleet, *settings.regions.values())):
            return override(settings, values)
        changed = override(settings, values | {"fleet.vehicles": None})
        regions = {name: _with_vehicles(fleet, self.vehicles) for name, fleet in changed.regions.items()}
        shared = changed.model_copy(update={"fleet": _with_vehicles(changed.fleet, self.vehicles), "regions": regions})
        return override(shared, {})

    def notes(self, settings: Settings, regions: Iterable[str]) -> list[Notice]:
        """Of a large uplift, and of how `vehicles` was shared out. `settings` have the changes applied."""
        fleets = (settings.fleet_of(region).vehicle_types for region in regions if self.vehicles is not None)
        shares = {tuple(f"{name}={terms.vehicles}" for name, terms in types.items()) for types in fleets}
        uplift = settings.scenarios.uplift
        notes = [MUCH_MORE(uplift=uplift, meant=uplift / 100)] if uplift >= 1 else []
        return notes + [SHARED_OUT(shares=share) for share in sorted(shares) if len(share) > 1]

    @property
    def overruled_columns(self) -> list[str]:
        """Columns of the sites file that would otherwise stand in the way of a change to the fleet."""
        return [name for name in ("vehicles", "vehicle_capacity") if getattr(self, name) is not None]


def _with_vehicles(fleet: Fleet, total: int) -> Fleet:
    """By largest remainders, and to the larger vehicle in a tie."""
    if not fleet.types or total < 0:
        return fleet.model_copy(update={"vehicles": total})
    types = fleet.vehicle_types
    present = sum(terms.vehicles for terms in types.values())
    shares = {
        name: divmod(total * (terms.vehicles if present else 1), present or len(types)) for name, terms in types.items()
    }
    order = sorted(types, key=lambda name: (-shares[name][1], -types[name].capacity))
    extra = order[: total - sum(whole for whole, _ in shares.values())]
    counts = {name: whole + 1 if name in extra else whole for name, (whole, _) in shares.items()}
    own = {name: terms.model_copy(update={"vehicles": counts[name]}) for name, terms in fleet.types.items()}
    return fleet.model_copy(update={"types": own})
