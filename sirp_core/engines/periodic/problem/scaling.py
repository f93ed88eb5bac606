"""The solver's own units.

A typical demand is 1 and a typical way out from the depot costs 100, whatever the user's units, so that one set of
tolerances serves. Costs far above that are capped, since no LP solver can weigh them against the rest. Lowering a cost
keeps every bound valid, and a plan's own cost always comes from the checker.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sirp_core.model.axes import Money, Price, Table
from sirp_core.model.instance import Instance

_CAPS: dict[type, float] = {Money: 1e7, Price: 1e6}
_OUTLYING = 1e3
"""A leg so many times the usual one stands for no road, and says nothing of the network's scale."""


@dataclass(frozen=True)
class Units:
    quantity: float
    money: float

    def scaled(self, kind: Table, value: Any) -> Any:
        """Cut to 40 bits, which removes the rounding noise by which litres would differ from pallets."""
        if not (kind.quantity_power or kind.money_power):
            return value
        figures = np.array(value, dtype=float, ndmin=1, order="C")
        finite = np.isfinite(figures)
        figures *= self.quantity**-kind.quantity_power * self.money**-kind.money_power
        np.minimum(figures, _CAPS.get(type(kind), np.inf), out=figures, where=finite)
        figures.view(np.int64)[...] = (figures.view(np.int64) + (1 << 12)) & -(1 << 13)
        return figures if np.ndim(value) else float(figures[0])


def typical_units(instance: Instance) -> Units:
    stocked, kinds = instance.stocked, instance.vehicle_types
    count = max(int(stocked.sum()), 1)
    quantity = float(instance.scenarios.mean.sum() / instance.periods or instance.sites.capacity.sum() or count) / count
    factor, fixed = np.quantile([(kind.cost_factor, kind.fixed_cost) for kind in kinds], 0.5, axis=0, method="lower")
    trip = _typical_way_out(instance) * factor + fixed / 10
    return Units(quantity, float(trip or instance.sites.holding_cost.mean() * quantity * 100 or 100.0) / 100)


def _typical_way_out(instance: Instance) -> float:
    cost = instance.travel_cost
    out = cost[0, 1:][np.isfinite(cost[0, 1:])]
    nearest = cost.min(axis=0, where=cost > 0, initial=np.inf)
    nearest = nearest[np.isfinite(nearest)]
    if not len(nearest):
        return 0.0
    usual = float(np.quantile(nearest, 0.5, method="lower"))
    if out.any():
        usual = min(float(np.quantile(out[out > 0], 0.25, method="lower")), _OUTLYING * usual)
    ordinary = out[out <= _OUTLYING * usual]
    return float(ordinary.mean()) if ordinary.any() else usual
