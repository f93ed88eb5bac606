"""The `sirp-plan/1` JSON file. Planners edit these, so reading needs only routes or duties, and skips the unknown."""

from dataclasses import MISSING, fields, replace
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, ConfigDict, Field, create_model
from pydantic_core import PydanticCustomError

from sirp_core.formats.records import Count, Id, Items, Record, parse_json, to_json
from sirp_core.model.plan import Costs, Duty, DutyStop, LostSale, Plan, Progress, Retain, Route, Status, Stop, Transfer
from sirp_core.model.validation import InvalidInputError

_FORMS: dict[Any, Any] = {int: Count, str: Id, str | None: Id | None, int | None: Count | None}
"""What the file has for a type, where that is stricter."""
_IN_THE_FILE = {"from_site": "from", "to_site": "to"}


class _Lenient(Record):
    model_config = ConfigDict(extra="ignore")


def _read_as(owner: type, *left_out: str, **irregular: Any) -> Any:
    """A record with the fields of a dataclass, which becomes one as it is read."""
    regular: dict[str, Any] = {
        one.name: (
            _FORMS.get(one.type, one.type),
            Field(... if one.default is MISSING else one.default, alias=_IN_THE_FILE.get(one.name)),
        )
        for one in fields(owner)
        if one.name not in left_out
    }
    record = create_model(owner.__name__, __base__=_Lenient, **regular | irregular)
    return Annotated[record, AfterValidator(lambda read: owner(**vars(read)))]


def _with_total(stop: Stop | DutyStop) -> Stop | DutyStop:
    total: float | None = stop.quantity if stop.quantities is None else sum(stop.quantities.values())
    if total is None and isinstance(stop, Stop):
        raise PydanticCustomError("no_quantity", "quantity is missing; with products, give quantities")
    return replace(stop, quantity=total or 0.0)


_OPTIONAL = (float | None, None)
_Stop: Any = Annotated[_read_as(Stop, quantity=_OPTIONAL), AfterValidator(_with_total)]
_DutyStop: Any = Annotated[_read_as(DutyStop, quantity=_OPTIONAL), AfterValidator(_with_total)]
_Route: Any = _read_as(Route, stops=(Items[_Stop], ...))
_Duty: Any = _read_as(Duty, stops=(Items[_DutyStop], ...))
_Transfer: Any = _read_as(Transfer)
_LostSale: Any = _read_as(LostSale)
_Retain: Any = _read_as(Retain)
_Costs: Any = _read_as(Costs, **{kind.name: (float, 0.0) for kind in fields(Costs)})
_Progress: Any = _read_as(Progress, "routes", "duties", upper_bound=_OPTIONAL, lower_bound=_OPTIONAL)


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
    warnings: Items[str] = ()
    statistics: dict[str, int | float] = Field(default_factory=dict)
    transshipments: Items[_Transfer] = ()
    lost_sales: Items[_LostSale] = ()
    retains: Items[_Retain] = ()
    progress: Items[_Progress] = ()


def plan_from_json(text: str) -> Plan:
    file = parse_json(_File, text)
    if file.routes is None and file.duties is None:
        raise InvalidInputError("routes: Field required, or duties for an instance by the clock")
    given = {name: value for name, value in file if name != "format" and value is not None}
    return Plan(**given, by_clock=file.duties is not None)


def plan_to_json(plan: Plan) -> str:
    """Trips, products, retains and their costs are written only where the plan has them."""
    trip = ["trip"] if any(route.trip != 1 for route in plan.routes) else []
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
            "costs": plan.costs and costs_by_kind(plan.costs),
            "statistics": dict(plan.statistics),
            **({"duties": [_written(duty) for duty in plan.duties]} if plan.duties or plan.by_clock else {}),
            "routes": [_written(route, *trip) for route in plan.routes],
            "transshipments": [_written(move) for move in plan.transshipments],
            "lost_sales": [_written(sale) for sale in plan.lost_sales],
            **({"retains": [_written(retain) for retain in plan.retains]} if plan.retains else {}),
            "progress": [_written(step) for step in plan.progress],
        }
    )


def costs_by_kind(costs: Costs) -> dict[str, float]:
    """The kinds that have a default are those that few plans have. They are left out unless this one does."""
    return _written(costs)


def _written(part: Any, *always: str) -> dict[str, Any]:
    """A dataclass's fields, but for those that have their defaults. Its stops come last."""
    given = {
        _IN_THE_FILE.get(one.name, one.name): value
        for one in fields(part)
        if (value := getattr(part, one.name)) != one.default or one.name in always
    }
    if "quantities" in given:
        del given["quantity"]
        given["quantities"] = dict(given["quantities"])
    if "stops" in given:
        given["stops"] = [_written(stop, "quantity") for stop in given.pop("stops")]
    return given
