"""Two runs side by side: cost, service, and the stops added, moved and dropped."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product, zip_longest

import pandas as pd

from schemas.wording import clock, counted, exact, money, percent
from sirp_ui.results.figures import at_risk, by_product, costs_by_kind
from sirp_ui.results.run_tables import RunTables

Cells = tuple[str, str, str, str]


@dataclass(frozen=True)
class Comparison:
    other_id: str
    figures: list[Cells]
    """Each one's name, its value before and after, and the change."""
    changes: list[Cells]
    """For each stop that differs: how, its site, and what it is before and after."""
    tally: str
    notes: list[str]


@dataclass(frozen=True)
class _Stop:
    site_id: str
    date: pd.Timestamp
    duty: tuple[pd.Timestamp, str, int, tuple[str | None, ...]]
    """Its date, region and vehicle, and then its driver and type of vehicle."""
    quantities: dict[str, str]
    description: str


_Pair = tuple[_Stop | None, _Stop | None]


def compare_runs(run: RunTables, other: RunTables) -> Comparison:
    """What changes if `run` takes the place of `other`."""
    shared = run.dates.intersection(other.dates) if run.run["period"] == other.run["period"] else run.dates[:0]
    pairs = list(_paired(_stops(other, shared), _stops(run, shared)))
    successors = _matching_duties(pairs)
    changes = []
    for old, new in sorted(pairs, key=lambda pair: min(stop.date for stop in pair if stop)):
        if old and new:
            if (moved := successors.get(old.duty) != new.duty) or old.quantities != new.quantities:
                changes.append(("moved" if moved else "resized", old.site_id, old.description, new.description))
        elif old:
            changes.append(("dropped", old.site_id, old.description, ""))
        elif new:
            changes.append(("added", new.site_id, "", new.description))
    kinds = Counter(change[0] for change in changes)
    kinds["unchanged"] = len(pairs) - len(changes)
    tally = ", ".join(f"{kinds[kind]:,} {kind}" for kind in ("added", "moved", "dropped", "resized", "unchanged"))
    return Comparison(other.run["run_id"], list(_figures(run, other)), changes, tally, _notes(run, other, len(shared)))


def _notes(run: RunTables, other: RunTables, shared: int) -> list[str]:
    if not shared:
        return ["The runs plan no period in common, so no stops are compared."]
    if not run.dates.equals(other.dates):
        common = counted(shared, run.run["period"])
        return [f"Each run's figures are for its own dates. Stops are compared over the {common} that both plan."]
    if not by_product(run)["expected_demand"].round(3).equals(by_product(other)["expected_demand"].round(3)):
        return ["The runs expect different demand, and each is priced on its own."]
    return []


def _figures(run: RunTables, other: RunTables) -> Iterator[Cells]:
    def amount(name: str, before: float, after: float, show: Callable[[float], str] = "{:,.0f}".format) -> Cells:
        change = after - before
        share = f" ({change / before:+,.1%})" if before > 0 else ""
        said = f"{'+' if change > 0 else '-'}{show(abs(change))}{share}"
        return name, show(before), show(after), "" if show(abs(change)) == show(0) else said

    def rate(name: str, before: float, after: float) -> Cells:
        points = round(100 * (after - before), 2)
        return name, percent(before, 2), percent(after, 2), f"{points:+.2f} points" if abs(points) > 0 else ""

    spans = [f"{each.span} from {each.dates[0]:%Y-%m-%d}" for each in (other, run)]
    yield "Plan", spans[0], spans[1], ""
    as_money = partial(money, decimals=2, beside=other.run["expected_cost"])
    yield amount("Expected cost", other.run["expected_cost"], run.run["expected_cost"], as_money)
    for kind, (before, after) in pd.concat([costs_by_kind(other), costs_by_kind(run)], axis=1).fillna(0).iterrows():
        if before or after:
            yield amount(f"  {kind}", before, after, as_money)
    yield rate("Fill rate", other.run["fill_rate"], run.run["fill_rate"])
    if run.names_products:
        rates = pd.concat([by_product(each)["fill_rate"] for each in (other, run)], axis=1)
        yield from (rate(f"  {name}", before, after) for name, (before, after) in rates.iterrows() if name)
    risks = "Sites that may run dry, at any time", "Others that may need a transfer"
    yield from map(amount, risks, at_risk(other), at_risk(run))
    yield amount("Routes", len(other.routes), len(run.routes))
    for name, column in (("Stops", "stops"), ("Kilometres", "distance_km")):
        yield amount(name, other.routes[column].sum(), run.routes[column].sum())


def _stops(run: RunTables, dates: pd.DatetimeIndex) -> dict[str, list[_Stop]]:
    by_site = defaultdict(list)
    for route in run.itineraries:
        date = route.row["date"]
        crew = tuple(route.row[name] if pd.notna(route.row[name]) else None for name in ("driver", "vehicle_type"))
        duty = (date, route.row["region"], route.row["vehicle"], crew)
        for stop in route.stops if date in dates else ():
            site = stop.row["site_id"]
            quantities = {name: exact(quantity) for name, quantity in stop.quantities.items()}
            description = f"{run.period_name(date)}, {route.name}: {run.amounts(stop.quantities)}"
            if route.row["region"] in run.by_clock:
                description += f" at {clock(stop.row['arrival_time'], date)}"
            by_site[site].append(_Stop(site, date, duty, quantities, description))
    return by_site


def _paired(before: dict[str, list[_Stop]], after: dict[str, list[_Stop]]) -> Iterator[_Pair]:
    """Each site's stops, the nearest in date first."""
    for site in before | after:
        old = before[site]
        new = after[site]
        while old and new:
            pair = min(product(old, new), key=lambda pair: (abs(pair[0].date - pair[1].date), pair[0] != pair[1]))
            old.remove(pair[0])
            new.remove(pair[1])
            yield pair
        yield from zip_longest(old, new)


def _matching_duties(pairs: list[_Pair]) -> dict[object, object]:
    """For a duty before, the one after that shares most of its stops, since solvers number vehicles at will."""
    shared = Counter((old.duty, new.duty) for old, new in pairs if old and new and old.date == new.date)
    successors: dict[object, object] = {}
    # Between equal matches, the vehicle that keeps its number wins.
    for old, new in sorted(shared, key=lambda duties: (-shared[duties], duties[0] != duties[1])):
        # A stop that goes to another driver, or to another type of vehicle, has moved.
        if new not in successors.values() and old[3] == new[3]:
            successors.setdefault(old, new)
    return successors
