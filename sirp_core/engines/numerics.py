"""The engines' tolerances, and what stands for infinity and for nothing in compiled code.

Engines work in scaled units, in which a typical demand is 1 and the typical way out from the depot costs 100. That is
why absolute tolerances serve, whatever the user's units.
"""

INFINITE = 1e30
"""Infinity in a kernel. Kernels are compiled to assume that no NaN occurs, which `inf - inf` and `0 * inf` would be."""
NEVER = 1e9
"""Minutes. Small enough that real minutes survive being added to it and taken off again."""
NO_ROAD = 1e9
"""The cost of a leg that cannot be driven. It is small for the same reason."""
NO_INDEX = -1
"""No item, slot, label or the like."""

TINY = 1e-12
"""The least divisor."""
FLOW_TOLERANCE = 1e-11
"""An arc with less room is full. Flows are only added and subtracted, so they stay nearly exact."""
EPSILON = 1e-9
"""A difference in cost or quantity that rounding explains."""
LOAD_TOLERANCE = 1e-8
"""By how much the search may overload a vehicle: less than an LP allows, so that the LP accepts its plans."""
LP_TOLERANCE = 1e-7
"""By how much an LP's answer may miss a bound, a row or a whole number."""
BREACH_TOLERANCE = 3e-7
"""By how much a stock balance may fail: more than an LP allows, and less than the checker does."""
TIME_TOLERANCE = 1e-6
"""Minutes by which a duty may be late."""
COST_TOLERANCE = 1e-6
"""The share by which two ways of working out one cost may differ."""
