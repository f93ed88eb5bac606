"""Why a site gets no more than it does. A cause's value is published as `shortage_reason`."""

from collections.abc import Iterable
from enum import StrEnum
from typing import Self


class Cause(StrEnum):
    """Each has a label, a clause about the site, and the settings that bear on it."""

    clause: str
    settings: str

    def __new__(cls, label: str, clause: str = "", settings: str = "") -> Self:
        cause = str.__new__(cls, label)
        cause._value_, cause.clause, cause.settings = label, clause, settings
        return cause

    NO_DRIVING = "no driving", "no vehicle drives then", "the fleet's vehicles and days off"
    NO_ROAD = "no road", "there is no road from the depot and back", "the distances"
    CLOSED = "site closed", "the site is closed then", "the closed days and opening hours"
    FORBIDDEN = "visit forbidden", "a visit is forbidden then", "the forbidden visits"
    NO_ENTRY = "no vehicle may enter", "no vehicle that drives then may enter", "vehicle_types"
    OUT_OF_REACH = (
        "out of reach",
        "no route gets there and back within the longest duration or the shift",
        "max_route_minutes and shift",
    )
    NO_WINDOW = (
        "no window can be met",
        "no vehicle can be there within its opening hours",
        "the opening hours and shift",
    )
    LOT = "lot too large", "one lot is more than the site or a vehicle can hold", "lot_size"
    MINIMUM = (
        "min_delivery too large",
        "the smallest delivery is more than the site or a vehicle can hold",
        "min_delivery",
    )
    DEPOT_EMPTY = "depot empty", "the depot has no more", "the depot's stock and supply"
    SITE_FULL = "site full", "the site has no room for more", "the sites' capacity"
    FLEET_FULL = "fleet full", "every vehicle is full", "the fleet's vehicles, capacity and max_trips"
    VEHICLE_FULL = "vehicle full", "the vehicle that comes is full", "the vehicles' capacity, and max_stops"
    SHIFTS_FULL = "shifts are full", "no vehicle has time for another stop", "shift, max_route_minutes and vehicles"
    DETOUR = (
        "cheaper than the detour",
        "a visit would cost more than it saves",
        "shortage_cost, against the fleet's fixed_cost and travel cost",
    )
    STOCK = "cheaper than more stock", "more stock would cost more than it saves", "shortage_cost, against holding_cost"


def listed(noun: str, ids: Iterable[str | None]) -> str:
    """The first few, for a message."""
    names = [repr(name) for name in ids]
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return f"{noun}{'s' * (len(names) > 1)} {', '.join(names[:5])}{more}"
