"""What the page draws, as JSON. Times are local, in milliseconds since 1970; amounts are lists by product."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from schemas import wording
from schemas.errors import InputError
from schemas.notices import Notice
from sirp_core.model.arrays import Floats
from sirp_core.model.duties import Stops
from sirp_core.model.routes import amounts
from sirp_core.model.tolerances import TOLERANCE
from sirp_core.planning.network.timing import step_edges
from sirp_core.planning.projection import delivered_by_step, spread, stock_risks
from sirp_core.planning.sketches.desk import Desk, Verdict
from sirp_core.planning.sketches.places import Place
from sirp_core.planning.sketches.sketch import Sketch
from sirp_core.planning.sketches.steps import Add, Move
from sirp_core.planning.tables import About
from sirp_ui.board.plans import Shown
from sirp_ui.board.words import fault, order_name, vehicle_name
from sirp_ui.report.charts import FlatMap
from sirp_ui.report.page import for_json
from sirp_ui.results.figures import AT_RISK, cost_name, marking_low_openings

Json = dict[Any, Any]
_LIKELY = 0.5
"""The chance of needing a transfer from which a site is at risk. Plans count on rarer ones."""
_PAST_READINGS = pd.Timedelta(days=3)


def plan_view(shown: Shown) -> Json:
    draft, desk, run = shown.draft, shown.desk, shown.opened.run
    instance = desk.instance
    base = shown.opened.verdict(desk, desk.base)
    units = list(run.units.values())
    return {
        "key": draft.key,
        "version": draft.version,
        "revision": shown.opened.revision,
        "run_id": draft.run_id,
        "what_if": shown.opened.what_if,
        "steps": [step.what for step in draft.steps],
        "undone": [step.what for step in draft.undone],
        "regions": list(shown.opened.desks),
        "region": shown.region,
        "by_clock": desk.by_clock,
        "now": _times(desk, [instance.now])[0] if desk.by_clock else None,
        "period": run.run["period"],
        "periods": [
            {
                "name": run.period_name(date),
                "long_name": run.period_name(date, long=True),
                "start": _milliseconds(pd.DatetimeIndex([date]))[0],
                "over": number < desk.draft.open.start,
                "firm": number in desk.draft.open,
            }
            for number, date in enumerate(run.dates, start=1)
        ],
        "products": [
            {"name": name or "", "unit": run.units.get(name, "") if name else units[0]} for name in instance.product_ids
        ],
        "drivers": [driver.id for driver in instance.drivers],
        "vehicles": [vehicle_name(desk, vehicle) for vehicle in range(1, instance.vehicle_count + 1)],
        "out": sorted(shown.sketch.out),
        "figures": figures(desk, shown.verdict),
        "published": figures(desk, base),
        "places": _places(shown),
        "risks": _risks(desk, shown.verdict if shown.verdict.priced else base),
        "tours": _tours(shown),
        "compartments": [] if draft.steps else _compartments(shown),
        "notices": list(_notices(shown)),
    }


def figures(desk: Desk, verdict: Verdict) -> Json | None:
    if verdict.priced is None or (costs := verdict.priced.checked.costs) is None:
        return None
    return {
        "cost": costs.total,
        "costs": {cost_name(kind): cost for kind, cost in asdict(costs).items() if cost},
        "fill_rate": verdict.priced.checked.fill_rate,
        "served": wording.percent(verdict.priced.checked.fill_rate),
        "at_risk": np.sum([risk["at_risk"] for risk in _risks(desk, verdict)], axis=0).tolist(),
    }


@lru_cache(maxsize=4)
def _risks(desk: Desk, verdict: Verdict) -> list[Json]:
    """For each site, in the order in which they run dry without their next delivery.

    A chance is a list over the periods: the greatest up to the end of the next, since a later run will mend the rest.
    """
    draft = desk.draft
    priced = verdict.priced or draft.priced
    instance = priced.instance
    rows = stock_risks(draft.network, draft.start, instance, priced.plan, priced.checked).assign(shortage_reason=None)
    rows = marking_low_openings(rows, pd.Timestamp(draft.start), not desk.by_clock)
    share = instance.sites.stock / instance.sites.capacity.clip(min=TOLERANCE)
    sites = rows[:: instance.periods].assign(level=share[instance.stocked].round(2))
    sites = sites.sort_values(["dry_at", "level"]).drop_duplicates("site_id").set_index("site_id", drop=False)

    def up_to_next(name: str) -> Floats:
        worst = rows.groupby(["site_id", "date"])[name].max().unstack().reindex(sites.index).to_numpy()
        return np.maximum.accumulate(np.column_stack([worst, worst[:, -1]]), axis=1)[:, 1:].round(4)

    stops = [stop for duty in verdict.sketch.duties for stop in duty.stops]
    arrivals = pd.Series(desk.local_time.local(np.array([stop.arrival for stop in stops])), [one.site for one in stops])
    in_time = arrivals.groupby(level=0).min().reindex(sites.index) <= sites["dry_at"]
    chance, transfer = up_to_next("stockout_probability"), up_to_next("transfer_probability")
    sites = sites[["site_id", "product", "level"]].assign(
        **{name: _milliseconds(pd.DatetimeIndex(sites[name])) for name in ("dry_at", "fits_from")},
        late=(late := sites["opens_low"] & ~in_time),
        chance=chance.tolist(),
        transfer=transfer.tolist(),
        at_risk=((chance >= AT_RISK) | (transfer >= _LIKELY) | late.to_numpy()[:, None]).tolist(),
    )
    return sites.astype(object).where(sites.notna(), None).to_dict("records")


def _places(shown: Shown) -> Json:
    run, instance = shown.opened.run, shown.desk.instance
    sites = run.sites.reindex(instance.node_ids)
    flat = FlatMap(run)
    return {
        "id": instance.node_ids,
        **{name: sites[name].astype("str").fillna("").tolist() for name in ("name", "address", "hours")},
        "depot": [name not in instance.site_of for name in instance.node_ids],
        "stocked": instance.by_node(instance.stocked, [False] * len(instance.all_depots)).astype(bool).tolist(),
        **{axis: for_json(values, 3) for axis, values in flat.places.reindex(instance.node_ids).items()},
        "world": flat.world,
        "roads": [
            {"path": route.path, "points": for_json(points.T, 3)}
            for route in (run.itineraries if run.routes["path"].notna().any() else ())
            if (points := flat.roads(route)) is not None
        ],
    }


def _tours(shown: Shown) -> list[Json]:
    desk, sketch = shown.desk, shown.sketch
    instance = desk.instance
    stops = Stops.of(instance, sketch.duties)
    if not stops.duties:
        return []
    km = np.bincount(stops.duty, stops.along(desk.draft.network.between_places.km))
    pause = stops.leg_minutes - stops.driving
    begins = (stops.delivers & ~stops.previous(stops.delivers, False)).cumsum()
    trip = begins - np.r_[0, begins][stops.first][stops.duty] - 1
    # A break is taken as late as it can be, which is shown as just before the stop that follows it.
    reached = np.minimum(stops.previous(stops.departure, stops.start) + stops.leg_minutes, stops.arrival)
    columns = {
        "action": np.select([stops.delivers, stops.loads], ["deliver", "load"], "pass").tolist(),
        "trip": trip.tolist(),
        "at": _times(desk, stops.arrival),
        "until": _times(desk, stops.departure),
        "reached": _times(desk, reached),
        "pause": pause.round().tolist(),
        "quantities": stops.quantity.tolist(),
    }
    calls = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    starts = _times(desk, stops.start)
    return [
        {
            "number": number - 1,
            "period": tour.period,
            "vehicle": tour.duty.vehicle,
            "driver": tour.duty.driver,
            "start": starts[place],
            "km": round(float(km[place]), 1),
            "locked": tour.locked,
            "begun": desk.has_begun(tour),
            "full": (np.bincount(trip[own], stops.size[own]) / (stops.kinds[place].hold or 1)).round(3).tolist(),
            "stops": [
                next(calls)
                | {
                    "site": stop.site,
                    "locked": stop.site in tour.kept,
                    "phoned": order_name(sketch.order_of(stop.site, tour.period)),
                    "driven": desk.is_driven(tour, stop),
                }
                for stop in tour.duty.stops
            ],
        }
        for place, number in enumerate(stops.numbers)
        for tour, own in [(sketch.tours[number - 1], stops.delivers & (stops.duty == place))]
    ]


def _compartments(shown: Shown) -> list[Json]:
    """Of the published run's committed trips."""
    run = shown.opened.run
    rows = run["loading_list"].query("committed").dropna(subset="compartment")
    return [
        {
            "period": list(run.dates).index(row["date"]) + 1,
            **{name: int(row[name]) for name in ("vehicle", "trip", "compartment")},
            "load": run.amounts({row["product"]: row["quantity"]}),
        }
        for row in rows[rows["region"] == shown.region].to_dict("records")
    ]


def _notices(shown: Shown) -> Iterator[Json]:
    """The broken rules, the draft's warnings, and those of its run."""
    desk = shown.desk
    told = set()
    for notice in sorted(shown.verdict.notices, key=lambda notice: notice.kind.severity):
        about = About.of(notice, desk.instance.node_of)._asdict() | _tour_of(desk, shown.sketch, notice)
        told.add(desk.worded(notice))
        yield about | {"severity": notice.kind.severity, "text": fault(desk, notice), "trip": notice.subject.trip}
    of_regions = [line for each in shown.opened.desks.values() for line in each.draft.told]
    general = [line for line in shown.opened.run.warnings if not line.endswith(tuple(of_regions))]
    for text in (*general, *desk.draft.told):
        if text not in told:
            yield desk.draft.subjects.get(text, About())._asdict() | {"severity": "run", "text": text}


def _tour_of(desk: Desk, sketch: Sketch, notice: Notice) -> Json:
    """The checker counts only the duties that it was given, and a night's duty may belong to the day before."""
    if not notice.subject.duty:
        return {}
    duty = desk.draft.own_duties(sketch.duties)[notice.subject.duty - 1]
    same = ({"tour": number, "period": each.period} for number, each in enumerate(sketch.tours) if each.duty == duty)
    return next(same, {})


def offers_view(shown: Shown, step: Move | Add) -> list[Json]:
    """Only those that break no further rule. If there is none, the error says what the nearest place breaks."""
    desk, before = shown.desk, shown.verdict
    site = step.stop.site if isinstance(step, Move) else step.site
    known = {fault(desk, notice) for notice in before.notices}

    def news(notices: Sequence[Notice]) -> str:
        return " ".join(text for notice in notices if (text := fault(desk, notice)) not in known)

    offers = []
    for offer in step.offers(desk, shown.sketch, before):
        after = shown.opened.verdict(desk, offer.applied(desk, shown.sketch))
        if len(after.broken) <= len(before.broken) and after.priced and before.priced:
            effect = {"step": asdict(offer), "cost": round(after.cost - before.cost, 6), "warning": news(after.notices)}
            offers.append(effect | _offered_stop(desk, after.sketch, site, offer.to))
    if not offers:
        cause = news(desk.verdict(step.applied(desk, shown.sketch)).broken)
        raise InputError(f"No place keeps the rules. At the nearest: {cause}" if cause else "It has no other place.")
    return sorted(offers, key=lambda offer: offer["cost"])


def _offered_stop(desk: Desk, sketch: Sketch, site: str, place: Place) -> Json:
    tours = list(sketch.of_vehicle(place.period, place.vehicle or 0))
    runs = [(tour, run) for tour in tours[place.duty :] + tours for run in desk.runs(tour)]
    tour, run, at = next((*each, at) for each in runs for at, stop in enumerate(each[1]) if stop.site == site)
    where = f"after {run[at - 1].site}" if at else "first" if len(run) > 1 else "on a trip of its own"
    return {
        "at": _times(desk, [run[at].arrival])[0],
        "quantities": amounts(desk.instance, run[at]).tolist(),
        "where": where + (f", with {tour.duty.driver}" if tour.duty.driver else ""),
    }


def stock_view(shown: Shown, site: str) -> list[Json]:
    """For each product that the site stocks: its past, and what is expected before and after each delivery."""
    desk = shown.desk
    draft = desk.draft
    priced = shown.verdict.priced or draft.priced
    instance, checked = priced.instance, priced.checked
    assert checked.closing_stock is not None
    assert checked.retained is not None
    number = instance.site_of[site]
    closing = checked.closing_stock[:, number].clip(min=0)
    opening = np.insert(closing[:, :-1], 0, instance.sites.stock[number], axis=1)
    delivered = delivered_by_step(instance, priced.plan)[number]
    filled = (opening + delivered - checked.retained[:, number]).clip(min=0)
    course = spread(instance, np.stack([filled, closing], axis=2).reshape(len(closing), -1, closing.shape[-1]))
    begins, ends = _step_times(desk)
    shown_steps = np.flatnonzero(ends > begins)
    points = np.column_stack([2 * shown_steps, 2 * shown_steps + 1]).ravel()
    times = [int(begins[shown_steps[0]]), *np.column_stack([begins, ends]).ravel()[points].tolist()]
    return [
        {
            "product": product,
            "capacity": float(instance.sites.capacity[number, product]),
            "reserve": float(instance.reserve[number, product]),
            "past": _past(shown, site, product),
            "times": times,
            **{
                name: for_json([instance.sites.stock[number, product], *values[points, product]])
                for name, values in course.items()
            },
            "deliveries": {
                "x": begins[delivered[:, product] > 0].tolist(),
                "y": for_json(delivered[delivered[:, product] > 0, product]),
            },
        }
        for product in np.flatnonzero(instance.stocked[number]).tolist()
    ]


def _step_times(desk: Desk) -> tuple[np.ndarray, np.ndarray]:
    """[step]: when each begins and ends."""
    draft = desk.draft
    instance = draft.instance
    if not desk.by_clock:
        edges = _milliseconds(pd.DatetimeIndex(draft.network.calendar.dates(draft.start, instance.periods + 1)))
        return np.array(edges[:-1]), np.array(edges[1:])
    minutes = step_edges(instance.steps_per_period, instance.periods, instance.now)
    return np.array(_times(desk, minutes[:, :-1].ravel())), np.array(_times(desk, minutes[:, 1:].ravel()))


def _past(shown: Shown, site: str, product: int) -> Json:
    """By the clock its gauge's readings, if it has any, and else the ledger's closing stock."""
    network, run = shown.desk.draft.network, shown.opened.run
    rows = network.records.levels[network.records.levels["site_id"] == site]
    rows = rows[(network.product_of(rows) == product) & rows["minute"].notna()]
    if shown.desk.by_clock and len(rows):
        rows = rows.assign(time=rows["date"] + pd.to_timedelta(rows["minute"], "min")).sort_values("time")
        rows = rows[rows["time"] > rows["time"].max() - _PAST_READINGS]
    else:
        rows = run["stock_ledger"][run["stock_ledger"]["site_id"] == site]
        rows = rows[network.product_of(rows) == product]
        rows = rows.assign(time=rows["date"] + run.step, quantity=rows["closing"])
    return {"x": _milliseconds(pd.DatetimeIndex(rows["time"])), "y": for_json(rows["quantity"])}


def _times(desk: Desk, minutes: Floats | Sequence[float]) -> list[Any]:
    return _milliseconds(desk.local_time.local(np.array(minutes, float)))


def _milliseconds(times: pd.DatetimeIndex) -> list[Any]:
    return for_json((times - pd.Timestamp(0)) / pd.Timedelta(milliseconds=1), 0)
