"""Random weeks of the daily loop, against a plain replay that shares no code with the ledger."""

import random
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from statistics import mean

import pandas as pd
import pytest

from schemas.errors import InputError
from sirp_core.planning.ledger import ledger_end, opening_stock
from sirp_core.planning.ledger.books import ledger_rows
from sirp_core.planning.ledger.terms import new_terms
from sirp_core.planning.network import split_into_networks
from sirp_core.planning.periods import DAY
from tests.sirp_core.planning.ledger.desk import FLOWS, commit, dispatch, ingest, opens_with, plan, transfers_in
from tests.workspaces import START, make_workspace, rows
from warehouse.ingest import ingest_files
from warehouse.records import read_records

pytestmark = pytest.mark.slow
TRUCKS = ("AB", "C", "N")
"""The third is of another region. It leaves in the evening, and reaches N after midnight."""
SITES = "ABCN"
FIRST = {"D": 5000.17, "A": 20.5, "B": 55.25, "C": 3.75, "N": 30.5}
TERMS = {"capacity": dict.fromkeys(SITES, 60), "min_stock": dict.fromkeys(SITES, 0), "supply": 27.31}
HEADER = "date,site_id,quantity\n"
COLUMNS = f"date, site_id, {FLOWS}, refused, lost"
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

    def __init__(self, space, seed):
        self.space = space
        self.random = random.Random(seed)
        self.today = 0
        self.sales = {day: self.some(15) for day in range(-14, 0)}
        self.counts = {}
        self.reports = []
        self.terms = TERMS
        self.driven = {}
        """By day: the quantities, the sums of the reports that their plan knew, and the terms."""
        self.transfers = {}
        self.drafts = []

    def some(self, most, places=SITES):
        return {place: round(self.random.uniform(0.1, most), 3) for place in places}

    def a_few(self, places):
        return [place for place in places if self.random.random() < 0.7]

    def lately(self):
        return max(0, self.today - self.random.randint(1, 3))

    def dated_rows(self):
        """By file: day, minute, site and quantity."""
        return {
            "demand": [(day, None, *sale) for day, sales in self.sales.items() for sale in sales.items()],
            "stock": [(*when, quantity) for when, quantity in self.counts.items()],
            "delivered": [(drop.day, drop.minute, drop.site, drop.quantity) for drop in self.reports],
        }

    def write(self):
        for name, listed in self.dated_rows().items():
            lines = ["date,site_id,quantity"]
            for day, minute, site, quantity in listed:
                clock = "" if minute is None else f" {minute // 60:02}:{minute % 60:02}"
                lines.append(f"{START + day * DAY}{clock},{site},{quantity}")
            (self.space.root / f"{name}.csv").write_text("\n".join(lines))
        (self.space.root / "sites.csv").write_text(sites_file(self.terms))

    def plan(self, quantities, start, what_if):
        """The run's id, and its opening stock."""
        run_id = plan(self.space, *by_truck(quantities), start=start, what_if=what_if)
        return run_id, opens_with(self.space, run_id)

    def book(self, date):
        return dispatch(self.space, date)[0]

    def ingest(self):
        ingest(self.space)

    def ledger(self):
        return rows(self.space, f"SELECT {COLUMNS} FROM stock_ledger")

    # What they do with sirp.

    def run(self, day=None, what_if=False):
        day = self.today if day is None else day
        quantities = self.some(70, self.a_few(SITES))
        run_id, opening = self.plan(quantities, START + day * DAY, what_if)
        known = self.reported(day)
        if day == self.today:
            assert opening == pytest.approx(self.replayed()[-1])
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
        run_id, _, quantities, known = self.drafts[-1]
        edits = [self.some(20, [site]) for site in list(quantities)[:2]]
        for edit in edits:
            assert commit(self.space, run_id, *by_truck(quantities | edit))[0]
            self.driven[self.today] = self.driven[self.today][0] | edit, known, self.terms

    def dispatch(self):
        """Yesterday's transfers can be booked once, and no older ones."""
        day = max(self.sales)
        if day == self.today - 1 and not self.transfers.get(day):
            booked = self.book(START + day * DAY)
            self.transfers[day] = list(zip(booked["from_site"], booked["to_site"], booked["quantity"], strict=True))
        elif day >= 0:
            with pytest.raises(InputError, match="has closed"):
                self.book(START + day * DAY)
            self.ingest()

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
        # The night's truck set out on yesterday's terms.
        capacity = terms["capacity"] | ({"N": self.driven[day - 1][2]["capacity"]["N"]} if day else {})
        wanted = {site: self.demand(day, site) for site in SITES}
        stock["D"] += terms["supply"] if is_over else 0

        def deliver(site, chosen, sent_on=0):
            for drop in sorted(chosen, key=lambda drop: not drop.reported):
                room = max(capacity[site] - stock[site], 0) + sent_on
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
                room = max(capacity[site] - stock[site], 0)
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
        published = [row for row in self.ledger() if START <= row[0] < START + self.today * DAY]
        assert len(published) == len(FIRST) * self.today
        for date, site, opening, delivered, received, sent, sold, adjustment, closing, *_ in published:
            day = (date - START).days
            expected = stocks[day][site], stocks[day + 1][site]
            assert (opening, closing) == pytest.approx(expected, abs=1e-8), (day, site)
            assert opening + delivered + received - sent - sold + adjustment == pytest.approx(closing, abs=1e-8)
            assert min(delivered, received, sent, sold, closing) >= 0
            assert not adjustment or any((when, place) == (day, site) for when, _, place in self.counts)


class CompanyInMemory(Company):
    """Keeps its own records in place of a warehouse, which is many times quicker. It only plans and dispatches."""

    def __init__(self, space, records, seed):
        super().__init__(space, seed)
        self.records = records

    def write(self):
        frames = {}
        for name, listed in self.dated_rows().items():
            frame = pd.DataFrame(listed, columns=["day", "minute", "site_id", "quantity"])
            frame = frame.astype({"day": int, "minute": float, "quantity": float})
            frames[name] = frame.assign(date=pd.Timestamp(START) + pd.to_timedelta(frame["day"], "D"), product=None)
        frames["demand"] = frames["demand"].assign(sold_out=False, from_levels=False, spread_over=1.0)
        stocks = self.records.site_products
        terms = self.terms | {"supply": {"D": self.terms["supply"]}}
        stocks = stocks.assign(**{name: stocks["site_id"].map(terms[name]).fillna(stocks[name]) for name in terms})
        self.records = replace(self.records, site_products=stocks, **frames)

    def add(self, name, frame, in_place_of=None):
        old = getattr(self.records, name)
        old = old if in_place_of is None else old[old["date"] != in_place_of]
        self.records = replace(
            self.records, **{name: pd.concat([old, frame] if len(old) else [frame], ignore_index=True)}
        )

    def ingest(self, start=None):
        networks = split_into_networks(self.records, self.space.settings)
        self.rows = pd.concat([ledger_rows(network, ledger_end(networks, start)) for network in networks])
        for terms in filter(len, map(new_terms, networks)):
            self.add("stock_terms", terms)
        return networks

    def plan(self, quantities, start, what_if):
        opening = {}
        arrived = {}
        for network in self.ingest(start):
            found = opening_stock(network, start)
            opening |= dict(zip(network.node_ids, found.quantity[:, 0], strict=True))
            arrived |= dict(zip(network.node_ids, found.delivered[:, 0], strict=True))
        del opening["E"]
        date = pd.Timestamp(start)
        run = {"run_id": str(len(self.drafts)), "date": date, "start_date": date}
        if not self.drafts:
            first = {"site_id": list(FIRST), "quantity": list(FIRST.values()), "date": date - DAY, "planned_from": date}
            self.add("stated_stock", pd.DataFrame(first))
        stops = [
            run | {"vehicle": vehicle, "site_id": site, "quantity": quantity, "already_delivered": arrived[site]}
            | {"region": "south" if site == "N" else "north", "trip": 1, "stop_number": SITES.index(site)}
            | {"committed": True, "driver": None}
            | {"arrival_time": date + pd.Timedelta(hours=25 if site == "N" else 8.2)}
            for vehicle, truck in enumerate(by_truck(quantities), 1)
            for site, quantity in truck.items()
        ]  # fmt: skip
        self.add("deliveries", pd.DataFrame(stops) if stops else self.records.deliveries[:0], date)
        self.add("commitments", pd.DataFrame(run | {"region": ["north", "south"]}), date)
        return run["run_id"], opening

    def book(self, date):
        booked, _ = transfers_in(split_into_networks(self.records, self.space.settings), date)
        self.add("dispatches", booked.assign(date=pd.Timestamp(date)))
        self.ingest()
        return booked

    def ledger(self):
        return list(self.rows.assign(date=self.rows["date"].dt.date)[COLUMNS.split(", ")].itertuples(index=False))


def sites_file(terms):
    lines = ["site_id,kind,region,x,y,capacity,min_stock,stock,holding_cost,shortage_cost,supply"]
    lines += [f"D,depot,north,0,0,,,{FIRST['D']},,,{terms['supply']}", "E,depot,south,0,0,,,,,,"]
    for y, site in enumerate(SITES):
        place = "south,100,0" if site == "N" else f"north,9,{y}"
        lines.append(f"{site},site,{place},{terms['capacity'][site]},{terms['min_stock'][site]},{FIRST[site]},0.01,20,")
    return "\n".join(lines)


def by_truck(quantities):
    return [{site: quantities[site] for site in truck if site in quantities} for truck in TRUCKS]


def live(company, commands):
    """A day for each command, after that morning's run. Before either, anything may happen to the files."""
    events = [company.report_a_truck, company.count, company.correct_sales, company.change_terms]
    company.write()
    company.run()
    for day, of_the_day in enumerate(company.random.sample(commands, len(commands)), 1):
        company.today = day
        if company.random.random() < 0.7:
            company.sales |= {late: company.some(30) for late in range(max(company.sales) + 1, day)}
        for command in (company.run, of_the_day):
            for event in company.random.choices(events, [4, 2, 1, 1], k=2):
                event()
            company.write()
            command()
            company.audit()


def workspace(folder):
    return make_workspace(folder, sites_file(TERMS), dict.fromkeys(["stock", "delivered"], HEADER), **SETTINGS)


@pytest.mark.longest
def test_no_command_takes_the_published_ledger_from_a_plain_replay_of_what_happened(tmp_path):
    company = Company(workspace(tmp_path), seed=0)
    plans = [company.what_if, company.run_from_the_past, company.deliver_in_the_night]
    live(company, [*plans, company.commit_a_draft, company.commit_two_edits, company.dispatch])
    assert {drop.reported for drop in company.drops()} == {False, True}
    assert any(company.transfers.values())


def test_the_ledger_is_a_plain_replay_of_any_week(tmp_path):
    space = workspace(tmp_path)
    ingest_files(space)
    records = read_records(space)
    companies = [CompanyInMemory(space, records, seed) for seed in range(4)]
    for company in companies:
        live(company, [company.run, company.ingest, *2 * [company.deliver_in_the_night], *3 * [company.dispatch]])
    assert any(booked for company in companies for booked in company.transfers.values())
    drops = {(drop.site == "N", drop.reported) for company in companies for drop in company.drops()}
    assert drops == {(at_night, reported) for at_night in (False, True) for reported in (False, True)}
    assert pd.concat(company.rows for company in companies)[["refused", "adjustment", "lost"]].any().all()
