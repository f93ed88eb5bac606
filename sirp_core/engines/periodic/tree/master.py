"""The master problem: the first stage, and an estimate of the recourse cost for each group of scenarios.

Unless the forecast must be covered anyway, it also holds the recourse for the mean demand, which by convexity costs
no more than the scenarios do on average. That gives the estimates a sound floor before there is a single cut.

A master that lists its duties holds a few scenarios themselves instead, so that its cuts can speak of each.
"""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from sirp_core.engines.budget import Budget
from sirp_core.engines.numerics import NO_INDEX
from sirp_core.engines.periodic.formulation.duties import DutyChoice, DutyChoiceWithDrops
from sirp_core.engines.periodic.formulation.legs import add_legs
from sirp_core.engines.periodic.formulation.matrices import Matrices, to_matrices
from sirp_core.engines.periodic.formulation.quantities import add_scenarios, first_stage_cost, visit_model
from sirp_core.engines.periodic.formulation.stocks import add_stocks
from sirp_core.engines.periodic.problem.enumeration import TooManyDutiesError, enumerate_duties
from sirp_core.engines.periodic.problem.problem import Problem, Stocks
from sirp_core.engines.periodic.tree.cuts.lot_sizing import LotSizing, lot_sizing
from sirp_core.engines.periodic.tree.cuts.needs import Balances
from sirp_core.engines.periodic.tree.route_models import NEAREST, DutyModel, LegModel, RouteModel, add_counts
from sirp_core.engines.rows import Rows, stack
from sirp_core.engines.tables import are_near
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.instance import DEPOT

MOST_LISTED_SITES = 10
_MOST_DUTIES = 8_000
"""For a master that lists its duties."""
_WORK_A_LISTING, _WORK_A_DUTY = 0.1, 2e-4
_GROUPS = 10
"""The most estimates of the recourse."""
_MOST_LIFTED = 20
"""Scenarios. With more, solving each as an LP costs more than the stronger cuts save."""
_MOST_CELLS = 500
"""Scenarios times items times periods, for a master that holds every scenario."""
_MOST_LOT_SIZING_TERMS = 400_000
_MOST_OTHERS = 8
"""Scenarios by which the stock of another is limited: those of least demand."""

_StockBlocks = list[tuple[pyo.Block, Stocks]]
"""Each block was filled by `add_stocks` with the mean of its stocks."""


@dataclass(frozen=True, eq=False)
class Master:
    problem: Problem
    matrices: Matrices
    routes: RouteModel
    visit: Ints
    """[site, period]: columns."""
    quantity: Ints
    """[item, period]: columns."""
    estimates: Ints
    groups: Floats
    """[estimate, scenario]: the probabilities of the scenarios that it stands for."""
    details: tuple[Ints, ...]
    """The integer columns that are branched on once the routes are whole: call-outs and lots."""
    optional: Flags
    """Legs, duties and lanes: in the LP only while they price out."""
    initial: Flags
    lot_sizing_rows: Rows
    scenario_lot_sizing: LotSizing | None
    """For the subproblems, where it makes their cuts stronger."""
    balances: list[Balances]
    """Each block of stocks, for the cuts on what sets of sites need."""


def relaxed_rules(problem: Problem) -> tuple[str, ...]:
    """Those that a master of legs does not state. With any, it gives a bound but seldom a proof."""
    call_outs = ("transshipment.fixed_cost",) if problem.recourse.call_out else ()
    return problem.routing.rich_rules + call_outs


def master_columns(problem: Problem) -> int:
    """About how many there would be."""
    legs = problem.routing.cost.size // (2 if problem.routing.symmetric else 1)
    lanes = 0 if problem.cover else np.isfinite(problem.recourse.lane_cost).sum() * problem.products
    return int(problem.periods * (legs + lanes))


def listing_work(problem: Problem) -> float:
    """About what it takes to list the duties and build their master; infinite if they are sure to be too many."""
    duties = problem.periods * 2**problem.site_count
    if problem.site_count > MOST_LISTED_SITES or duties > _MOST_DUTIES:
        return np.inf
    return _WORK_A_LISTING + _WORK_A_DUTY * duties


def list_duties(problem: Problem, budget: Budget) -> DutyChoice | None:
    """For a master that chooses among them; None if they are too many."""
    routing = problem.routing
    try:
        costs = enumerate_duties(routing, budget)
    except TooManyDutiesError:
        return None
    needs_drops = routing.compartments.any() or (routing.max_stops > 1).any()
    duties = (DutyChoiceWithDrops if needs_drops else DutyChoice)(problem, costs)
    return duties if duties.columns <= _MOST_DUTIES else None


def build_master(problem: Problem, budget: Budget, duties: DutyChoice | None = None) -> Master:
    """The routes are a choice among `duties`, or else legs."""
    periods = problem.periods
    stocks = problem.recourse
    m = visit_model(problem)
    if duties:
        duties.add_to(m)
        add_counts(m, problem, duties)
    else:
        add_legs(m, problem, directed=not problem.routing.symmetric)
    budget.check()
    holds_scenarios = duties is not None and stocks.demand.size <= _MOST_CELLS
    groups = np.zeros((0, len(stocks.probability))) if holds_scenarios else _groups(problem)
    m.estimate = pyo.Var(range(len(groups)), within=pyo.NonNegativeReals)
    recourse, blocks = _add_recourse(m, problem, holds_scenarios, budget)
    matrices = to_matrices(m, first_stage_cost(m) + recourse, budget.check)

    routes = DutyModel(problem, m, matrices, duties) if duties else LegModel(problem, m, matrices)
    optional = np.zeros(len(matrices.cost), bool)
    optional[routes.columns] = True
    initial = np.ones(len(matrices.cost), bool)
    initial[routes.columns] = routes.likely
    visit = matrices.where(m.visit, -1, periods)
    lot_sizing_rows = []
    sizing = None
    for block, held in blocks:
        if len(block.lanes):
            moves = matrices.where(block.move, -1, periods)
            optional[moves] = True
            _, origin, destination = _lanes(block)
            initial[moves] = are_near(stocks.lane_cost, NEAREST)[origin, destination, None]
        if held.demand.size * periods <= _MOST_LOT_SIZING_TERMS:
            sizing = lot_sizing(problem, held)
            columns = stock_columns(matrices, block)
            lot_sizing_rows.append(sizing.rows(columns, visit[problem.items.node - 1], held.probability))
    details = []
    if stocks.call_out and holds_scenarios:
        details.append(np.concatenate([matrices.where(block.called) for block in m.scenario.values()]))
    if problem.lot:
        details.append(matrices.where(m.lots if hasattr(m, "lots") else m.drop))
    lifted = len(groups) > 0 and problem.cover is None and len(stocks.probability) <= _MOST_LIFTED
    return Master(
        problem=problem,
        matrices=matrices,
        routes=routes,
        visit=visit,
        quantity=matrices.where(m.quantity, -1, periods),
        estimates=matrices.where(m.estimate),
        groups=groups,
        details=tuple(details),
        optional=optional,
        initial=initial,
        lot_sizing_rows=stack(lot_sizing_rows),
        scenario_lot_sizing=sizing if lifted else None,
        balances=_balances(problem, matrices, blocks),
    )


def stock_columns(matrices: Matrices, block: pyo.Block) -> Ints:
    """[item, kind, period], in the order of `lot_sizing`'s kinds. Unaided stock gains nothing."""
    closing = matrices.where(block.closing, len(block.model().goods), -1)
    gained = np.full(closing.shape, NO_INDEX)
    if hasattr(block, "gained"):
        gained = matrices.where(block.gained, *closing.shape)
    return np.stack([closing, gained], axis=1)


def _add_recourse(
    m: pyo.ConcreteModel, problem: Problem, holds_scenarios: bool, budget: Budget
) -> tuple[object, _StockBlocks]:
    """Returns its cost, and all the blocks of balances in `m`."""
    stocks = problem.recourse
    blocks = [(m.cover, problem.cover)] if problem.cover else []
    if holds_scenarios:
        expected = add_scenarios(m, problem, budget.check)
        return expected, blocks + [(block, stocks.scenario(s)) for s, block in m.scenario.items()]
    estimated = sum(m.estimate.values())
    if problem.cover:
        return estimated, blocks
    m.mean = pyo.Block()
    add_stocks(m.mean, problem, stocks.averaged())
    if not len(m.estimate):
        return m.mean.cost, [(m.mean, stocks)]
    m.floor = pyo.Constraint(expr=estimated >= m.mean.cost)
    return estimated, [(m.mean, stocks)]


def _groups(problem: Problem) -> Floats:
    """Scenarios of like total demand share an estimate. A lone scenario is its own mean, and needs none."""
    stocks = problem.recourse
    if problem.cover is None and len(stocks.probability) == 1:
        return np.zeros((0, 1))
    order = np.argsort(stocks.demand.sum(axis=(1, 2)), kind="stable")
    groups = np.zeros((min(len(order), _GROUPS), len(order)))
    groups[np.arange(len(order)) * len(groups) // len(order), order] = stocks.probability[order]
    return groups


def _balances(problem: Problem, matrices: Matrices, blocks: _StockBlocks) -> list[Balances]:
    """The blocks in the form that the need cuts take, each with several ceilings on its closing stocks.

    All get the same deliveries. So a site that would be full in one scenario holds that much less in another as its
    demand has been greater there, but for what it has gained there and what it has sent away in the first.
    """
    index = problem.items.index
    means = [stocks.averaged() for _, stocks in blocks]
    sold = np.array([mean.demand[0].cumsum(axis=1) for mean in means])
    most_supplied = np.array([mean.full[0] - mean.demand[0] for mean in means]) + sold
    others = np.argsort(sold.sum(axis=(1, 2)), kind="stable")[:_MOST_OTHERS].tolist() if len(blocks) > 1 else []
    sent = [_so_far(_sent(problem, matrices, blocks[other][0])) for other in others]
    balances = []
    for number, ((block, _), mean) in enumerate(zip(blocks, means, strict=True)):
        closing, gained = stock_columns(matrices, block).swapaxes(0, 1)
        # Each ceiling is a constant [item, period] and columns [item, period, any].
        ceilings = [
            (np.zeros(closing.shape), closing[..., None]),
            (np.maximum(most_supplied[number] - sold[number], 0.0), gained[..., None]),
        ]
        for other, sent_there in zip(others, sent, strict=True):
            ceilings.append((most_supplied[other] - sold[number], np.dstack([_so_far(gained[..., None]), sent_there])))
        constants = np.zeros((*closing.shape, len(ceilings)))
        constants[:, 0] = mean.opening[:, None]
        columns = np.full((*constants.shape, max(terms.shape[2] for _, terms in ceilings)), NO_INDEX)
        for option, (constant, terms) in enumerate(ceilings):
            constants[:, 1:, option] = constant[:, :-1]
            columns[:, 1:, option, : terms.shape[2]] = -np.sort(-terms[:, :-1])  # the padding goes last
        product, origin, destination = _lanes(block)
        between = (origin != DEPOT) & (destination != DEPOT)
        move = matrices.where(block.move).reshape(len(product), problem.periods)[between]
        ends = index[origin, product][between], index[destination, product][between]
        tables = (np.array(table, order="C") for table in (gained, move, *ends, mean.demand[0], mean.full[0]))
        balances.append(Balances(constants, columns, *tables))
    return balances


def _lanes(block: pyo.Block) -> Ints:
    """[(product, origin, destination), lane]"""
    return np.array(list(block.lanes), np.int64).reshape(-1, 3).T


def _sent(problem: Problem, matrices: Matrices, block: pyo.Block) -> Ints:
    """[item, period, destination node, and last the driver]: the columns of what it sends away, or `NO_INDEX`."""
    product, origin, destination = _lanes(block)
    by_site = origin != DEPOT
    move = matrices.where(block.move).reshape(len(product), problem.periods)
    sent = np.full((*problem.most.shape, problem.site_count + 2), NO_INDEX)
    sent[problem.items.index[origin, product][by_site], :, destination[by_site]] = move[by_site]
    if hasattr(block, "retained"):
        sent[:, :, -1] = matrices.where(block.retained, *problem.most.shape)
    return sent


def _so_far(columns: Ints) -> Ints:
    """From [item, period, any] to the same with the columns of all earlier periods too."""
    items, periods, _ = columns.shape
    return np.where(np.tri(periods, dtype=bool)[:, :, None], columns[:, None], NO_INDEX).reshape(items, periods, -1)
