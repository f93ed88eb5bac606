"""Editing a plan step by step, by the day and by the clock."""

import datetime as dt
import random
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from schemas.errors import InputError
from schemas.notices import clock
from sirp_core import solve
from sirp_core.engines.api import driven_in
from sirp_core.planning.drafts import drafts_of
from sirp_core.planning.sketches.carrying import carried_over
from sirp_core.planning.sketches.desk import Desk
from sirp_core.planning.sketches.locks import replan_of
from sirp_core.planning.sketches.places import Place, best_insertion
from sirp_core.planning.sketches.steps import Add, Call, Lock, Move, Remove, Reschedule, Resize, TakeOut
from sirp_ui.board.words import fault
from sirp_ui.templates import write_demo
from sirp_ui.templates.fuel import write_fuel_demo
from tests.sirp_core.planning.ledger.desk import load, solved
from tests.workspaces import START, make_workspace
from warehouse.runs.stored import read_draft
from warehouse.workspace import Workspace

SITES = """site_id,kind,x,y,capacity,stock,holding_cost,shortage_cost,supply
D,depot,0,0,,400,,,60
A,site,20,0,40,5,0.01,50,
B,site,40,0,40,8,0.01,50,
C,site,-20,0,40,5,0.01,50,
E,site,-40,0,40,8,0.01,50,
F,site,30,5,40,38,0.01,50,
"""
FLEET = {"vehicles": 3, "capacity": 80, "service_minutes": 10, "max_route_minutes": 200}
DRIVERS = "driver_id,shift\nAnn,06:00-10:00\nBo,06:00-10:00\nCy,06:00-10:00\n"


def desk_of(space, run_id=None):
    return Desk(drafts_of(read_draft(space, run_id or solved(space)), load(space))[0])


def small_workspace(folder, **files):
    return make_workspace(folder, SITES, files, fleet=FLEET, transshipment={"enabled": False})


@pytest.fixture(scope="module")
def desks(tmp_path_factory):
    folders = [tmp_path_factory.mktemp("sketches") for _ in range(3)]
    write_demo(folders[2], sites=9, days=30, rich=True, end=START - dt.timedelta(days=1))
    return {
        "day": desk_of(small_workspace(folders[0])),
        "clock": desk_of(small_workspace(folders[1], drivers=DRIVERS)),
        "products": desk_of(Workspace.open(folders[2])),
    }


@pytest.fixture(params=["day", "clock"])
def desk(desks, request):
    return desks[request.param]


def after(desk, *steps, sketch=None):
    """A step may be a function of the sketch."""
    sketch = sketch or desk.base
    for step in steps:
        sketch = (step(sketch) if callable(step) else step).applied(desk, sketch)
    return sketch


def calls(desk, sketch):
    return [
        Call(number, trip, site)
        for number, tour in enumerate(sketch.tours)
        for trip, sites in enumerate(desk.trips(tour))
        for site in sites
    ]


def first_call(desk, sketch, site):
    return next(call for call in calls(desk, sketch) if call.site == site)


def idle(desk):
    return min({1, 2, 3} - {tour.duty.vehicle for tour in desk.base.tours if tour.period == 1})


def to_the_idle(desk, site):
    return Move("move", first_call(desk, desk.base, site), Place(1, idle(desk)))


def stops(desk, sketch, site, period=1):
    trips = desk.all_trips(sketch).items()
    return [(key[1], *trip[site].round(6)) for key, trip in trips if key[0] == period and site in trip]


def codes(desk, sketch):
    return {notice.kind.code for notice in desk.verdict(sketch).broken}


def replanned(desk, sketch):
    problem = replan_of(desk, sketch)
    plan = solve(problem.instance, start=problem.start, work_limit=0.15, threads=1, gap=0.02)
    assert plan.objective is not None, plan.reason
    found = problem.sketch_of(driven_in(problem.instance, plan))
    assert not codes(desk, found)
    assert desk.verdict(found).cost == pytest.approx(plan.objective + problem.offset, rel=1e-3)
    return found


def test_a_moved_stop_keeps_its_quantity_and_is_priced_as_the_commit_prices_it(desk):
    ((_, quantity),) = stops(desk, desk.base, "A")
    sketch = after(desk, to_the_idle(desk, "A"))
    assert stops(desk, sketch, "A") == [(idle(desk), quantity)]
    verdict = desk.verdict(sketch)
    assert verdict.cost > desk.verdict(desk.base).cost
    assert desk.review(sketch).tables["run_regions"]["expected_cost"][0] == pytest.approx(verdict.cost)


def test_a_plan_that_breaks_a_rule_has_a_price_and_no_tables(desk):
    sketch = after(desk, Resize("resize", first_call(desk, desk.base, "A"), (81.0,)))
    assert "overloaded" in codes(desk, sketch)
    assert np.isfinite(desk.verdict(sketch).cost)
    assert not desk.review(sketch).tables


def test_offers_keep_the_rules_and_an_order_lasts_until_its_stop_is_removed(desk):
    order = Add("add", "F", Place(1), (2.0,), ordered=True)
    offers = list(order.offers(desk, desk.base, desk.verdict(desk.base)))
    assert len({offer.to.vehicle for offer in offers}) > 1
    assert not any(codes(desk, after(desk, offer)) for offer in offers)
    sketch = after(desk, offers[0], lambda sketch: Resize("resize", first_call(desk, sketch, "F"), (1.0,)))
    assert codes(desk, sketch) == {"phoned_missed"}
    assert not after(desk, Remove("remove", first_call(desk, sketch, "F")), sketch=sketch).orders


@pytest.mark.parametrize("window", [(540.0, 560.0), (400.0, 410.0)])
def test_a_phoned_order_comes_in_its_window_also_after_a_replan(desks, window):
    desk = desks["clock"]
    order = Add("add", "F", Place(1), (2.0,), ordered=True, window=window)
    offers = list(order.offers(desk, desk.base, desk.verdict(desk.base)))
    sketches = [after(desk, offer) for offer in offers]
    for sketch in (*sketches, replanned(desk, sketches[0])):
        assert not codes(desk, sketch)
        assert any(window[0] <= round(stop.arrival) <= window[1] for stop in sketch.stops_in(1) if stop.site == "F")
    assert "phoned_missed" in codes(desk, after(desk, replace(order, window=(10.0, 20.0))))
    with pytest.raises(InputError, match="by the clock"):
        after(desks["day"], order)


def test_a_broken_rule_is_told_in_the_times_of_the_wall(desks):
    desk = desks["clock"]
    sketch = after(desk, Add("add", "F", Place(2), (2.0,)))
    number, tour = next((number, tour) for number, tour in enumerate(sketch.tours) if tour.period == 2)
    sketch = after(desk, Reschedule("reschedule", number, 1440 + 720 - tour.duty.start), sketch=sketch)
    assert any(fault(desk, each).startswith("The duty, from Tue 12:00 to Tue") for each in desk.verdict(sketch).broken)


def test_an_order_of_one_product_leaves_the_sites_others_as_they_were(desks):
    desk = desks["products"]
    site, planned = next(iter(desk.trips(desk.base.tours[0])[0].items()))
    sketch = after(desk, Add("add", site, Place(1), (3.0, 0.0, 0.0), ordered=True))
    assert planned[1:].any()
    assert desk.brought(site, sketch.stops_in(1)).tolist() == [3, *planned[1:]]


def test_a_site_is_offered_no_more_than_the_compartments_keep_apart(tmp_path):
    write_fuel_demo(tmp_path, sites=4)
    desk = desk_of(Workspace.open(tmp_path))
    # The tanker holds 36,000, but no compartments add up to these two.
    found = best_insertion(desk, replace(desk.base, tours=()), "S01", np.array([19_500.0, 16_400]), Place(4), True)
    assert found.is_sound
    assert 33_000 < found.quantities.sum() < 35_900


def test_a_locked_stop_keeps_its_vehicle_and_its_small_quantity_and_the_rest_makes_up_for_it(desk):
    sketch = after(
        desk,
        to_the_idle(desk, "B"),
        lambda sketch: Resize("resize", first_call(desk, sketch, "B"), (5.0,)),
    )
    found = replanned(desk, sketch)
    assert (idle(desk), 5.0) in stops(desk, found, "B")
    assert any("B" in tour.kept for tour in found.tours)
    assert desk.verdict(found).priced.checked.fill_rate > 0.97 > desk.verdict(sketch).priced.checked.fill_rate


def test_a_locked_route_stays_whole_and_a_vehicle_that_is_taken_out_stays_at_home(desk):
    first, second = desk.base.tours[:2]
    sketch = after(desk, Lock("lock", 1), TakeOut("take_out", *first.crew))
    assert codes(desk, sketch) == {"taken_out"}
    found = replanned(desk, sketch)
    assert not list(found.of_vehicle(*first.crew))
    assert [tour.duty for tour in found.tours if tour.locked] == [second.duty]
    assert all(stops(desk, found, site) for site in "ABCE")
    assert desk.review(found).tables["run_absences"]["vehicle"].tolist() == [first.duty.vehicle]


def test_a_later_replan_keeps_a_committed_order_and_the_vehicle_that_was_taken_out(tmp_path):
    space = small_workspace(tmp_path, orders="date,site_id,quantity\n")
    first = desk_of(space)
    sketch = after(first, TakeOut("take_out", 1, idle(first)), Add("add", "F", Place(1), (2.0,), ordered=True))
    (tmp_path / "orders.csv").write_text(f"date,site_id,quantity\n{START},F,2\n")
    source = read_draft(space, None)
    tables = {name: rows.assign(region="default") for name, rows in first.review(sketch).tables.items()}
    later = Desk(drafts_of(source | tables, load(space))[0])
    assert later.base.out == sketch.out
    assert stops(later, replanned(later, later.base), "F")[0][1] >= 2
    assert later.review(after(later, TakeOut("take_out", 1, idle(first), out=False))).tables["run_absences"].empty


def test_locks_hold_with_products_hours_and_several_trips(desks):
    desk = desks["products"]
    chosen = calls(desk, desk.base)[::4]
    sketch = after(desk, *(Lock("lock", call.tour, call.site) for call in chosen), Lock("lock", 0))
    found = replanned(desk, sketch)
    for call in chosen:
        period = sketch.tours[call.tour].period
        assert stops(desk, found, call.site, period) == stops(desk, sketch, call.site, period)


def test_changes_are_carried_over_to_a_plan_that_was_committed_meanwhile(desk):
    def resize(site, quantity):
        return lambda sketch: Resize("resize", first_call(desk, sketch, site), (quantity,))

    theirs = Desk(desk.draft)
    vars(theirs)["base"] = after(desk, resize("A", 11.0), resize("B", 12.0), resize("C", 13.0))
    sketch, clashes = carried_over(desk, after(desk, to_the_idle(desk, "A"), resize("C", 14.0)), theirs)
    assert stops(desk, sketch, "A") == [(idle(desk), 11.0)]
    assert [stops(desk, sketch, site)[0][1] for site in "BC"] == [12.0, 14.0]
    assert clashes == {"A", "C"}


def test_what_has_been_driven_cannot_change_and_a_replan_goes_on_from_there(tmp_path):
    space = small_workspace(tmp_path, drivers=DRIVERS)
    morning = desk_of(space)
    leaves = min(stop.arrival for tour in morning.base.tours for run in morning.runs(tour) for stop in run)
    desk = desk_of(space, solved(space, at=f"{START} {clock(leaves + 5)}"))
    tour = next(tour for tour in desk.base.tours if desk.is_driven(tour, desk.runs(tour)[0][0]))
    driven = Call(desk.base.tours.index(tour), 0, desk.runs(tour)[0][0].site)
    for step in (Remove("remove", driven), TakeOut("take_out", *tour.crew), Reschedule("reschedule", driven.tour, 9)):
        with pytest.raises(InputError, match=r"has been driven|on the road|has not begun"):
            after(desk, step)
    found = replanned(desk, after(desk, Add("add", "F", Place(1), (2.0,), ordered=True)))
    assert stops(desk, found, driven.site)[0] == stops(desk, desk.base, driven.site)[0]
    assert desk.review(found).tables


@pytest.mark.parametrize("kind", ["day", "clock", "products"])
def test_random_steps_lose_nothing_and_are_committed_just_when_they_keep_the_rules(desks, kind):
    desk = desks[kind]
    draw = random.Random(0)
    sketch = desk.base
    taken = 0

    def total(sketch):
        return sum(amounts for trip in desk.all_trips(sketch).values() for amounts in trip.values())

    for _ in range(25):
        call = draw.choice(calls(desk, sketch))
        place = Place(draw.randint(1, 3), *[draw.randint(1, 2), 0, draw.randint(0, 1), 0][: draw.randint(0, 4)])
        with suppress(InputError):
            step = draw.choice([Move("move", call, place), Move("move", call, place), Add("add", call.site, place)])
            before, sketch = sketch, after(desk, step, sketch=sketch)
            assert step.kind == "add" or total(sketch) == pytest.approx(total(before))
            if (taken := taken + 1) % 4 == 0:
                assert bool(desk.review(sketch).tables) != bool(codes(desk, sketch))
    assert taken >= 12
