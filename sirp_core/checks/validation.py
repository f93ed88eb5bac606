"""What a valid instance is, and how large one may be."""

from collections import Counter

import numpy as np
from numpy.typing import ArrayLike

from sirp_core.errors import InvalidInputError
from sirp_core.instance import Instance, Transshipment

MAX_SITES = 5_000
MAX_PERIODS = 366
MAX_SCENARIOS = 20_000
MAX_VEHICLES = 10_000
MAX_DEMAND_CELLS = 20_000_000
MAX_NUMBER = 1e15


def check_size(sites: int, periods: int, scenarios: int) -> None:
    for count, most, what in (
        (sites, MAX_SITES, "sites"),
        (periods, MAX_PERIODS, "periods"),
        (scenarios, MAX_SCENARIOS, "scenarios"),
        (sites * periods * scenarios, MAX_DEMAND_CELLS, "demand figures (sites x periods x scenarios)"),
    ):
        if not 1 <= count <= most:
            raise InvalidInputError(f"{count:,} {what}: an instance has from 1 to {most:,}")


def validate(instance: Instance) -> None:
    """Raise `InvalidInputError` at the first thing that the model cannot mean."""
    sites, fleet, visits, scenarios = instance.sites, instance.fleet, instance.visits, instance.scenarios
    if scenarios.demand.ndim != 3:
        raise InvalidInputError("demand: needs a table of sites by periods for each scenario")
    n, periods = instance.site_count, instance.periods
    check_size(n, periods, len(scenarios))
    if repeated := [name for name, count in Counter(instance.node_ids).items() if count > 1]:
        raise InvalidInputError(f"sites: the id {repeated[0]!r} is used twice")
    if instance.formulation not in ("expected", "paper"):
        raise InvalidInputError(f"formulation: {instance.formulation!r} is neither 'expected' nor 'paper'")
    if not 0 <= fleet.vehicles <= MAX_VEHICLES:
        raise InvalidInputError(f"fleet.vehicles: {fleet.vehicles} is not from 0 to {MAX_VEHICLES:,}")

    terms = instance.transshipment or Transshipment(0.0)
    amounts: list[tuple[str, ArrayLike | None, tuple[int, ...]]] = [
        ("depot.stock", instance.depot.stock, ()),
        ("depot.holding_cost", instance.depot.holding_cost, ()),
        ("depot.supply", instance.depot.supply, (periods,)),
        ("sites.stock", sites.stock, (n,)),
        ("sites.capacity", sites.capacity, (n,)),
        ("sites.holding_cost", sites.holding_cost, (n,)),
        ("sites.shortage_cost", np.where(np.isposinf(sites.shortage_cost), 0, sites.shortage_cost), (n,)),
        ("sites.min_stock", sites.min_stock, (n,)),
        ("fleet.capacity", fleet.capacity, ()),
        ("fleet.fixed_cost", fleet.fixed_cost, ()),
        ("fleet.available", fleet.available, (periods,)),
        ("fleet.max_route_minutes", fleet.max_route_minutes, ()),
        ("fleet.service_minutes", fleet.service_minutes, ()),
        ("travel_cost", instance.travel_cost, (n + 1, n + 1)),
        ("travel_minutes", instance.travel_minutes, (n + 1, n + 1)),
        ("demand", scenarios.demand, (len(scenarios), n, periods)),
        ("probability", scenarios.probability, (len(scenarios),)),
        ("lot_size", instance.lot_size, ()),
        ("min_delivery", visits.min_delivery, ()),
        ("closed", visits.closed, (n, periods)),
        ("forbidden", visits.forbidden, (n, periods)),
        ("pinned", visits.pinned, (n, periods)),
        ("transshipment.rate", terms.rate, ()),
        ("transshipment.return_rate", terms.return_rate, ()),
        ("transshipment.max_travel_cost", terms.max_travel_cost, ()),
        ("transshipment.lanes", terms.lanes, (n + 1, n + 1)),
    ]
    for name, values, shape in amounts:
        if values is not None:
            _check_amounts(name, np.asarray(values, dtype=float), shape)

    if abs(scenarios.probability.sum() - 1) > 1e-6:
        raise InvalidInputError(f"scenarios: the probabilities add up to {scenarios.probability.sum():.6g}, not 1")
    if instance.lot_size == 0:
        raise InvalidInputError("lot_size: must be above 0; leave it out for continuous quantities")
    if fleet.max_route_minutes is not None and instance.travel_minutes is None:
        raise InvalidInputError("fleet.max_route_minutes: needs travel_minutes")
    if sites.min_stock is not None and (above := np.flatnonzero(sites.min_stock > sites.capacity)).size:
        raise InvalidInputError(f"site {sites.ids[above[0]]!r}: min_stock is above capacity")


def _check_amounts(name: str, values: np.ndarray, shape: tuple[int, ...]) -> None:
    if values.shape != shape:
        raise InvalidInputError(f"{name}: has shape {values.shape}, not {shape}")
    wrong = ~((values >= 0) & (values <= MAX_NUMBER))
    if wrong.any():
        place = tuple(np.argwhere(wrong)[0])
        index = "".join(f"[{position}]" for position in place)
        raise InvalidInputError(f"{name}{index}: {values[place]:g} is not a number from 0 to {MAX_NUMBER:g}")
