"""By the clock: when a vehicle could be at each site if it served no other, and what that proves or warns of."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from schemas.notices import Kind, Notice
from sirp_core.diagnosis.reach import Cause
from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.clock import DAY, clock_of, time_of_step
from sirp_core.model.instance import Instance
from sirp_core.model.prices import from_depot
from sirp_core.model.tolerances import TOLERANCE

_MOST_NAMED = 5

NO_PLAN_FOUND = Kind(
    "no_plan_found",
    "violation",
    "no plan was found before the solve was stopped. The best attempt fails so: {faults}{more:? (and %d more)}",
)
_FAULTS = Kind("faults", "violation", "{fault}; {rest}")
FIRST_VEHICLE = Kind("first_vehicle", "violation", "no vehicle can be there before {minute:clock}")
_NO_CHANCE = "no vehicle can be there then, within its opening hours and a shift"
_TOO_SMALL = "it sells more than it can hold"
_RUNS_DRY = "site {site!r} runs dry{product:of} in {period}{minute:clock | ? at %s}{scenario:? in scenario %d}: {cause}"
SITE_DRY = Kind("site_dry", "violation", _RUNS_DRY + ", and neither transshipment nor lost sales may make that up")
DRY_ANYWAY = Kind("dry_anyway", "warning", "whatever the plan, " + _RUNS_DRY + "{more:? (so do %d more)}")
NEVER_SERVED = Kind("never_served", "warning", "{sites:named site}: {cause}, so the fleet brings nothing")
ORDER_BLOCKED = Kind(
    "order_blocked", "violation", "site {site!r} has an order from {open:clock} to {close:clock}, but {cause}"
)
VISIT_BLOCKED = Kind("pin_blocked", "violation", "the visit to site {site!r} in {period} is pinned, but {cause}")
_SHORT = (
    "the sites are short of {short:.6g}{product:of} in {period}{minute:clock | ? at %s}{scenario:? in scenario %d}: "
    "by then they sell more than the depots, the vehicles and they themselves have had"
)
DEPOTS_SHORT = Kind("depots_short", "violation", _SHORT)
DEPOTS_RUN_EMPTY = Kind("depots_run_empty", "warning", _SHORT + "; see the depots' stock and supply")


def failure(faults: Sequence[Notice]) -> Notice:
    """Why there is no plan, from the rules that the least bad one breaks: the earliest few."""
    in_order = sorted(faults, key=lambda one: (one.subject.period or 0, one.values.get("minute") or 0))
    *named, rest = in_order[:_MOST_NAMED]
    for fault in reversed(named):
        rest = _FAULTS(fault=fault, rest=rest)
    return NO_PLAN_FOUND(faults=rest, more=max(len(faults) - _MOST_NAMED, 0) or None)


def causes(instance: Instance) -> Iterator[Notice]:
    """Each proves that there is no plan. With a `now` nothing does, as what was driven before it is not known here."""
    orders = clock_of(instance).orders
    must_serve = np.isinf(instance.sites.shortage_cost) & instance.stocked
    if instance.now or not (must_serve.any() or instance.pinned.any() or len(orders.site)):
        return
    chances = Chances(instance)
    ids = instance.sites.ids
    for o in np.flatnonzero((orders.least > instance.quantity_slack).any(axis=1)):
        if not chances.between(site := orders.site[o], orders.open[o], orders.close[o]):
            cause = chances.obstacle(site, orders.close[o])
            yield ORDER_BLOCKED(site=ids[site], open=orders.open[o], close=orders.close[o], cause=cause)
    for site, period in np.argwhere(instance.pinned).tolist():
        if not chances.steps[site].reshape(instance.periods, -1)[period].any():
            yield VISIT_BLOCKED(site=ids[site], period=period + 1, cause=chances.obstacle(site, (period + 1) * DAY))
    yield from chances.dry_sites(SITE_DRY, instance.demand, must_serve)
    yield from _depots_short(DEPOTS_SHORT, instance, instance.demand, must_serve)


def warnings(instance: Instance) -> Iterator[Notice]:
    chances = Chances(instance)
    never = np.flatnonzero(~chances.steps.any(axis=1) & instance.tracked).tolist()
    obstacles = [str(chances.obstacle(site, 0.0 if np.isinf(chances.earliest[site]) else np.inf)) for site in never]
    for cause in dict.fromkeys(obstacles):
        sites = tuple(instance.sites.ids[site] for site, own in zip(never, obstacles, strict=True) if own == cause)
        yield NEVER_SERVED(sites=sites, cause=cause)
    may_lose = np.isfinite(instance.sites.shortage_cost) & (instance.tracked & chances.steps.any(axis=1))[:, None]
    if dry := list(chances.dry_sites(DRY_ANYWAY, instance.scenarios.mean[None], may_lose)):
        yield dry[0].having(more=len({one.subject.site for one in dry}) - 1 or None)
    yield from _depots_short(DEPOTS_RUN_EMPTY, instance, instance.scenarios.mean[None], may_lose)


def _depots_short(kind: Kind, instance: Instance, demand: Floats, watched: Flags) -> Iterator[Notice]:
    """For each product, the first step in which the sites that are `watched` [site, product] lack it."""
    clock = clock_of(instance)
    aboard = clock.opening_load.sum(axis=0)
    depots = instance.depot_nodes
    have = np.where(instance.trades[depots], instance.opening_stock[depots], 0.0).sum(axis=0) + aboard
    have = have + (instance.sites.stock - instance.reserve).sum(axis=0)
    supplied = clock.supply.sum(axis=0).cumsum(axis=0).repeat(instance.steps_per_period, axis=0)
    short = np.einsum("sitp,ip->stp", demand, watched).cumsum(axis=1) - have - supplied
    lacking = short > instance.quantity_slack * instance.site_count
    for p in np.flatnonzero(lacking.any(axis=(0, 1))).tolist():
        step, s = np.argwhere(lacking[..., p].T)[0]
        yield _when(instance, kind(short=short[s, step, p]), step, s, int(p), len(short))


def _when(instance: Instance, fault: Notice, step: int, scenario: int, product: int, scenarios: int) -> Notice:
    period, minute = time_of_step(instance, step)
    fault = fault.about(period=period, product=instance.product_ids[product])
    return fault.about(scenario=int(scenario) + 1 if scenarios > 1 else None).having(minute=minute)


@dataclass(frozen=True, eq=False)
class Chances:
    """Every figure errs towards what is possible, and so is fit for proofs."""

    instance: Instance

    @cached_property
    def _shifts(self) -> list[Floats]:
        """By type, [shift, (open, close)]: when one of its vehicles may be out."""
        instance = self.instance
        clock = clock_of(instance)
        found = []
        for number, kind in enumerate(instance.vehicle_types):
            days = np.flatnonzero(instance.available[number])
            spans = [DAY * days[:, None] + kind.shift]
            if instance.drivers and len(days):
                spans = [clock.shifts[driver] for driver in np.flatnonzero(clock.drives[:, number])]
            found.append(np.concatenate([np.zeros((0, 2)), *spans]))
        return found

    @cached_property
    def earliest(self) -> Floats:
        """[site]: the first minute at which a vehicle can be there, with a load unless an empty visit is pinned."""
        instance = self.instance
        clock = clock_of(instance)
        assert instance.travel_minutes is not None
        legs = np.where(np.isfinite(instance.travel_cost), instance.travel_minutes, np.inf)
        np.fill_diagonal(legs, 0.0)
        quickest = cache(partial(from_depot, legs))
        earliest = np.full(len(legs), np.inf)
        for number, shifts in enumerate(self._shifts):
            empty = quickest(clock.home[number]) + shifts[:, 0].min(initial=np.inf)
            depots = instance.depot_nodes[clock.admits[instance.depot_nodes, number]]
            ways = [empty[depot] + clock.service_minutes[depot] + quickest(depot) for depot in depots]
            loads = clock.opening_load[instance.first_vehicle[number] - 1 :][: instance.vehicle_types[number].vehicles]
            ways += [empty] if loads.any() or instance.pinned.any() else []
            earliest = np.min([earliest, *(np.where(clock.admits[:, number], way, np.inf) for way in ways)], axis=0)
        return np.maximum(earliest[instance.site_nodes], instance.now)

    def _hours(self, site: int) -> Floats:
        """[window, (open, close)], as wide as the checker's tolerance makes them."""
        windows = np.maximum(clock_of(self.instance).windows[site + 1], [self.earliest[site], 0.0])
        return windows[windows[:, 0] * (1 - TOLERANCE) <= windows[:, 1]]

    def between(self, site: int, opens: float, closes: float) -> bool:
        """A delivery could begin then."""
        hours = self._hours(site)
        first, last = clock_of(self.instance).step_of(np.array([opens, closes]))
        is_open = ((hours[:, 0] * (1 - TOLERANCE) <= closes) & (hours[:, 1] >= opens)).any()
        return bool(is_open and self.steps[site, first : last + 1].any())

    @cached_property
    def steps(self) -> Flags:
        """[site, step]: a delivery could count in it."""
        instance = self.instance
        on_duty = np.array([self._steps_of(shifts) for shifts in self._shifts])
        return np.array([self._steps_of(self._hours(site)) for site in range(instance.site_count)]) & (
            instance.admits @ on_duty
        )

    def _steps_of(self, spans: Floats) -> Flags:
        clock = clock_of(self.instance)
        first, last = clock.step_of(np.sort(spans[spans[:, 0] < clock.horizon]).clip(max=clock.horizon)).T
        length = self.instance.step_count + 1
        return (np.bincount(first, minlength=length) - np.bincount(last + 1, minlength=length)).cumsum()[:-1] > 0

    def obstacle(self, site: int, minute: float) -> Notice | str:
        """Why nothing more can have come by then."""
        if not self.instance.admits[site] @ [len(shifts) for shifts in self._shifts]:
            return Cause.NO_ENTRY.clause if any(map(len, self._shifts)) else Cause.NO_DRIVING.clause
        if np.isinf(self.earliest[site]):
            return "no vehicle can load and then get there"
        if minute <= self.earliest[site] < clock_of(self.instance).horizon:
            return FIRST_VEHICLE(minute=self.earliest[site])
        return _NO_CHANCE

    def dry_sites(self, kind: Kind, demand: Floats, watched: Flags) -> Iterator[Notice]:
        """In order of time, those `watched` [site, product] that run dry though they are filled at every chance."""
        instance = self.instance
        clock = clock_of(instance)
        if not watched.any():
            return
        lanes = np.isfinite(instance.new_lane_cost()).T[instance.site_nodes] @ instance.trades
        transfer_steps = set(clock.transfer_steps.tolist())
        room = instance.sites.capacity - instance.reserve
        stock = np.tile(instance.sites.stock - instance.reserve, (len(demand), 1, 1))
        watched = watched.copy()
        for step in range(instance.step_count):
            sold = demand[:, :, step]
            comes = self.steps[:, step, None]
            stock = np.where(comes, np.maximum(stock, room + (sold if instance.capacity_at == "close" else 0.0)), stock)
            if step in transfer_steps:
                stock = np.where(lanes, np.maximum(stock, room + sold), stock)
            stock = stock - sold
            for s, site, p in np.argwhere((stock < -instance.quantity_slack) & watched):
                if watched[site, p]:
                    watched[site, p] = False
                    cause = self.obstacle(site, (step + 1) * clock.step_minutes)
                    fault = kind(site=instance.sites.ids[site], cause=_TOO_SMALL if comes[site] else cause)
                    yield _when(instance, fault, step, s, p, len(demand))
