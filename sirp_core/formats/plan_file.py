"""The `sirp-plan/1` JSON file. Planners edit these, so reading needs only routes or duties, and skips the unknown."""

from dataclasses import MISSING, fields, replace
from typing import Any, Literal

from pydantic import ConfigDict, Field, create_model

from sirp_core.formats.records import Count, Id, Items, Record, parse_json, to_json
from sirp_core.model.plan import Costs, Duty, DutyStop, LostSale, Plan, Progress, Retain, Route, Status, Stop, Transfer
from sirp_core.model.validation import InvalidInputError


class _Lenient(Record):
    model_config = ConfigDict(extra="ignore")


class _Stop(_Lenient):
    site: Id
    quantity: float | None = None
    quantities: dict[str, float] | None = None


class _Route(_Lenient):
    period: Count
    vehicle: Count
    trip: Count = 1
    stops: Items[_Stop]


class _DutyStop(_Stop):
    arrival: float
    breaks: Count = 0
    overnight: bool = False
    locked: bool = False


class _Duty(_Lenient):
    vehicle: Count
    driver: Id | None = None
    start: float
    stops: Items[_DutyStop]
    locked: bool = False


def _record_of(owner: type, **irregular: Any) -> Any:
    """With the fields of a dataclass."""
    forms: dict[Any, Any] = {int: Count, float: float, str: Id, str | None: Id | None, int | None: Count | None}
    regular: dict[str, Any] = {
        one.name: (forms[one.type], ... if one.default is MISSING else one.default) for one in fields(owner)
    }
    return create_model(owner.__name__, __base__=_Lenient, **regular | irregular)


_Transfer: Any = _record_of(Transfer, from_site=(Id, Field(alias="from")), to_site=(Id, Field(alias="to")))
_LostSale: Any = _record_of(LostSale)
_Retain: Any = _record_of(Retain)
_Costs: Any = _record_of(Costs, **{kind.name: (float, 0.0) for kind in fields(Costs)})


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
    routes: Items[_Route] | None = None
    duties: Items[_Duty] | None = None
    warnings: Items[str] = Field(default_factory=list)
    statistics: dict[str, int | float] = Field(default_factory=dict)
    transshipments: Items[_Transfer] = Field(default_factory=list)
    lost_sales: Items[_LostSale] = Field(default_factory=list)
    retains: Items[_Retain] = Field(default_factory=list)
    progress: Items[_Progress] = Field(default_factory=list)


def plan_from_json(text: str) -> Plan:
    file = parse_json(_File, text)
    if file.routes is None and file.duties is None:
        raise InvalidInputError("routes: Field required, or duties for an instance by the clock")
    return Plan(
        status=file.status,
        objective=file.objective,
        lower_bound=file.lower_bound,
        routes=tuple(_route(route, f"routes[{number}]") for number, route in enumerate(file.routes or ())),
        duties=tuple(_duty(duty) for duty in file.duties or ()),
        transshipments=tuple(Transfer(**vars(transfer)) for transfer in file.transshipments),
        lost_sales=tuple(LostSale(**vars(sale)) for sale in file.lost_sales),
        retains=tuple(Retain(**vars(retain)) for retain in file.retains),
        costs=None if file.costs is None else Costs(**vars(file.costs)),
        by_clock=file.duties is not None,
        fill_rate=file.fill_rate,
        reason=file.reason,
        warnings=tuple(file.warnings),
        statistics=file.statistics,
        progress=tuple(Progress(**vars(step)) for step in file.progress),
    )


def _route(route: _Route, place: str) -> Route:
    stops = []
    for number, stop in enumerate(route.stops):
        total = stop.quantity if stop.quantities is None else sum(stop.quantities.values())
        if total is None:
            raise InvalidInputError(f"{place}.stops[{number}].quantity: is missing; with products, give quantities")
        stops.append(Stop(stop.site, total, stop.quantities))
    return Route(route.period, route.vehicle, tuple(stops), route.trip)


def _duty(duty: _Duty) -> Duty:
    stops = []
    for stop in duty.stops:
        total = stop.quantity if stop.quantities is None else sum(stop.quantities.values())
        stops.append(replace(DutyStop(**vars(stop)), quantity=total or 0.0))
    return Duty(duty.vehicle, duty.start, tuple(stops), duty.driver, duty.locked)


def plan_to_json(plan: Plan) -> str:
    """Trips, products, retains and their costs are written only where the plan has them."""
    several_trips = any(route.trip != 1 for route in plan.routes)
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
            "costs": None if plan.costs is None else costs_by_kind(plan.costs),
            "statistics": dict(plan.statistics),
            **({"duties": [_written_duty(duty) for duty in plan.duties]} if plan.duties or plan.by_clock else {}),
            "routes": [
                {"period": route.period, "vehicle": route.vehicle}
                | ({"trip": route.trip} if several_trips else {})
                | {"stops": [_stop(stop) for stop in route.stops]}
                for route in plan.routes
            ],
            "transshipments": [
                _in_scenario(move, {"from": move.from_site, "to": move.to_site}) for move in plan.transshipments
            ],
            "lost_sales": [_at_site(sale) for sale in plan.lost_sales],
            **({"retains": [_at_site(one) for one in plan.retains]} if plan.retains else {}),
            "progress": [
                {"seconds": step.seconds, "upper_bound": step.upper_bound, "lower_bound": step.lower_bound}
                for step in plan.progress
            ],
        }
    )


def costs_by_kind(costs: Costs) -> dict[str, float]:
    """The kinds that have a default are those that few plans have. They are left out unless this one does."""
    return {kind.name: cost for kind in fields(costs) if (cost := getattr(costs, kind.name)) != kind.default}


def _written_duty(duty: Duty) -> dict[str, Any]:
    def given(part: Duty | DutyStop, *names: str) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(part, name))}

    stops = [
        {"site": stop.site, "arrival": stop.arrival} | _stop(stop) | given(stop, "breaks", "overnight", "locked")
        for stop in duty.stops
    ]
    return {"vehicle": duty.vehicle, **given(duty, "driver", "locked"), "start": duty.start, "stops": stops}


def _at_site(item: LostSale | Retain) -> dict[str, Any]:
    where = {name: getattr(item, name, None) for name in ("step", "site", "depot")}
    return _in_scenario(item, {name: value for name, value in where.items() if value is not None})


def _stop(stop: Stop | DutyStop) -> dict[str, Any]:
    if stop.quantities is None:
        return {"site": stop.site, "quantity": stop.quantity}
    return {"site": stop.site, "quantities": dict(stop.quantities)}


def _in_scenario(item: Transfer | LostSale | Retain, where: dict[str, Any]) -> dict[str, Any]:
    product = {} if item.product is None else {"product": item.product}
    return {"scenario": item.scenario, "period": item.period, **where, **product, "quantity": item.quantity}
