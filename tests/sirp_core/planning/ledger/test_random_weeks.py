"""Random weeks of the daily loop, against a plain replay that shares no code with the ledger."""

import random
from collections import Counter, defaultdict
from dataclasses import dataclass
from statistics import mean

import pytest

from schemas.errors import InputError
from sirp_core.planning.periods import DAY
from tests.sirp_core.planning.ledger.desk import commit, dispatch, ingest, opens_with, plan
from tests.workspaces import START, make_workspace, rows

pytestmark = pytest.mark.slow
TRUCKS = ("AB", "C", "N")
"""The third is of another region. It leaves in the evening, and reaches N after midnight."""
SITES = "ABCN"
FIRST = {"D": 5000.17, "A": 20.5, "B": 55.25, "C": 3.75, "N": 30.5}
SETTINGS = {
    "transshipment": {"rate": 0.1},
    "plan": {"lot_size": None, "horizon": 2},
    "fleet": {"vehicles": 3, "capacity": 300},
    "regions": {"south": {"shift": "23:00-09:00"}},
}


@dataclass(frozen=True)
class Drop:
    day: int
    minute: int | None
    site: str
    quantity: float
    shift: int
    """The day on which its truck set out."""
    reported: bool = True


class Company:
    """What its people have on record, by day, and what they do."""

    def __init__(self, folder, seed):
        self.random = random.Random(seed)
        self.today = 0
        self.sales = {day: self.some(15) for day in range(-14, 0)}
        self.counts = {}
        self.reports = []
        self.terms = {"capacity": dict.fromkeys(SITES, 60), "min_stock": dict.fromkeys(SITES, 0), "supply": 27.31}
        self.driven = {}
        """By day: the quantities, the sums of the reports that their plan knew, and the terms."""
        self.transfers = {}
        self.drafts = []
        files = dict.fromkeys(["demand", "stock", "delivered"], "")
        self.space = make_workspace(folder, self.sites_file(), files, **SETTINGS)
        self.write()

    def some(self, most, places=SITES):
        return {place: round(self.random.uniform(0.1, most), 3) for place in places}

    def a_few(self, places):
        return [place for place in places if self.random.random() < 0.7]

    def lately(self):
        return max(0, self.today - self.random.randint(1, 3))

    def sites_file(self):
        lines = ["site_id,kind,region,x,y,capacity,min_stock,stock,holding_cost,shortage_cost,supply"]
        lines += [f"D,depot,north,0,0,,,{FIRST['D']},,,{self.terms['supply']}", "E,depot,south,0,0,,,,,,"]
        for y, site in enumerate(SITES):
            place = "south,100,0" if site == "N" else f"north,9,{y}"
            terms = f"{self.terms['capacity'][site]},{self.terms['min_stock'][site]}"
            lines.append(f"{site},site,{place},{terms},{FIRST[site]},0.01,20,")
        return "\n".join(lines)

    def write(self):
        files = {
            "demand": [(day, None, *sale) for day, sales in self.sales.items() for sale in sales.items()],
            "stock": [(*when, quantity) for when, quantity in self.counts.items()],
            "delivered": [(drop.day, drop.minute, drop.site, drop.quantity) for drop in self.reports],
        }
        for name, listed in files.items():
            lines = ["date,site_id,quantity"]
            for day, minute, site, quantity in listed:
                clock = "" if minute is None else f" {minute // 60:02}:{minute % 60:02}"
                lines.append(f"{START + day * DAY}{clock},{site},{quantity}")
            (self.space.root / f"{name}.csv").write_text("\n".join(lines))
        (self.space.root / "sites.csv").write_text(self.sites_file())

    # What they do with sirp.

    def run(self, day=None, what_if=False):
        day = self.today if day is None else day
        quantities = self.some(70, self.a_few(SITES))
        run_id = plan(self.space, *by_truck(quantities), start=START + day * DAY, what_if=what_if)
        known = self.reported(day)
        if day == self.today:
            assert opens_with(self.space, run_id) == pytest.approx(self.replayed()[-1])
            if not what_if:
                self.driven[day] = quantities, known, self.terms
        self.drafts.append((run_id, day, quantities, known))

    def what_if(self):
        self.run(what_if=True)

    def run_from_the_past(self):
        self.run(self.today - self.random.randint(1, 3))

    def commit_a_draft(self):
        run_id, day, quantities, known = self.random.choice(self.drafts[-3:])
        if day < self.today:
            with pytest.raises(InputError, match="are over"):
                commit(self.space, run_id)
        else:
            commit(self.space, run_id)
            self.driven[day] = quantities, known, self.terms

    def commit_two_edits(self):
        self.run()
        run_id, _, quantities, known = self.drafts[-1]
        edits = [self.some(20, [site]) for site in list(quantities)[:2]]
        for edit in edits:
            assert commit(self.space, run_id, *by_truck(quantities | edit))[0]
            self.driven[self.today] = self.driven[self.today][0] | edit, known, self.terms

    def dispatch(self):
        day = min(self.lately(), max(self.sales))
        if day >= 0:
            booked, _ = dispatch(self.space, START + day * DAY)
            self.transfers[day] = list(zip(booked["from_site"], booked["to_site"], booked["quantity"], strict=True))

    def ingest(self):
        ingest(self.space)

    # What happens to their files.

    def report_a_truck(self):
        """For the first time, or to correct its report."""
        truck = self.random.choice(TRUCKS)
        shift = self.lately() if truck == "N" else self.random.choice([self.today, self.lately()])
        sites = [site for site in self.a_few(truck) if site != "N" or site in self.driven[shift][0]]
        for site, quantity in self.some(40, sites).items():
            when = (shift + 1, 70) if site == "N" else (shift, self.random.choice([None, 540, 900]))
            self.reports = [drop for drop in self.reports if (drop.shift, drop.site) != (shift, site)]
            self.reports.append(Drop(*when, site, quantity, shift))

    def deliver_in_the_night(self):
        site = self.random.choice("ABC")
        if site not in self.reported(self.today):
            self.reports.append(Drop(self.today, 150, site, self.some(30)[site], self.today))
        self.write()
        self.run()

    def count(self):
        day = self.random.choice([self.today, self.lately()])
        minute = self.random.choice([300, 720] if day == self.today else [300, 720, None])
        self.counts |= {(day, minute, site): found for site, found in self.some(60, self.a_few(SITES)).items()}
        if minute is None:
            self.counts[day, None, "D"] = 4000 + self.some(900)["A"]

    def correct_sales(self):
        self.sales[min(self.lately(), max(self.sales))] |= self.some(30, self.a_few(SITES))

    def change_terms(self):
        capacity = {site: 30 + room for site, room in self.some(50).items()}
        self.terms = {"capacity": capacity, "min_stock": self.some(15), "supply": self.some(40)["A"]}

    # The replay.

    def reported(self, shift):
        totals = Counter()
        for drop in self.reports:
            totals.update({drop.site: drop.quantity} if drop.shift == shift else {})
        return totals

    def drops(self):
        """Those reported, and those committed to a truck that has reported nothing since it was planned."""
        yield from self.reports
        for shift in range(self.today):
            quantities, known, _ = self.driven[shift]
            totals = self.reported(shift)
            for truck in by_truck(quantities):
                if not any(site in totals and totals[site] > known.get(site, -1) for site in truck):
                    for site, quantity in truck.items():
                        yield Drop(shift + 1 if site == "N" else shift, None, site, quantity, shift, reported=False)

    def demand(self, day, site):
        if day in self.sales:
            return self.sales[day][site]
        return mean([self.sales[like][site] for like in range(day - 7, -15, -7) if like in self.sales][:8])

    def replayed(self):
        """The stock on each morning so far, and last as it is known to be now."""
        stocks = [dict(FIRST)]
        for day in range(self.today + 1):
            stocks.append(self.live(day, dict(stocks[-1])))
        return stocks

    def live(self, day, stock):
        is_over = day < self.today
        terms = self.driven[day][2] if day in self.driven else self.terms
        moves = self.transfers.get(day, [])
        drops = [drop for drop in self.drops() if drop.day == day]
        wanted = {site: self.demand(day, site) for site in SITES}
        stock["D"] += terms["supply"] if is_over else 0

        def deliver(site, chosen, sent_on=0):
            for drop in sorted(chosen, key=lambda drop: not drop.reported):
                room = max(terms["capacity"][site] - stock[site], 0) + sent_on
                left = drop.quantity if drop.reported else min(drop.quantity, room)
                stock[site] += left
                stock["D"] -= 0 if site == "N" else left
                drops.remove(drop)

        for site in SITES:
            minutes = [minute for minute in (300, 720, None) if (day, minute, site) in self.counts]
            if minutes and (minute := minutes[-1]):
                found = self.counts[day, minute, site]
                deliver(site, [drop for drop in drops if drop.site == site and (drop.minute or 1440) < minute])
                sold = wanted[site] * minute / 1440
                untimed = [drop for drop in drops if drop.site == site and drop.minute is None]
                room = max(terms["capacity"][site] - stock[site], 0)
                brought = sum(drop.quantity if drop.reported else min(drop.quantity, room) for drop in untimed)
                is_overdue = site == "N" and minute == 720
                if is_overdue or found - stock[site] > (brought - sold) / 2:
                    deliver(site, untimed)
                wanted[site] -= min(sold, stock[site] - found) if stock[site] >= found else sold
                stock[site] = found

        reserve = {site: min(terms["min_stock"][site], stock[site]) for site in SITES}
        sending = defaultdict(float)
        for origin, _, quantity in moves:
            sending[origin] += quantity
        for site in SITES:
            deliver(site, [drop for drop in drops if drop.site == site], sending[site])
        spare = {place: held - reserve.get(place, 0) for place, held in stock.items()} | {"E": float("inf")}
        for origin, destination, quantity in moves:
            moved = quantity * min(1, spare[origin] / sending[origin])
            stock[origin] = stock.get(origin, 0) - moved
            stock[destination] += moved
        for site in SITES if is_over else "":
            stock[site] = max(stock[site] - wanted[site], reserve[site])
        return {place: self.counts.get((day, None, place), stock[place]) for place in FIRST}

    def audit(self):
        """The published ledger is the replayed one, and explains every unit."""
        stocks = self.replayed()
        query = "SELECT date, site_id, opening, delivered, received, sent, sold, adjustment, closing FROM stock_ledger"
        published = rows(self.space, f"{query} WHERE date >= ? AND date < ?", START, START + self.today * DAY)
        assert len(published) == len(FIRST) * self.today
        for date, site, opening, delivered, received, sent, sold, adjustment, closing in published:
            day = (date - START).days
            assert (opening, closing) == pytest.approx((stocks[day][site], stocks[day + 1][site]), abs=1e-8), (
                day,
                site,
            )
            assert opening + delivered + received - sent - sold + adjustment == pytest.approx(closing, abs=1e-8)
            assert min(delivered, received, sent, sold, closing) >= 0
            assert not adjustment or any((when, place) == (day, site) for when, _, place in self.counts)


def by_truck(quantities):
    return [{site: quantities[site] for site in truck if site in quantities} for truck in TRUCKS]


def live(folder, seed, days):
    """Each kind of command comes in turn, and between two commands anything may happen to the files."""
    company = Company(folder, seed)
    commands = [
        *(company.run, company.what_if, company.run_from_the_past, company.deliver_in_the_night),
        *(company.commit_a_draft, company.commit_two_edits, company.dispatch, company.dispatch, company.ingest),
    ]
    events = [company.report_a_truck, company.count, company.correct_sales, company.change_terms]
    company.random.shuffle(commands)
    company.run()
    for day in range(1, days + 1):
        company.today = day
        if company.random.random() < 0.7:
            company.sales |= {late: company.some(30) for late in range(max(company.sales) + 1, day)}
        for command in (company.run, commands[day % len(commands)]):
            for event in company.random.choices(events, [4, 2, 1, 1], k=2):
                event()
            company.write()
            command()
            company.audit()
    return company


@pytest.mark.parametrize("seed", [0])
def test_the_ledger_is_always_a_plain_replay_of_what_happened(tmp_path, seed):
    company = live(tmp_path, seed, days=9)
    assert any(company.transfers.values())
    assert {(drop.site == "N", drop.reported) for drop in company.drops()} == {(a, b) for a in (0, 1) for b in (0, 1)}
    for condition in ("refused > 0", "adjustment != 0", "lost > 0"):
        assert rows(company.space, f"FROM stock_ledger WHERE {condition}")
