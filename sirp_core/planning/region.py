"""One region's run, around `make_plan`: from its network to what the policy takes, and from the plan to rows."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from schemas.notices import Kind, Notice
from schemas.settings.sections import Solver
from schemas.wording import exact
from sirp_core import Evaluation, Instance, Route, Scenarios
from sirp_core.model.instance import DEPOT
from sirp_core.model.routes import deliveries_of
from sirp_core.model.tolerances import at_most, is_late
from sirp_core.planning.absences import absence_notices
from sirp_core.planning.input_checks import check_inputs
from sirp_core.planning.ledger import OpeningStock, books_of, opening_stock
from sirp_core.planning.network import Network
from sirp_core.planning.network.clock_instance import clock_instance
from sirp_core.planning.network.fitting import Fitted
from sirp_core.planning.network.fleet import types_without_a_limit
from sirp_core.planning.network.instances import build_instance, timed
from sirp_core.planning.network.timing import in_steps
from sirp_core.planning.periods import DAY
from sirp_core.planning.policy import InForce, Planned, PlanOptions
from sirp_core.planning.projection import by_period, delivered_by_step
from sirp_core.planning.replanning import Published, resume
from sirp_core.planning.roster import Returns, timed_duties
from sirp_core.planning.service_record import ServiceRecord, service_record, target_notices, target_rows
from sirp_core.planning.tables import About, RegionOutcome, commitments, plan_tables
from sirp_core.planning.timed_orders import orders_due, unmet_orders, with_orders

_FRESH_CELLS = 10_000_000
_LIKELY = 0.5
_NEARLY_ALL = 0.95
_NEAR_THE_LIMIT = 0.75
"""A duty that takes this share of its period was probably cut short by it."""

ORDER_UNMET = Kind(
    "order_unmet",
    "warning",
    "The order of {site} for {ordered:exact}{product:? of %s} on {period} cannot be met, and it gets {gets}: "
    "{reasons}.",
)
ORDER_COMES_BACK = Kind(
    "order_comes_back",
    "warning",
    "The order of {site}{product:? for %s} on {period} is not likely to fit: of the {brought:exact} that are brought, "
    "about {back:number} will come back.",
)
RUNS_DRY = Kind("runs_dry", "warning", "Likely to run dry before a vehicle comes: {sites:listed}.")
_SPEED = "Check fleet.speed_kmh ({speed:g}) and the distances"
NOT_BACK = Kind("not_back", "warning", "Vehicle {vehicle} is not yet back when its route of {period} should begin.")
OUTLASTS_PERIOD = Kind(
    "outlasts_period",
    "warning",
    "Routes last longer than a {unit} ({count} in all): vehicle {vehicle} takes {hours:.1f} hours from {period}. "
    + _SPEED
    + ", or set a longer plan.period.",
)
HELD_TO_PERIOD = Kind(
    "held_to_period",
    "warning",
    "Routes are held to {hours:g} hours, so that a vehicle is back for the next {unit}, and that limits this plan. "
    + _SPEED
    + "; fleet.max_route_minutes or fleet.shift sets a limit of your own.",
)


@dataclass(frozen=True, eq=False)
class RegionProblem:
    network: Network
    start: dt.date
    opening: OpeningStock
    instance: Instance
    options: PlanOptions
    in_force: InForce
    record: ServiceRecord | None
    notices: tuple[Notice, ...]
    """Of the inputs."""
    fresh: Scenarios | None = None
    """To judge the plan on."""
    begun: tuple[Published, ...] = ()


def plan_options(network: Network, solver: Solver) -> PlanOptions:
    plan = network.settings.plan
    return PlanOptions(solver, plan.commit, plan.fill_rate, network.calendar.minutes, types_without_a_limit(network))


def region_problem(
    network: Network, start: dt.date, fitted: Fitted, solver: Solver, steady: bool = False
) -> RegionProblem:
    """It goes by the clock if the network has a `now`. A `steady` one then holds on to the committed duties."""
    opening = opening_stock(network, start)
    instance = _with_margins(network, build_instance(network, start, fitted.scenarios, opening.quantity))
    notices = (*check_inputs(network, instance), *network.geography.notices, *opening.notices, *fitted.notices)
    target = network.settings.plan.fill_rate
    record = service_record(network, start, instance, target) if target else None
    options = replace(plan_options(network, solver), period_name=partial(network.calendar.name, start))
    in_force = InForce(announced=network.routes_announced(start), price=record.price if record else None)
    problem = RegionProblem(network, start, opening, instance, options, in_force, record, notices, fitted.fresh)
    if network.now:
        return _by_clock(problem, steady)
    routes = network.routes_in_force(start, instance.periods)
    return replace(problem, in_force=replace(in_force, routes=routes, returns=_returns(network, start, instance)))


def _with_margins(network: Network, instance: Instance) -> Instance:
    """Stock that may not be there is held in reserve."""
    margin = np.nan_to_num(network.margin[1:])
    if not margin.any():
        return instance
    return instance.with_sites(min_stock=network.figure("min_stock")[1:] + margin)


def _by_clock(problem: RegionProblem, steady: bool) -> RegionProblem:
    network = problem.network
    start = problem.start
    instance = clock_instance(network, start, problem.instance, problem.opening.quantity)
    orders = orders_due(network, start, instance, books_of(network, start).deliveries)
    resumed = resume(network, start, with_orders(instance, orders))
    if (fresh := problem.fresh) is not None:
        count = min(len(fresh), max(2, _FRESH_CELLS // instance.scenarios.mean.size))
        fresh = Scenarios(fresh.demand[:count], np.full(count, 1 / count))
        fresh = in_steps(network, start, fresh, instance.steps_per_period, network.settings.scenarios.seed + 1)
    in_force = replace(problem.in_force, routes=resumed.start, firm=resumed.firm if steady else ())
    notices = (*absence_notices(network, start), *problem.notices)
    return replace(
        problem, instance=resumed.instance, in_force=in_force, notices=notices, fresh=fresh, begun=resumed.begun
    )


def region_outcome(
    problem: RegionProblem, planned: Planned, checked: Evaluation, metrics: dict[str, float], doubts: Sequence[Notice]
) -> RegionOutcome:
    """`checked` is the checker's verdict. The reasons for poor service come first among the warnings."""
    network = problem.network
    metrics = {"starting_routes": len(problem.in_force.routes)} | metrics
    tables = plan_tables(
        network, problem.start, problem.opening, planned.instance, planned.plan, checked, metrics, problem.begun
    )
    notices = list(planned.notices)
    if target := network.settings.plan.fill_rate:
        record = problem.record or ServiceRecord.first(problem.start, planned.instance)
        tables["service_targets"] = target_rows(target, record, planned)
        notices = list(target_notices(network, problem.instance, target, record, planned, tables["stock_projection"]))
    if planned.instance.by_clock:
        notices += _running_dry(tables["stock_projection"], commitments(network, problem.start))
        notices += unmet_orders(network, problem.start, problem.instance, planned.plan.duties)
    else:
        notices += _unmet_orders(planned)
        notices += long_duties(network, planned.instance, planned.plan.routes)
    notices += _orders_without_room(problem.instance, planned, checked)
    subjects = {
        notice.text(problem.options.period_name): About.of(notice, planned.instance.node_of)
        for notice in (*notices, *problem.notices, *doubts)
    }
    return RegionOutcome(network.region, tables, tuple(subjects), subjects=subjects)


def long_duties(network: Network, instance: Instance, routes: Sequence[Route]) -> Iterator[Notice]:
    """Vehicles that are away for longer than a period, or that would be if they were not held to it."""
    length = network.calendar.minutes
    facts = {"unit": network.calendar.period, "speed": network.fleet.speed_kmh}
    duties = timed_duties(timed(network, instance), routes, length)
    back: dict[int, float] = {}
    for duty in duties:
        if is_late(back.get(duty.vehicle, 0.0), duty.leaves):
            yield NOT_BACK(vehicle=duty.vehicle, period=duty.period)
        back[duty.vehicle] = duty.back
    minutes = {duty: duty.back - duty.leaves for duty in duties}
    if over := [duty for duty in duties if is_late(minutes[duty], length)]:
        longest = max(over, key=minutes.__getitem__)
        hours = minutes[longest] / 60
        yield OUTLASTS_PERIOD(count=len(over), vehicle=longest.vehicle, period=longest.period, hours=hours, **facts)
    elif unlimited := types_without_a_limit(network):
        round_trips = network.geography.minutes[DEPOT] + network.geography.minutes[:, DEPOT]
        held = [minutes[duty] for duty in duties if instance.vehicle_type(duty.vehicle).id in unlimited]
        if max(held, default=0) > _NEAR_THE_LIMIT * length or round_trips[np.isfinite(round_trips)].max() > length:
            yield HELD_TO_PERIOD(hours=length / 60, **facts)


def _returns(network: Network, start: dt.date, instance: Instance) -> Returns:
    """From the last stop that each vehicle was to make before `start`."""
    rows = network.records.deliveries
    rows = rows[rows["committed"] & (rows["date"] < pd.Timestamp(start)) & rows["site_id"].isin(network.site_ids)]
    if instance.travel_minutes is None or rows.empty:
        return {}
    last = rows.sort_values("arrival_time").groupby("vehicle").tail(1)
    node = network.node_of(last["site_id"])
    # A stored time is rounded to the minute, perhaps up.
    arrival = (last["arrival_time"] - pd.Timestamp(start)) / pd.Timedelta(minutes=1) - 0.5
    back = arrival + last["waiting_minutes"] + instance.service_minutes[node - 1] + instance.travel_minutes[node, DEPOT]
    # The clock of equal vehicles starts when they leave.
    back -= timed(network, instance).vehicle_types[0].shift[0] - instance.vehicle_types[0].shift[0]
    return {vehicle: minutes for vehicle, minutes in zip(last["vehicle"], back, strict=True) if np.isfinite(minutes)}


def _running_dry(projection: pd.DataFrame, committed: pd.DataFrame) -> Iterator[Notice]:
    rows = projection[projection["date"].dt.date.isin(committed["date"]) & projection["dry_at"].notna()]
    rows = rows[(rows["stockout_probability"] >= _LIKELY) & (rows["dry_at"] < rows["date"] + DAY)].sort_values("dry_at")
    if sites := [
        f"{row['site_id']} at {row['dry_at']:%a %H:%M}" for row in rows.drop_duplicates("site_id").to_dict("records")
    ]:
        yield RUNS_DRY(sites=sites)


def _unmet_orders(planned: Planned) -> Iterator[Notice]:
    """An order that was left out of the instance may have been met all the same."""
    instance = planned.instance
    delivered = deliveries_of(instance, planned.plan.routes)
    cuts = defaultdict(list)
    for order in sorted(planned.unmet, key=lambda order: order.period):
        cuts[order.period, order.site, order.product].append(order)
    for (period, site, product), orders in cuts.items():
        gets = delivered[instance.site_of[site], period - 1, instance.product_ids.index(product)]
        if not at_most(orders[0].ordered, gets):
            notice = ORDER_UNMET(ordered=orders[0].ordered, gets=exact(gets) if gets else "nothing")
            reasons = "; ".join(order.reason for order in orders)
            yield notice.having(reasons=reasons).about(site=site, period=period, product=product)


def _orders_without_room(stated: Instance, planned: Planned, checked: Evaluation) -> Iterator[Notice]:
    """The model counts an order as met once it is brought, even if the driver then takes it back."""
    assert checked.retained is not None
    brought = by_period(stated, delivered_by_step(planned.instance, planned.plan))
    back = by_period(stated, stated.scenarios.expected(checked.retained))
    ordered = np.minimum(stated.orders, planned.instance.orders)
    for order in stated.visits.timed_orders:
        cell = stated.site_of[order.site], order.period - 1
        ordered[cell] = np.clip(order.quantity, ordered[cell], brought[cell])
    for i, t, p in np.argwhere(~at_most(_NEARLY_ALL * ordered + back, brought)).tolist():
        notice = ORDER_COMES_BACK(brought=brought[i, t, p], back=back[i, t, p])
        yield notice.about(site=stated.sites.ids[i], period=t + 1, product=stated.product_ids[p])
