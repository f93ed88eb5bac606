"""Two runs side by side: cost, service, and the stops added, moved and dropped."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import pandas as pd

from schemas.wording import counted, exact, money, percent
from sirp_ui.results.figures import at_risk, by_product, costs_by_kind
from sirp_ui.results.run_tables import RunTables

Kind = Literal["added", "moved", "dropped", "resized"]


class Figure(NamedTuple):
    name: str
    before: str
    after: str
    change: str


class StopChange(NamedTuple):
    kind: Kind
    site_id: str
    before: str
    after: str


@dataclass(frozen=True)
class Comparison:
    other_id: str
    figures: list[Figure]
    changes: list[StopChange]
    unchanged: int
    notes: list[str]

    @property
    def tally(self) -> str:
        kinds = [change.kind for change in self.changes]
        counts = ", ".join(f"{kinds.count(kind):,} {kind}" for kind in ("added", "moved", "dropped", "resized"))
        return f"{counts}, {self.unchanged:,} unchanged"


@dataclass(frozen=True)
class _Stop:
    site_id: str
    date: pd.Timestamp
    vehicle: tuple[str, int]
    """Its region and number."""
    quantities: dict[str, str]
    description: str


def compare_runs(run: RunTables, other: RunTables) -> Comparison:
    """What changes if `run` takes the place of `other`."""
    shared = run.dates.intersection(other.dates) if run.run["period"] == other.run["period"] else run.dates[:0]
    pairs = list(_paired(_stops(other, shared), _stops(run, shared)))
    renumbered = _matching_vehicles(pairs)
    changes = [
        StopChange(kind, stop.site_id, before.description if before else "", after.description if after else "")
        for before, after in sorted(pairs, key=lambda pair: min(stop.date for stop in pair if stop))
        if (stop := before or after) and (kind := _kind(before, after, renumbered))
    ]
    figures = list(_figures(run, other))
    return Comparison(other.run["run_id"], figures, changes, len(pairs) - len(changes), _notes(run, other, len(shared)))


def _notes(run: RunTables, other: RunTables, shared: int) -> list[str]:
    if not shared:
        return ["The runs plan no period in common, so no stops are compared."]
    if not run.dates.equals(other.dates):
        common = counted(shared, run.run["period"])
        return [f"Each run's figures are for its own dates. Stops are compared over the {common} that both plan."]
    if not by_product(run)["expected_demand"].round(3).equals(by_product(other)["expected_demand"].round(3)):
        return ["The runs expect different demand, and each is priced on its own."]
    return []


def _figures(run: RunTables, other: RunTables) -> Iterator[Figure]:
    def amount(name: str, before: float, after: float, show: Callable[[float], str] = "{:,.0f}".format) -> Figure:
        change = after - before
        share = f" ({change / before:+,.1%})" if before > 0 else ""
        said = f"{'+' if change > 0 else '-'}{show(abs(change))}{share}"
        return Figure(name, show(before), show(after), "" if show(abs(change)) == show(0) else said)

    def rate(name: str, before: float, after: float) -> Figure:
        points = round(100 * (after - before), 2)
        return Figure(name, percent(before, 2), percent(after, 2), f"{points:+.2f} points" if abs(points) > 0 else "")

    spans = [f"{each.span} from {each.dates[0]:%Y-%m-%d}" for each in (other, run)]
    yield Figure("Plan", spans[0], spans[1], "")
    as_money = partial(money, decimals=2, beside=other.run["expected_cost"])
    yield amount("Expected cost", other.run["expected_cost"], run.run["expected_cost"], as_money)
    for kind, (before, after) in pd.concat([costs_by_kind(other), costs_by_kind(run)], axis=1).fillna(0).iterrows():
        if before or after:
            yield amount(f"  {kind}", before, after, as_money)
    yield rate("Fill rate", other.run["fill_rate"], run.run["fill_rate"])
    if run.names_products:
        rates = pd.concat([by_product(each)["fill_rate"] for each in (other, run)], axis=1)
        yield from (rate(f"  {product}", before, after) for product, (before, after) in rates.iterrows() if product)
    yield amount("Sites at risk", at_risk(other).sites, at_risk(run).sites)
    yield amount("Routes", len(other.routes), len(run.routes))
    for name, column in (("Stops", "stops"), ("Kilometres", "distance_km")):
        yield amount(name, other.routes[column].sum(), run.routes[column].sum())


def _stops(run: RunTables, dates: pd.DatetimeIndex) -> list[_Stop]:
    return [
        _Stop(
            stop.row["site_id"],
            date,
            (route.row["region"], route.row["vehicle"]),
            {product: exact(quantity) for product, quantity in stop.quantities.items()},
            f"{run.period_name(date)}, {route.name}: {run.amounts(stop.quantities)}",
        )
        for route in run.itineraries
        if (date := route.row["date"]) in dates
        for stop in route.stops
    ]


def _paired(before: list[_Stop], after: list[_Stop]) -> Iterator[tuple[_Stop | None, _Stop | None]]:
    """Each site's stops, the nearest in date first."""
    by_site: dict[str, tuple[list[_Stop], list[_Stop]]] = defaultdict(lambda: ([], []))
    for side, stops in enumerate((before, after)):
        for stop in stops:
            by_site[stop.site_id][side].append(stop)
    for old, new in by_site.values():
        while old and new:
            pairs = ((one, another) for one in old for another in new)
            first, second = min(pairs, key=lambda pair: (abs(pair[0].date - pair[1].date), pair[0] != pair[1]))
            old.remove(first)
            new.remove(second)
            yield first, second
        yield from ((stop, None) for stop in old)
        yield from ((None, stop) for stop in new)


def _matching_vehicles(pairs: list[tuple[_Stop | None, _Stop | None]]) -> set[tuple[object, ...]]:
    """(date, vehicle before, vehicle after) for those that share most stops, since solvers number them at will."""
    shared = Counter((old.date, old.vehicle, new.vehicle) for old, new in pairs if old and new and old.date == new.date)
    matched = set[tuple[object, ...]]()
    taken = set[tuple[object, ...]]()
    # Between equal matches, the vehicle that keeps its number wins.
    for date, old, new in sorted(shared, key=lambda key: (-shared[key], key[1] != key[2])):
        if taken.isdisjoint(ends := {(date, "before", old), (date, "after", new)}):
            matched.add((date, old, new))
            taken |= ends
    return matched


def _kind(before: _Stop | None, after: _Stop | None, renumbered: set[tuple[object, ...]]) -> Kind | None:
    if before is None or after is None:
        return "added" if after else "dropped"
    if before.date != after.date or (before.date, before.vehicle, after.vehicle) not in renumbered:
        return "moved"
    return "resized" if before.quantities != after.quantities else None
