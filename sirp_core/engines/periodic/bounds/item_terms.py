"""The terms on which an item plans for itself: its limits, and the prices of deliveries, stock and call-outs."""

from typing import NamedTuple

from sirp_core.engines.compiling import entry_kernel, kernel
from sirp_core.engines.numerics import INFINITE, TINY
from sirp_core.engines.periodic.bounds import intervals as term
from sirp_core.model.arrays import Floats, Ints

CALLING, AIDED, UNAIDED = range(3)
"""An interval's *modes* in a scenario: it gets a transfer, only an earlier one did, or none has so far.

Without call-outs they need not be told apart, and every interval counts as the first.
"""
FROM_DEPOT, LOST = -1, -2
"""In place of a lender."""


class ItemData(NamedTuple):
    demand: Floats
    """[item, scenario, period]"""
    full: Floats
    most_closing: Floats
    probability: Floats
    opening: Floats
    """[item]"""
    returning: Floats
    """The price of sending a unit to the depot."""
    extent: Floats
    """Deliveries beyond it overflow in every scenario."""
    from_depot: Floats
    holding: Floats
    """[item, period]"""
    losing: Floats
    least: Floats
    most: Floats
    retaining: float
    lenders: Ints
    """[item, a few]: those with the cheapest lanes to it."""
    lanes: Floats
    """[item, one more]: their prices, and that of the next cheapest."""


class StockPrices(NamedTuple):
    """Each [item, scenario, period]. The same type holds the subgradients."""

    lent: Floats
    """What the item earns for a unit that it sends to another site, which pays that and the lane."""
    bought: Floats
    sent: Floats
    surcharge: Floats
    """On a top-up. Its mean over the scenarios is 0, since a real top-up is the same in all of them."""


class CallPrices(NamedTuple):
    """Of no items, where there are no call-outs. The same type holds the subgradients."""

    premium: Floats
    """[item, scenario, period]: on top of `bought`, for an interval that is `UNAIDED`."""
    aid: Floats
    """What an interval that begins in the period pays for being `AIDED`, and the one before it is paid."""
    charges: Floats
    """[item, scenario, (for an interval that is `CALLING`, for a unit that it gets)]"""


class Tariff(NamedTuple):
    """What a delivery costs an item: the least of a few lines, the first of which is for top-ups and starts at 0."""

    fixed: Floats
    """[item, period, line]"""
    by_unit: Floats
    smallest: Floats
    """[item, period]: the least that counts as a visit."""


@entry_kernel
def project_prices(data: ItemData, tariff: Tariff, prices: StockPrices, calls: CallPrices) -> None:
    """Move the prices to where no item can gain without limit, by buying and selling in one step."""
    items, scenarios, periods = data.demand.shape
    for item in range(items):
        for t in range(periods):
            mean = 0.0
            for s in range(scenarios):
                prices.surcharge[item, s, t] = max(prices.surcharge[item, s, t], -tariff.by_unit[item, t, 0])
                mean += data.probability[s] * prices.surcharge[item, s, t]
            price = tariff.by_unit[item, t, 0] + TINY
            for s in range(scenarios):
                prices.surcharge[item, s, t] = (price + prices.surcharge[item, s, t]) * price / (price + mean) - price
        for s in range(scenarios):
            lent = prices.lent[item, s]
            bought = prices.bought[item, s]
            sent = prices.sent[item, s]
            for t in range(periods - 1, 1, -1):
                # Where the spread widens, both periods give way: mending only the later one would stall the ascent.
                wider = max(bought[t] + sent[t] - bought[t - 1] - sent[t - 1], 0.0) / 4
                bought[t] -= wider
                sent[t] -= wider
                bought[t - 1] += wider
                sent[t - 1] += wider
            spread = unaided_spread = INFINITE
            for t in range(periods):
                top_up = _top_up(tariff, prices, item, s, t)
                lent[t] = min(max(lent[t], -data.returning[item]), top_up)
                sending = min(-lent[t], data.retaining)
                if t:
                    change = (min(max(bought[t] + sent[t], 0.0), spread) - bought[t] - sent[t]) / 2
                    bought[t] = min(max(bought[t] + change, -sending), top_up)
                    sent[t] = min(max(sent[t] + change, -bought[t]), spread - bought[t], sending)
                else:
                    bought[t] = top_up
                    sent[t] = sending
                spread = bought[t] + sent[t]
                if len(calls.premium):
                    premium = max(min(calls.premium[item, s, t], top_up - bought[t], unaided_spread - spread), 0.0)
                    calls.premium[item, s, t] = premium
                    unaided_spread = spread + premium


@kernel
def fill_terms(
    data: ItemData,
    tariff: Tariff,
    prices: StockPrices,
    calls: CallPrices,
    cheapest: Ints,
    item: int,
    terms: Floats,
    origin: Floats,
    lender: Ints,
) -> None:
    """`terms` is [scenario, mode, term, period]. `lender` [scenario, period] serves an interval that is `CALLING`."""
    periods = origin.shape[1]
    few = data.lenders.shape[1]
    for s in range(len(terms)):
        own = terms[s, CALLING]
        stock = data.opening[item]
        a_unit = calls.charges[item, s, 1] if len(calls.charges) else 0.0
        for t in range(periods):
            origin[s, t] = stock
            stock -= data.demand[item, s, t]
            own[term.DEMAND, t] = data.demand[item, s, t]
            own[term.HOLDING, t] = data.holding[item, t]
            own[term.FULL, t] = data.full[item, s, t]
            own[term.MOST_CLOSING, t] = data.most_closing[item, s, t]
            own[term.TOP_UP, t] = _top_up(tariff, prices, item, s, t)
            own[term.SENDING, t] = -prices.lent[item, s, t]
            own[term.BOUGHT, t] = prices.bought[item, s, t]
            own[term.SENT, t] = prices.sent[item, s, t]
            price = data.losing[item, t] - a_unit
            lender[s, t] = LOST
            if data.from_depot[item] < price:
                price = data.from_depot[item]
                lender[s, t] = FROM_DEPOT
            lowest = prices.lent[cheapest[s, t], s, t]
            for k in range(few + 1):
                if data.lanes[item, k] + lowest >= price:
                    break
                other = data.lenders[item, k] if k < few else cheapest[s, t]
                if data.lanes[item, k] + prices.lent[other, s, t] < price:
                    price = data.lanes[item, k] + prices.lent[other, s, t]
                    lender[s, t] = other
            own[term.BUYING, t] = price + a_unit
        for t in range(periods if len(calls.charges) else 0):
            for mode in (AIDED, UNAIDED):
                for row in range(term.ENTRY):
                    terms[s, mode, row, t] = own[row, t]
                terms[s, mode, term.BUYING, t] = data.losing[item, t]
            terms[s, UNAIDED, term.BOUGHT, t] += calls.premium[item, s, t]
            own[term.ENTRY, t] = calls.charges[item, s, 0]
            terms[s, AIDED, term.ENTRY, t] = calls.aid[item, s, t] if t else INFINITE
            own[term.EXIT, t] = terms[s, AIDED, term.EXIT, t] = calls.aid[item, s, t]


@kernel
def _top_up(tariff: Tariff, prices: StockPrices, item: int, s: int, t: int) -> float:
    return max(tariff.by_unit[item, t, 0] + prices.surcharge[item, s, t], 0.0)
