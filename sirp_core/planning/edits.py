"""Committing a published run, as it is or as a planner has edited it, when the world may have moved on since."""

import datetime as dt
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from schemas.errors import InputError
from schemas.notices import Kind, Notice
from schemas.outputs import COMMITTED_TABLES, PLAN_TABLES, Tables
from schemas.outputs.run_files import unpack
from schemas.settings.sections import Settings
from sirp_core import Duty, Evaluation, Instance, Plan, Route
from sirp_core.checker import route_violations, unknown_references
from sirp_core.formats.instance_file import instance_from_json
from sirp_core.formats.plan_file import plan_from_json
from sirp_core.model.arrays import Floats
from sirp_core.model.duties import routes_of as routes_of_duties
from sirp_core.model.prices import allowing_lost_sales
from sirp_core.model.routes import deliveries_of
from sirp_core.model.tolerances import TOLERANCE, at_most
from sirp_core.planning.edited_duties import edited_duties, undoing
from sirp_core.planning.edited_trips import Trips, differences, merged_trip, routes_of, trips_of, written
from sirp_core.planning.ledger import OpeningStock, books_of, first_open, moment_reached, opening_stock, outstanding
from sirp_core.planning.network import Network
from sirp_core.planning.network.instances import visit_rules
from sirp_core.planning.projection import delivered_by_step
from sirp_core.planning.region import NOT_BACK, long_duties
from sirp_core.planning.replanning import Published, published_duties
from sirp_core.planning.service import Start, fill_rates
from sirp_core.planning.stock import Storage, step
from sirp_core.planning.tables import commitments, plan_tables
from sirp_core.planning.timed_orders import orders_due, unmet_orders, with_orders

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
class Draft:
    """One region of the run that is being committed."""

    run_id: str
    network: Network
    """With today's records, and the settings that the run was planned under. By the clock, as at its moment."""
    start: dt.date
    open: range
    """The periods, from 1, that it commits and that are not over."""
    tables: dict[str, pd.DataFrame]
    instance: Instance
    plan: Plan
    told: tuple[str, ...]
    """What the run warned of, for this region."""
    driven_until: float = 0.0
    """By the clock: the minute up to which the plan in force has been driven since."""

    @cached_property
    def dates(self) -> list[dt.date]:
        return self.network.calendar.dates(self.start, self.instance.periods)

    @cached_property
    def opening(self) -> OpeningStock:
        """As it is known today."""
        return opening_stock(self.network if self.network.now else self.network.as_of(self.start), self.start)

    @cached_property
    def trips(self) -> Trips:
        """As they were published, and so with what had been driven before the plan was made."""
        return trips_of(self.instance, self.network.routes_in(self._rows("deliveries"), self.start, len(self.dates)))

    @cached_property
    def duties(self) -> list[Published]:
        return list(published_duties(self.network, self.start, self._rows("duty_stops")))

    def _rows(self, name: str) -> pd.DataFrame:
        return self.tables[name].fillna({"product": self.network.product_ids[0] or ""})


@dataclass(frozen=True, eq=False)
class Review:
    notices: tuple[Notice, ...]
    tables: dict[str, pd.DataFrame]
    """The region's rows in the new run. There are none if a notice is a violation."""
    edited: bool = False


def drafts_of(tables: Tables, networks: Sequence[Network]) -> list[Draft]:
    """One for each region that has a plan."""
    run = tables["runs"].iloc[0]
    regions = tables["run_regions"]
    start = run.start_date.date()
    # The records were read by today's settings, whatever the draft's were.
    reading = networks[0].settings.reading.model_dump(mode="json")
    settings = Settings.model_validate_json(json.dumps(json.loads(run.settings) | {"reading": reading}))
    calendar = networks[0].calendar
    periods = range(max(calendar.count(start, first_open(networks) or start), 0) + 1, settings.plan.commit + 1)
    warnings = tables["region_warnings"].set_index("region")["warnings"]
    drafts = []
    for region in regions.loc[regions["status"] == "published", "region"]:
        rows = {
            name: tables[name][tables[name]["region"] == region] for name in (*PLAN_TABLES, "run_files", "run_absences")
        }
        files = dict(unpack(rows["run_files"]))
        instance = instance_from_json(files["instance.json"].decode()).inner
        network = next((each for each in networks if each.region == region), None)
        if (
            network is None
            or (network.place_ids, network.product_ids) != (instance.node_ids, instance.product_ids)
            or (calendar.period, calendar.floor(start)) != (run.period, start)
        ):
            raise InputError(
                f"The sites, products or periods of region {region} have changed since run {run.run_id}. "
                "Plan afresh with `sirp run`."
            )
        told = tuple(warnings.get(region, ()))
        plan = plan_from_json(files["plan.json"].decode())
        driven_until = (
            network.local_time(start).elapsed_at(moment_reached(network, start)) if instance.by_clock else 0.0
        )
        network = replace(
            network.at(run.planned_from.to_pydatetime()) if instance.by_clock else network, settings=settings
        )
        drafts.append(Draft(run.run_id, network, start, periods, rows, instance, plan, told, driven_until))
    if not periods:
        raise InputError(
            f"Run {run.run_id} cannot be committed: the periods that it commits are over, and what was driven then "
            "stands. Plan afresh with `sirp run`, or correct those deliveries in data.delivered."
        )
    return drafts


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

    routes = routes_of(draft.instance, trips)
    if draft.instance.by_clock:
        found = review_duties(draft, edited_duties(draft.instance, draft.duties, planned, trips), evaluate)
    else:
        found = _priced(draft, routes, evaluate) if differences(planned, trips) else _copied(draft)
    if not found.tables:
        return found
    open_dates = [draft.dates[period - 1] for period in draft.open]
    tables = found.tables | {"commitments": commitments(draft.network, draft.start).iloc[draft.open.start - 1 :]}
    for name in COMMITTED_TABLES:
        if len(tables[name]):
            tables[name] = tables[name].assign(committed=tables[name]["date"].dt.date.isin(open_dates))
    return Review((*clashes, *notices, *_news(draft, routes), *found.notices), tables, found.edited)


def review_duties(draft: Draft, duties: Sequence[Duty], evaluate: Evaluate) -> Review:
    """Check and price all the duties of a plan by the clock, `Draft.duties` as they are or changed."""
    network, instance = draft.network, draft.instance
    in_force = published_duties(network, draft.start, network.records.duty_stops)
    driven = [each for each in in_force if each.committed and each.period >= 0]
    undone = [
        *undoing(instance, draft.duties, duties, instance.now),
        *undoing(instance, driven, duties, draft.driven_until),
    ]
    if undone:
        return Review(tuple(dict.fromkeys(undone)), {})
    due = with_orders(instance, orders_due(network, draft.start, instance, books_of(network, draft.start).deliveries))
    if set(duties) == {each.duty for each in draft.duties}:
        return replace(_copied(draft), notices=tuple(unmet_orders(network, draft.start, due, duties)))

    # The instance has the crews of the duties that stood as taken up, and a duty that had ended as waiting at home.
    begun = [each for each in draft.duties if each.duty.start < instance.now]
    waiting = {(duty.vehicle, round(duty.start, 3)): duty for duty in draft.plan.duties}
    stood = {
        each.duty: waiting.get((each.duty.vehicle, round(each.duty.start, 3)))
        for each in begun
        if each.duty.end < instance.now or (each.duty.vehicle, round(each.duty.start, 3)) not in waiting
    }
    own = tuple(filter(None, (stood.get(duty, duty) for duty in duties)))
    capacity = np.maximum(instance.sites.capacity, network.figure("capacity")[1:])
    instance = with_orders(replace(instance, sites=replace(instance.sites, capacity=capacity)), ())
    checked = evaluate(instance, own)
    if not checked.feasible or checked.retained is None:
        return Review(checked.notices, {})
    plan = replace(_plan_of(checked, None), duties=own, routes=routes_of_duties(instance, own))
    notices = list(unmet_orders(network, draft.start, due, own))
    delivered = delivered_by_step(instance, plan)
    unfit = (checked.retained.min(axis=0) > TOLERANCE * delivered) & (
        delivered > delivered_by_step(instance, draft.plan)
    )
    for site, at, product in np.argwhere(unfit).tolist():
        notice = NO_ROOM(
            period=at // instance.steps_per_period + 1,
            left=(delivered - checked.retained.min(axis=0))[site, at, product],
        )
        notices.append(notice.about(site=instance.sites.ids[site], product=instance.product_ids[product]))
    return Review(tuple(notices), _tables(draft, instance, plan, checked, begun), edited=True)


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

    rules = visit_rules(network, draft.start, instance.periods)
    today = replace(
        instance, visits=replace(instance.visits, orders=rules.orders, closed=rules.closed, forbidden=rules.forbidden)
    )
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


def _copied(draft: Draft) -> Review:
    metrics = draft.tables["run_metrics"]
    # The new run has times of its own.
    return Review((), draft.tables | {"run_metrics": metrics[~metrics["metric"].str.startswith("seconds_")]})


def _priced(draft: Draft, routes: tuple[Route, ...], evaluate: Evaluate) -> Review:
    """Stock that fails only after the committed periods is a warning, since the next run plans those again."""
    network = draft.network
    instance = _as_ruled_today(draft)
    if broken := unknown_references(instance, routes) or route_violations(instance, routes):
        return Review(tuple(broken), {})
    duties = list(long_duties(network, instance, routes))
    known = set(long_duties(network, instance, draft.plan.routes))
    new = [each for each in duties if each not in known]
    if late := [each for each in new if each.kind is NOT_BACK and each.subject.period in draft.open]:
        return Review(tuple(replace(each, kind=replace(NOT_BACK, severity="violation")) for each in late), {})
    checked = evaluate(instance, routes)
    notices = [replace(LOOK_AHEAD(cause=fault), subject=fault.subject) for fault in checked.notices]
    if not checked.feasible:
        commit = draft.open[-1]
        committed = instance.during(0, replace(instance.scenarios, demand=instance.scenarios.demand[:, :, :commit]))
        checked = evaluate(committed, [route for route in routes if route.period <= commit])
        if checked.feasible:
            instance = replace(allowing_lost_sales(instance), retain_cost=instance.retain_cost or 0.0)
            checked = evaluate(instance, routes)
    if not checked.feasible or checked.costs is None:
        return Review(checked.notices, {})

    # A bound holds for every plan of its instance, and for no other instance.
    plan = replace(_plan_of(checked, draft.plan.lower_bound if instance is draft.instance else None), routes=routes)
    notices += [*_without_room(draft, instance, routes), *duties]
    return Review(tuple(notices), _tables(draft, instance, plan, checked), edited=True)


def _plan_of(checked: Evaluation, bound: float | None) -> Plan:
    assert checked.costs is not None
    recourse = checked.transshipments, checked.lost_sales
    return Plan(
        "feasible", checked.costs.total, bound, (), *recourse, checked.costs, checked.fill_rate, retains=checked.retains
    )


def _tables(
    draft: Draft, instance: Instance, plan: Plan, checked: Evaluation, begun: Sequence[Published] = ()
) -> dict[str, pd.DataFrame]:
    tables = plan_tables(draft.network, draft.start, draft.opening, instance, plan, checked, {}, begun)
    if len(targets := draft.tables["service_targets"]):
        tables["service_targets"] = targets.assign(planned_fill_rate=fill_rates(instance, plan))
    return tables | {name: draft.tables[name] for name in ("opening_stock", "run_absences")}


def _as_ruled_today(draft: Draft) -> Instance:
    """An order binds the planner only if it is the user's and still stands, and a site holds what it holds today."""
    instance = draft.instance
    network = outstanding(draft.network, draft.start)
    ordered = np.nan_to_num(network.totals(network.records.orders, draft.start, instance.periods)[1:])
    orders = np.minimum(instance.orders, ordered)
    capacity = np.maximum(instance.sites.capacity, network.figure("capacity")[1:])
    if np.array_equal(orders, instance.orders) and np.array_equal(capacity, instance.sites.capacity):
        return instance
    return replace(
        instance, sites=replace(instance.sites, capacity=capacity), visits=replace(instance.visits, orders=orders)
    )


def _without_room(draft: Draft, instance: Instance, routes: Sequence[Route]) -> Iterator[Notice]:
    """Each committed delivery that was raised, and cannot all be left even if the most is sold before it."""
    now = deliveries_of(instance, routes)
    before = deliveries_of(instance, draft.plan.routes)
    demand = instance.scenarios.demand.max(axis=0)
    storage = replace(Storage.of(instance), capacity=draft.network.figure("capacity")[1:])
    stock = instance.opening_stock
    for t in range(draft.open[-1]):
        done = step(storage, stock, now[:, t], demand[:, t], supply=instance.supply[t])
        stock = done.closing
        for site, product in np.argwhere((now[:, t] > before[:, t]) & (done.refused > TOLERANCE * now[:, t])).tolist():
            notice = NO_ROOM(period=t + 1, left=done.delivered[site, product])
            yield notice.about(site=instance.sites.ids[site], product=instance.product_ids[product])
