"""One item in one scenario, from a visit up to the next: an inventory that buys and sells at given prices.

Its least cost is a convex, piecewise linear function of the stock that it starts with, and is worked out backwards. The
best policy at each step has two base-stock levels: buy up to the one, and send down to the other.
"""

from typing import NamedTuple

from sirp_core.engines.compiling import kernel
from sirp_core.model.arrays import Floats

DEMAND, FULL, MOST_CLOSING, HOLDING, TOP_UP, BUYING, SENDING, BOUGHT, SENT, ENTRY, EXIT = range(11)
"""An item's `terms` [term, period] in a scenario.

A top-up is a delivery too small to count as a visit. `BOUGHT` and `SENT` are what an interval that ends before the
period is credited for each unit that it has taken in and given out; the next interval can take those over at the
same prices. An interval pays the `ENTRY` of its first period, and is paid the `EXIT` of the one after its last.
"""
TERMS = 11
BUY_UP_TO, SEND_DOWN_TO, RECEIVE_UP_TO = range(3)
"""The columns of `levels` [period, column]. The first two hold before demand is served, the third after it."""
FIRST_PIECES, PIECES_A_PERIOD = 6, 4
"""The room that the function needs. It begins in the middle, and may grow by two pieces a period at either end."""
_VALUE, _RISE = range(2)


class Policy(NamedTuple):
    """With the cost to go, which from `stock[k]` to `stock[k + 1]` rises by `slope[k]` a unit."""

    stock: Floats
    slope: Floats
    levels: Floats
    visit_levels: Floats
    """For the period of the visit."""


class Grid(NamedTuple):
    """Sums of such functions at evenly spaced stocks, as [periods in the interval less one, point], in three parts."""

    bends: Floats
    """Second differences."""
    chord_errors: Floats
    """What to take off, so that no chord between two points lies above the function."""
    lines: Floats
    """The value at point 0, and the rise to point 1."""


@kernel
def backward_pass(
    terms: Floats, earliest: int, end: int, policy: Policy, grid: Grid, origin: Floats, step: float, weight: float
) -> None:
    """For each visit from `earliest` on, with the next at `end`: find the policy, and add the cost to `grid`.

    Point 0 of the grid is a stock of `origin` [period]. With no `weight` the grid is left alone.
    """
    stock = policy.stock
    slope = policy.slope
    bought = terms[BOUGHT, end]
    sent = terms[SENT, end]
    first = len(stock) // 2
    last = first + 1
    stock[first] = slope[first] = 0.0
    stock[last] = terms[MOST_CLOSING, end - 1]
    value = left = right = 0.0  # at the first point; and the slopes beyond the first and the last
    for t in range(end - 1, earliest - 1, -1):
        first, last, value = _confine(policy, first, last, value, left, right, terms[MOST_CLOSING, t])
        for k in range(first, last):
            slope[k] += terms[HOLDING, t]
        left = bought - terms[BUYING, t]
        first, value = _skip_steeper(policy, first, last, value, left)
        policy.levels[t, RECEIVE_UP_TO] = stock[first]
        for k in range(first, last + 1):
            stock[k] += terms[DEMAND, t]
        first, last, value = _confine(policy, first, last, value, left, 0.0, terms[FULL, t])

        left = bought - terms[BOUGHT, t]
        right = terms[SENT, t] - sent
        foot, at_foot = _skip_steeper(policy, first, last, value, left)
        top = _last_flatter(policy, foot, last, right)
        policy.visit_levels[t, BUY_UP_TO] = stock[foot]
        policy.visit_levels[t, SEND_DOWN_TO] = stock[top]
        if weight:
            row = end - 1 - t
            fee = terms[ENTRY, t] - terms[EXIT, end]
            grid.lines[row, _VALUE] += weight * (fee + at_foot + left * (origin[t] - stock[foot]))
            grid.lines[row, _RISE] += weight * left * step
            before = left
            for k in range(foot, top + 1):
                after = slope[k] if k < top else right
                _add_bend(grid, row, (stock[k] - origin[t]) / step, weight * (after - before) * step)
                before = after

        left = bought - terms[TOP_UP, t]
        right = terms[SENDING, t] - sent
        first, value = _skip_steeper(policy, first, last, value, left)
        last = _last_flatter(policy, first, last, right)
        policy.levels[t, BUY_UP_TO] = stock[first]
        policy.levels[t, SEND_DOWN_TO] = stock[last]


@kernel
def take_row(grid: Grid, row: int, proven: bool, values: Floats) -> None:
    """Write out its `values` [point], less the chords' errors if `proven`, and clear it."""
    value = grid.lines[row, _VALUE]
    rise = grid.lines[row, _RISE]
    for point in range(len(values)):
        values[point] = value - grid.chord_errors[row, point] if proven else value
        rise += grid.bends[row, point]
        value += rise
        grid.bends[row, point] = grid.chord_errors[row, point] = 0.0
    grid.lines[row, _VALUE] = grid.lines[row, _RISE] = 0.0


@kernel
def _skip_steeper(policy: Policy, first: int, last: int, value: float, least: float) -> tuple[int, float]:
    """The first point after which the slope is at least `least`, and the value there."""
    while first < last and policy.slope[first] < least:
        value += policy.slope[first] * (policy.stock[first + 1] - policy.stock[first])
        first += 1
    return first, value


@kernel
def _last_flatter(policy: Policy, first: int, last: int, most: float) -> int:
    while last > first and policy.slope[last - 1] > most:
        last -= 1
    return last


@kernel
def _confine(
    policy: Policy, first: int, last: int, value: float, left: float, right: float, most: float
) -> tuple[int, int, float]:
    """Make the function run from 0 to `most`. Beyond its points it has the slopes `left` and `right`."""
    stock = policy.stock
    slope = policy.slope
    if stock[first] > 0.0:
        value -= left * stock[first]
        first -= 1
        stock[first] = 0.0
        slope[first] = left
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
        grid.lines[row, _VALUE] -= rise * place
        grid.lines[row, _RISE] += rise
    elif place < grid.bends.shape[1] - 1:
        point = int(place)
        part = place - point
        grid.bends[row, point] += rise * (1.0 - part)
        grid.bends[row, point + 1] += rise * part
        grid.chord_errors[row, point] += rise * part * (1.0 - part)
        grid.chord_errors[row, point + 1] += rise * part * (1.0 - part)
