"""The terms on which an item plans for itself: its limits, and the prices of deliveries, stock and call-outs."""

from typing import NamedTuple

from sirp_core.engines.compiling import entry_kernel, kernel
from sirp_core.engines.periodic.bounds import intervals as row
from sirp_core.engines.periodic.bounds.trips import NONE
from sirp_core.model.arrays import Floats, Ints

CALLING, AIDED, UNAIDED = range(3)
"""An interval's *modes* in a scenario: it gets a transfer, only an earlier one did, or none has so far.

Without call-outs they need not be told apart, and every interval counts as the first.
"""
FROM_DEPOT, LOST = -1, -2
"""In place of a lender."""


class Stores(NamedTuple):
    demand: Floats
    """[item, scenario, period], like the next two."""
    full: Floats
    most_closing: Floats
    probability: Floats
    opening: Floats
    """[item], like the next three."""
    returning: Floats
    """The price of sending a unit to the depot."""
    extent: Floats
    """Deliveries beyond it overflow in every scenario."""
    from_depot: Floats
    holding: Floats
    """[item, period], like the next three."""
    losing: Floats
    least: Floats
    most: Floats
    retaining: Floats
    """[period]"""
    lenders: Ints
    """[item, a few]: those with the cheapest lanes to it."""
    lanes: Floats
    """[item, one more]: their prices, and that of the next cheapest."""


class StockPrices(NamedTuple):
    """Each [item, scenario, period]. The same type holds the bound's rate of change in each."""

    lent: Floats
    """What the item earns for a unit that it sends to another site, which pays that and the lane."""
    bought: Floats
    sent: Floats
    surcharge: Floats
    """On a top-up. Its mean over the scenarios is 0, since a real top-up is the same in all of them."""


class CallPrices(NamedTuple):
    """Of no items, where there are no call-outs. The same type holds the bound's rate of change in each."""

    premium: Floats
    """[item, scenario, period], like the next: on top of `bought`, for an interval that is `UNAIDED`."""
    aid: Floats
    """What an interval that begins in the period pays for being `AIDED`, and the one before it is paid."""
    charges: Floats
    """[item, scenario, (for an interval that is `CALLING`, for a unit that it gets)]"""


class Tariff(NamedTuple):
    """What a delivery costs an item: the least of a few lines, the first of which is for top-ups and starts at 0."""

    fixed: Floats
    """[item, period, line], like the next."""
    by_unit: Floats
    smallest: Floats
    """[item, period]: the least that counts as a visit."""


@entry_kernel
def make_consistent(stores: Stores, tariff: Tariff, prices: StockPrices, calls: CallPrices) -> None:
    """Move the prices to where no store can gain without limit, by buying and selling in one step."""
    items, scenarios, periods = stores.demand.shape
    for item in range(items):
        for t in range(periods):
            mean = 0.0
            for s in range(scenarios):
                prices.surcharge[item, s, t] = max(prices.surcharge[item, s, t], -tariff.by_unit[item, t, 0])
                mean += stores.probability[s] * prices.surcharge[item, s, t]
            price = tariff.by_unit[item, t, 0] + 1e-12
            for s in range(scenarios):
                prices.surcharge[item, s, t] = (price + prices.surcharge[item, s, t]) * price / (price + mean) - price
        for s in range(scenarios):
            lent, bought, sent = prices.lent[item, s], prices.bought[item, s], prices.sent[item, s]
            for t in range(periods - 1, 1, -1):
                # Where the spread widens, both periods give way: mending only the later one would stall the ascent.
                wider = max(bought[t] + sent[t] - bought[t - 1] - sent[t - 1], 0.0) / 4
                bought[t], sent[t] = bought[t] - wider, sent[t] - wider
                bought[t - 1], sent[t - 1] = bought[t - 1] + wider, sent[t - 1] + wider
            spread = unaided_spread = NONE
            for t in range(periods):
                top_up = _top_up(tariff, prices, item, s, t)
                lent[t] = min(max(lent[t], -stores.returning[item]), top_up)
                sending = min(-lent[t], stores.retaining[t])
                if t:
                    change = (min(max(bought[t] + sent[t], 0.0), spread) - bought[t] - sent[t]) / 2
                    bought[t] = min(max(bought[t] + change, -sending), top_up)
                    sent[t] = min(max(sent[t] + change, -bought[t]), spread - bought[t], sending)
                else:
                    bought[t], sent[t] = top_up, sending
                spread = bought[t] + sent[t]
                if len(calls.premium):
                    premium = max(min(calls.premium[item, s, t], top_up - bought[t], unaided_spread - spread), 0.0)
                    calls.premium[item, s, t], unaided_spread = premium, spread + premium


@kernel
def fill_terms(
    stores: Stores,
    tariff: Tariff,
    prices: StockPrices,
    calls: CallPrices,
    cheapest: Ints,
    item: int,
    terms: Floats,
    origin: Floats,
    lender: Ints,
) -> None:
    """`terms` is [scenario, mode, row, period]. `lender` [scenario, period] serves an interval that is `CALLING`."""
    periods, few = origin.shape[1], stores.lenders.shape[1]
    for s in range(len(terms)):
        own, stock = terms[s, CALLING], stores.opening[item]
        a_unit = calls.charges[item, s, 1] if len(calls.charges) else 0.0
        for t in range(periods):
            origin[s, t] = stock
            stock -= stores.demand[item, s, t]
            own[row.DEMAND, t], own[row.HOLDING, t] = stores.demand[item, s, t], stores.holding[item, t]
            own[row.FULL, t], own[row.MOST_CLOSING, t] = stores.full[item, s, t], stores.most_closing[item, s, t]
            own[row.TOP_UP, t] = _top_up(tariff, prices, item, s, t)
            own[row.SENDING, t] = -prices.lent[item, s, t]
            own[row.BOUGHT, t] = prices.bought[item, s, t]
            own[row.SENT, t] = prices.sent[item, s, t]
            price, lender[s, t] = stores.losing[item, t] - a_unit, LOST
            if stores.from_depot[item] < price:
                price, lender[s, t] = stores.from_depot[item], FROM_DEPOT
            lowest = prices.lent[cheapest[s, t], s, t]
            for k in range(few + 1):
                if stores.lanes[item, k] + lowest >= price:
                    break
                other = stores.lenders[item, k] if k < few else cheapest[s, t]
                if stores.lanes[item, k] + prices.lent[other, s, t] < price:
                    price, lender[s, t] = stores.lanes[item, k] + prices.lent[other, s, t], other
            own[row.BUYING, t] = price + a_unit
        for t in range(periods if len(calls.charges) else 0):
            for mode in (AIDED, UNAIDED):
                for term in range(row.ENTRY):
                    terms[s, mode, term, t] = own[term, t]
                terms[s, mode, row.BUYING, t] = stores.losing[item, t]
            terms[s, UNAIDED, row.BOUGHT, t] += calls.premium[item, s, t]
            own[row.ENTRY, t], own[row.EXIT, t] = calls.charges[item, s, 0], calls.aid[item, s, t]
            terms[s, AIDED, row.ENTRY, t] = calls.aid[item, s, t] if t else NONE
            terms[s, AIDED, row.EXIT, t] = calls.aid[item, s, t]


@kernel
def _top_up(tariff: Tariff, prices: StockPrices, item: int, s: int, t: int) -> float:
    return max(tariff.by_unit[item, t, 0] + prices.surcharge[item, s, t], 0.0)
