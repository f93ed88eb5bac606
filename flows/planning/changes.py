"""What a planner may change for one run. Prefect shows it as a form."""

from pydantic import BaseModel, ConfigDict

from schemas.settings.file import override
from schemas.settings.sections import Settings

_SETTINGS = {
    "horizon": "plan.horizon",
    "commit": "plan.commit",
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


class Changes(BaseModel):
    """Whatever is left empty is as in sirp.toml."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    horizon: int | None = None
    """Periods to plan."""
    commit: int | None = None
    """Periods that are driven before the next run."""
    vehicles: int | None = None
    """Vehicles at each depot."""
    vehicle_capacity: float | None = None
    """What one vehicle carries."""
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

    def applied_to(self, settings: Settings) -> Settings:
        values = {key: getattr(self, name) for name, key in _SETTINGS.items()}
        if self.commit is None and self.horizon is not None and 0 < self.horizon < settings.plan.commit:
            values["plan.commit"] = self.horizon
        if self.transshipment_rate is not None:
            values["transshipment.enabled"] = True
        return override(settings, values)

    @property
    def overruled_columns(self) -> list[str]:
        """Columns of the sites file that would otherwise stand in the way of a change to the fleet."""
        return [name for name in ("vehicles", "vehicle_capacity") if getattr(self, name) is not None]
