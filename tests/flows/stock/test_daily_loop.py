"""Weeks of the daily loop, in any order, against a ledger kept by hand."""

import random
from collections import defaultdict

import pytest

from flows.commit import commit_flow
from sirp_core.planning.network.calendar import DAY
from tests.flows.stock.desk import dispatch, plan
from tests.workspaces import START, make_workspace, rows

SITES, CAPACITY, SUPPLY = "ABC", 60, 27.31
FIRST = {"D": 45.17, "A": 20.5, "B": 55.25, "C": 3.75}
PLACES = "site_id,kind,x,y,capacity,stock,holding_cost,shortage_cost,supply\n" + "\n".join(
    [f"D,depot,0,0,,{FIRST['D']},,,{SUPPLY}"]
    + [f"{site},site,9,{y},{CAPACITY},{FIRST[site]},0.01,20," for y, site in enumerate(SITES)]
)


class Depot:
    """What its people know, by day, and what they do."""

    def __init__(self, folder, seed):
        self.random, self.today, self.drafts = random.Random(seed), 0, []
        self.files = {"demand": {day: self.some(15) for day in range(-14, 0)}, "stock": {}, "delivered": {}}
        self.committed, self.transfers = {}, {}
        self.space = make_workspace(
            folder, PLACES, dict.fromkeys(self.files, ""), transshipment={"rate": 0.1}, fleet={"capacity": 300}
        )
        self.write()

    def some(self, most, places=SITES):
        return {place: round(self.random.uniform(0, most), 3) for place in places}

    def a_few(self, places):
        return self.random.sample(places, self.random.randint(1, len(places)))

    def lately(self):
        return max(0, self.today - self.random.randint(1, 3))

    def write(self):
        for name, days in self.files.items():
            lines = [f"{START + day * DAY},{site},{q}\n" for day in days for site, q in days[day].items()]
            (self.space.root / f"{name}.csv").write_text("date,site_id,quantity\n" + "".join(lines))

    def run(self, what_if=False):
        deliveries = self.some(70, self.a_few(SITES))
        run_id, opening = plan(self.space, deliveries, START + self.today * DAY, what_if)
        assert dict(zip("DABC", opening.quantity, strict=True)) == pytest.approx(self.by_hand()[-1])
        self.drafts.append((run_id, self.today, deliveries))
        if not what_if:
            self.committed[self.today] = deliveries

    def what_if(self):
        self.run(what_if=True)

    def commit(self):
        run_id, day, deliveries = self.random.choice(self.drafts[-3:])
        commit_flow(str(self.space.root), run_id)
        self.committed[day] = deliveries

    def deliver_otherwise(self):
        self.files["delivered"][self.lately()] = self.some(40, self.a_few(SITES))

    def count(self):
        self.files["stock"].setdefault(self.lately(), {}).update(self.some(CAPACITY, self.a_few("DABC")))

    def correct(self):
        self.files["demand"][self.lately()].update(self.some(30, self.a_few(SITES)))

    def dispatch(self):
        day = self.lately()
        booked = dispatch(self.space, START + day * DAY)
        self.transfers[day] = list(zip(booked["from_site"], booked["to_site"], booked["quantity"], strict=True))

    def by_hand(self):
        """The stock on each morning so far."""
        mornings = [dict(FIRST)]
        for day in range(self.today):
            stock, sending = dict(mornings[-1]), defaultdict(float)
            stock["D"] += SUPPLY
            for origin, _, quantity in self.transfers.get(day, ()):
                sending[origin] += quantity
            if day in self.files["delivered"]:
                stock["D"] = max(stock["D"], sum(self.files["delivered"][day].values()))
                rounds = [self.files["delivered"][day]]
            else:
                planned = self.committed.get(day, {})
                fits = {site: min(q, max(CAPACITY - stock[site], 0)) for site, q in planned.items()}
                rounds = [fits, {site: min(q - fits[site], sending[site]) for site, q in planned.items()}]
            for loads in rounds:
                share = min(1, stock["D"] / (sum(loads.values()) or 1))
                for site, quantity in loads.items():
                    stock["D"], stock[site] = stock["D"] - share * quantity, stock[site] + share * quantity
            held = dict(stock)
            for origin, destination, quantity in self.transfers.get(day, ()):
                moved = quantity * min(1, held[origin] / sending[origin])
                stock[origin], stock[destination] = stock[origin] - moved, stock[destination] + moved
            for site, quantity in self.files["demand"][day].items():
                stock[site] = max(stock[site] - quantity, 0)
            mornings.append(stock | self.files["stock"].get(day, {}))
        return mornings

    def audit(self):
        """The published ledger is the one kept by hand, and explains every unit."""
        query = "SELECT date, site_id, opening, delivered, received, sent, sold, adjustment, closing FROM stock_ledger"
        mornings, gained = self.by_hand(), defaultdict(float)
        published = rows(self.space, f"{query} WHERE date >= ?", START)
        assert len(published) == 4 * self.today
        for date, site, opening, delivered, received, sent, sold, adjustment, closing in published:
            day = (date - START).days
            assert (opening, closing) == pytest.approx((mornings[day][site], mornings[day + 1][site]), abs=1e-9)
            assert opening + delivered + received - sent - sold + adjustment == pytest.approx(closing, abs=1e-9)
            assert min(delivered, received, sent, sold, closing) >= 0
            counted = site in self.files["stock"].get(day, {})
            assert counted or not adjustment or (site == "D" and day in self.files["delivered"])
            gained[day] += delivered + received - sent
        assert list(gained.values()) == pytest.approx([SUPPLY] * self.today)


def live(folder, seed, days):
    depot = Depot(folder, seed)
    published = [depot.run, depot.what_if, depot.commit, depot.dispatch]
    reported = [depot.deliver_otherwise, depot.count, depot.correct]
    depot.run()
    for _ in range(days):
        depot.files["demand"][depot.today] = depot.some(25)
        depot.today += 1
        depot.write()
        for act in depot.random.choices(published + reported, [4, 1, 1, 4, 2, 2, 2], k=2):
            act()
            depot.write()
            if act in published:
                depot.audit()
    return depot


@pytest.mark.usefixtures("prefect")
def test_every_mornings_stock_is_that_of_a_plain_ledger(tmp_path):
    depot = live(tmp_path, seed=1, days=14)
    assert any(depot.transfers.values())
    assert rows(depot.space, "FROM runs WHERE based_on IS NOT NULL")
    assert rows(depot.space, "FROM runs WHERE what_if")
    assert rows(depot.space, "FROM stock_ledger WHERE refused > 0")
    assert rows(depot.space, "FROM stock_ledger WHERE adjustment != 0")
