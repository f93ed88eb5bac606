"""What the fleet does, as rows of `duties`, `duty_stops`, `routes`, `deliveries` and `loading_list`.

The routes of a plan by the day become duties first, so that one set of rules makes the rows of both.
"""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sirp_core import Duty, DutyStop, Evaluation, Instance, Plan, Route, Stop
from sirp_core.model.arrays import Floats, Ints
from sirp_core.model.clock import DAY, MOMENT, clock_of
from sirp_core.model.compartments import loading_list
from sirp_core.model.duties import Stops, period_of
from sirp_core.model.routes import duties as duties_among
from sirp_core.model.routes import units_of
from sirp_core.model.timetable import timetable
from sirp_core.planning.local_time import LocalTime
from sirp_core.planning.network import Network
from sirp_core.planning.network.instances import timed
from sirp_core.planning.replanning import Published, as_driven

_DUTY = ["date", "vehicle", "duty"]
_TRIP = ["date", "vehicle", "trip"]
_CREW = ["driver", "vehicle_type"]


def driving_tables(
    network: Network, start: dt.date, instance: Instance, plan: Plan, checked: Evaluation, begun: Sequence[Published]
) -> dict[str, pd.DataFrame]:
    """Those duties that had `begun` before the plan are listed with its own."""
    dates = pd.DatetimeIndex(network.calendar.dates(start, instance.periods))
    zoned = network.local_time(start)
    if by_clock := instance.by_clock:
        listed = _of_duties(instance, zoned, plan.duties, begun)
    else:
        instance = timed(network, instance)
        listed = listed_routes(instance, plan.routes, zoned.wall(dates.to_series()))
    if not listed:
        return dict.fromkeys(("duties", "duty_stops", "routes", "deliveries", "loading_list"), pd.DataFrame())
    listed.sort(key=lambda each: (each.period, each.duty.vehicle, each.duty.start))
    stops = Stops.of(instance, [each.duty for each in listed])
    calls, quantity, aboard = _calls(network, stops, listed)
    calls["date"] = dates[calls["period"]]
    local = zoned if by_clock else LocalTime(start)
    arrival = calls["arrival"].to_numpy()
    calls["arrival_utc"] = zoned.utc(arrival if by_clock else zoned.elapsed(arrival))
    step = clock_of(instance).step_of(arrival) if by_clock else calls["period"].to_numpy()

    routes = _routes(calls)
    loads = [
        {name: route[name] for name in _TRIP} | vars(load)
        for route in routes.to_dict("records")
        for load in loading_list(instance, _load(instance, route["vehicle"], aboard[route["first"] - 1]))
    ]
    routes["load"] = aboard[routes["first"] - 1] @ instance.sizes
    deliveries = _by_product(instance, calls, quantity > 0, quantity=quantity)
    deliveries = deliveries[deliveries["action"] == "deliver"].join(
        routes.set_index(_TRIP)[["first", "leaves"]], on=_TRIP
    )
    if by_clock:
        # A vehicle may wait anywhere, so it comes when it is to be served.
        deliveries = deliveries.assign(reached=deliveries["arrival"], waiting_minutes=0.0)
    deliveries = deliveries.assign(
        stop_number=deliveries.groupby(_TRIP)["call"].rank("dense").astype(int),
        arrival_minutes=(deliveries["reached"] - deliveries["leaves"]).clip(lower=0),
        arrival_time=local.local(deliveries["reached"].to_numpy()),
        expected_retained=_retained(instance, deliveries, step, checked),
    )
    carried = pd.DataFrame(aboard > 0).groupby([calls[name] for name in _DUTY]).transform("any").to_numpy()
    shown = np.where((calls["action"] == "deliver").to_numpy()[:, None], quantity > 0, carried)
    duty_stops = _by_product(instance, calls, shown, quantity=quantity, aboard=aboard)
    duties = calls.groupby(_DUTY, as_index=False).agg(
        **{name: (name, "first") for name in _CREW},
        starts=("arrival", "first"),
        ends=("arrival", "last"),
        **{name: (name, "sum") for name in ("driving_minutes", "distance_km", "cost")},
    )

    def at(rows: pd.DataFrame, **columns: str) -> pd.DataFrame:
        times = {name: local.local(rows[minutes].to_numpy(float)) for name, minutes in columns.items()}
        return rows.assign(**times)

    return {
        "duties": at(duties, starts_at="starts", ends_at="ends"),
        "duty_stops": at(duty_stops, arrival_time="arrival", departure_time="done"),
        "routes": at(routes, departure_time="leaves", return_time="back"),
        "deliveries": deliveries,
        "loading_list": pd.DataFrame(loads),
    }


def duty_period(instance: Instance, local: LocalTime, duty: Duty) -> int:
    """From 0: that of the shift which it is part of, so that a night's duties are committed together."""
    if not instance.drivers:
        return period_of(instance, duty)
    shifts = clock_of(instance).shifts[[driver.id for driver in instance.drivers].index(duty.driver or "")]
    opens = shifts[(shifts[:, 0] <= duty.start + MOMENT) & (duty.start <= shifts[:, 1])]
    since = opens[-1, 0] if len(opens) and opens[-1, 1] - opens[-1, 0] < DAY else duty.start
    return min((local.local(np.floor([since + MOMENT]))[0].date() - local.start).days, instance.periods - 1)


def _of_duties(
    instance: Instance, local: LocalTime, duties: Sequence[Duty], begun: Sequence[Published]
) -> list[Published]:
    own, others = as_driven(duties, begun, instance.now)
    stops = Stops.of(instance, duties)
    aboard = dict(zip(stops.duties, (stops.aboard - stops.change)[stops.first], strict=True))
    return [Published(duty, duty_period(instance, local, duty), aboard=aboard[duty]) for duty in own] + others


def listed_routes(instance: Instance, routes: Sequence[Route], midnights: Floats) -> list[Published]:
    times = timetable(instance, routes)
    depot = instance.depot.id
    listed = []
    for numbers in duties_among(routes):
        stops: list[DutyStop] = []
        trips: list[int] = []
        back = None
        for route, own in ((routes[number], times[number]) for number in numbers):
            assert own is not None
            midnight = midnights[route.period - 1]
            loading = DutyStop(depot, midnight + own.departure if back is None else back)
            stops.append(loading.carrying(instance.product_ids, units_of(instance, route)))
            stops += [
                DutyStop(stop.site, midnight + served, stop.quantity, stop.quantities)
                for stop, served in zip(route.stops, own.starts, strict=True)
            ]
            trips += [route.trip] * (1 + len(route.stops))
            back = midnight + own.back
        duty = Duty(route.vehicle, stops[0].arrival, (*stops, DutyStop(depot, back or 0.0)))
        listed.append(Published(duty, route.period - 1, trips=(*trips, route.trip)))
    return listed


def _calls(network: Network, stops: Stops, listed: Sequence[Published]) -> tuple[pd.DataFrame, Floats, Floats]:
    """A row for each duty's start and for each stop, and what each moves and leaves aboard, as [call, product].

    A call has the length and the cost of the leg that leaves it, so the way to a loading is part of the trip before.
    """
    instance = stops.instance
    of = stops.duty
    is_end = (np.arange(len(of)) == stops.last[of]) & np.array([each.is_whole for each in listed])[of]
    reached = stops.previous(stops.departure, stops.start) + stops.leg_minutes
    after_loading = stops.delivers & ~stops.previous(stops.delivers, True)
    has_delivered = pd.Series(stops.delivers).groupby(of).cumsum().to_numpy() > 1
    # A wait for a later trip's first stop is spent at the depot.
    reached = np.where(after_loading & has_delivered, stops.arrival, np.minimum(reached, stops.arrival))
    price = np.nan_to_num(stops.clock.unit_cost, posinf=0.0)[stops.clock.depot_of[stops.node]]
    paid = stops.arrival - stops.previous(stops.arrival, stops.start) - stops.rest_minutes
    leg_cost = np.array([kind.cost_factor for kind in stops.kinds])[of] * stops.along(instance.travel_cost)
    leg_cost += stops.rate[of] * paid + stops.overnight * np.array([one.overnight_cost for one in stops.drivers])[of]

    def with_starts(values: np.ndarray, at_start: ArrayLike) -> np.ndarray:
        return np.insert(values, stops.first, at_start, axis=0)

    def of_leg_from(values: Floats) -> Floats:
        return np.roll(with_starts(values, 0.0), -1)

    duty = with_starts(of, np.arange(len(listed)))
    crews = pd.DataFrame(
        {
            "period": [each.period for each in listed],
            "vehicle": [each.duty.vehicle for each in listed],
            "driver": [each.duty.driver for each in listed],
            "vehicle_type": [kind.id if network.fleet.types else None for kind in stops.kinds],
            "capacity": [kind.capacity for kind in stops.kinds],
        }
    )
    crews["duty"] = crews.groupby(["period", "vehicle"]).cumcount() + 1
    node = with_starts(stops.node, stops.clock.home[stops.type])
    action = np.select([stops.delivers, is_end, stops.loads], ["deliver", "end", "load"], "wait").astype(object)
    calls = crews.iloc[duty].reset_index(drop=True)
    calls = calls.assign(
        call=calls.index,
        stop_number=calls.groupby(duty).cumcount(),
        action=with_starts(action, "start"),
        node=node,
        site_id=np.array(instance.node_ids, object)[node],
        reached=with_starts(reached, stops.start),
        arrival=with_starts(stops.arrival, stops.start),
        done=with_starts(stops.departure, stops.start),
        leg_minutes=with_starts(stops.leg_minutes, 0.0),
        waiting_minutes=with_starts(np.where(stops.delivers, stops.arrival - reached, 0.0).round(6), 0.0),
        breaks=with_starts(stops.breaks, 0),
        overnight=with_starts(stops.overnight, False),
        driving_minutes=of_leg_from(stops.driving),
        distance_km=of_leg_from(stops.along(network.between_places.km)),
        cost=of_leg_from(leg_cost)
        + with_starts((price * stops.quantity).sum(axis=1) * stops.loads, [kind.fixed_cost for kind in stops.kinds]),
    )
    if instance.by_clock:
        calls["trip"] = _trips(calls, duty)
    else:
        calls["trip"] = np.concatenate([[each.trips[0], *each.trips] for each in listed])
    opening = np.array([np.broadcast_to(each.aboard, len(instance.sizes)) for each in listed])
    change = with_starts(stops.change, opening)
    aboard = pd.DataFrame(change).groupby(duty).cumsum().to_numpy()
    aboard = np.where(aboard > instance.quantity_slack, aboard, 0.0)
    return calls, with_starts(stops.quantity, 0.0), aboard


def _trips(calls: pd.DataFrame, duty: Ints) -> pd.Series:
    """Runs of deliveries count on through a vehicle's period. Any other call goes with the next run, or the last."""
    delivers = calls["action"] == "deliver"
    runs = (delivers & ~delivers.shift(fill_value=False)).groupby([calls["period"], calls["vehicle"]]).cumsum()
    own = runs.where(delivers).groupby(duty).bfill().groupby(duty).ffill()
    return own.fillna(0).astype(int)


def _routes(calls: pd.DataFrame) -> pd.DataFrame:
    """With its `first` delivery's call, and the minutes at which it `leaves` and is `back`."""
    is_delivery = calls["action"] == "deliver"
    made = calls[is_delivery].groupby(_TRIP).agg(stops=("call", "size"), first=("call", "first"), last=("call", "last"))
    sums = calls.groupby(_TRIP).agg(
        **{name: (name, "first") for name in (*_CREW, "capacity")},
        **{name: (name, "sum") for name in ("distance_km", "cost", "waiting_minutes")},
        begins=("call", "first"),
    )
    routes = made.join(sums).reset_index()
    first, begins = calls.iloc[routes["first"]], calls.iloc[routes["begins"]]
    leaves = np.where(
        begins["action"] == "start", begins["arrival"], (first["reached"] - first["leg_minutes"]).to_numpy()
    )
    after = calls.iloc[np.minimum(routes["last"] + 1, len(calls) - 1)]
    is_cut_short = after["action"].isin(["start", "deliver"])
    back = np.where(is_cut_short, calls["done"].iloc[routes["last"]], after["reached"].to_numpy())
    before = calls.iloc[routes["first"] - 1]
    depot = before["site_id"].where(before["action"] == "load").to_numpy()
    return routes.assign(leaves=leaves, back=back, minutes=back - leaves, depot=depot)


def _load(instance: Instance, vehicle: int, aboard: Floats) -> Route:
    return Route(1, vehicle, (Stop.of("", instance.product_ids, aboard),))


def _by_product(instance: Instance, calls: pd.DataFrame, shown: np.ndarray, **tables: Floats) -> pd.DataFrame:
    """A row for each call and product that is `shown`. A call with none has one, under its site's first product."""
    stocked = instance.by_node(instance.stocked, [True] * len(instance.all_depots))[calls["node"]]
    shown = shown.copy()
    bare = ~shown.any(axis=1)
    shown[bare, stocked[bare].argmax(axis=1)] = True
    call, product = np.nonzero(shown)
    names = np.array(instance.product_ids, object)[product]
    figures = {name: table[shown] for name, table in tables.items()}
    return calls.iloc[call].reset_index(drop=True).assign(product=names, product_number=product, **figures)


def _retained(instance: Instance, deliveries: pd.DataFrame, step: Ints, checked: Evaluation) -> pd.Series:
    """Where a site has several stops in a step, it is the last ones that find no room."""
    assert checked.retained is not None
    unexplained = np.maximum(checked.retained, 0)
    expected = pd.Series(0.0, deliveries.index)
    to_come = deliveries[deliveries["arrival"] >= instance.now].sort_values("arrival", ascending=False)
    for row, node, call, product, quantity in to_come[["node", "call", "product_number", "quantity"]].itertuples():
        by_scenario = unexplained[:, node - 1, step[call], product]
        own = np.minimum(by_scenario, quantity)
        by_scenario -= own
        expected[row] = instance.scenarios.probability @ own
    return expected
