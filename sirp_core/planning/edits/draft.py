"""One region of the run that is being committed, and how far the world has moved on since it was planned."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from schemas.errors import InputError
from schemas.outputs import PLAN_TABLES, Tables
from schemas.outputs.run_files import unpack
from schemas.settings.sections import Settings
from schemas.wording import some
from sirp_core import Instance, Plan
from sirp_core.formats import instance_from_json, plan_from_json
from sirp_core.planning.ledger import OpeningStock, opening_stock
from sirp_core.planning.network import Network


@dataclass(frozen=True, eq=False)
class Draft:
    network: Network
    """With today's records, and the settings that the run was planned under."""
    start: dt.date
    tables: dict[str, pd.DataFrame]
    """The region's rows."""
    instance: Instance
    plan: Plan
    told: tuple[str, ...]
    """What the run warned of, for this region."""

    @cached_property
    def dates(self) -> list[dt.date]:
        return list(self.network.calendar.dates(self.start, self.instance.periods))

    @cached_property
    def opening_now(self) -> OpeningStock:
        return opening_stock(self.network.as_of(self.start), self.start)

    def warnings(self) -> Iterator[str]:
        network, instance = self.network, self.instance
        then = instance.with_product_axis(instance.opening_stock)
        now = np.nan_to_num(network.with_product_axis(self.opening_now.quantity), nan=np.inf, posinf=np.inf)
        if (changed := ~np.isclose(then, now, rtol=1e-6)).any():
            node, product = np.argwhere(changed)[0]
            of = f" of {instance.product_ids[product]}" if instance.names_products else ""
            yield (
                f"The opening stock is out of date at {some(network.node_ids, changed.any(axis=1))}: "
                f"{network.node_ids[node]} was planned with {then[node, product]:,g}{of}, and opens with "
                f"{now[node, product]:,g}. `sirp run` plans from the new figures."
            )
        if network.next_start and network.next_start > self.start:
            yield (
                f"The plan starts on {self.start}, whose demand is already recorded. Its deliveries then count as "
                "made, unless data.delivered says otherwise."
            )


def drafts_of(tables: Tables, networks: Sequence[Network]) -> list[Draft]:
    """One for each region that has a plan."""
    run, regions = tables["runs"].iloc[0], tables["run_regions"]
    settings, by_name = Settings.model_validate_json(run.settings), {each.region: each for each in networks}
    drafts = []
    for region in regions.loc[regions["status"] == "published", "region"]:
        rows = {name: tables[name][tables[name]["region"] == region] for name in (*PLAN_TABLES, "run_files")}
        files = dict(unpack(rows["run_files"]))
        instance, network = instance_from_json(files["instance.json"].decode()).inner, by_name.get(region)
        if (
            network is None
            or (network.node_ids, network.product_ids) != (instance.node_ids, instance.product_ids)
            or network.calendar.period != run.period
            or network.calendar.floor(run.start_date.date()) != run.start_date.date()
        ):
            raise InputError(
                f"The sites, products or periods of region {region} have changed since run {run.run_id}. "
                "Plan afresh with `sirp run`."
            )
        plan = plan_from_json(files["plan.json"].decode())
        lines, name = run.warnings.splitlines() if pd.notna(run.warnings) else [], f"{region}: " * (len(regions) > 1)
        told = tuple(line.removeprefix(name) for line in lines if line.startswith(name))
        drafts.append(Draft(replace(network, settings=settings), run.start_date.date(), rows, instance, plan, told))
    return drafts
