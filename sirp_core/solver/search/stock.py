"""A site's stock in every scenario, and the ledger of what sites lend each other."""

from sirp_core.arrays import Flags, Floats
from sirp_core.solver.compiling import kernel
from sirp_core.solver.search.problem import PROHIBITIVE, Problem
from sirp_core.solver.search.state import SLACK, Stocks, Tours, mark


@kernel
def settle(problem: Problem, stocks: Stocks, i: int) -> None:
    """Recompute a site's stock and cost from its quantities and loans."""
    mark(stocks, i, 1)
    cost, holding = 0.0, problem.holding[i]
    for m in range(stocks.loan_cost.shape[1]):
        cost += stocks.loan_cost[i, m]
    closing, lent, received, demand = stocks.closing[i], stocks.lent[i], stocks.received[i], problem.demand[i]
    for t in range(len(closing)):
        quantity, ceiling = stocks.quantity[i, t], problem.ceiling[i, t]
        far_price, overflow_price = problem.far_price[i, t], problem.overflow_price[i, t]
        cost += problem.delivery_price[t] * quantity
        now, before = closing[t], closing[max(t - 1, 0)]
        if t == 0:
            for s in range(len(now)):
                now[s] = problem.opening[i]
        else:
            for s in range(len(now)):
                now[s] = before[s]
        for s in range(len(now)):
            held = now[s] + quantity - lent[t, s]
            left = min(held, ceiling) + received[t, s] - demand[t, s]
            now[s] = max(left, 0.0)
            charge = overflow_price * max(held - ceiling, 0.0) + far_price * max(-left, 0.0) + holding * now[s]
            cost += problem.probability[s] * charge
    stocks.cost[i] = cost


@kernel
def repay(problem: Problem, stocks: Stocks, i: int) -> None:
    """Cancel all that a site borrows."""
    mark(stocks, i, 2)
    _, ranks, periods, scenarios = stocks.borrowed.shape
    for m in range(ranks):
        if stocks.loan_cost[i, m]:
            j = problem.lenders[i, m]
            for t in range(periods):
                lent, borrowed, received = stocks.lent[j, t], stocks.borrowed[i, m, t], stocks.received[i, t]
                for s in range(scenarios):
                    lent[s] -= borrowed[s]
                    borrowed[s], received[s] = 0.0, 0.0
            stocks.loan_cost[i, m] = 0.0
            settle(problem, stocks, j)


@kernel
def find_spare(problem: Problem, stocks: Stocks, i: int, generous: Flags, spare: Floats) -> None:
    """[rank, period, scenario]: what each lender can give by then and never miss.

    A `generous` lender gives any amount: it is about to be planned again, and will then order for both.
    """
    ranks, periods, scenarios = spare.shape
    for m in range(ranks):
        j = problem.lenders[i, m]
        bonus = problem.capacity if generous[j] else 0.0
        for t in range(periods - 1, -1, -1):
            now, later, closing = spare[m, t], spare[m, min(t + 1, periods - 1)], stocks.closing[j, t]
            for s in range(scenarios):
                now[s] = closing[s] + bonus
            if t < periods - 1:
                for s in range(scenarios):
                    now[s] = min(now[s], later[s])


@kernel
def borrow(problem: Problem, stocks: Stocks, i: int, spare: Floats, work: Floats) -> None:
    """Cover a site's shortages from `spare`, nearest lender first. `work` is [rank + 1, scenario] of scratch."""
    ranks, periods, scenarios = spare.shape
    held = work[ranks]
    for m in range(ranks + 1):
        for s in range(scenarios):
            work[m, s] = problem.opening[i] if m == ranks else 0.0
    for t in range(periods if ranks else 0):
        quantity, ceiling, short = stocks.quantity[i, t], problem.ceiling[i, t], 0.0
        lent, demand, received = stocks.lent[i, t], problem.demand[i, t], stocks.received[i, t]
        for s in range(scenarios):
            held[s] = min(held[s] + quantity - lent[s], ceiling) - demand[s]
            short += max(-held[s], 0.0)
        for m in range(ranks):
            j = problem.lenders[i, m]
            if short <= SLACK or not j or problem.loan_price[i, m] >= problem.far_price[i, t]:
                break
            taken, offered, borrowed, given = work[m], spare[m, t], stocks.borrowed[i, m, t], stocks.lent[j, t]
            mean, total = 0.0, 0.0
            for s in range(scenarios):
                borrowed[s] = max(min(-held[s], offered[s] - taken[s]), 0.0)
                mean += problem.probability[s] * borrowed[s]
                total += borrowed[s]
            if total > 0:
                for s in range(scenarios):
                    taken[s] += borrowed[s]
                    held[s] += borrowed[s]
                for s in range(scenarios):
                    given[s] += borrowed[s]
                    received[s] += borrowed[s]
                stocks.loan_cost[i, m] += mean * problem.loan_price[i, m] + 1e-12
                short -= total
        for s in range(scenarios):
            held[s] = max(held[s], 0.0)
    for m in range(ranks):
        if stocks.loan_cost[i, m]:
            settle(problem, stocks, problem.lenders[i, m])
    settle(problem, stocks, i)


@kernel
def missed_pins(problem: Problem, tours: Tours, i: int) -> float:
    missed = 0
    for t in range(len(tours.vehicle)):
        missed += problem.pinned[i, t] and tours.vehicle[t, i] < 0
    return PROHIBITIVE * missed


@kernel
def whole_lots(problem: Problem, quantity: float) -> float:
    return int(quantity / problem.lot + 1e-7) * problem.lot if problem.lot else quantity


@kernel
def relieve(problem: Problem, tours: Tours, stocks: Stocks, t: int, k: int, penalty: float, offset: int) -> None:
    """Lighten an overloaded tour by moving quantity to its sites' previous or next visits, or by leaving it out."""
    periods, stops = len(tours.vehicle), tours.stops[t, k]
    for step in range(2 * stops):
        excess = tours.load[t, k] - problem.capacity
        if excess <= SLACK:
            return
        i, direction = tours.nodes[t, k, 1 + (offset + step) % stops], 1 if step < stops else -1
        other = t + direction
        while 0 <= other < periods and tours.vehicle[other, i] < 0:
            other += direction
        if other < 0:
            continue
        amount = min(excess, stocks.quantity[i, t] - problem.least[i, t])
        if other < periods:
            amount = min(amount, problem.capacity - tours.load[other, tours.vehicle[other, i]])
            amount = min(amount, problem.most[i, other] - stocks.quantity[i, other])
        if amount <= SLACK:
            continue
        last, free = other - 1 if direction > 0 else other, 0.0
        for s in range(len(problem.probability)):
            held = stocks.closing[i, last, s]
            room = problem.ceiling[i, last] - held - problem.demand[i, last, s]
            free += problem.probability[s] * (held if direction > 0 else room)
        amount = whole_lots(problem, min(amount, free))
        if amount <= SLACK:
            continue
        before = stocks.cost[i]
        _shift(problem, tours, stocks, i, t, other, amount)
        if stocks.cost[i] - before > penalty * amount:
            _shift(problem, tours, stocks, i, t, other, -amount)


@kernel
def _shift(problem: Problem, tours: Tours, stocks: Stocks, i: int, t: int, other: int, amount: float) -> None:
    for period, change in ((t, -amount), (other, amount)):
        if period < len(tours.vehicle):
            stocks.quantity[i, period] += change
            tours.load[period, tours.vehicle[period, i]] += change
            tours.changed[period, tours.vehicle[period, i]] = True
    settle(problem, stocks, i)
