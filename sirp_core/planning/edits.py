"""Committing a published run, as it is or as a planner has edited it, when the world may have moved on since."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from schemas.notices import Kind, Notice
from schemas.outputs import COMMITTED_TABLES
from sirp_core import Duty, Evaluation, Instance, Plan, Route
from sirp_core.checker import route_violations, unknown_references
from sirp_core.model.arrays import Floats
from sirp_core.model.duties import routes_of as routes_of_duties
from sirp_core.model.prices import forgiving
from sirp_core.model.routes import deliveries_of
from sirp_core.model.tolerances import TOLERANCE, at_most
from sirp_core.planning.drafts import Draft, Priced
from sirp_core.planning.edited_duties import edited_duties, undoing
from sirp_core.planning.edited_trips import Trips, differences, merged_trip, routes_of, trips_of, written
from sirp_core.planning.projection import delivered_by_step
from sirp_core.planning.region import NOT_BACK, long_duties
from sirp_core.planning.service import Start, fill_rates
from sirp_core.planning.stock import Storage, without_transfers
from sirp_core.planning.tables import commitments, plan_tables
from sirp_core.planning.timed_orders import unmet_orders

OUTDATED = Kind(
    "outdated_export",
    "violation",
    "The plan has changed since the export: run {run} is newer, and this file would undo it at {sites:listed}. Export "
    "again and edit that. To go back to the exported plan, first: sirp commit {draft}",
)
MERGED = Kind(
    "merged_edits",
    "warning",
    "The plan has changed since the export. What run {run} changed at {sites:listed} is kept.",
)
REPLACED = Kind(
    "newer_replaced", "warning", "This undoes the newer run {run} at {sites:listed}. To go back: sirp commit {run}"
)
OVER = Kind(
    "periods_over",
    "warning",
    "The periods before {date} are over, and keep what was driven. To correct that, use data.delivered.",
)
ABSENT = Kind("region_absent", "warning", "The file has no rows for this region, which keeps its routes.")
STOCK_MOVED = Kind(
    "stock_moved",
    "warning",
    "The opening stock is out of date at {sites:listed}: {site} was planned with {then:,g}{product:? of %s}, and opens "
    "with {now:,g}. `sirp run` plans from the new figures.",
)
ORDER_UNMET = Kind(
    "order_not_kept",
    "warning",
    "The order of {site} for {ordered:exact}{product:? of %s} on {period} is not met: it gets {gets:exact}.",
)
NOW_CLOSED = Kind("now_closed", "warning", "{site} is visited on {period}, but no longer takes a delivery then.")
NO_ROOM = Kind("no_room", "warning", "{period}: only {left:g}{product:of} can be left at site {site!r}.")
LOOK_AHEAD = Kind("look_ahead_broken", "warning", "{cause}. The next run must mend that.")

Evaluate = Callable[[Instance, Start], Evaluation]


@dataclass(frozen=True, eq=False)
class Review:
    notices: tuple[Notice, ...]
    tables: dict[str, pd.DataFrame]
    """The region's rows in the new run. There are none if a notice is a violation."""
    edited: bool = False


def review(draft: Draft, stops: pd.DataFrame | None, evaluate: Evaluate) -> Review:
    """Hold a sheet's `stops`, if there is one, to the plan in force and to the draft's rules, and price them."""
    planned = draft.trips
    trips = planned
    notices = [OVER(date=draft.dates[draft.open.start - 1])] if draft.open.start > 1 else []
    if stops is not None:
        rows = stops[stops["site_id"].isin(draft.instance.sites.ids)]
        if rows.empty and len(stops) and planned:
            notices.append(ABSENT())
        else:
            trips = {key: trip for key, trip in planned.items() if key[0] < draft.open.start}
            trips |= written(draft.instance, rows[rows["period"] >= draft.open.start], planned)
    trips, clashes = _beside_newer(draft, planned, trips, merging=stops is not None)
    if any(notice.kind is OUTDATED for notice in clashes):
        return Review(clashes, {})

    driven: Start | None = routes_of(draft.instance, trips) if differences(planned, trips) else None
    if draft.instance.by_clock:
        driven = edited_duties(draft.instance, draft.duties, planned, trips)
    found = review_driven(draft, driven, evaluate)
    return replace(found, notices=(*clashes, *notices, *found.notices)) if found.tables else found


def review_driven(draft: Draft, driven: Start | None, evaluate: Evaluate) -> Review:
    """Of all its routes or, by the clock, duties. None are those that it was published with."""
    notices, priced = price(draft, driven, evaluate)
    if priced is None:
        return Review(notices, {})
    edited = priced.plan is not draft.plan
    tables = _tables(draft, priced) if edited else _copied(draft)
    tables["commitments"] = commitments(draft.network, draft.start).iloc[draft.open.start - 1 :]
    open_dates = [draft.dates[period - 1] for period in draft.open]
    for name in COMMITTED_TABLES:
        if len(tables[name]):
            tables[name] = tables[name].assign(committed=tables[name]["date"].dt.date.isin(open_dates))
    return Review(notices, tables, edited)


def price(draft: Draft, driven: Start | None, evaluate: Evaluate) -> tuple[tuple[Notice, ...], Priced | None]:
    """The quick part of `review_driven`. There is no plan if a notice is a violation."""
    notices: Sequence[Notice] = ()
    if draft.instance.by_clock:
        duties = [each.duty for each in draft.duties] if driven is None else cast(Sequence[Duty], driven)
        notices, priced = _priced_duties(draft, duties, evaluate)
    elif driven is None:
        priced = draft.priced
    else:
        notices, priced = _priced_routes(draft, tuple(cast(Sequence[Route], driven)), evaluate)
    return (*(_news(draft, priced.plan.routes) if priced else ()), *notices), priced


def _priced_duties(draft: Draft, duties: Sequence[Duty], evaluate: Evaluate) -> tuple[Sequence[Notice], Priced | None]:
    instance = draft.ruled
    undone = [
        *undoing(instance, draft.duties, duties, instance.now),
        *undoing(instance, draft.driven, duties, draft.driven_until),
    ]
    if undone:
        return tuple(dict.fromkeys(undone)), None
    if set(duties) == {each.duty for each in draft.duties}:
        return tuple(unmet_orders(draft.network, draft.start, draft.today, duties)), draft.priced

    own = draft.own_duties(duties)
    checked = evaluate(instance, own)
    if not checked.feasible or checked.retained is None:
        return checked.notices, None
    plan = replace(_plan_of(checked, None), duties=own, routes=routes_of_duties(instance, own))
    notices = list(unmet_orders(draft.network, draft.start, draft.today, own))
    delivered = delivered_by_step(instance, plan)
    comes_back = checked.retained.min(axis=0)
    unfit = (comes_back > TOLERANCE * delivered) & (delivered > delivered_by_step(instance, draft.plan))
    for site, at, product in np.argwhere(unfit).tolist():
        notice = NO_ROOM(period=at // instance.steps_per_period + 1, left=(delivered - comes_back)[site, at, product])
        notices.append(notice.about(site=instance.sites.ids[site], product=instance.product_ids[product]))
    return notices, Priced(instance, plan, checked)


def _beside_newer(draft: Draft, planned: Trips, trips: Trips, merging: bool) -> tuple[Trips, tuple[Notice, ...]]:
    """With what other edits of the same plan have changed since, where the two can be told apart."""
    records = draft.network.records
    runs = records.runs.set_index("run_id")
    period = draft.network.calendar.locate(records.commitments["date"], draft.start, draft.open[-1]) + 1
    in_force = records.commitments.assign(period=period)
    is_newer = in_force["run_id"].astype("str").map(runs["finished_at"]) > runs["finished_at"][draft.run_id]
    newer = in_force[in_force["period"].isin(draft.open) & is_newer].sort_values("date")
    periods = set(newer["period"])

    def of_those(chosen: Trips) -> Trips:
        return {key: trip for key, trip in chosen.items() if key[0] in periods}

    base = of_those(planned)
    theirs = of_those(trips_of(draft.instance, draft.network.routes_in_force(draft.start, draft.open[-1])))
    changed = differences(base, theirs) & differences(of_those(trips), theirs)
    if not changed:
        return trips, ()
    run = newer["run_id"].iloc[0]
    if not merging:
        return trips, (REPLACED(run=run, sites=sorted(changed)),)
    merged = {key: merged_trip(base.get(key, {}), theirs.get(key, {}), trips.get(key, {})) for key in base | theirs}
    origins = {_origin(runs["based_on"].dropna().to_dict(), each) for each in (draft.run_id, *newer["run_id"])}
    if len(origins) > 1 or None in merged.values():
        return trips, (OUTDATED(run=run, draft=draft.run_id, sites=sorted(changed)),)
    joined = trips | {key: trip for key, trip in merged.items() if trip is not None}
    kept = differences(trips, joined)
    told = ((MERGED, kept), (REPLACED, changed - kept))
    return joined, tuple(kind(run=run, sites=sorted(sites)) for kind, sites in told if sites)


def _origin(based_on: Mapping[Any, str], run_id: str) -> str:
    """The planning run from which a commit descends."""
    while run_id in based_on:
        run_id = based_on[run_id]
    return run_id


def _news(draft: Draft, routes: Sequence[Route]) -> Iterator[Notice]:
    """What has changed since the draft was planned, and the routes do not allow for."""
    network = draft.network
    instance = draft.instance
    now = np.nan_to_num(draft.opening.quantity, nan=np.inf)
    if (moved := ~np.isclose(instance.opening_stock, now, rtol=TOLERANCE)).any():
        node, product = np.argwhere(moved)[0]
        sites = [network.place_ids[each] for each in np.flatnonzero(moved.any(axis=1))]
        notice = STOCK_MOVED(sites=sites, then=instance.opening_stock[node, product], now=now[node, product])
        yield notice.about(site=sites[0], product=instance.product_ids[product])

    today = draft.today
    gets = deliveries_of(instance, routes)
    # The routes add to what the draft knew to have arrived. What has arrived since may be their own stops.
    gets[:, 0] = np.fmax(gets[:, 0] + _known_to(draft), draft.opening.delivered[instance.site_nodes])
    for site, t, product in np.argwhere(~at_most(today.orders, gets)).tolist():
        if t + 1 in draft.open and not instance.by_clock:
            notice = ORDER_UNMET(ordered=today.orders[site, t, product], gets=gets[site, t, product])
            yield notice.about(site=instance.sites.ids[site], period=t + 1, product=instance.product_ids[product])
    for site, t in np.argwhere(gets.any(axis=2) & instance.open & ~today.open).tolist():
        if t + 1 in draft.open:
            yield NOW_CLOSED(site=instance.sites.ids[site], period=t + 1)


def _known_to(draft: Draft) -> Floats:
    """[site, product]: what had already been delivered when the draft was planned."""
    rows = draft.tables["opening_stock"]
    rows = rows.assign(
        quantity=rows["delivered"].fillna(0.0), product=rows["product"].fillna(draft.network.product_ids[0] or "")
    )
    return np.nan_to_num(draft.network.totals(rows, draft.start, 1)[1:, 0])


def _copied(draft: Draft) -> dict[str, pd.DataFrame]:
    metrics = draft.tables["run_metrics"]
    # The new run has times of its own.
    return draft.tables | {"run_metrics": metrics[~metrics["metric"].str.startswith("seconds_")]}


def _priced_routes(
    draft: Draft, routes: tuple[Route, ...], evaluate: Evaluate
) -> tuple[Sequence[Notice], Priced | None]:
    """Stock that fails only after the committed periods is a warning, since the next run plans those again."""
    network = draft.network
    instance = draft.ruled
    if broken := unknown_references(instance, routes) or route_violations(instance, routes):
        return broken, None
    duties = list(long_duties(network, instance, routes))
    known = set(long_duties(network, instance, draft.plan.routes))
    new = [each for each in duties if each not in known]
    if late := [each for each in new if each.kind is NOT_BACK and each.subject.period in draft.open]:
        return [replace(each, kind=replace(NOT_BACK, severity="violation")) for each in late], None
    checked = evaluate(instance, routes)
    notices = [replace(LOOK_AHEAD(cause=fault), subject=fault.subject) for fault in checked.notices]
    if not checked.feasible:
        commit = draft.open[-1]
        committed = instance.during(0, replace(instance.scenarios, demand=instance.scenarios.demand[:, :, :commit]))
        checked = evaluate(committed, [route for route in routes if route.period <= commit])
        if checked.feasible:
            instance = forgiving(instance)
            checked = evaluate(instance, routes)
    if not checked.feasible or checked.costs is None:
        return checked.notices, None

    # A bound holds for every plan of its instance, and for no other instance.
    plan = replace(_plan_of(checked, draft.plan.lower_bound if instance is draft.instance else None), routes=routes)
    notices += [*_without_room(draft, instance, routes), *duties]
    return notices, Priced(instance, plan, checked)


def _plan_of(checked: Evaluation, bound: float | None) -> Plan:
    assert checked.costs is not None
    recourse = checked.transshipments, checked.lost_sales
    return Plan(
        "feasible", checked.costs.total, bound, (), *recourse, checked.costs, checked.fill_rate, retains=checked.retains
    )


def _tables(draft: Draft, priced: Priced) -> dict[str, pd.DataFrame]:
    instance = priced.instance
    plan = priced.plan
    tables = plan_tables(draft.network, draft.start, draft.opening, instance, plan, priced.checked, {}, draft.begun)
    if len(targets := draft.tables["service_targets"]):
        tables["service_targets"] = targets.assign(planned_fill_rate=fill_rates(instance, plan))
    return tables | {name: draft.tables[name] for name in ("opening_stock", "run_absences")}


def _without_room(draft: Draft, instance: Instance, routes: Sequence[Route]) -> Iterator[Notice]:
    """Each committed delivery that was raised, and cannot all be left even if the most is sold before it."""
    now = deliveries_of(instance, routes)
    before = deliveries_of(instance, draft.plan.routes)
    demand = instance.scenarios.demand.max(axis=0)
    storage = replace(Storage.of(instance), capacity=draft.network.figure("capacity")[1:])
    for t, done in enumerate(without_transfers(instance, storage, now[:, : draft.open[-1]], demand)):
        for site, product in np.argwhere((now[:, t] > before[:, t]) & (done.refused > TOLERANCE * now[:, t])).tolist():
            notice = NO_ROOM(period=t + 1, left=done.delivered[site, product])
            yield notice.about(site=instance.sites.ids[site], product=instance.product_ids[product])
