"""One item in one scenario, from a visit up to the next: a store that buys and sells at given prices.

Its least cost is a convex, piecewise linear function of the stock that it starts with, and is worked out backwards. The
best policy at each step is a band: buy up to its foot, and send down to its top.
"""

from typing import NamedTuple

from sirp_core.engines.compiling import kernel
from sirp_core.model.arrays import Floats

DEMAND, FULL, MOST_CLOSING, HOLDING, TOP_UP, BUYING, SENDING, BOUGHT, SENT, ENTRY, EXIT = range(11)
"""The rows of an item's `terms` [row, period] in a scenario.

A top-up is a delivery too small to count as a visit. `BOUGHT` and `SENT` are what an interval that ends before the
period is credited for each unit that it has taken in and given out; the next interval can take those over at the
same prices. An interval pays the `ENTRY` of its first period, and is paid the `EXIT` of the one after its last.
"""
TERMS = 11
FOOT, TOP, RECEIVED_FOOT = range(3)
"""The columns of `bands` [period, column]. The first two hold before demand is served, the third after it."""


class Curve(NamedTuple):
    """Scratch space. From `stock[k]` to `stock[k + 1]` the cost rises by `slope[k]` a unit."""

    stock: Floats
    slope: Floats
    bands: Floats
    visit_bands: Floats


class Grid(NamedTuple):
    """Sums of such functions at evenly spaced stocks, as [periods in the interval, point], in three parts."""

    bends: Floats
    """Second differences."""
    dents: Floats
    """What to take off, so that no chord between two points lies above the function."""
    lines: Floats
    """The value at point 0, and the rise to point 1."""


@kernel
def work_back(
    terms: Floats, earliest: int, end: int, curve: Curve, grid: Grid, origin: Floats, step: float, weight: float
) -> None:
    """For each visit from `earliest` on, with the next at `end`: find the bands, and add the cost to `grid`.

    Point 0 of the grid is a stock of `origin` [period]. With no `weight` the grid is left alone.
    """
    stock, slope = curve.stock, curve.slope
    bought, sent = terms[BOUGHT, end], terms[SENT, end]
    first = len(stock) // 2
    last = first + 1
    stock[first], stock[last], slope[first], value = 0.0, terms[MOST_CLOSING, end - 1], 0.0, 0.0
    left = right = 0.0
    for t in range(end - 1, earliest - 1, -1):
        first, last, value = _confine(curve, first, last, value, left, right, terms[MOST_CLOSING, t])
        for k in range(first, last):
            slope[k] += terms[HOLDING, t]
        left = bought - terms[BUYING, t]
        first, value = _skip_steeper(curve, first, last, value, left)
        curve.bands[t, RECEIVED_FOOT] = stock[first]
        for k in range(first, last + 1):
            stock[k] += terms[DEMAND, t]
        first, last, value = _confine(curve, first, last, value, left, 0.0, terms[FULL, t])

        left, right = bought - terms[BOUGHT, t], terms[SENT, t] - sent
        foot, at_foot = _skip_steeper(curve, first, last, value, left)
        top = _last_flatter(curve, foot, last, right)
        curve.visit_bands[t, FOOT], curve.visit_bands[t, TOP] = stock[foot], stock[top]
        if weight:
            row, before = end - 1 - t, left
            fee = terms[ENTRY, t] - terms[EXIT, end]
            grid.lines[row, 0] += weight * (fee + at_foot + left * (origin[t] - stock[foot]))
            grid.lines[row, 1] += weight * left * step
            for k in range(foot, top + 1):
                after = slope[k] if k < top else right
                _add_bend(grid, row, (stock[k] - origin[t]) / step, weight * (after - before) * step)
                before = after

        left, right = bought - terms[TOP_UP, t], terms[SENDING, t] - sent
        first, value = _skip_steeper(curve, first, last, value, left)
        last = _last_flatter(curve, first, last, right)
        curve.bands[t, FOOT], curve.bands[t, TOP] = stock[first], stock[last]


@kernel
def take_row(grid: Grid, row: int, proven: bool, values: Floats) -> None:
    """Write out its `values` [point], less the dents if `proven`, and clear it."""
    value, rise = grid.lines[row, 0], grid.lines[row, 1]
    for point in range(len(values)):
        values[point] = value - proven * grid.dents[row, point]
        rise += grid.bends[row, point]
        value += rise
        grid.bends[row, point] = grid.dents[row, point] = 0.0
    grid.lines[row, 0] = grid.lines[row, 1] = 0.0


@kernel
def _skip_steeper(curve: Curve, first: int, last: int, value: float, least: float) -> tuple[int, float]:
    """The first point after which the slope is at least `least`, and the value there."""
    while first < last and curve.slope[first] < least:
        value += curve.slope[first] * (curve.stock[first + 1] - curve.stock[first])
        first += 1
    return first, value


@kernel
def _last_flatter(curve: Curve, first: int, last: int, most: float) -> int:
    while last > first and curve.slope[last - 1] > most:
        last -= 1
    return last


@kernel
def _confine(
    curve: Curve, first: int, last: int, value: float, left: float, right: float, most: float
) -> tuple[int, int, float]:
    """Make the function run from 0 to `most`. Beyond its points it has the slopes `left` and `right`."""
    stock, slope = curve.stock, curve.slope
    if stock[first] > 0.0:
        value -= left * stock[first]
        first -= 1
        stock[first], slope[first] = 0.0, left
    if stock[last] < most:
        slope[last] = right
        last += 1
    while last > first + 1 and stock[last - 1] >= most:
        last -= 1
    stock[last] = most
    return first, last, value


@kernel
def _add_bend(grid: Grid, row: int, place: float, rise: float) -> None:
    if place <= 0.0:
        grid.lines[row, 0] -= rise * place
        grid.lines[row, 1] += rise
    elif place < grid.bends.shape[1] - 1:
        point = int(place)
        part = place - point
        grid.bends[row, point] += rise * (1.0 - part)
        grid.bends[row, point + 1] += rise * part
        grid.dents[row, point] += rise * part * (1.0 - part)
        grid.dents[row, point + 1] += rise * part * (1.0 - part)
