"""What sites need over a run of periods, and its rounding to whole trips."""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.compiling import entry_kernel, kernel
from sirp_core.engines.periodic.tree.cuts.row_buffer import RowBuffer, write
from sirp_core.model.arrays import Flags, Floats, Ints


class Balances(NamedTuple):
    """One scenario's stocks in the master. Columns are -1 for what is always zero."""

    ceiling: Floats
    """[item, period, option]: with the sum of its columns, at least the stock with which the period opens."""
    ceiling_columns: Ints
    """[item, period, option, any]. The first option is that stock itself; the others say how full the site can be."""
    gained: Ints
    """[item, period]: columns."""
    move: Ints
    """[lane between sites, period]: columns."""
    origin: Ints
    """[lane]: an item, like the next."""
    destination: Ints
    demand: Floats
    """[item, period], like the next."""
    full: Floats


class Openings(NamedTuple):
    """For an LP's answer, [as it is or at its fullest, item, period]: a way to state the opening stock."""

    option: Ints
    held: Floats
    """Its ceiling."""
    stock: Floats
    """The sum of its columns."""
    nearly_full: Flags
    """[item, period]: the second is the nearer, and so is likely to give the deeper cut."""


@entry_kernel
def openings(stocks: Balances, x: Floats) -> Openings:
    items, periods, options = stocks.ceiling.shape
    chosen, nearly_full = np.zeros((2, items, periods), np.int64), np.zeros((items, periods), np.bool_)
    held, stock = np.zeros((2, items, periods)), np.zeros((2, items, periods))
    for item in range(items):
        for t in range(periods):
            for option in range(options):
                total, full, ceiling = 0.0, min(option, 1), stocks.ceiling[item, t, option]
                for column in stocks.ceiling_columns[item, t, option]:
                    if column < 0:
                        break
                    total += x[column]
                if option < 2 or ceiling + total < held[1, item, t] + stock[1, item, t] - 1e-6:
                    chosen[full, item, t], held[full, item, t], stock[full, item, t] = option, ceiling, total
            nearly_full[item, t] = stock[0, item, t] - stock[1, item, t] > held[1, item, t] / 2
    return Openings(chosen, held, stock, nearly_full)


@kernel
def write_opening(buffer: RowBuffer, stocks: Balances, item: int, t: int, option: int, size: float) -> None:
    for column in stocks.ceiling_columns[item, t, option]:
        if column >= 0:
            write(buffer, column, size)


@kernel
def last_step(need: float, step: float) -> tuple[float, float]:
    """What is left of the need for the last of its steps, and that times their number."""
    steps = max(np.ceil(need / step - 1e-6), 1.0)
    rest = min(need - step * (steps - 1), step)
    return rest, rest * steps
