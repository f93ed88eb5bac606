import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sirp_core.planning.network.levels import Arrivals, demand_from_levels

DAYS = 140


def tank(demand, time, capacity=200.0):
    """Filled at 09:00 when below half, and drawn on evenly. Gives the levels at `time`, and each day's delivery."""
    hourly, level, delivered = [capacity], capacity, np.zeros(len(demand))
    for hour in range(24 * len(demand)):
        if hour % 24 == 9 and level < capacity / 2:
            delivered[hour // 24], level = capacity - level, capacity
        level = max(level - demand[hour // 24] / 24, 0.0)
        hourly.append(level)
    return np.array(hourly)[np.rint(24 * time).astype(int)], delivered


def worked_out(time, level, delivered, confirmed=True, capacity=200.0):
    days = np.flatnonzero(delivered)
    arrivals = Arrivals(days + 0.5, delivered[days], np.full(len(days), confirmed), np.zeros(len(days), bool))
    return demand_from_levels(time, level, arrivals, capacity)


def sales(seed):
    return np.random.default_rng(seed).gamma(16, 1.25, DAYS) * np.resize([1, 1, 1, 1, 1.5, 1.3, 0.4], DAYS)


EVENINGS = np.arange(DAYS + 1.0)


@pytest.mark.parametrize("seed", range(10))
def test_exact_readings_give_the_demand_exactly(seed):
    found = worked_out(EVENINGS, *tank(sales(seed), EVENINGS))
    assert found.quantity == pytest.approx(sales(seed))
    assert found.known.all()
    assert not found.sold_out.any()


@pytest.mark.parametrize("readings", [DAYS // 3, DAYS, 6 * DAYS])
def test_uneven_times_and_gaps_lose_nothing(readings):
    time = np.unique(np.r_[0, np.random.default_rng(0).integers(0, 24 * DAYS, readings), 24 * DAYS]) / 24
    found = worked_out(time, *tank(sales(1), time))
    assert found.known.mean() > 0.95
    assert found.quantity.mean() == pytest.approx(sales(1).mean(), rel=0.02)
    assert np.abs(found.quantity - sales(1)).mean() < 0.8 * np.abs(sales(1).mean() - sales(1)).mean()


def test_the_days_of_a_weekly_reading_say_that_they_share_it():
    weekly = EVENINGS[::7]
    assert set(worked_out(weekly, *tank(sales(1), weekly)).spread_over) == {7}
    assert set(worked_out(EVENINGS, *tank(sales(1), EVENINGS)).spread_over) == {1}


def test_noise_is_smoothed_and_is_not_taken_for_demand():
    level, delivered = tank(sales(2), EVENINGS)
    noisy = level + np.random.default_rng(0).normal(0, 8, len(level))
    found = worked_out(EVENINGS, noisy, delivered)
    assert found.quantity.mean() == pytest.approx(sales(2).mean(), rel=0.02)
    assert np.abs(found.quantity - sales(2)).mean() < 0.6 * np.abs(delivered - np.diff(noisy) - sales(2)).mean()


def test_a_refill_with_no_record_hides_only_its_own_day():
    level, delivered = tank(sales(3), EVENINGS)
    found = worked_out(EVENINGS, level, 0 * delivered)
    assert found.known.tolist() == (delivered == 0).tolist()
    assert found.quantity[found.known] == pytest.approx(sales(3)[found.known])


def test_a_false_reading_and_a_planned_delivery_that_never_came_are_not_demand():
    level, delivered = tank(sales(4), EVENINGS)
    quiet = np.flatnonzero((delivered[1:] + delivered[:-1] == 0) & (level[1:-1] > 100))
    level[quiet[3] + 1], delivered[quiet[20]] = 0, 80
    found = worked_out(EVENINGS, level, delivered, confirmed=False, capacity=np.inf)
    assert np.flatnonzero(~found.known).tolist() == [quiet[3], quiet[3] + 1, quiet[20]]


def test_a_reading_with_a_mistyped_year_adds_no_days():
    found = worked_out(np.array([0.0, 1, 2, 3, 9000]), np.array([90.0, 70, 50, 30, 10]), np.zeros(3))
    assert (found.day.tolist(), found.quantity.tolist()) == ([0, 1, 2], [20, 20, 20])


def test_an_empty_tank_is_sold_out():
    found = worked_out(np.arange(6.0), np.array([50.0, 30, 10, 0, 0, 60]), np.array([0, 0, 0, 0, 80.0]))
    assert (found.quantity.tolist(), found.sold_out.tolist()) == ([20, 20, 10, 0, 20], [0, 0, 1, 1, 0])


@pytest.mark.parametrize("readings_a_day", [1, 24])
def test_a_gauge_that_stuck_for_a_while_hides_those_days(readings_a_day):
    time = np.arange(DAYS * readings_a_day + 1) / readings_a_day
    level, delivered = tank(sales(5), time)
    frozen = (time > 50) & (time <= 58)
    level[frozen] = level[time == 50]
    found = worked_out(time, level, delivered)
    assert found.stuck.tolist() == frozen.tolist()
    assert not found.known[50:58].any()
    assert found.quantity[found.known] == pytest.approx(sales(5)[found.known], rel=0.25)


@pytest.mark.parametrize("readings_a_day", [1, 24])
@pytest.mark.parametrize("until", [62, DAYS])
def test_a_gauge_that_reads_empty_through_deliveries_is_stuck_and_not_sold_out(readings_a_day, until):
    time = np.arange(DAYS * readings_a_day + 1) / readings_a_day
    level, delivered = tank(sales(5), time, capacity=300.0)
    dead = (time > 50) & (time <= until)
    level[dead] = 0
    found = worked_out(time, level, delivered, capacity=300.0)
    assert found.stuck.tolist() == dead.tolist()
    assert not found.sold_out.any()
    assert not found.known[50:until].any()
    assert found.quantity.mean() == pytest.approx(sales(5).mean(), rel=0.1)


@pytest.mark.parametrize(
    ("deliveries", "confirmed"),
    [([0] * 9, True), ([0, 30] * 4 + [0], True), ([180] * 9, True), ([0] * 8 + [180], True), ([180, 0, 0] * 3, False)],
    ids=["unserved", "small drops", "a rush", "booked a day early", "planned and never came"],
)
def test_a_tank_that_may_really_be_empty_is_believed(deliveries, confirmed):
    level, delivered = tank(sales(5), EVENINGS)
    level[-10:] = 0
    delivered[-10:] = [0, *deliveries]
    found = worked_out(EVENINGS, level, delivered, confirmed)
    assert not found.stuck.any()
    assert found.sold_out[-10:].all()


@pytest.mark.parametrize("seed", range(5))
def test_no_gauge_is_stuck_at_a_site_that_closes_sells_seldom_or_is_topped_up_daily(seed):
    holiday = np.where((np.arange(DAYS) // 10) == 6, 0, sales(seed))
    long_weekends = sales(seed) * np.resize([1, 1, 1, 1, 0, 0, 0], DAYS)
    seldom = np.random.default_rng(seed).poisson(0.3, DAYS)
    for demand in (holiday, long_weekends, seldom):
        assert not worked_out(EVENINGS, *tank(demand, EVENINGS)).stuck[-40:].any()
    assert not worked_out(EVENINGS, *tank(holiday, EVENINGS)).stuck.any()
    level, delivered = tank(sales(seed), EVENINGS)
    level[100:] = level[100]
    delivered[100:] = sales(seed)[100:]
    assert not worked_out(EVENINGS, level, delivered).stuck.any()


@given(st.integers(0, 10_000), st.integers(2, 30), st.sampled_from([0, 1e-3, 1, 1e6]))
def test_any_readings_give_demand_that_is_finite_and_not_negative(seed, count, size):
    random = np.random.default_rng(seed)
    time, level = random.exponential(random.choice([0.1, 1, 9]), count).cumsum(), size * random.integers(0, 4, count)
    arrivals = Arrivals(random.uniform(-2, 30, 5), size * random.integers(-2, 4, 5), *random.random((2, 5)) < 0.5)
    with np.errstate(all="raise"):
        found = demand_from_levels(time, level.astype(float), arrivals, 3 * size)
    assert np.isfinite(found.quantity).all()
    assert (found.quantity >= 0).all()
