"""A published run as something to edit and commit, beside what is known today."""

import datetime as dt
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from schemas.errors import InputError
from schemas.outputs import PLAN_TABLES, Tables
from schemas.outputs.run_files import unpack
from schemas.settings.sections import Settings
from sirp_core import Duty, Evaluation, Instance, Plan
from sirp_core.checker import check
from sirp_core.formats.instance_file import instance_from_json
from sirp_core.formats.plan_file import plan_from_json
from sirp_core.planning.edited_trips import Trips, trips_of
from sirp_core.planning.ledger import OpeningStock, books_of, first_open, moment_reached, opening_stock, outstanding
from sirp_core.planning.network import Network
from sirp_core.planning.network.instances import visit_rules
from sirp_core.planning.replanning import Published, published_duties
from sirp_core.planning.tables import About
from sirp_core.planning.timed_orders import orders_due, with_orders


@dataclass(frozen=True, eq=False)
class Priced:
    """A plan that may be committed."""

    instance: Instance
    plan: Plan
    checked: Evaluation


@dataclass(frozen=True, eq=False)
class Draft:
    """One region of the run that is being committed."""

    run_id: str
    network: Network
    """With today's records, and the settings that the run was planned under. By the clock, as at its moment."""
    start: dt.date
    open: range
    """The periods, from 1, that it commits and that are not over."""
    tables: dict[str, pd.DataFrame]
    instance: Instance
    plan: Plan
    told: tuple[str, ...]
    """What the run warned of, for this region."""
    subjects: Mapping[str, About]
    """Of those warnings."""
    driven_until: float = 0.0
    """By the clock: the minute up to which the plan in force has been driven since."""

    @cached_property
    def dates(self) -> list[dt.date]:
        return self.network.calendar.dates(self.start, self.instance.periods)

    @cached_property
    def opening(self) -> OpeningStock:
        """As it is known today."""
        return opening_stock(self.network if self.network.now else self.network.as_of(self.start), self.start)

    @cached_property
    def trips(self) -> Trips:
        """As they were published, and so with what had been driven before the plan was made."""
        return trips_of(self.instance, self.network.routes_in(self._rows("deliveries"), self.start, len(self.dates)))

    @cached_property
    def duties(self) -> list[Published]:
        return list(published_duties(self.network, self.start, self._rows("duty_stops")))

    @cached_property
    def begun(self) -> list[Published]:
        return [each for each in self.duties if each.duty.start < self.instance.now] if self.instance.by_clock else []

    @cached_property
    def driven(self) -> list[Published]:
        """By the clock: the committed duties of the plan in force."""
        in_force = published_duties(self.network, self.start, self.network.records.duty_stops)
        return [each for each in in_force if each.committed and each.period >= 0]

    @cached_property
    def ruled(self) -> Instance:
        """What an edit is held to. An order binds only if it is the user's and still stands, and by the clock not at
        all. A site holds what it holds today.
        """
        instance = self.instance
        capacity = np.maximum(instance.sites.capacity, self.network.figure("capacity")[1:])
        roomier = instance.with_sites(capacity=capacity)
        if instance.by_clock:
            return with_orders(roomier, ())
        network = outstanding(self.network, self.start)
        ordered = np.nan_to_num(network.totals(network.records.orders, self.start, instance.periods)[1:])
        orders = np.minimum(instance.orders, ordered)
        if np.array_equal(orders, instance.orders) and np.array_equal(capacity, instance.sites.capacity):
            return instance
        return roomier.with_visits(orders=orders)

    @cached_property
    def today(self) -> Instance:
        """With the orders and closures that are known today."""
        rules = visit_rules(self.network, self.start, self.instance.periods)
        today = self.instance.with_visits(orders=rules.orders, closed=rules.closed, forbidden=rules.forbidden)
        if not today.by_clock:
            return today
        made = books_of(self.network, self.start).deliveries
        return with_orders(today, orders_due(self.network, self.start, today, made))

    @cached_property
    def priced(self) -> Priced:
        """As it was published."""
        return Priced(self.instance, self.plan, check(self.instance, self.plan))

    def own_duties(self, duties: Sequence[Duty]) -> tuple[Duty, ...]:
        """The instance has the crews of the duties that stood as taken up, and one that had ended as waiting."""
        waiting = {(duty.vehicle, round(duty.start, 3)): duty for duty in self.plan.duties}
        stood = {
            each.duty: waiting.get(key)
            for each in self.begun
            if (key := (each.duty.vehicle, round(each.duty.start, 3))) not in waiting
            or each.duty.end < self.instance.now
        }
        return tuple(filter(None, (stood.get(duty, duty) for duty in duties)))

    def _rows(self, name: str) -> pd.DataFrame:
        return self.tables[name].fillna({"product": self.network.product_ids[0] or ""})


def drafts_of(tables: Tables, networks: Sequence[Network]) -> list[Draft]:
    """One for each region that has a plan."""
    run = tables["runs"].iloc[0]
    regions = tables["run_regions"]
    start = run.start_date.date()
    # The records were read by today's settings, whatever the draft's were.
    reading = networks[0].settings.reading.model_dump(mode="json")
    settings = Settings.model_validate_json(json.dumps(json.loads(run.settings) | {"reading": reading}))
    calendar = networks[0].calendar
    periods = range(max(calendar.count(start, first_open(networks) or start), 0) + 1, settings.plan.commit + 1)
    warnings = tables["region_warnings"].set_index("region")
    drafts = []
    for region in regions.loc[regions["status"] == "published", "region"]:
        rows = {
            name: tables[name][tables[name]["region"] == region] for name in (*PLAN_TABLES, "run_files", "run_absences")
        }
        files = dict(unpack(rows["run_files"]))
        instance = instance_from_json(files["instance.json"].decode()).inner
        network = next((each for each in networks if each.region == region), None)
        if (
            network is None
            or (network.place_ids, network.product_ids) != (instance.node_ids, instance.product_ids)
            or (calendar.period, calendar.floor(start)) != (run.period, start)
        ):
            raise InputError(
                f"The sites, products or periods of region {region} have changed since run {run.run_id}. "
                "Plan afresh with `sirp run`."
            )
        told = tuple(warnings["warnings"].get(region, ()))
        stored = json.loads(warnings["subjects"].dropna().get(region, "{}"))
        subjects = {text: About(*about) for text, about in stored.items()}
        plan = plan_from_json(files["plan.json"].decode())
        driven_until = 0.0
        if instance.by_clock:
            driven_until = network.local_time(start).elapsed_at(moment_reached(network, start))
            network = network.at(run.planned_from.to_pydatetime())
        network = replace(network, settings=settings)
        drafts.append(Draft(run.run_id, network, start, periods, rows, instance, plan, told, subjects, driven_until))
    if not periods:
        raise InputError(
            f"Run {run.run_id} cannot be committed: the periods that it commits are over, and what was driven then "
            "stands. Plan afresh with `sirp run`, or correct those deliveries in data.delivered."
        )
    return drafts
