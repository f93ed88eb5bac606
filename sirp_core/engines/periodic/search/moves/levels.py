"""What a visit might leave: a few levels to fill the site's items to, and any load between two of them."""

import numpy as np

from sirp_core.engines.compiling import kernel
from sirp_core.engines.periodic.search.moves.bundles import lowest, total
from sirp_core.engines.periodic.search.moves.data import Goods
from sirp_core.engines.periodic.search.moves.labels import LEVELS, Tables
from sirp_core.engines.periodic.search.moves.state import SLACK, Random, Stocks, rounded_down, uniform
from sirp_core.model.arrays import Records


@kernel
def choose_levels(goods: Goods, stocks: Stocks, tables: Tables, first: int, parts: int, t: int, rng: Random) -> int:
    """Full, the present one, what lasts to each later period with a margin, and nearly full. Returns how many."""
    _, periods, scenarios = goods.demand.shape
    levels, full, delivered, count = tables.levels, 0.0, 0.0, 1
    for part in range(parts):
        i = first + part
        levels[0, part] = goods.terms[i, t].ceiling + tables.outlook[part, t].lent
        levels[1, part] = stocks.quantity[i, t] + (0.0 if t else goods.items[i].opening)
        for s in range(scenarios if t and goods.uncertain else 0):
            levels[1, part] += total(goods.probability[s] * stocks.closing[i, t - 1, s])
        full, delivered = full + goods.items[i].size * levels[0, part], delivered + stocks.quantity[i, t]
    count += goods.uncertain and delivered > 0
    for last in range(t, periods):
        if count == LEVELS:
            break
        margin, lasts, level = 2.5 * uniform(rng) - 0.5, 0.0, 0.0
        for part in range(parts):
            need, size = 0.0, goods.items[first + part].size
            for period in range(t, last + 1):
                need += tables.outlook[part, period].need
            levels[count, part] = min(need + goods.terms[first + part, last].spread * margin, levels[0, part])
            lasts, level = lasts + size * min(need, levels[0, part]), level + size * levels[count, part]
        if lasts >= full - SLACK:
            break
        # With more periods left than levels, a random share of them has to do.
        crowded = (periods - last) * uniform(rng) > LEVELS - count and (full - lasts) * (last - t + 1) > lasts * LEVELS
        count += level < full - SLACK and not crowded
    if goods.uncertain and t and count < LEVELS:
        # Where running short is dearer than overflowing, it pays to fill the site in more scenarios than the mean one.
        draw = uniform(rng)
        for part in range(parts):
            terms = goods.terms[first + part, t]
            margin = 4 * draw - 2 if terms.overflow_price < terms.far_price / 4 else -2 * draw
            levels[count, part] = levels[0, part] + margin * goods.terms[first + part, t - 1].spread
        count += 1
    return count


@kernel
def price_levels(
    goods: Goods, stocks: Stocks, tables: Tables, first: int, parts: int, t: int, live: int, levels: int
) -> None:
    """Fill in `parents`, `fills` and `wanted`."""
    lot, scenarios = goods.lot, len(goods.probability)
    for part in range(parts):
        terms, size = goods.terms[first + part, t], goods.items[first + part].size
        must_fit, may_run_short = terms.overflow_price >= goods.prohibitive, terms.far_price < goods.prohibitive
        for index in range(live):
            own, parent = tables.parts[t, tables.live[index], part], tables.parents[index]
            space = max(tables.levels[0, part] - own.mean, 0.0)
            if must_fit and goods.uncertain:
                held, lent = tables.held[t & 1, part, tables.live[index]], stocks.lent[first + part, t]
                for s in range(scenarios):
                    space = min(space, max(terms.ceiling + lowest(lent[s] - held[s]), 0.0))
            in_depot = max(tables.outlook[part, t].in_depot - own.shipped, 0.0)
            space, in_depot = rounded_down(space, lot), rounded_down(min(in_depot, 1e9), lot)
            most = min(space if must_fit else terms.most + space, in_depot if may_run_short else 1e30)
            parent.space = size * space + (parent.space if part else 0.0)
            parent.in_depot = size * min(in_depot, space) + (parent.in_depot if part else 0.0)
            for level in range(levels):
                quantity, fill = tables.levels[level, part] - own.mean, tables.fills[index, level]
                if lot:
                    quantity = np.ceil(quantity / lot - 1e-7) * lot
                if lot and tables.levels[level, part] <= tables.levels[0, part]:
                    quantity = min(quantity, space)
                quantity = tables.wanted[index, level, part] = max(min(quantity, most), terms.least)
                fill.load = size * quantity + (fill.load if part else 0.0)
                fill.overdraft = size * max(quantity - in_depot, 0.0) + (fill.overdraft if part else 0.0)


@kernel
def share_out(
    goods: Goods, tables: Tables, first: int, t: int, index: int, levels: int, load: float, parts: Records
) -> None:
    """Divide a load among the `parts` of a child of the live label `index`, as the levels on either side of it do."""
    under, over, low, high = -1, -1, 0.0, 1e30
    for part in range(len(parts)):
        low += goods.items[first + part].size * goods.terms[first + part, t].least
    for level in range(levels):
        fill = tables.fills[index, level].load
        if low < fill <= load + SLACK:
            under, low = level, fill
        elif load + SLACK < fill < high:
            over, high = level, fill
    carried = 0.0
    for part in range(len(parts)):
        item = goods.items[first + part]
        quantity = tables.wanted[index, under, part] if under >= 0 else goods.terms[first + part, t].least
        if over >= 0:
            quantity += (tables.wanted[index, over, part] - quantity) * (load - low) / (high - low)
        else:
            quantity += item.mix * (load - low) / item.size
        quantity = max(quantity + carried / item.size, 0.0)
        parts[part].quantity = rounded_down(quantity, goods.lot)
        carried = (quantity - parts[part].quantity) * item.size
