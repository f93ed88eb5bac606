import pickle
from dataclasses import replace

import numpy as np
import pytest

from schemas.settings.sections import Solver
from sirp_core import InvalidInputError, evaluate
from sirp_core.checker import route_violations
from sirp_core.forecast.history import History
from sirp_core.forecast.sampling import ScenarioOptions
from sirp_core.model.instance import Depot, Fleet, VisitRules
from sirp_core.model.plan import Route, Stop
from sirp_core.model.prices import stock_value
from sirp_core.model.routes import deliveries_of
from sirp_core.planning.backtest.policies import MustGoMayGo, with_safety_stock
from sirp_core.planning.backtest.replay import make_policy, prepare_backtest, replay_policy
from sirp_core.planning.backtest.simulator import Decision, Replay, simulate
from sirp_core.planning.judging import certain
from sirp_core.planning.policy import PlanOptions
from tests.fleets import rich_network

SOLVER = Solver(time_limit=30, work_limit=0.02, gap=0.02, threads=1)
OPTIONS = PlanOptions(SOLVER)
POLICIES = ["stochastic", "forecast", "may_go", "reorder_point"]
DEMAND = np.random.default_rng(0).gamma(9, 2, (3, 50, 1))


def prepared(line, demand=DEMAND, *, periods=4, tuning=0, commit=1, **fields):
    network = line([30, 35, 50], 25, np.zeros((1, 3, periods + tuning + 3)), capacity=60, **fields)
    return prepare_backtest(
        network, History(demand), ScenarioOptions(count=3), PlanOptions(SOLVER, commit), periods, tuning
    )


def test_the_simulator_s_charges_by_hand(line):
    network = line([100, 110], [10, 5], np.zeros((1, 2, 3)), holding=0.5, shortage=[50, 2])
    replay = Replay(network, (certain(np.zeros((2, 1, 1))),) * 3, np.array([[4.0, 20], [8, 10]])[..., None])
    days = iter([(Route(1, 1, (Stop("A", 20.0),)),), ()])

    def policy(instance):
        routes = next(days)
        return Decision(routes, deliveries_of(instance, routes))

    outcome = simulate(replay, policy)
    charges = [(p.routing_cost, p.holding_cost, p.transshipment_cost, p.shortage_cost) for p in outcome.periods]
    assert np.array(charges) == pytest.approx(np.array([[210, 11.5, 3, 0], [0, 0, 3, 14]]))
    assert outcome.fill_rate == pytest.approx(1 - 7 / 42)
    assert outcome.total_cost == pytest.approx(241.5 + stock_value(network)[:, 0] @ [10, 5])


@pytest.mark.parametrize("name", POLICIES)
def test_no_policy_sees_the_period_it_plans_or_any_later(line, name):
    changed = DEMAND.copy()
    changed[:, -2:] *= 2.5
    first, second = (replay_policy(prepared(line, demand), name).outcome for demand in (DEMAND, changed))
    assert first.periods[:2] == second.periods[:2]
    assert first.periods[2].routes == second.periods[2].routes
    assert first.periods[2].demand < second.periods[2].demand


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize("commit", [1, 3])
def test_stock_is_conserved_and_the_rules_are_kept(line, name, commit):
    rules = {
        "fleet": Fleet(1, 70.0, 10.0, available=np.array([1, 0, 1, 1, 1, 1, 1])),
        "depot": Depot("D", 40.0, 0.01, np.full(7, 50.0)),
    }
    backtest = pickle.loads(pickle.dumps(prepared(line, commit=commit, lot_size=5.0, transshipment=None, **rules)))
    periods = replay_policy(backtest, name).outcome.periods
    assert periods[-1].closing_stock == pytest.approx(75 + sum(p.delivered - p.demand + p.lost for p in periods))
    assert not periods[1].routes
    assert 0 < sum(p.delivered for p in periods) <= 40 + 4 * 50
    for period in periods:
        assert len(period.routes) <= 1
        assert all(route.load <= 70 and route.load % 5 == 0 for route in period.routes)


def test_a_replayed_vehicle_is_not_sent_out_before_it_is_back(line):
    network = line([1000, -1000], 0, np.zeros((1, 2, 5)), shortage=500, fleet=Fleet(1, 99.0, max_route_minutes=2100))
    network = replace(network, travel_minutes=network.travel_cost, transshipment=None)
    replay = Replay(network, (certain(np.full((2, 2, 1), 30.0)),) * 4, np.full((2, 3, 1), 30.0))
    periods = simulate(replay, make_policy("stochastic", OPTIONS)).periods
    assert [len(period.routes) for period in periods] == [1, 0, 1]


def test_a_plan_that_cannot_keep_a_hard_rule_still_delivers(line):
    instance = line([10], [0], [[[150, 10]]], shortage=np.inf, transshipment=None)
    assert make_policy("stochastic", OPTIONS)(instance).deliveries[0, 0] == pytest.approx(100)


@pytest.mark.slow
def test_tuning_sees_only_the_periods_before_the_window_and_answers_to_prices(line):
    def level(demand, shortage):
        backtest = prepared(line, demand, periods=2, tuning=10, shortage=shortage, holding=2, transshipment=None)
        return replay_policy(backtest, "reorder_point").safety_level

    changed = DEMAND.copy()
    changed[:, -2:] *= 3
    assert level(changed, 1000) == level(DEMAND, 1000) > level(DEMAND, 1)


def test_unrecorded_demand_is_replayed_as_forecast(line):
    demand = DEMAND.copy()
    demand[0, -1] = np.nan
    test = prepared(line, demand).test
    assert test.demand[0, -1] == test.outlooks[-2].mean[0, 0]


def test_a_window_as_long_as_the_history_is_refused(line):
    with pytest.raises(InvalidInputError, match="no demand history before the 50 periods"):
        prepared(line, periods=50)


def test_the_reorder_point_fills_up_the_sites_below_it(line):
    instance = line([30, 35, 50], [12, 14, 5], [np.full((3, 2), 8), np.full((3, 2), 12)])
    decision = MustGoMayGo(1.5, 0, SOLVER)(instance)
    assert decision.deliveries[..., 0].T.tolist() == [[88, 0, 95], [0, 96, 0]]
    assert len(decision.routes) == 1
    # B is closed tomorrow, so its stock must last two days.
    closed = np.array([[False, False], [False, True], [False, False]])
    assert MustGoMayGo(1.5, 0, SOLVER)(replace(instance, visits=VisitRules(closed))).deliveries[1, 0] == 86


def test_the_reorder_point_s_routes_pass_the_checker(line):
    fleet = Fleet(2, 120.0, max_route_minutes=115, service_minutes=5)
    instance = line([10, 20, 45, -40, 70], 0, np.full((1, 5, 1), 10), fleet=fleet, lot_size=2.0)
    instance = replace(instance, travel_minutes=instance.travel_cost)
    routes = MustGoMayGo(1, 0, SOLVER)(instance).routes
    assert evaluate(instance, routes).violations == ()
    assert {stop.site for route in routes for stop in route.stops} == set("ABCE")


def test_the_forecast_policy_restores_its_safety_stock(line):
    instance = line([10, 20], [1, 50], [np.full((2, 2), 8), np.full((2, 2), 12)])
    view = with_safety_stock(instance, safety_level=2, commit=1)
    assert view.declared.sites.stock == pytest.approx([0, 46])
    assert view.declared.scenarios.demand[0] == pytest.approx(np.array([[13, 10], [10, 10]]))
    assert (view.sites.capacity - view.sites.stock)[:, 0] == pytest.approx([99, 50])


def test_a_site_may_go_if_its_prize_pays_for_the_detour(line):
    instance = line([30, 32, -200], [5, 40, 40], np.full((1, 3, 2), 10))
    assert MustGoMayGo(0, 0, SOLVER)(instance).deliveries[:, 0, 0].tolist() == [95, 0, 0]
    assert MustGoMayGo(0, 0.6, SOLVER)(instance).deliveries[:, 0, 0].tolist() == [95, 60, 0]


def test_the_rivals_bring_orders_first_when_the_fleet_is_short(line):
    orders = VisitRules(orders=np.array([[0.0], [0], [50]]))
    instance = line([10, 20, 30], [0, 0, 50], np.full((1, 3, 1), 10), fleet=Fleet(1, 91.0), visits=orders, lot_size=1.0)
    assert MustGoMayGo(0, 0.5, SOLVER)(instance).deliveries[:, 0, 0].tolist() == [20, 20, 50]


def test_retains_and_call_outs_are_charged_and_a_dropped_visit_is_not(line):
    network = line(
        [100, 110], [90, 0], np.zeros((1, 2, 2)), holding=0, retain_cost=0.5, visits=VisitRules(change_cost=99)
    )
    network = replace(network, transshipment=replace(network.transshipment, fixed_cost=7.0))
    replay = Replay(network, (certain(np.zeros((2, 1, 1))),) * 2, np.array([[[0.0]], [[4]]]))
    routes = (Route(1, 1, (Stop("A", 30.0),)),)
    outcome = simulate(replay, lambda instance: Decision(routes, deliveries_of(instance, routes), frozenset("AB")))
    (day,) = outcome.periods
    assert (day.transshipment_cost, day.call_outs, day.lost, outcome.stops_kept) == (pytest.approx(4 + 7), 1, 0, 0.5)
    assert day.delivered + day.retained == pytest.approx(30)
    assert 16 <= day.retained <= 20
    assert day.cost - day.stock_adjustment == pytest.approx(210 + 11 + 0.5 * day.retained)


def rich_replay(seed, periods=3):
    network = rich_network(seed, sites=6, periods=periods + 2).inner
    scenarios = network.scenarios
    outlooks = tuple(replace(scenarios, demand=scenarios.demand[:, :, t : t + 2]) for t in range(periods + 1))
    return Replay(network, outlooks, 1.2 * scenarios.demand[0, :, :periods])


@pytest.mark.parametrize(
    ("name", "seed"),
    [("may_go", seed) for seed in range(10)] + [("stochastic", 3), ("forecast", 3)],
)
def test_on_any_fleet_the_routes_pass_the_checker_and_no_unit_goes_astray(name, seed):
    replay, policy = rich_replay(seed), make_policy(name, OPTIONS, 1.0, 0.6 * (name == "may_go"))

    def checked(instance):
        decision = policy(instance)
        assert route_violations(instance.during(0, certain(instance.scenarios.mean[:, :1])), decision.routes) == []
        return decision

    replay = replace(replay, network=replace(replay.network, transshipment=None))
    periods = simulate(replay, checked).periods
    assert sum(period.delivered for period in periods) > 0
    gained = sum(period.delivered - period.demand + period.lost for period in periods)
    assert periods[-1].closing_stock == pytest.approx(replay.network.sites.stock.sum() + gained)
