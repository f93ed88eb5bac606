"""The `sirp-plan/1` JSON file. Planners edit these, so reading needs only the routes and skips unknown fields."""

from dataclasses import asdict
from typing import Literal

from pydantic import ConfigDict, Field

from sirp_core.formats.text import Count, Id, Items, Record, parse_json, to_json
from sirp_core.plan import Costs, LostSale, Plan, Progress, Route, Status, Stop, Transfer


class _Lenient(Record):
    model_config = ConfigDict(extra="ignore")


class _Stop(_Lenient):
    site: Id
    quantity: float


class _Route(_Lenient):
    period: Count
    vehicle: Count
    stops: Items[_Stop]


class _Transfer(_Lenient):
    scenario: Count
    period: Count
    from_site: Id = Field(alias="from")
    to_site: Id = Field(alias="to")
    quantity: float


class _LostSale(_Stop):
    scenario: Count
    period: Count


class _Costs(_Lenient):
    travel: float = 0.0
    fixed: float = 0.0
    holding: float = 0.0
    transshipment: float = 0.0
    shortage: float = 0.0


class _Progress(_Lenient):
    seconds: float
    upper_bound: float | None = None
    lower_bound: float | None = None


class _File(_Lenient):
    format: Literal["sirp-plan/1"] = "sirp-plan/1"
    status: Status = "feasible"
    objective: float | None = None
    lower_bound: float | None = None
    fill_rate: float | None = None
    reason: str | None = None
    costs: _Costs | None = None
    routes: Items[_Route]
    warnings: Items[str] = Field(default_factory=list)
    statistics: dict[str, int | float] = Field(default_factory=dict)
    transshipments: Items[_Transfer] = Field(default_factory=list)
    lost_sales: Items[_LostSale] = Field(default_factory=list)
    progress: Items[_Progress] = Field(default_factory=list)


def plan_from_json(text: str) -> Plan:
    file = parse_json(_File, text)
    return Plan(
        status=file.status,
        objective=file.objective,
        lower_bound=file.lower_bound,
        routes=tuple(
            Route(route.period, route.vehicle, tuple(Stop(**vars(stop)) for stop in route.stops))
            for route in file.routes
        ),
        transshipments=tuple(Transfer(**vars(transfer)) for transfer in file.transshipments),
        lost_sales=tuple(LostSale(**vars(sale)) for sale in file.lost_sales),
        costs=None if file.costs is None else Costs(**vars(file.costs)),
        fill_rate=file.fill_rate,
        reason=file.reason,
        warnings=tuple(file.warnings),
        statistics=file.statistics,
        progress=tuple(Progress(**vars(step)) for step in file.progress),
    )


def plan_to_json(plan: Plan) -> str:
    return to_json(
        {
            "format": "sirp-plan/1",
            "status": plan.status,
            "objective": plan.objective,
            "lower_bound": plan.lower_bound,
            "gap": plan.gap,
            "fill_rate": plan.fill_rate,
            "reason": plan.reason,
            "warnings": plan.warnings,
            "costs": None if plan.costs is None else asdict(plan.costs),
            "statistics": dict(plan.statistics),
            "routes": [asdict(route) for route in plan.routes],
            "transshipments": [
                {
                    "scenario": w.scenario,
                    "period": w.period,
                    "from": w.from_site,
                    "to": w.to_site,
                    "quantity": w.quantity,
                }
                for w in plan.transshipments
            ],
            "lost_sales": [asdict(sale) for sale in plan.lost_sales],
            "progress": [
                {"seconds": step.seconds, "upper_bound": step.upper_bound, "lower_bound": step.lower_bound}
                for step in plan.progress
            ],
        }
    )
