"""Why a plan drives nothing, or leaves much of the demand unserved."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from sirp_core.diagnosis.causes import Cause, listed
from sirp_core.diagnosis.reach import Reach
from sirp_core.diagnosis.shortages import shortages
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Evaluation, Route

POOR_SERVICE = 0.9
"""A plan that serves less than this share of the demand for some product says why."""
_WORTH_NAMING = 0.1
"""The least share of the shortfall for which a cause is named."""


def explain_service(instance: Instance, routes: Sequence[Route], evaluation: Evaluation) -> tuple[str, ...]:
    """A line for each main cause, the greatest first. Nothing for a plan that drives and serves well."""
    if evaluation.lost is None or evaluation.fill_rate is None:
        return ()
    by_product, idle = instance.with_product_axis, not any(route.stops for route in routes)
    wanted = by_product(instance.scenarios.mean).sum(axis=(0, 1))
    lost = instance.scenarios.probability @ by_product(evaluation.lost).sum(axis=(1, 2))
    poor = lost > (1 - POOR_SERVICE) * wanted
    if not idle and not poor.any():
        return ()

    # Each product's shortfall counts as a share of its own demand, since their units may differ.
    reach, shortfall, transferred = Reach(instance), {cause: np.zeros(instance.site_count) for cause in Cause}, 0.0
    for p in np.flatnonzero(wanted > 0 if idle else poor).tolist():
        short = shortages(reach, routes, evaluation, p)
        missing = (short.lost + short.received * idle) / wanted[p]
        transferred += short.received.sum() / wanted[p] * idle
        for cause, flags in short.causes.items():
            shortfall[cause] += (missing * flags).sum(axis=1)
    if not (total := sum(by_site.sum() for by_site in shortfall.values())):
        return ("the plan drives nothing, because the sites' opening stock covers all the demand in the horizon",)

    facts = ["drives nothing"] * idle
    if evaluation.fill_rate < POOR_SERVICE:
        facts.append(f"serves only {_percent(evaluation.fill_rate)} of demand")
    elif poor.any():
        names = listed("product", compress(instance.product_ids, poor))
        facts.append(f"serves only {_percent(1 - lost[poor].sum() / wanted[poor].sum())} of the demand for {names}")
    lines: list[str] = []
    for cause in sorted(Cause, key=lambda cause: -shortfall[cause].sum()):
        share, by_site = shortfall[cause].sum() / total, shortfall[cause]
        if lines and share < _WORTH_NAMING:
            break
        sites = listed("site", (instance.sites.ids[i] for i in np.argsort(-by_site, kind="stable") if by_site[i]))
        part = "" if share > 0.995 else f" ({share:.0%} of the shortfall)"
        opening = "also" if lines else f"the plan {' and '.join(facts)}"
        lines.append(f"{opening}: at {sites}{part}, {_advice(instance, cause, transferred > total / 2)}")
    return tuple(lines)


def _advice(instance: Instance, cause: Cause, by_transfer: bool) -> str:
    if cause is Cause.DETOUR and by_transfer:
        return (
            "transfers cost less than a visit; see transshipment.rate, against the fleet's fixed_cost and travel cost"
        )
    if cause is Cause.SITE_FULL and instance.retain_cost is None and len(instance.scenarios) > 1:
        return f"more might not fit; see {cause.settings}, and retain_cost, which lets a driver take the rest back"
    return f"{cause.clause}; see {cause.settings}"


def _percent(share: float) -> str:
    """Rounded down, so that 89.7% is not called 90%."""
    return f"{max(int(100 * share + 1e-6), 0)}%"
