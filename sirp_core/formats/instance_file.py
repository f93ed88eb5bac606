"""The `sirp-instance/1` JSON file."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from sirp_core.arrays import Flags, Floats
from sirp_core.checks.validation import check_size, validate
from sirp_core.errors import InvalidInputError
from sirp_core.formats.text import Amount, Count, Id, Items, Number, Record, parse_json, to_json
from sirp_core.instance import Depot, Fleet, Formulation, Instance, Scenarios, Sites, Transshipment, VisitRules

_CALENDARS = ("closed", "forbidden", "pinned")


class _Node(Record):
    id: Id
    x: Number | None = None
    y: Number | None = None


class _Depot(_Node):
    stock: Amount | None = None
    holding_cost: Amount | None = None
    supply: Items[Amount] | None = None


class _Site(_Node):
    stock: Amount
    capacity: Amount
    holding_cost: Amount = 0.0
    shortage_cost: Amount | None = None
    min_stock: Amount = 0.0
    closed: Items[Count] = []  # noqa: RUF012 - pydantic copies defaults
    forbidden: Items[Count] = []  # noqa: RUF012
    pinned: Items[Count] = []  # noqa: RUF012


class _Fleet(Record):
    vehicles: Count
    capacity: Amount
    fixed_cost: Amount = 0.0
    available: Items[Count] | None = None
    max_route_minutes: Amount | None = None
    service_minutes: Amount = 0.0


class _Transshipment(Record):
    rate: Amount
    return_rate: Amount | None = None
    lanes: Items[tuple[Id, Id]] | None = None
    max_travel_cost: Amount | None = None


class _Scenario(Record):
    probability: Amount
    demand: Items[Items[Amount]]


class _File(Record):
    format: Literal["sirp-instance/1"]
    name: str = "instance"
    formulation: Formulation = "expected"
    periods: Count
    depot: _Depot
    sites: Items[_Site]
    fleet: _Fleet
    travel_cost: Items[Items[Amount]] | None = None
    travel_minutes: Items[Items[Amount]] | None = None
    transshipment: _Transshipment | None = None
    lot_size: Amount | None = None
    min_delivery: Amount = 0.0
    scenarios: Items[_Scenario]


def rounded_distances(coordinates: Floats) -> Floats:
    """Euclidean distances, rounded half up."""
    x, y = coordinates.T
    return np.floor(np.hypot(x[:, None] - x, y[:, None] - y) + 0.5)


def instance_from_json(text: str) -> Instance:
    file = parse_json(_File, text)
    n = len(file.sites)
    check_size(n, file.periods, len(file.scenarios))
    nodes: list[_Node] = [file.depot, *file.sites]
    unplaced = [node.id for node in nodes if node.x is None or node.y is None]
    coordinates = None if unplaced else np.array([(node.x, node.y) for node in nodes], dtype=float)
    if file.travel_cost is not None:
        travel_cost = _table("travel_cost", file.travel_cost, n + 1, n + 1)
    elif coordinates is not None:
        travel_cost = rounded_distances(coordinates)
    else:
        raise InvalidInputError(f"{unplaced[0]!r} has no x and y, and there is no travel_cost")

    def column(name: str) -> Floats:
        return np.array([np.inf if (value := getattr(site, name)) is None else value for site in file.sites])

    depot, fleet, minutes = file.depot, file.fleet, file.travel_minutes
    demand = [_table(f"scenarios[{s}].demand", one.demand, n, file.periods) for s, one in enumerate(file.scenarios)]
    closed, forbidden, pinned = (_calendar(file, name) for name in _CALENDARS)
    instance = Instance(
        name=file.name,
        formulation=file.formulation,
        depot=Depot(depot.id, depot.stock, depot.holding_cost or 0.0, _series("depot.supply", depot.supply, file)),
        sites=Sites(
            tuple(site.id for site in file.sites),
            *map(column, ("stock", "capacity", "holding_cost", "shortage_cost", "min_stock")),
        ),
        fleet=replace(Fleet(**vars(fleet)), available=_series("fleet.available", fleet.available, file)),
        travel_cost=travel_cost,
        travel_minutes=None if minutes is None else _table("travel_minutes", minutes, n + 1, n + 1),
        coordinates=coordinates,
        scenarios=Scenarios(np.array(demand), np.array([one.probability for one in file.scenarios])),
        transshipment=_transshipment(file.transshipment, [node.id for node in nodes]),
        lot_size=file.lot_size,
        visits=VisitRules(closed, forbidden, pinned, file.min_delivery),
    )
    validate(instance)
    return instance


def _table(place: str, rows: Sequence[Sequence[float]], height: int, width: int) -> Floats:
    if len(rows) != height:
        raise InvalidInputError(f"{place}: has {len(rows)} rows, not {height}")
    for number, row in enumerate(rows):
        if len(row) != width:
            raise InvalidInputError(f"{place}[{number}]: has {len(row)} values, not {width}")
    return np.array(rows, dtype=float)


def _series(place: str, values: Sequence[float] | None, file: _File) -> np.ndarray | None:
    if values is not None and len(values) != file.periods:
        raise InvalidInputError(f"{place}: has {len(values)} values for {file.periods} periods")
    return None if values is None else np.array(values)


def _calendar(file: _File, name: str) -> Flags:
    flags = np.zeros((len(file.sites), file.periods), dtype=bool)
    for i, site in enumerate(file.sites):
        for period in getattr(site, name):
            if not 1 <= period <= file.periods:
                raise InvalidInputError(f"sites[{i}].{name}: period {period} is not from 1 to {file.periods}")
            flags[i, period - 1] = True
    return flags


def _transshipment(terms: _Transshipment | None, ids: list[str]) -> Transshipment | None:
    if terms is None:
        return None
    lanes = None
    if terms.lanes is not None:
        node_of = {name: node for node, name in enumerate(ids)}
        lanes = np.zeros((len(ids), len(ids)), dtype=bool)
        for number, lane in enumerate(terms.lanes):
            if unknown := [name for name in lane if name not in node_of]:
                raise InvalidInputError(f"transshipment.lanes[{number}]: there is no site {unknown[0]!r}")
            lanes[node_of[lane[0]], node_of[lane[1]]] = True
    return Transshipment(terms.rate, terms.return_rate, lanes, terms.max_travel_cost)


def instance_to_json(instance: Instance) -> str:
    """Optional fields are written only where they are used."""
    depot, sites, fleet, terms = instance.depot, instance.sites, instance.fleet, instance.transshipment

    def used(**fields: Any) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in fields.items() if value is not None}

    def node(number: int) -> dict[str, Any]:
        x, y = (None, None) if instance.coordinates is None else instance.coordinates[number]
        return {"id": instance.node_ids[number]} | used(x=x, y=y)

    def site(i: int) -> dict[str, Any]:
        calendars = {name: getattr(instance.visits, name) for name in _CALENDARS}
        return (
            node(i + 1)
            | used(stock=sites.stock[i], capacity=sites.capacity[i], holding_cost=sites.holding_cost[i])
            | {"shortage_cost": None if np.isinf(sites.shortage_cost[i]) else float(sites.shortage_cost[i])}
            | used(min_stock=None if sites.min_stock is None else sites.min_stock[i] or None)
            | used(**{k: np.flatnonzero(v[i]) + 1 for k, v in calendars.items() if v is not None and v[i].any()})
        )

    transshipment = None
    if terms is not None:
        transshipment = {"rate": terms.rate, "return_rate": terms.return_rate}
        transshipment |= used(max_travel_cost=terms.max_travel_cost)
        if terms.lanes is not None:
            transshipment |= used(lanes=np.array(instance.node_ids, dtype=object)[np.argwhere(terms.lanes)])
    return to_json(
        {
            "format": "sirp-instance/1",
            "name": instance.name,
            "formulation": instance.formulation,
            "periods": instance.periods,
            "depot": node(0)
            | {"stock": None}
            | used(stock=depot.stock, holding_cost=depot.holding_cost, supply=instance.supply),
            "sites": [site(i) for i in range(instance.site_count)],
            "fleet": used(**vars(fleet) | {"service_minutes": fleet.service_minutes or None, "types": None}),
            "transshipment": transshipment,
            **used(lot_size=instance.lot_size, min_delivery=instance.visits.min_delivery or None),
            **used(travel_cost=instance.travel_cost, travel_minutes=instance.travel_minutes),
            "scenarios": [
                used(probability=probability, demand=demand)
                for probability, demand in zip(instance.scenarios.probability, instance.scenarios.demand, strict=True)
            ],
        }
    )
