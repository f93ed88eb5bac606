"""Planning for those who will plan again, as docs/model.md explains.

The whole horizon is solved for its bound, the near term for what is driven, and then the rest around that.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from schemas.notices import texts
from sirp_core.checker import check
from sirp_core.diagnosis.shortages import service_warnings
from sirp_core.engines.api import evaluate, load_engine, solve
from sirp_core.engines.numerics import TINY
from sirp_core.engines.record import PLANS_REFUSED
from sirp_core.model.arrays import Floats
from sirp_core.model.instance import DEPOT, Instance, Scenarios
from sirp_core.model.plan import Duty, Plan, Progress, Route
from sirp_core.model.prices import refill_prices
from sirp_core.model.routes import deliveries_of, shifted
from sirp_core.model.validation import InvalidInputError, validate

FEWEST_SITES = 15
"""With fewer, the search sees the whole horizon clearly, and often proves its plan."""
_WHOLE_SHARE = 0.3
"""Of the time and of the work. The near term and the rest have what is left, and seek no bound."""
_NEAR_SHARE = 0.55
_REST_SHARE = 0.15
_BOUND_SHARE = 0.75
"""Of the whole horizon's. Its plan only shows whether the near term is short-sighted, and where the rest may start."""
_SHORT_SIGHTED = 0.1
"""A near term that makes the whole horizon dearer by more than this share has missed something that lies ahead."""
_STOCKPILE = 0.25
"""The share of the sites' room that they hold anyway, and that can cover what the fleet is later short of."""
_LONGEST_HELD = 365


def solve_rolling(
    instance: Instance,
    *,
    commit: int = 1,
    time_limit: float = 60.0,
    work_limit: float | None = None,
    start: Sequence[Route] | Sequence[Duty] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    elapsed: float = 0.0,
    **options: Any,
) -> Plan:
    """Like `solve`, for a plan of which only the first `commit` periods are driven. See docs/python-api.md."""
    validate(instance)
    if commit < 1:
        raise InvalidInputError(f"commit: {commit!r} is not 1 or more")
    instance = instance.inner
    load_engine(instance)
    began = time.monotonic() - elapsed
    near = None if instance.by_clock or options.get("method") == "extensive" else near_term(instance, commit)
    if near is None:
        limits: dict[str, Any] = {"time_limit": time_limit, "work_limit": work_limit, "elapsed": elapsed}
        return solve(instance, start=start, on_progress=on_progress, **limits, **options)
    options.setdefault("bound_share", _BOUND_SHARE)
    whole = solve(
        instance,
        time_limit=_WHOLE_SHARE * time_limit,
        work_limit=work_limit and _WHOLE_SHARE * work_limit,
        elapsed=_WHOLE_SHARE * elapsed,
        start=start,
        on_progress=on_progress,
        **options,
    )
    if whole.status in ("optimal", "infeasible"):
        return whole
    # A first plan cannot be hurried, nor can pricing the joined one.
    found = (step.seconds - _WHOLE_SHARE * elapsed for step in whole.progress if step.upper_bound is not None)
    first_plan = next(found, 0.0)
    parts = [whole]

    def search(part: Instance, start: Sequence[Any] | None, share: float, later_share: float = 0.0) -> Plan:
        seconds = (time_limit - (time.monotonic() - began) - first_plan) * share / (share + later_share)
        if seconds <= first_plan or (options.get("stop") and options["stop"].is_set()):
            return Plan("unknown")
        unbounded: dict[str, Any] = options | {"bound_share": 0.0}
        work = work_limit and share * work_limit
        parts.append(solve(part, time_limit=seconds, work_limit=work, start=start, **unbounded))
        return parts[-1]

    plan = whole
    if whole.objective is None or service_warnings(instance, whole.routes, check(instance, whole)):
        # Who goes short, and when, is decided over the whole horizon.
        longer = search(instance, whole.routes or start, _NEAR_SHARE + _REST_SHARE)
        plan = whole if longer.status == "unknown" else _with_bound_of(whole, longer)
    elif (first := search(near, start, _NEAR_SHARE, _REST_SHARE)).objective is not None:
        firm = _firm_periods(instance, commit)
        driven = tuple(route for route in first.routes if route.period <= firm)
        closing = cast(Floats, check(near, first).closing_stock)[:, :, firm - 1]
        rest = _the_rest(instance, firm, deliveries_of(instance, driven).sum(axis=(0, 1)), closing)
        if (second := search(rest, shifted(whole.routes, 1 - firm), _REST_SHARE)).objective is not None:
            plan = _joined(instance, whole, driven + shifted(second.routes, firm - 1))
    statistics = {name: sum(part.statistics[name] for part in parts) for name in ("work", "refused_plans")}
    statistics["seconds"] = time.monotonic() - began
    notices = [notice for notice in plan.notices if notice.kind != PLANS_REFUSED]
    if refusals := [notice for part in parts for notice in part.notices if notice.kind == PLANS_REFUSED]:
        notices.append(refusals[0].having(plans=int(statistics["refused_plans"])))
    warnings = texts(notices) if plan.objective is not None else plan.warnings
    return replace(plan, statistics={**plan.statistics, **statistics}, notices=tuple(notices), warnings=warnings)


def _with_bound_of(whole: Plan, longer: Plan) -> Plan:
    """`longer` went on from `whole`, and sought no bound."""
    if whole.objective is None or longer.objective is None or whole.lower_bound is None:
        return longer
    bound = min(whole.lower_bound, longer.objective)
    later = (Progress(whole.statistics["seconds"] + step.seconds, step.upper_bound, bound) for step in longer.progress)
    return replace(longer, lower_bound=bound, progress=(*whole.progress, *later))


def _joined(instance: Instance, whole: Plan, routes: tuple[Route, ...]) -> Plan:
    """`routes` as a plan with the bound of `whole`; or `whole`, if they fail, serve poorly or are much dearer."""
    found = evaluate(instance, routes)
    if not (found.feasible and found.costs and whole.costs) or service_warnings(instance, routes, found):
        return whole
    stocked_up = (deliveries_of(instance, routes) - deliveries_of(instance, whole.routes)).sum(axis=1)
    if found.costs.total - np.vdot(refill_prices(instance), stocked_up) > (1 + _SHORT_SIGHTED) * whole.costs.total:
        return whole
    return replace(
        whole,
        objective=found.costs.total,
        lower_bound=None if whole.lower_bound is None else min(whole.lower_bound, found.costs.total),
        routes=routes,
        transshipments=found.transshipments,
        lost_sales=found.lost_sales,
        retains=found.retains,
        costs=found.costs,
        fill_rate=found.fill_rate,
        statistics={**whole.statistics, "unfocused_cost": whole.costs.total},
    )


def near_term(instance: Instance, commit: int = 1) -> Instance | None:
    """The periods that are driven, as many that are announced and one more, with a price on the room left after them.

    None where that would not be shorter, or would be short-sighted.
    """
    firm = _firm_periods(instance, commit)
    later = firm + np.flatnonzero(instance.open[:, firm:].any(axis=0))
    if instance.formulation == "paper" or instance.site_count < FEWEST_SITES or len(later) < 2:
        return None
    end = int(later[0]) + 1
    capacity = _worth_filling_to(instance)
    if _depot_is_scarce(instance, capacity) or _fleet_falls_behind(instance, end):
        return None

    demand = instance.scenarios.demand
    refill = refill_prices(instance)
    # A site that cannot be visited next must last until it can. All such demand falls in one last, undriven period.
    waiting = np.einsum("sitp,it->sip", demand[:, :, end:], ~instance.open[:, end:].cumsum(axis=1).astype(bool))
    near = instance.during(0, replace(instance.scenarios, demand=demand[:, :, :end]))
    if waiting.any():
        demand = np.concatenate([demand[:, :, :end], waiting[:, :, None]], axis=2)
        near = _undriven(instance.during(0, replace(instance.scenarios, demand=demand)), end)
        refill = refill + instance.sites.holding_cost
    return near.with_sites(capacity=capacity, refill_cost=refill)


def _firm_periods(instance: Instance, commit: int) -> int:
    """How many periods it takes to cover twice `commit` in which a vehicle can drive."""
    driving = instance.open.any(axis=0).cumsum()
    return min(int(np.searchsorted(driving, 2 * commit)) + 1, instance.periods)


def _the_rest(instance: Instance, firm: int, delivered: Floats, closing: Floats) -> Instance:
    """From the last firm period on. That one is undriven, and only leaves each scenario with its `closing` stock.

    `delivered` [product] has left the depot by then, and `closing` is [scenario, site, product].
    """
    most = closing.max(axis=0).clip(min=0)
    demand = np.concatenate([(most - closing).clip(min=0)[:, :, None], instance.scenarios.demand[:, :, firm:]], axis=2)
    depot = np.maximum(instance.opening_stock[DEPOT] + instance.supply[: firm - 1].sum(axis=0) - delivered, 0.0)
    rest = instance.during(firm - 1, Scenarios(demand, instance.scenarios.probability))
    return _undriven(rest, 0).opening_with(np.concatenate([[depot], most]))


def _undriven(instance: Instance, period: int) -> Instance:
    others = np.arange(instance.periods) != period
    orders = instance.orders.copy()
    orders[:, period] = 0.0
    rules = {"closed": ~(instance.open & others), "pinned": instance.pinned & others, "orders": orders}
    return instance.with_visits(announced=instance.announced & others, **rules)


def _worth_filling_to(instance: Instance) -> Floats:
    """[site, product]: the capacity, less room for stock that would cost more to hold than to bring later."""
    sites = instance.sites
    periods_held = np.minimum(refill_prices(instance) / np.maximum(sites.holding_cost, TINY), _LONGEST_HELD)
    useful = instance.scenarios.demand.sum(axis=2).max(axis=0) + periods_held * instance.scenarios.mean.mean(axis=1)
    useful = np.maximum(useful + (0.0 if sites.min_stock is None else sites.min_stock), sites.stock)
    smallest = instance.visits.min_delivery / instance.sizes + (instance.lot_size or 0.0)
    return np.minimum(sites.capacity, useful + instance.orders.sum(axis=1) + smallest)


def _depot_is_scarce(instance: Instance, capacity: Floats) -> bool:
    """Filling some sites now could leave it without stock for others later."""
    sold = instance.scenarios.mean.sum(axis=0)
    room = (capacity - instance.sites.stock).clip(min=0).sum(axis=0)
    return bool((instance.opening_stock[DEPOT] + (instance.supply - sold).cumsum(axis=0) + sold < room).any())


def _fleet_falls_behind(instance: Instance, end: int) -> bool:
    """After `end` it cannot keep up with demand, so stock must be built up beforehand."""
    carried = [kind.capacity * kind.max_trips for kind in instance.vehicle_types] @ instance.available
    behind = instance.scenarios.mean.sum(axis=0) @ instance.sizes - carried
    behind = behind[end:].cumsum()[instance.open[:, end:].any(axis=0).argmax() :]
    return bool(behind.max() > _STOCKPILE * (instance.sites.capacity @ instance.sizes).sum())
