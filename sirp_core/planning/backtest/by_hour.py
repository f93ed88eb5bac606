"""Living through a stretch of history by the hour. Each day is planned at its midnight, and a tank can run dry."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from schemas.errors import NoPlanError
from sirp_core import Duty, Instance, Scenarios
from sirp_core.checker.duty_rules import duty_costs
from sirp_core.forecast.profiles import HOURS, by_steps
from sirp_core.model.arrays import Floats
from sirp_core.model.clock import DAY
from sirp_core.model.duties import Stops, routes_of
from sirp_core.model.prices import shortage_prices, stock_value
from sirp_core.planning.backtest.simulator import Decision, Outcome, PeriodResult, Policy, Replay
from sirp_core.planning.driving_tables import duty_period
from sirp_core.planning.local_time import LocalTime
from sirp_core.planning.network import Network
from sirp_core.planning.network.arrivals import day_number
from sirp_core.planning.network.clock_instance import clock_instance
from sirp_core.planning.network.timing import profile_of, sales_intervals, share_sold
from sirp_core.planning.policy import InForce, PlanOptions, Solving, make_plan
from sirp_core.planning.replanning import Published, with_crews_taken, with_stops_to_come
from sirp_core.planning.service import Feedback, at_price
from sirp_core.planning.timed_orders import orders_due, with_orders

_ANY_DATE = LocalTime(dt.date(2000, 1, 1))


@dataclass(frozen=True, eq=False)
class HourlyReplay(Replay):
    """Its `network` is by the day, and has no transfers."""

    known: Network
    """As it was at the first midnight."""
    start: dt.date
    stock: Floats
    """[place, product], infinite at an unlimited depot."""
    hourly: Floats
    """[site, hour, product]: what happened."""

    @classmethod
    def of(cls, replay: Replay, network: Network, start: dt.date, stock: Floats) -> "HourlyReplay":
        """Days that have timed sales keep them. Any other gets a timing that is drawn from its site's profile."""
        first = day_number(start)
        days = first + np.arange(replay.demand.shape[1])[:, None]
        sites = np.arange(len(network.site_ids))[:, None, None] + 1
        shares = np.diff(share_sold(network, sites, days + np.arange(HOURS + 1) / HOURS, days))
        twice = np.stack([replay.demand] * 2)
        hourly = by_steps(twice, shares, profile_of(network).steadiness, np.random.default_rng(first))[0]
        sales = sales_intervals(network)
        sales = sales[sales["begins"].between(first, days.max() + 1, "left")]
        hour = ((sales["begins"].to_numpy(float) - first) * HOURS).round().astype(np.int64)
        hourly[sales["node"].to_numpy(np.int64) - 1, hour, sales["product"].to_numpy(np.int64)] = sales["fall"].clip(
            lower=0
        )
        # A replay's days all have 24 hours.
        schedule = network.settings.schedule.model_copy(update={"timezone": "UTC"})
        known = replace(network, settings=network.settings.model_copy(update={"schedule": schedule}))
        known = replace(known, further=tuple(replace(depot, settings=known.settings) for depot in known.further))
        known = known.at(dt.datetime.combine(start, dt.time()))
        by_day = replace(replay.network, transshipment=None)
        return cls(by_day, replay.outlooks, replay.demand, known, start, np.nan_to_num(stock, nan=np.inf), hourly)

    def instance(self, period: int, scenarios: Scenarios, stock: Floats) -> Instance:
        date = self.start + dt.timedelta(days=period)
        by_day = self.network.during(period, scenarios).opening_with(stock[: len(self.network.node_ids)])
        instance = clock_instance(self.known, date, by_day, stock)
        return with_orders(instance, orders_due(self.known, date, instance))

    @property
    def opening(self) -> Instance:
        return self.instance(0, self.outlooks[0], self.stock)

    def lived(self, policy: Policy, feedback: Feedback | None) -> Outcome:
        return Outcome(tuple(self._days(policy, feedback)))

    def _days(self, policy: Policy, feedback: Feedback | None) -> Iterator[PeriodResult]:
        stock = self.stock.copy()
        value = stock_value(self.network)
        out: list[Published] = []
        loads = None
        for t in range(self.demand.shape[1]):
            true = self.instance(t, self.outlooks[t], stock)
            true = true.with_fleet(loads=loads)
            seen = with_stops_to_come(with_crews_taken(true, out), [each.duty for each in out])
            decision = policy(at_price(seen, feedback.price) if feedback else seen)
            new = Stops.of(true, decision.duties)
            loads = _loads_after(new)
            out += [Published(duty, 0, True, np.zeros(0)) for duty in decision.duties]

            opening = stock[true.site_nodes].copy()
            demand = self.hourly[:, HOURS * t : HOURS * (t + 1)]
            lost, delivered, retained = _live(Stops.of(true, [each.duty for each in out]), stock, demand, self.network)
            closing = stock[true.site_nodes]
            if feedback:
                feedback.observe(demand.sum(axis=1), lost)
            costs = duty_costs(new)
            yield PeriodResult(
                routes=routes_of(true, decision.duties),
                routing_cost=sum(costs.values()) - costs["changes"],
                holding_cost=float(np.vdot(true.holding_cost, np.nan_to_num(stock, posinf=0.0))),
                transshipment_cost=0.0,
                shortage_cost=float(np.vdot(shortage_prices(self.network), lost)),
                retain_cost=retained * (true.retain_cost or 0.0),
                stock_adjustment=float(np.vdot(value, opening - closing)),
                demand=float(demand.sum()),
                lost=float(lost.sum()),
                delivered=delivered,
                retained=retained,
                transshipped=0.0,
                closing_stock=float(closing.sum()),
                call_outs=0,
                announced=len(decision.announced),
                announced_kept=len(decision.announced & {stop.site for duty in decision.duties for stop in duty.stops}),
                distance_km=float(new.along(self.known.between_places.km).sum()),
            )
            stock[true.depot_nodes] += [
                depot.supply(self.start, t + 2)[-1] for depot in (self.known, *self.known.further)
            ]
            out = [replace(each, duty=earlier(each.duty), period=each.period - 1) for each in out if each.duty.end > 0]


def earlier(duty: Duty) -> Duty:
    """Counted from the next midnight."""
    stops = tuple(replace(stop, arrival=stop.arrival - DAY) for stop in duty.stops)
    return replace(duty, start=duty.start - DAY, stops=stops)


def _loads_after(stops: Stops) -> Floats | None:
    instance = stops.instance
    if not any(kind.keeps_load for kind in instance.vehicle_types):
        return None
    loads = (
        np.zeros((instance.vehicle_count, len(instance.sizes)))
        if instance.fleet.loads is None
        else instance.fleet.loads.copy()
    )
    for duty in np.argsort(stops.start):
        loads[stops.duties[duty].vehicle - 1] = (
            stops.aboard[stops.last[duty]].clip(min=0) * stops.kinds[duty].keeps_load
        )
    return loads


def _live(stops: Stops, stock: Floats, demand: Floats, by_day: Instance) -> tuple[Floats, float, float]:
    """Moves `stock` through the day's stops and hourly `demand`. Gives what was lost, delivered and taken back."""
    sites = stops.instance.site_nodes
    least = 0.0 if by_day.sites.min_stock is None else by_day.sites.min_stock
    lost = np.zeros(by_day.stocked.shape)
    delivered = retained = time = 0.0

    def sell(until: float) -> None:
        shares: Floats = np.diff(np.clip(np.arange(HOURS + 1.0), time / 60, until / 60))
        wanted = shares @ demand
        sold = np.minimum(wanted, (stock[sites] - least).clip(min=0))
        stock[sites] -= sold
        lost[:] += wanted - sold

    for k in np.argsort(stops.arrival):
        if 0 <= stops.arrival[k] < DAY:
            sell(stops.arrival[k])
            time, node, quantity = stops.arrival[k], stops.node[k], stops.quantity[k]
            if not stops.delivers[k]:
                stock[node] = (stock[node] - quantity).clip(min=0)
                continue
            left = np.minimum(quantity, (by_day.sites.capacity[node - 1] - stock[node]).clip(min=0))
            stock[node] += left
            stock[stops.source[k]] += quantity - left
            delivered += float(left.sum())
            retained += float((quantity - left).sum())
    sell(DAY)
    return lost, delivered, retained


class ReplanningByClock:
    """As `Replanning`, for instances by the clock."""

    def __init__(self, options: PlanOptions, view: Callable[[Instance], Instance] | None = None) -> None:
        self._options = options
        self._view = view
        self._period = 0
        self._duties: Sequence[Duty] = ()

    def __call__(self, instance: Instance) -> Decision:
        announced = {stop.site for duty in self._today(instance) for stop in duty.stops} & instance.site_of.keys()
        if self._period % self._options.commit == 0:
            price = instance.sites.shortage_cost[0] if self._options.target else None
            in_force = InForce(self._duties, routes_of(instance, self._duties), price=price)
            with suppress(NoPlanError):
                seen = self._view(instance) if self._view else instance
                self._duties = make_plan(seen, self._options, in_force, Solving()).plan.duties
        driven = self._today(instance)
        self._duties = [earlier(duty) for duty in self._duties if duty not in driven and duty.start >= DAY]
        self._period += 1
        return Decision((), np.zeros(0), frozenset(announced), driven)

    def _today(self, instance: Instance) -> tuple[Duty, ...]:
        return tuple(duty for duty in self._duties if duty_period(instance, _ANY_DATE, duty) == 0)
