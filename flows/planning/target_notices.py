"""What a planner must be told about the target: that it is out of reach, or met at some sites' expense."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from flows.planning.pursuit import Pursuit
from schemas.wording import counted, percent, some, target_name
from sirp_core import Instance, Plan
from sirp_core.diagnosis.causes import Cause
from sirp_core.forecast.unknowns import ratio
from sirp_core.model.arrays import Floats
from sirp_core.planning.network import Network
from sirp_core.planning.service.feedback import neglected
from sirp_core.planning.service.pricing import PriceRange, lost_by_site
from sirp_ui.results.targets import out_of_reach

_ENOUGH_PERIODS = 7
"""To judge sites by what they were really served."""


def target_warnings(
    pursuit: Pursuit, instance: Instance, plan: Plan, tables: Mapping[str, pd.DataFrame]
) -> Iterator[str]:
    """With the plan's own, whose advice cannot be a shortage cost that is not used."""
    rows, so_far, projection = tables["service_targets"], pursuit.standing, tables["stock_projection"]
    recent = f"the last {counted(len(so_far.demand), pursuit.network.calendar.period)}"
    at_the_top = so_far.price >= PriceRange.of(instance, pursuit.target).highest
    for row, beyond, dearest in zip(rows.to_dict("records"), out_of_reach(rows), at_the_top, strict=True):
        named = pd.notna(row["product"])
        target = f"The target of {target_name(pursuit.target)}" + (f" for {row['product']}" if named else "")
        if beyond:
            own = projection[projection["product"] == row["product"]] if named else projection
            yield (
                f"{target} cannot be met: this plan serves {percent(row['planned_fill_rate'], 2)}, and the best found "
                f"at any price {percent(row['best_fill_rate'], 2)}.{_main_limit(own)}"
            )
        elif dearest and row["realised_fill_rate"] < pursuit.target:
            yield (
                f"{target} is being missed: {percent(row['realised_fill_rate'], 2)} was served in {recent}, and the "
                "price is at its highest. See stock_ledger.lost for where."
            )
    yield from (warning.replace("see shortage_cost", "see plan.fill_rate") for warning in plan.warnings)
    if out_of_reach(rows).any():
        return
    if len(so_far.demand) >= _ENOUGH_PERIODS:
        yield from neglect(pursuit.network, so_far.demand.sum(axis=0), so_far.lost.sum(axis=0), pursuit.target, recent)
    else:
        demand = instance.with_product_axis(instance.scenarios.mean).sum(axis=1)
        yield from neglect(pursuit.network, demand, lost_by_site(instance, plan), pursuit.target, "this plan")


def neglect(network: Network, demand: Floats, lost: Floats, target: float, when: str) -> Iterator[str]:
    """Names any sites that are served far worse than the target, the worst first. Both tables are [site, product]."""
    share = ratio(lost, demand, 0.0).clip(max=1) * neglected(demand, lost, target)
    order, names = np.argsort(-share.max(axis=1), kind="stable"), []
    for site, product in zip(order, share[order].argmax(axis=1), strict=True):
        of = f" of {network.product_ids[product]}" if len(network.products) > 1 else ""
        names.append(f"{network.site_ids[site]} ({percent(1 - share[site, product], 0)}{of})")
    if share.any():
        yield (
            f"Some sites are served far below the target of {target_name(target)} in {when}: "
            f"{some(names, share[order].any(axis=1))}. The target is for the region as a whole; give them orders, or "
            "raise it."
        )


def _main_limit(projection: pd.DataFrame) -> str:
    lost = projection.groupby("shortage_reason")["expected_lost"].sum()
    lost = lost.drop([Cause.DETOUR, Cause.STOCK], errors="ignore")
    if lost.empty:
        return ""
    cause = Cause(str(lost.idxmax()))
    return f" Most of all, {cause.clause}; see {cause.settings}."
