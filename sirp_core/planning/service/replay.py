"""A backtest in which every policy is held to one target, so that their costs are those of equal service."""

import time
from dataclasses import dataclass, replace

import numpy as np

from sirp_core.model.arrays import Floats
from sirp_core.model.instance import Instance
from sirp_core.planning.backtest.backtest import Backtest, PolicyName, PolicyResult, make_policy, tuned
from sirp_core.planning.backtest.policies import Decision, Effort, Policy
from sirp_core.planning.backtest.simulator import Replay, simulate
from sirp_core.planning.service.feedback import Feedback
from sirp_core.planning.service.pricing import TRIALS, PriceRange, at_price, find_price


@dataclass(frozen=True, eq=False)
class Service:
    """What a policy gave in the periods replayed."""

    target: float
    price: float
    """The mean of those that steered it, by the demand of each period and product."""
    demand: Floats
    """[site, product]"""
    lost: Floats
    """[site, product]"""


def priced_for(backtest: Backtest, target: float, effort: Effort) -> Backtest:
    """With the price at which sirp's plans settle in the tuning periods, from the one that a first run would find.

    Every policy is tuned at that price, starts from it, and is charged it for a lost sale.
    """
    work = effort.work_limit and TRIALS * effort.work_limit
    trials = replace(effort, time_limit=TRIALS * effort.time_limit, work_limit=work)
    price, _ = find_price(_opening(backtest), target, trials)
    if backtest.tuning:
        steering = _Steering(backtest, target, price)
        simulate(backtest.tuning, make_policy("stochastic", backtest.commit, effort), steering)
        price = np.exp(np.log(steering.prices[2 * len(steering.prices) // 3 :]).mean(axis=0))

    def priced(replay: Replay) -> Replay:
        return replace(replay, network=at_price(replay.network, price))

    return replace(backtest, tuning=backtest.tuning and priced(backtest.tuning), test=priced(backtest.test))


def replay_to_target(
    backtest: Backtest, name: PolicyName, effort: Effort, target: float
) -> tuple[PolicyResult, Service]:
    """`backtest` is `priced_for` the target. Once it is tuned, a rival too settles in the tuning periods."""
    started, tuning = time.monotonic(), tuned(backtest, name, effort.halved())
    network = backtest.test.network
    price = network.with_product_axis(network.sites.shortage_cost)[0]
    steering = _Steering(backtest, target, price)

    def policy() -> Policy:
        own = make_policy(name, backtest.commit, effort, **tuning)
        return own if name == "stochastic" else _Leaning(own, steering.feedback, price)

    if backtest.tuning and name != "stochastic":
        simulate(backtest.tuning, policy(), steering)
    outcome = simulate(backtest.test, policy(), steering)
    demand, lost, prices = (
        np.array(record[-len(outcome.periods) :]) for record in (steering.demand, steering.lost, steering.prices)
    )
    mean_price = np.average(prices, weights=demand.sum(axis=1) if demand.any() else None)
    service = Service(target, float(mean_price), demand.sum(axis=0), lost.sum(axis=0))
    return PolicyResult(name, outcome, time.monotonic() - started, **tuning), service


def _opening(backtest: Backtest) -> Instance:
    first = backtest.tuning or backtest.test
    return first.network.during(0, first.outlooks[0])


class _Steering:
    """The feedback as the simulator calls it, with a record of each period."""

    def __init__(self, backtest: Backtest, target: float, price: Floats) -> None:
        self.feedback = Feedback(target, price, PriceRange.of(_opening(backtest), target), backtest.commit)
        self.demand: list[Floats] = []
        self.lost: list[Floats] = []
        self.prices: list[Floats] = []

    def priced(self, instance: Instance) -> Instance:
        return at_price(instance, self.feedback.price)

    def observe(self, demand: Floats, lost: Floats) -> None:
        self.demand.append(demand.reshape(len(demand), -1))
        self.lost.append(lost.reshape(len(lost), -1))
        self.prices.append(self.feedback.price)
        self.feedback.observe(self.demand[-1], self.lost[-1])


@dataclass(frozen=True, eq=False)
class _Leaning:
    """A rival heeds its safety stock, not a price. So for each doubling of the price it expects a deviation more demand
    today, which is to raise its safety level by one.
    """

    policy: Policy
    feedback: Feedback
    tuned_at: Floats

    def __call__(self, instance: Instance) -> Decision:
        scenarios, demand = instance.scenarios, instance.scenarios.demand.copy()
        today = instance.with_product_axis(demand)[:, :, 0]
        mean = np.tensordot(scenarios.probability, today, 1)
        deviation = np.sqrt(np.tensordot(scenarios.probability, (today - mean) ** 2, 1))
        # Where demand hardly varies, a rival must still be able to trade service for cost.
        step = np.maximum(deviation, mean / 4)
        today[:] = (today + step * np.log2(self.feedback.price / self.tuned_at)).clip(min=0)
        return self.policy(replace(instance, scenarios=replace(scenarios, demand=demand)))
