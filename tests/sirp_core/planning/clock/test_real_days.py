"""Workspaces that go by the clock, from their files to their published rows, read as a dispatcher would."""

import datetime as dt
import shutil
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from schemas.errors import InputError
from tests.sirp_core.planning.ledger.desk import commit, dispatch, ingest, ledger, load, solved
from tests.workspaces import START, make_workspace, one, rows
from warehouse.workspace import Workspace

FAULTS = Path(__file__).parent / "faults"
MONDAY = dt.date(2025, 3, 3)
COLUMNS = "site_id,kind,x,y,capacity,stock,holding_cost,shortage_cost"
FOUR = f"""{COLUMNS},trading_hours
D,depot,0,0,,,,
A,site,40,0,60,5,0.01,50,08:00-18:00
B,site,80,0,60,8,0.01,50,08:00-18:00
C,site,-40,0,60,5,0.01,50,08:00-18:00
E,site,-80,0,60,8,0.01,50,08:00-18:00
"""
"""Two sites on each side, an hour apart. All sell 10 a day, and run dry in the afternoon."""
NO_CARRIER = {"transshipment": {"enabled": False}}
DRIVERS = "driver_id,shift\nAnn,09:00-22:00\nBo,09:00-22:00\n"


def fault(name, folder):
    return Workspace.open(shutil.copytree(FAULTS / name, folder / "copy"))


def stops(space, where="true"):
    query = f"SELECT site_id, arrival_time, quantity, driver FROM deliveries WHERE committed AND {where} ORDER BY 2, 1"
    return rows(space, query)


def at(clock, date=START):
    return dt.datetime.fromisoformat(f"{date} {clock}")


def test_sales_are_lost_until_the_night_shift_comes(tmp_path):
    space = fault("dry-until-the-night-shift", tmp_path)
    solved(space, start=MONDAY)
    query = "SELECT expected_lost, dry_at, fits_from FROM latest_stock_projection WHERE date = ?"
    ((lost, dry_at, fits_from),) = rows(space, query, MONDAY)
    assert lost == pytest.approx(2375, rel=0.03)
    assert abs(dry_at - at("09:00", MONDAY)) < dt.timedelta(minutes=10)
    assert fits_from <= stops(space)[0][1] < at("19:00", MONDAY)
    assert "run dry before a vehicle comes: A at Mon" in one(space, "SELECT warnings FROM latest_runs")


def test_a_replan_at_noon_reaches_the_site_that_is_about_to_run_dry(tmp_path):
    space = fault("replanned-at-noon", tmp_path)
    solved(space, at="2025-03-03 12:00")
    ((site, arrival, _, _),) = stops(space)
    assert site == "B"
    assert at("12:30", MONDAY) <= arrival <= at("15:00", MONDAY)
    assert one(space, "SELECT min(starts_at) FROM latest_duties") >= at("12:00", MONDAY)


def test_a_tanker_leaves_its_yard_for_the_cheaper_terminal(tmp_path):
    space = fault("yard-and-two-terminals", tmp_path)
    solved(space)
    assert rows(space, "SELECT DISTINCT depot FROM latest_routes") == [("cheap",)]
    assert rows(space, "SELECT DISTINCT site_id FROM latest_duty_stops WHERE action IN ('start', 'end')") == [("Y",)]
    costs = [one(space, f"SELECT sum(cost) FROM latest_{name}") for name in ("duties", "routes")]
    assert costs == pytest.approx([one(space, "SELECT value FROM latest_run_metrics WHERE metric = 'travel_cost'")] * 2)


@pytest.fixture(scope="module")
def morning(tmp_path_factory):
    """Each driver has a side, and leaves at nine or later."""
    fleet = {"vehicles": 3, "capacity": 60, "service_minutes": 10}
    files = {"drivers": DRIVERS + "Cy,11:00-23:00\n", "orders": "date,site_id,quantity,from,until\n"}
    space = make_workspace(tmp_path_factory.mktemp("morning"), FOUR, files, fleet=fleet, **NO_CARRIER)
    solved(space)
    return space


@pytest.fixture
def planned(morning, tmp_path):
    return Workspace.open(shutil.copytree(morning.root, tmp_path / "copy", symlinks=True))


def test_after_a_breakdown_its_stops_go_to_the_others_and_what_was_driven_stands(planned):
    before = stops(planned)
    site, arrival, _, driver = before[0]
    now = arrival + dt.timedelta(minutes=1)
    query = "SELECT vehicle, driver FROM duties WHERE committed AND driver = ?"
    ((vehicle, _),) = rows(planned, query, driver)
    solved(planned, at=str(now), without=[str(vehicle)])

    after = stops(planned)
    assert [stop for stop in after if stop[1] < now] == [stop for stop in before if stop[1] < now]
    assert not stops(planned, f"vehicle = {vehicle} AND arrival_time >= '{now}'")
    assert {stop[0] for stop in after} == set("ABCE")
    assert [stop[0] for stop in after].count(site) == 1
    unaffected = [stop for stop in before if stop[3] != driver]
    assert [stop for stop in after if stop in unaffected] == unaffected

    # The next replan of the day does not bring the vehicle back by itself.
    solved(planned, at=str(now + dt.timedelta(hours=1)))
    assert not stops(planned, f"vehicle = {vehicle} AND arrival_time >= '{now}'")
    assert f"Vehicle {vehicle} is left out" in one(planned, "SELECT warnings FROM latest_runs")
    solved(planned, at=str(now + dt.timedelta(hours=2)), without=["none"])
    assert "left out" not in (one(planned, "SELECT warnings FROM latest_runs") or "")


def test_a_replan_with_no_news_changes_no_duty(planned):
    before = stops(planned)
    for clock in ("10:30", "12:00", "23:00"):
        solved(planned, at=f"{START} {clock}")
        assert stops(planned) == before
    with (planned.root / "demand.csv").open("a") as file:
        file.writelines(f"{START},{site},10\n" for site in "ABCE")
    ingest(planned)
    assert [ledger(planned, site, "delivered")[-1][0] for site, *_ in before] == [stop[2] for stop in before]


def test_an_order_that_is_phoned_in_comes_after_the_call_and_inside_its_window(planned):
    (planned.root / "orders.csv").write_text(f"date,site_id,quantity,from,until\n{START},A,7,17:00,19:00\n")
    solved(planned, at=f"{START} 11:00")
    assert sum(stop[2] for stop in stops(planned, "site_id = 'A'") if at("17:00") <= stop[1] <= at("19:00")) >= 7


def test_an_order_that_cannot_be_on_time_comes_late_and_is_named(planned):
    (planned.root / "orders.csv").write_text(f"date,site_id,quantity,from,until\n{START},B,7,04:00,05:00\n")
    solved(planned, at=f"{START} 06:00")
    assert "order of B for 7 is overdue, and is next served at" in one(planned, "SELECT warnings FROM latest_runs")
    assert stops(planned, "site_id = 'B'")


def test_an_order_that_the_fleet_cannot_keep_delays_no_other(tmp_path):
    windows = ["B,5,10:00,10:10", "E,5,11:00,11:10", "A,5,17:00,17:10"]
    orders = "date,site_id,quantity,from,until\n" + "".join(f"{START},{window}\n" for window in windows)
    space = make_workspace(tmp_path, FOUR, {"orders": orders}, fleet={"vehicles": 1, "capacity": 300}, **NO_CARRIER)
    solved(space)
    assert one(space, "SELECT warnings FROM latest_runs").count("cannot be met") == 1
    assert {stop[0] for stop in stops(space)} >= set("ABE")


def test_a_pinned_visit_whose_hour_has_passed_is_set_aside_and_named(tmp_path):
    space = make_workspace(tmp_path, FOUR, {"visits": f"date,site_id,rule\n{START},B,pinned\n"}, **NO_CARRIER)
    solved(space, at=f"{START} 23:50")
    assert f"pinned visit to B on {START}, so the pin is set aside" in one(space, "SELECT warnings FROM latest_runs")


def test_a_moment_that_the_plan_in_force_has_passed_is_a_what_if(planned):
    solved(planned, at=f"{START} 12:00")
    run = solved(planned, at=f"{START} 10:00")
    assert one(planned, "SELECT what_if FROM runs WHERE run_id = ?", run)


def test_a_name_that_nobody_has_is_refused(planned):
    with pytest.raises(InputError, match=r"no 'Anne' to leave out.*Ann"):
        solved(planned, without=["Anne"])


def test_an_edit_is_retimed_and_priced_but_cannot_undo_what_was_driven(planned):
    trips = rows(
        planned, "SELECT vehicle, list(site_id ORDER BY stop_number) FROM deliveries WHERE committed GROUP BY 1"
    )
    trucks = [dict.fromkeys(reversed(dict(trips).get(vehicle, [])), 20.0) for vehicle in (1, 2, 3)]
    first = one(planned, "SELECT run_id FROM latest_runs")
    edited, notices = commit(planned, first, *trucks)
    assert edited, notices
    assert [stop[2] for stop in stops(planned)] == [20] * 4
    loaded = one(planned, "SELECT sum(quantity) FROM duty_stops WHERE committed AND action = 'load'")
    assert loaded == 80

    replanned = solved(planned, at=f"{START} 20:00")
    run, notices = commit(planned, replanned, *(dict.fromkeys(truck, 25.0) for truck in trucks))
    assert run is None
    assert {notice.kind.code for notice in notices} == {"already_driven"}


def test_a_night_duty_is_committed_whole_and_its_driver_rests_before_the_next(tmp_path):
    drivers = "driver_id,shift,rest_hours\nNed,22:00-08:00,22\n"
    sites = f"{COLUMNS}\nD,depot,0,0,,,,\nA,site,120,0,14,10,0.01,500\n"
    space = make_workspace(tmp_path, sites, {"drivers": drivers}, **NO_CARRIER)
    solved(space, at=f"{START} 12:00")
    ((date, back),) = rows(space, "SELECT date, ends_at FROM duties WHERE committed")
    assert (date, back.date()) == (START, START + dt.timedelta(1))
    solved(space, at=f"{START + dt.timedelta(1)} 00:30")
    assert one(space, "SELECT min(starts_at) FROM latest_duties") >= back + dt.timedelta(hours=22, minutes=-1)


@pytest.mark.parametrize(("saturday", "hours_out"), [("2024-03-30", 7), ("2024-10-26", 5)])
def test_the_night_when_the_clocks_change(tmp_path, saturday, hours_out):
    """The trip takes six hours. The shift has room for it in the autumn, but in the spring only on the next night."""
    sites = f"{COLUMNS}\nD,depot,0,0,,,,\nA,site,120,0,100,0,0.01,500\n"
    files = {"drivers": f"driver_id,shift\nNed,sat 23:00-{hours_out - 1:02}:00; sun 21:00-07:00\n"}
    space = make_workspace(tmp_path, sites, files, schedule={"timezone": "Europe/Berlin"}, **NO_CARRIER)
    solved(space, at=f"{saturday} 12:00")
    leaves, back, minutes = rows(space, "SELECT departure_time, return_time, minutes FROM latest_routes ORDER BY 1")[0]
    assert (leaves, back - leaves, minutes) == (at("23:00", saturday), dt.timedelta(hours=hours_out), 360)


def test_each_depot_and_vehicle_carries_its_stock_to_the_next_run(tmp_path):
    sites = f"{COLUMNS},unit_cost\nD,depot,0,0,,500,,,3\nE,depot,10,0,,300,,,1\nA,site,20,0,30,5,0.01,50\n"
    fleet = {"vehicles": 1, "keeps_load": True}
    space = make_workspace(tmp_path, sites, {"delivered": "date,site_id,quantity\n"}, fleet=fleet, **NO_CARRIER)
    solved(space)
    moved = dict(
        rows(space, "SELECT site_id, sum(quantity) FROM duty_stops WHERE committed AND quantity > 0 GROUP BY 1")
    )
    assert moved.keys() == {"E", "A"}
    (tmp_path / "delivered.csv").write_text(f"date,site_id,quantity\n{START},A,{moved['A'] - 4}\n")
    with (tmp_path / "demand.csv").open("a") as file:
        file.write(f"{START},A,10\n")
    solved(space)
    opening = dict(rows(space, "SELECT site_id, quantity FROM latest_opening_stock"))
    aboard = rows(space, "SELECT aboard FROM latest_duty_stops ORDER BY arrival_utc, stop_number")[0][0]
    left = 300 - (moved["A"] - 4) - aboard
    assert opening == pytest.approx({"D": 500, "E": left, "A": 5 + moved["A"] - 4 - 10})
    assert aboard >= 4
    assert ledger(space, "E", "opening, sent, closing")[-1] == pytest.approx((300, 300 - left, left))


def test_the_ledger_has_the_sales_that_were_lost_while_a_tank_stood_empty(tmp_path):
    space = fault("dry-until-the-night-shift", tmp_path)
    hours = pd.date_range("2025-03-03 06:00", "2025-03-04 00:00", freq="h")
    levels = [
        max(750 - 250 * k, 0) if hour.hour in range(6, 19) else 19875 - 250 * (k - 13) for k, hour in enumerate(hours)
    ]
    with (space.root / "levels.csv").open("a") as file:
        file.writelines(f"{hour},A,{level}\n" for hour, level in zip(hours, levels, strict=True))
    (space.root / "delivered.csv").write_text("date,site_id,quantity\n2025-03-03 18:30,A,20000\n")
    ingest(space)
    assert [lost for (lost,) in ledger(space, "A", "lost")][-2:] == pytest.approx([0, 2375], rel=0.02)


def test_the_evenings_transfer_counts_on_all_that_fitted_by_the_time_the_truck_came(tmp_path):
    space = make_workspace(
        tmp_path, f"{COLUMNS},trading_hours\nD,depot,0,0,,,,\nA,site,60,0,60,8,0.01,50,08:00-18:00\n"
    )
    solved(space)
    ((_, _, brought, _),) = stops(space)
    assert brought > 60 - 8
    with (tmp_path / "demand.csv").open("a") as file:
        file.write(f"{START},A,90\n")
    transfers, notices = dispatch(space, START)
    assert (transfers["quantity"].tolist(), notices) == ([90 - 8 - brought], [])


def test_weekly_periods_cannot_have_a_yard_or_a_moment(tmp_path):
    space = make_workspace(tmp_path, FOUR + "Y,yard,1,1\n", plan={"period": "week"})
    with pytest.raises(InputError, match="several depots or a yard"):
        solved(space)
    with pytest.raises(InputError, match="--at and --without need"):
        solved(space, at=f"{START} 12:00")


def test_a_home_that_is_no_depot_is_named(tmp_path):
    space = make_workspace(tmp_path, FOUR + "Yard,yard,1,1\n", fleet={"home": "Yrad"})
    assert load(space)[0].by_clock
    with pytest.raises(InputError, match=r"fleet.home: region default has no depot or yard 'Yrad'.*Yard"):
        solved(space)


def test_a_schedules_second_run_of_today_plans_from_the_present(tmp_path, monkeypatch):
    """In a zone where it is about noon."""
    zone = f"Etc/GMT{dt.datetime.now(dt.UTC).hour - 12:+}"
    now = dt.datetime.now(ZoneInfo(zone))
    space = make_workspace(tmp_path, FOUR.replace("08:00-18:00", ""), schedule={"timezone": zone}, **NO_CARRIER)
    demand = pd.read_csv(tmp_path / "demand.csv", parse_dates=["date"])
    demand.assign(date=demand["date"] + (now.date() - START)).to_csv(tmp_path / "demand.csv", index=False)
    monkeypatch.setattr("flows.planning.starting.due_time", lambda _: now)
    solved(space)
    assert one(space, "SELECT planned_from FROM latest_runs") is None
    first = stops(space)

    solved(space)
    moment = one(space, "SELECT planned_from FROM latest_runs")
    assert abs(moment - now.replace(tzinfo=None)) < dt.timedelta(minutes=10)
    driven = [stop for stop in first if stop[1] < moment]
    assert [stop for stop in stops(space) if stop[1] < moment] == driven != []


def test_a_duty_with_a_night_away_stands_in_the_next_days_run(tmp_path):
    sites = f"{COLUMNS},overnight\nD,depot,0,0,,,,,\nA,site,280,0,100,8,0.01,500,yes\n"
    terms = {"max_driving_hours": 9, "overnight_hours": 10, "overnight_cost": 70}
    space = make_workspace(
        tmp_path, sites, {"drivers": "driver_id,shift\nAnn,mon-fri 00:00-24:00\n"}, drivers=terms, **NO_CARRIER
    )
    solved(space)
    ((back,),) = rows(space, "SELECT ends_at FROM duties WHERE committed")
    assert back.date() == START + dt.timedelta(1)
    ((_, _, quantity, _),) = stops(space)
    with (tmp_path / "demand.csv").open("a") as file:
        file.write(f"{START},A,8\n")
    solved(space)
    delivered, refused = ledger(space, "A", "delivered, refused")[-1]
    assert delivered + refused == pytest.approx(quantity)
    assert one(space, "SELECT quantity FROM latest_opening_stock WHERE site_id = 'A'") == pytest.approx(delivered)
    assert not rows(space, "SELECT 1 FROM latest_duties WHERE starts_at < ?", back)
