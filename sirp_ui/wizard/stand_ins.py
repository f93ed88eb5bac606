"""The settings for what no file has: the plan's periods, the depot, the fleet and the sites' figures."""

import pandas as pd

from schemas.settings.sections import Period
from sirp_ui.wizard import estimates
from sirp_ui.wizard.proposal import CHECK, Answers, Proposal


def fill_in(proposal: Proposal, answers: Answers) -> None:
    draft, sites, demand, levels = proposal.draft, *map(proposal.frame, ("sites", "demand", "levels"))
    history = levels if demand.empty else demand
    period: Period = estimates.period_of(history["date"]) if len(history) else "day"
    draft.put("plan", "period", period)
    draft.put("plan", "horizon", estimates.HORIZON[period], "periods planned")
    if len(demand) and (demand["quantity"] % 1 == 0).all():
        draft.put("plan", "lot_size", 1, "deliveries are multiples of this")
    if len(demand) and period == "day" and estimates.like_transactions(demand):
        draft.put("reading", "missing", "zero", f'{CHECK}: a date with no row had no demand; or "unknown"')
        proposal.open_points.append('[reading]: a date with no row is taken to have had no demand (missing = "zero").')
    if proposal.lacks_depot:
        _place_depot(proposal, sites)
    sites = sites if len(sites) else pd.DataFrame({"kind": ["site"]})
    guess = estimates.estimate(sites, estimates.use_in(history, period, levels=demand.empty), period)
    _assume(proposal, guess, period)

    draft.put("fleet", "vehicles", answers.vehicles or guess.vehicles, "" if answers.vehicles else CHECK)
    unit = "what one carries, in the units of demand"
    draft.put("fleet", "capacity", answers.capacity or guess.capacity, unit if answers.capacity else f"{CHECK}: {unit}")
    draft.put("fleet", "cost_per_km", 1, "in the same money as the sites' costs")
    if not (answers.vehicles and answers.capacity):
        fleet = draft.values["fleet"]
        proposal.open_points.insert(
            0,
            f"[fleet]: no file has your vehicles. As stand-ins: vehicles = {fleet['vehicles']}, "
            f"capacity = {fleet['capacity']:.12g}.",
        )


def _place_depot(proposal: Proposal, sites: pd.DataFrame) -> None:
    depot = proposal.draft.values["depot"]
    for axis in depot.keys() - {"name"}:
        if axis in sites and sites[axis].notna().any():
            depot[axis] = round(float(sites.loc[sites["kind"] == "site", axis].median()), 4)
            sites[axis] = sites[axis].mask(sites["kind"] == "depot", depot[axis])
    proposal.open_points.insert(0, "[depot]: no file says where it is. As a stand-in it lies amid the sites.")


def _assume(proposal: Proposal, guess: estimates.Estimates, period: Period) -> None:
    """`[sites]`, for the figures that the files lack."""
    draft, listed = proposal.draft, proposal.frame("site_products")
    given = {name for role in proposal.roles if role.kind in ("sites", "site_products") for name in role.columns}
    sites = proposal.frame("sites")
    figures = listed if "capacity" in listed and listed["capacity"].notna().any() else sites
    if len(sites) and figures["capacity"][figures["site_id"].isin(sites["site_id"][sites["kind"] == "site"])].hasnans:
        given.discard("capacity")
    data = draft.values["data"]
    if "stock" in data or "levels" in data:
        given.add("stock")
    room = 1 if "levels" in data else estimates.ROOM[period]
    stand_ins = {
        "capacity": ("capacity_periods", room, "periods of mean demand, or the highest stock recorded"),
        "stock": ("stock_share", 0.5, "the opening stock, as a share of capacity"),
        "holding_cost": ("holding_cost", guess.holding_cost, f"for one unit and one {period}"),
        "shortage_cost": ("shortage_cost", guess.shortage_cost, "for one lost sale"),
    }
    del draft.values["sites"]
    lacking = {name: terms for name, terms in stand_ins.items() if name not in given}
    for key, value, meaning in lacking.values():
        draft.put("sites", key, value, f"{CHECK}: {meaning}")
    if lacking:
        values = ", ".join(f"{key} = {value:g}" for key, value, _ in lacking.values())
        proposal.open_points.append(f"[sites]: the files lack {', '.join(lacking)}. As stand-ins: {values}.")
