"""Cuts against routes that take too long."""

import numpy as np

from sirp_core.instance import Instance
from sirp_core.solver.model.rows import Rows, stack, table_rows
from sirp_core.solver.schedule import Schedule, too_long
from sirp_core.solver.tree.cuts.writing import Layout


def duration_cuts(instance: Instance, layout: Layout, schedule: Schedule) -> Rows:
    """Forbid each such route in every period: with all its inner legs driven, it may not have both its depot legs.

    Only that very route is cut. Where times break the triangle inequality, one with more stops can be quicker.
    """
    cuts = []
    for tour in dict.fromkeys(tour for period in schedule.tours for tour in period if too_long(instance, tour)):
        legs, weights = layout.leg[:, (0, *tour), (*tour, 0)], np.full(len(tour) + 1, 1.0 if layout.directed else 3.0)
        weights[[0, -1]] = 1.0
        most = weights.sum() - 1
        if len(tour) == 1 and not layout.directed:
            legs, weights = legs[:, :1], weights[:1]
        cuts.append(table_rows(legs, -np.tile(weights, (len(legs), 1)), lower=-most))
    return stack(cuts)
