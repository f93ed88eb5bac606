"""Instances of the 12th DIMACS Implementation Challenge."""

import numpy as np

from sirp_core.formats.instance_file import rounded_distances
from sirp_core.model.instance import Instance
from sirp_core.model.parts import Depot, Fleet, Scenarios, Sites
from sirp_core.model.validation import MAX_NUMBER, InvalidInputError, check_size, validate


def instance_from_dimacs(text: str, name: str) -> Instance:
    lines = [(number, line) for number, line in enumerate(text.splitlines(), start=1) if line.strip()]
    nodes, periods, capacity, vehicles = _numbers(*lines[0], "nodes periods capacity vehicles")
    if any(count != int(count) for count in (nodes, periods, vehicles)):
        raise InvalidInputError(f"line {lines[0][0]}: nodes, periods and vehicles must be whole numbers")
    check_size(int(nodes) - 1, int(periods), 1)
    if len(lines) != nodes + 1:
        raise InvalidInputError(f"line {lines[0][0]}: announces {nodes:.0f} nodes, but {len(lines) - 1} follow")

    depot_x, depot_y, depot_stock, supply, depot_holding = _numbers(*lines[1], "id x y stock supply holding")
    table = np.array([_numbers(*line, "id x y stock max min demand holding") for line in lines[2:]])
    stock, site_capacity, min_stock, demand, holding = table[:, 2:].T.copy()
    ids = [line.split()[0] for _, line in lines[1:]]
    coordinates = np.vstack([(depot_x, depot_y), table[:, :2]])
    instance = Instance(
        name=name,
        depot=Depot(ids[0], depot_stock, depot_holding, np.full(int(periods), supply)),
        sites=Sites(tuple(ids[1:]), stock, site_capacity, holding, np.full(len(stock), np.inf), min_stock),
        fleet=Fleet(int(vehicles), capacity),
        travel_cost=rounded_distances(coordinates),
        coordinates=coordinates,
        scenarios=Scenarios(np.tile(demand[None, :, None], int(periods)), np.ones(1)),
    )
    validate(instance)
    return instance


def _numbers(number: int, line: str, layout: str) -> list[float]:
    names = layout.split()
    words = line.split()
    if len(words) != len(names):
        raise InvalidInputError(f"line {number}: has {len(words)} values, not the {len(names)} of `{layout}`")
    values = []
    for name, word in zip(names, words, strict=True):
        if name == "id":
            continue
        least = -MAX_NUMBER if name in "xy" else 0
        try:
            values.append(float(word) or 0.0)  # not -0.0
        except ValueError:
            values.append(np.nan)
        if not least <= values[-1] <= MAX_NUMBER:
            raise InvalidInputError(f"line {number}: {name} is {word[:40]!r}, not a number from {least:g} to 1e+15")
    return values
