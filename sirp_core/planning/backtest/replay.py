"""Replaying history under each policy, the rivals first tuned on the periods before.

With a target, every policy is held to it, so that their costs are those of equal service.
"""

import datetime as dt
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from schemas.errors import InputError
from schemas.notices import Kind, Notice
from schemas.settings.planning import PolicyName
from schemas.wording import target_name
from sirp_core.forecast.forecast import fit_forecast
from sirp_core.forecast.history import History
from sirp_core.forecast.sampling import ScenarioOptions, planning_scenarios
from sirp_core.model.arrays import Floats
from sirp_core.model.instance import Instance
from sirp_core.model.validation import InvalidInputError
from sirp_core.planning.backtest.by_hour import HourlyReplay, ReplanningByClock
from sirp_core.planning.backtest.dispatcher import InOrderOfRunningDry
from sirp_core.planning.backtest.policies import MustGoMayGo, Replanning, with_safety_stock
from sirp_core.planning.backtest.simulator import Decision, Outcome, Policy, Replay, simulate
from sirp_core.planning.input_checks import check_inputs
from sirp_core.planning.judging import certain
from sirp_core.planning.ledger import opening_stock
from sirp_core.planning.network import Network
from sirp_core.planning.network.fitting import history_of, recorded_cells, scenario_options
from sirp_core.planning.network.instances import build_instance, horizon_needed
from sirp_core.planning.policy import PlanOptions, Solving
from sirp_core.planning.region import plan_options
from sirp_core.planning.service import TRIALS, Feedback, PriceRange, at_price, find_price, neglect

SAFETY_LEVELS = (-3.0, -2.0, -1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 7.0, 10.0)
"""In standard deviations."""
PRIZE_SHARES = (0.0, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0, 1.3, 1.7)
_TUNING_ITERATIONS = 5
"""PyVRP's, for each site."""
_ON_TARGET = 0.01

SHORT_TUNING = Kind("short_tuning", "warning", "There is history enough to tune the rivals on only {periods} periods.")
OWN_FORECAST = Kind(
    "own_forecast_unused", "warning", "A backtest makes its own forecasts, as it cannot know when yours were made."
)
RECORDED_AHEAD = Kind(
    "regressors_as_recorded",
    "warning",
    "Each replayed plan sees {names:listed} as far ahead as the input now reaches, but as recorded. If a real run has "
    "only a forecast of that, every policy does better here than it would.",
)
NO_TRANSFERS = Kind("no_transfers_replayed", "warning", "A backtest by the clock books no transfers, under any policy.")
OFF_TARGET = Kind(
    "off_target",
    "warning",
    "{policy} served {served:percent}, not the target of {target}, so its cost is of other service.",
)


@dataclass(frozen=True)
class _Grid:
    """The values that tuning tries for one parameter."""

    values: tuple[float, ...]
    usual: float
    reach: int
    """Costs are noisy, so a policy that is quick to replay looks further than one step each way."""

    def around(self, value: float) -> tuple[float, ...]:
        index = self.values.index(value)
        return self.values[max(index - self.reach, 0) : index + self.reach + 1]


_GRIDS: dict[PolicyName, dict[str, _Grid]] = {
    "stochastic": {},
    "forecast": {"safety_level": _Grid(tuple(level for level in SAFETY_LEVELS if level >= 0), 1.0, reach=1)},
    "may_go": {"safety_level": _Grid(SAFETY_LEVELS, 1.0, reach=2), "prize_share": _Grid(PRIZE_SHARES, 0.45, reach=2)},
    "reorder_point": {"safety_level": _Grid(SAFETY_LEVELS, 1.0, reach=2)},
}


@dataclass(frozen=True, eq=False)
class Backtest:
    """All that a policy's replay needs. It pickles, so the replay can run on any machine."""

    tuning: Replay | None
    test: Replay
    options: PlanOptions
    notices: tuple[Notice, ...] = ()

    @property
    def opening(self) -> Instance:
        """Of the first plan."""
        return (self.tuning or self.test).opening

    @property
    def by_clock(self) -> bool:
        return isinstance(self.test, HourlyReplay)


@dataclass(frozen=True, eq=False)
class Service:
    """What a policy gave under a target."""

    target: float
    price: float
    """The mean of those that steered it, by the demand of each period and product."""
    demand: Floats
    """[site, product]"""
    lost: Floats


@dataclass(frozen=True)
class PolicyResult:
    policy: PolicyName
    outcome: Outcome
    seconds: float
    service: Service | None = None
    safety_level: float | None = None
    prize_share: float | None = None


def backtest_of(network: Network) -> Backtest:
    """Of the newest periods of its history, as its settings ask."""
    settings = network.settings
    periods = settings.backtest.periods
    if network.next_start is None:
        raise InputError("There is no demand history to replay.")
    history = history_of(network, network.next_start)
    available = int(np.logical_or.accumulate(recorded_cells(network, history).any(axis=(0, 2))).sum())
    if periods >= available:
        raise InputError(
            f"Region {network.region} has {available} periods of demand history. Replaying {periods} would leave none "
            "to forecast from: ask for fewer."
        )
    needs_tuning = settings.plan.fill_rate or set(settings.backtest.policies) != {"stochastic"}
    wanted = settings.backtest.tuning_periods if needs_tuning else 0
    tuning = min(wanted, (available - periods) // 2)

    start = network.calendar.shift(network.next_start, -periods)
    horizon = max(horizon_needed(network, date) for date in network.calendar.dates(start, min(periods, history.cycle)))
    unused = np.zeros((len(network.site_ids), tuning + periods + horizon, len(network.products)))
    then = network.at(dt.datetime.combine(start, dt.time())) if network.by_clock else network.as_of(start)
    stock = opening_stock(then, start).quantity
    instance = build_instance(network, network.calendar.shift(start, -tuning), certain(unused), stock)
    solver = settings.solver.model_copy(update={"time_limit": settings.backtest.time_limit, "threads": 1})
    drawing = scenario_options(settings.scenarios)
    backtest = prepare_backtest(instance, history, drawing, plan_options(network, solver), periods, tuning)
    notices = list(check_inputs(network, backtest.opening))
    if network.by_clock:
        earlier = backtest.tuning and HourlyReplay.of(
            backtest.tuning, network, network.calendar.shift(start, -tuning), stock
        )
        backtest = replace(backtest, tuning=earlier, test=HourlyReplay.of(backtest.test, network, start, stock))
        notices += [NO_TRANSFERS()] if settings.transshipment.enabled else []
    if tuning < wanted:
        notices.append(SHORT_TUNING(periods=tuning))
    if names := [name for name, values in history.regressors.items() if np.isfinite(values[:, len(history) :]).any()]:
        notices.append(RECORDED_AHEAD(names=names))
    if len(network.records.forecast) or len(network.records.scenarios):
        notices.append(OWN_FORECAST())
    return replace(backtest, notices=tuple(notices))


def prepare_backtest(
    network: Instance, history: History, drawing: ScenarioOptions, options: PlanOptions, periods: int, tuning: int
) -> Backtest:
    """Fit the scenarios of each of the last `tuning` + `periods` periods of `history`, from the periods before it.

    `network` runs from the first of those until a horizon after the last. Both stretches open with its
    stock. Demand that was not recorded is taken to have been as forecast.
    """
    horizon = network.periods - tuning - periods
    first = len(history) - tuning - periods
    if first < 1 or not np.isfinite(history.demand[:, :first]).any():
        raise InvalidInputError(f"there is no demand history before the {tuning + periods} periods to replay")
    outlooks = tuple(
        planning_scenarios(fit_forecast(history.as_of(origin), horizon), drawing)
        for origin in range(first, len(history) + 1)
    )
    recorded = history.demand[:, first:]
    expected = np.stack([outlook.mean[:, 0] for outlook in outlooks[:-1]], axis=1)
    whole = (np.nan_to_num(history.demand) % 1 == 0).all(axis=(0, 1))
    expected = np.where(whole, expected.round(), expected)
    demand = np.where(np.isfinite(recorded), recorded.clip(min=0), expected)

    def stretch(start: int, count: int) -> Replay:
        part = network.during(start, certain(network.scenarios.mean[:, start : start + count + horizon]))
        return Replay(part, outlooks[start : start + count + 1], demand[:, start : start + count])

    return Backtest(stretch(0, tuning) if tuning else None, stretch(tuning, periods), options)


def with_target(backtest: Backtest, target: float) -> Backtest:
    """With the price at which sirp's plans settle in the tuning periods, from the one that a first run would find.

    Every policy is tuned at that price, starts from it, and is charged it for a lost sale.
    """
    options = replace(backtest.options, target=target)
    price, _ = find_price(backtest.opening, target, options.solver.scaled(TRIALS), (), Solving().trial)
    if backtest.tuning:
        feedback = Feedback(target, price, PriceRange.of(backtest.opening, target), options.commit)
        simulate(backtest.tuning, make_policy("stochastic", options, by_clock=backtest.by_clock), feedback)
        prices = [price for price, _, _ in feedback.history]
        price = np.exp(np.log(prices[2 * len(prices) // 3 :]).mean(axis=0))

    def priced(replay: Replay) -> Replay:
        return replace(replay, network=at_price(replay.network, price))

    return replace(
        backtest, tuning=backtest.tuning and priced(backtest.tuning), test=priced(backtest.test), options=options
    )


def replay_policy(backtest: Backtest, name: PolicyName) -> PolicyResult:
    """Under a target, a rival that has been tuned also settles in the tuning periods."""
    started = time.monotonic()
    options = backtest.options
    tuning = tuned(backtest, name)
    new_policy = partial(make_policy, name, options, **tuning, by_clock=backtest.by_clock)
    if options.target is None:
        outcome = simulate(backtest.test, new_policy())
        return PolicyResult(name, outcome, time.monotonic() - started, None, **tuning)

    price = backtest.test.network.sites.shortage_cost[0]
    feedback = Feedback(options.target, price, PriceRange.of(backtest.opening, options.target), options.commit)
    if name == "stochastic":
        outcome = simulate(backtest.test, new_policy(), feedback)
    else:
        for replay in filter(None, (backtest.tuning, backtest.test)):
            outcome = simulate(replay, partial(_heeding_price, new_policy(), feedback, price), feedback)
    prices, demand, lost = map(np.array, zip(*feedback.history[-len(outcome.periods) :], strict=True))
    mean_price = np.average(prices, weights=demand.sum(axis=1) if demand.any() else None)
    service = Service(options.target, float(mean_price), demand.sum(axis=0), lost.sum(axis=0))
    return PolicyResult(name, outcome, time.monotonic() - started, service, **tuning)


def service_notices(backtest: Backtest, result: PolicyResult) -> Iterator[Notice]:
    if (service := result.service) is None:
        return
    if abs(result.outcome.fill_rate - service.target) > _ON_TARGET:
        yield OFF_TARGET(policy=result.policy, served=result.outcome.fill_rate, target=target_name(service.target))
    if result.policy == "stochastic":
        yield from neglect(backtest.test.network, service.demand, service.lost, service.target, "sirp's replay")


def make_policy(
    name: PolicyName,
    options: PlanOptions,
    safety_level: float = 0.0,
    prize_share: float = 0.0,
    *,
    by_clock: bool = False,
) -> Policy:
    replanning = ReplanningByClock if by_clock else Replanning
    if name == "stochastic":
        return replanning(options)
    if name == "forecast":
        return replanning(options, partial(with_safety_stock, safety_level=safety_level, commit=options.commit))
    return (
        InOrderOfRunningDry(safety_level, prize_share)
        if by_clock
        else MustGoMayGo(safety_level, prize_share, options.solver)
    )


def tuned(backtest: Backtest, name: PolicyName) -> dict[str, float]:
    """Descend from the usual values, one parameter at a time, until no step lowers the cost of the tuning periods."""
    grids = _GRIDS[name]
    replay = backtest.tuning
    options = replace(backtest.options, solver=backtest.options.solver.scaled(0.5), target=None)
    best = {parameter: grid.usual for parameter, grid in grids.items()}
    if replay is None:
        return best

    @cache
    def cost(**values: float) -> float:
        policy = make_policy(name, options, **values, by_clock=backtest.by_clock)
        if isinstance(policy, MustGoMayGo):
            policy = replace(policy, iterations_a_site=_TUNING_ITERATIONS)
        return simulate(replay, policy).total_cost

    if name == "may_go":
        # Without prizes the routes are short and quick to find, and the best level is much the same.
        best |= tuned(backtest, "reorder_point")
    previous = None
    while best != previous:
        previous = best
        for parameter, grid in grids.items():
            around = (best | {parameter: value} for value in grid.around(best[parameter]))
            best = min([best, *around], key=lambda values: cost(**values))
    return best


def _heeding_price(rival: Policy, feedback: Feedback, tuned_at: Floats, instance: Instance) -> Decision:
    """A rival heeds its safety stock, not a price. So for each doubling of the price it expects a deviation more demand
    today, which is to raise its safety level by one.
    """
    scenarios = instance.scenarios
    demand = scenarios.demand.copy()
    today = demand[:, :, : instance.steps_per_period].sum(axis=2)
    mean = np.tensordot(scenarios.probability, today, 1)
    deviation = np.sqrt(np.tensordot(scenarios.probability, (today - mean) ** 2, 1))
    # Where demand hardly varies, a rival must still be able to trade service for cost.
    step = np.maximum(deviation, mean / 4)
    steps = instance.steps_per_period
    demand[:, :, :steps] = (demand[:, :, :steps] + step[:, None] / steps * np.log2(feedback.price / tuned_at)).clip(
        min=0
    )
    return rival(replace(instance, scenarios=replace(scenarios, demand=demand)))
