"""Where a compiled model keeps its blocks of stock balances, in the forms that the cuts take."""

from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo

from sirp_core.engines.periodic.formulation.matrices import Matrices
from sirp_core.engines.periodic.problem.problem import Problem, Stocks
from sirp_core.engines.periodic.tree.cuts.needs import Balances
from sirp_core.model.arrays import Ints

_MOST_OTHERS = 8
"""Scenarios by which the stock of another is limited: those of least demand."""


def stock_columns(matrices: Matrices, block: pyo.Block) -> Ints:
    """[item, kind, period], in the order of `lot_sizing`'s kinds. Unaided stock gains nothing."""
    closing = matrices.where(block.closing, len(block.model().goods), -1)
    gained = matrices.where(block.gained, *closing.shape) if hasattr(block, "gained") else np.full(closing.shape, -1)
    return np.stack([closing, gained], axis=1)


def balances(problem: Problem, matrices: Matrices, blocks: Sequence[tuple[pyo.Block, Stocks]]) -> list[Balances]:
    """Each block was filled by `add_stocks` with the mean of its stocks.

    All get the same deliveries. So a site that would be full in one scenario holds that much less in another as its
    demand has been greater there, but for what it has gained there and what it has sent away in the first.
    """
    index, periods, found = problem.items.index, problem.periods, []
    means = [stocks.averaged() for _, stocks in blocks]
    sold = np.array([mean.demand[0].cumsum(axis=1) for mean in means])
    most_supplied = np.array([mean.full[0] - mean.demand[0] for mean in means]) + sold
    others = np.argsort(sold.sum(axis=(1, 2)), kind="stable")[: _MOST_OTHERS * (len(blocks) > 1)]
    sent = [_so_far(_sent(problem, matrices, blocks[other][0])) for other in others]
    for number, ((block, _), mean) in enumerate(zip(blocks, means, strict=True)):
        closing, gained = stock_columns(matrices, block).swapaxes(0, 1)
        figures = [0 * sold[number], np.maximum(most_supplied[number] - sold[number], 0.0)]
        figures += [most_supplied[other] - sold[number] for other in others]
        terms = [closing[..., None], gained[..., None], *(np.dstack([_so_far(gained[..., None]), s]) for s in sent)]
        ceiling = np.zeros((len(closing), periods, len(terms)))
        columns = np.full((*ceiling.shape, max(table.shape[2] for table in terms)), -1)
        ceiling[:, 0], ceiling[:, 1:] = mean.opening[:, None], np.dstack(figures)[:, :-1]
        for option, table in enumerate(terms):
            columns[:, 1:, option, : table.shape[2]] = -np.sort(-table[:, :-1])
        product, origin, destination = _lanes(block)
        between = (origin > 0) & (destination > 0)
        move = matrices.where(block.move).reshape(len(product), periods)[between]
        ends = index[origin, product][between], index[destination, product][between]
        tables = (np.array(table, order="C") for table in (gained, move, *ends, mean.demand[0], mean.full[0]))
        found.append(Balances(ceiling, columns, *tables))
    return found


def _lanes(block: pyo.Block) -> Ints:
    """[(product, origin, destination), lane]"""
    return np.array(list(block.lanes), np.int64).reshape(-1, 3).T


def _sent(problem: Problem, matrices: Matrices, block: pyo.Block) -> Ints:
    """[item, period, destination node, and last the driver]: the columns of what it sends away, or -1."""
    product, origin, destination = _lanes(block)
    sent, by_site = np.full((*problem.most.shape, problem.site_count + 2), -1), origin > 0
    move = matrices.where(block.move).reshape(len(product), problem.periods)
    sent[problem.items.index[origin, product][by_site], :, destination[by_site]] = move[by_site]
    if hasattr(block, "retained"):
        sent[:, :, -1] = matrices.where(block.retained, *problem.most.shape)
    return sent


def _so_far(columns: Ints) -> Ints:
    """From [item, period, any] to the same with the columns of all earlier periods too."""
    items, periods, _ = columns.shape
    return np.where(np.tri(periods, dtype=bool)[:, :, None], columns[:, None], -1).reshape(items, periods, -1)
