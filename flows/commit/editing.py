"""A planner's rows as routes: checked, with each broken rule named by its rows, and priced."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from flows.workers import run_apart
from sirp_core import Evaluation, Instance, Route, Stop, evaluate
from sirp_core.checker.checker import route_violations, unknown_references
from sirp_core.checker.violation import Violation, of_product
from sirp_core.model.prices import allowing_lost_sales
from sirp_core.model.routes import deliveries_of
from sirp_core.planning.edits.draft import Draft
from sirp_core.planning.stock.step import Storage, step
from sirp_ui.sheets.edits import where

_WRITTEN_TO = 1e-9
"""A file holds a quantity to fewer digits than the plan does. Within this share, it has not been edited."""


@dataclass(frozen=True, eq=False)
class Edit:
    draft: Draft
    rows: pd.DataFrame
    """The region's `EditedSheet.stops`."""
    routes: tuple[Route, ...]

    @classmethod
    def of(cls, draft: Draft, rows: pd.DataFrame) -> "Edit":
        """A stop that was set to 0 is dropped, unless it is pinned."""
        instance = draft.instance
        planned = {(r.period, r.vehicle, r.trip, stop.site): stop for r in draft.plan.routes for stop in r.stops}
        trips: dict[tuple[int, int, int], dict[str, dict[str | None, float]]] = {}
        for row in rows.to_dict("records"):
            trip = trips.setdefault((row["period"], row["vehicle"], row["trip"]), {})
            trip.setdefault(row["site_id"], {})[row["product"]] = row["quantity"]
        routes = []
        for (period, vehicle, number), sites in trips.items():
            stops = []
            for site, written in sites.items():
                quantities = [written.get(product, 0.0) for product in instance.product_ids]
                was = planned.get((period, vehicle, number, site))
                if was and np.allclose(
                    quantities, list(map(was.quantity_of, instance.product_ids)), _WRITTEN_TO, 1e-12
                ):
                    stops.append(was)
                elif any(quantities) or instance.pinned[instance.node_of[site] - 1, period - 1]:
                    stops.append(Stop.of(site, instance.product_ids, quantities))
            routes += [Route(period, vehicle, tuple(stops), number)] * bool(stops)
        return cls(draft, rows, tuple(routes))

    @property
    def changes_anything(self) -> bool:
        def listed(routes: Sequence[Route]) -> list[Route]:
            return sorted((r for r in routes if r.stops), key=lambda route: (route.period, route.vehicle, route.trip))

        return listed(self.routes) != listed(self.draft.plan.routes)

    def priced(self) -> "Priced":
        """Stock that fails only after the committed periods is a warning, since the next run plans those again."""
        instance, commit = self.draft.instance, self.draft.network.settings.plan.commit
        if broken := unknown_references(instance, self.routes) or route_violations(instance, self.routes):
            return Priced(instance, self.routes, Evaluation(tuple(broken)), tuple(map(self._named, broken)))
        checked, warnings = run_apart(evaluate, instance, self.routes), []
        if not checked.feasible:
            warnings = [f"{self._named(fault)} The next run must mend that." for fault in checked.violations]
            committed = instance.during(0, replace(instance.scenarios, demand=instance.scenarios.demand[:, :, :commit]))
            checked = run_apart(evaluate, committed, [route for route in self.routes if route.period <= commit])
            if checked.feasible:
                instance = replace(allowing_lost_sales(instance), retain_cost=instance.retain_cost or 0.0)
                checked = run_apart(evaluate, instance, self.routes)
        warnings += self._too_much()
        return Priced(instance, self.routes, checked, tuple(map(self._named, checked.violations)), tuple(warnings))

    def _too_much(self) -> Iterator[str]:
        """Each committed delivery that was raised, and cannot all be left even if the most is sold before it."""
        instance = self.draft.instance
        now, before = (deliveries_of(instance, routes) for routes in (self.routes, self.draft.plan.routes))
        storage, stock, demand = Storage.of(instance), instance.opening_stock, instance.scenarios.demand.max(axis=0)
        for t in range(self.draft.network.settings.plan.commit):
            done = step(storage, stock, now[:, t], demand[:, t], supply=instance.supply[t])
            raised = (now[:, t] > before[:, t]) & (done.refused > 1e-6 * now[:, t])
            stock, left = done.closing, instance.with_product_axis(done.delivered)
            for site, product in np.argwhere(instance.with_product_axis(raised)).tolist():
                name, of = instance.sites.ids[site], instance.product_ids[product]
                text = f"period {t + 1}: only {left[site, product]:g}{of_product(of)} can be left at site {name!r}"
                yield self._named(Violation.about(text, period=t + 1, site=name, product=of))

    def _named(self, fault: str) -> str:
        """With its rows in front, and dates for periods."""
        rows = self.rows.iloc[:0]
        if isinstance(fault, Violation) and fault.period is not None:
            about: dict[str, object] = {"period": fault.period, "vehicle": fault.vehicle, "trip": fault.trip}
            about |= {"site_id": fault.site, "product": fault.product}
            rows = self.rows[np.all([self.rows[k] == v for k, v in about.items() if v is not None], axis=0)]
        text = re.sub(r"\bperiod (\d+)", lambda match: str(self.draft.dates[int(match[1]) - 1]), fault, count=1)
        return f"{where(rows)}: {text}." if len(rows) else f"{text}."


@dataclass(frozen=True, eq=False)
class Priced:
    instance: Instance
    """The draft's, with lost sales and retains allowed if the look-ahead needs them."""
    routes: tuple[Route, ...]
    checked: Evaluation
    broken: tuple[str, ...]
    warnings: tuple[str, ...] = ()
