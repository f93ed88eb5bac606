"""What stock is known to have been, and when: counts, readings, and the sites file's `stock`."""

import datetime as dt

import numpy as np
import pandas as pd

from sirp_core.planning.network.levels import day_numbers, reading_times
from sirp_core.planning.network.network import Network
from sirp_core.planning.stock.levels import ENOUGH_OF_A_DAY


def known_stock(network: Network, end: dt.date) -> pd.DataFrame:
    """Those dated before `end`, oldest first: day, time, node, product, quantity, counted.

    `day` is the date's number, and `time` that of the next date for a figure that closes it. Every limited stock has
    at least one.
    """
    records, eve = network.records, np.datetime64(end).astype(np.int64) - 1
    stated = network.with_product_axis(network.figure("stock"))

    def figures(rows: pd.DataFrame, counted: bool) -> pd.DataFrame:
        day, node, product = day_numbers(rows["date"]), network.node_of(rows["site_id"]), network.product_of(rows)
        time = reading_times(rows) if "minute" in rows else day + 1.0
        columns = {
            "day": day,
            "time": time,
            "node": node,
            "product": product,
            "quantity": rows["quantity"].to_numpy(float),
        }
        wanted = (day <= eve) & (product >= 0) & np.isfinite(stated[node, product])
        return pd.DataFrame(columns)[wanted].assign(counted=counted)

    counts = pd.concat([figures(records.levels, True), figures(records.stock, True)])
    first_count = np.full(stated.shape, np.inf)
    np.minimum.at(first_count, (counts["node"], counts["product"]), counts["day"].to_numpy(float))

    # The sites file's stock has no date until a plan begins from it. Once edited, it is a new figure.
    planned = records.stated_stock[records.stated_stock["planned_from"] < pd.Timestamp(end)]
    earlier = figures(planned.sort_values("planned_from"), False)
    earlier = earlier[earlier["day"] < first_count[earlier["node"], earlier["product"]]]
    earlier = earlier[earlier.groupby(["node", "product"])["quantity"].diff() != 0]
    last_stated = np.full(stated.shape, np.nan)
    newest = earlier.drop_duplicates(["node", "product"], keep="last")
    last_stated[newest["node"], newest["product"]] = newest["quantity"]
    node, product = np.nonzero(np.isfinite(stated) & np.isinf(first_count) & (stated != last_stated))
    new = pd.DataFrame(
        {"day": eve, "time": eve + 1.0, "node": node, "product": product, "quantity": stated[node, product]}
    )

    found = pd.concat([earlier, new.assign(counted=False), counts]).sort_values("time", kind="stable")
    return found.assign(time=found["time"].where(found["time"] - found["day"] < ENOUGH_OF_A_DAY, found["day"] + 1.0))
