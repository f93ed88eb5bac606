"""Cuts against routes that take too long."""

import numpy as np

from sirp_core.engines.periodic.formulation.rows import Rows, stack, table_rows
from sirp_core.engines.periodic.problem.problem import Routing
from sirp_core.engines.periodic.problem.schedule import Duties, Trip
from sirp_core.engines.periodic.problem.segments import at_depot, at_site, in_time, merge
from sirp_core.engines.periodic.tree.cuts.row_buffer import Layout


def duration_cuts(layout: Layout, duties: Duties) -> Rows:
    """Forbid each such route in every period: with all its inner legs driven, it may not have both its depot legs.

    Only that very route is cut. Where times break the triangle inequality, one with more stops can be quicker.
    """
    cuts, routing = [], duties.problem.routing
    late = (
        duty.trips[0] for duty in duties.listed if routing.timed and not _in_time(routing, duty.period, duty.trips[0])
    )
    for trip in dict.fromkeys(late):
        legs, weights = layout.leg[:, (0, *trip), (*trip, 0)], np.full(len(trip) + 1, 1.0 if layout.directed else 3.0)
        weights[[0, -1]] = 1.0
        most = weights.sum() - 1
        if len(trip) == 1 and not layout.directed:
            legs, weights = legs[:, :1], weights[:1]
        cuts.append(table_rows(legs, -np.tile(weights, (len(legs), 1)), lower=-most))
    return stack(cuts)


def _in_time(routing: Routing, t: int, trip: Trip) -> bool:
    (kind,), here = routing.types, 0
    timing = at_depot(kind)
    for node in trip:
        stop = at_site(routing.service_minutes[node], routing.windows[node, t, 0])
        timing, here = merge(timing, routing.minutes[here, node], stop), node
    return in_time(merge(timing, routing.minutes[here, 0], at_depot(kind)), kind)
