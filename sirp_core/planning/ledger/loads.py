"""What vehicles have loaded at each depot, and what is aboard them, by the committed duties and what was delivered."""

import numpy as np
import pandas as pd

from sirp_core.forecast.unknowns import ratio
from sirp_core.model.instance import DEPOT
from sirp_core.planning.network import Network
from sirp_core.planning.network.arrivals import day_numbers, is_called_off, times_of

_DROP = ["node", "product", "duty"]


def vehicle_loads(network: Network, made: pd.DataFrame, under_way: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`made` are the ledger's deliveries. Duties from the day `under_way` on count as far as the network's `now`.

    Gives what was drawn from the depots (site_id, product, time, quantity), which is negative where it went back; and
    each call of a vehicle (vehicle, product, arrival_utc), with what was `aboard` after it.
    """
    rows = network.records.duty_stops
    rows = rows[rows["committed"]].sort_values(["arrival_utc", "date", "duty", "stop_number"], kind="stable")
    calls = rows[["vehicle", "action", "site_id", "quantity", "aboard", "arrival_utc"]].astype({"site_id": "str"})
    calls = calls.assign(node=network.node_of(rows["site_id"]), product=network.product_of(rows))
    calls = calls.assign(duty=day_numbers(rows["date"]), time=times_of(rows["arrival_time"]))
    is_driven = (calls["duty"] < under_way) | (calls["time"] < np.nan_to_num(network.time_now, posinf=0))
    calls = calls[is_driven & (calls["product"] >= 0) & ~is_called_off(network.records, rows)]

    # A site's deliveries of one date are shared among its stops as they were planned.
    calls["planned"] = calls["quantity"].where(calls["action"] == "deliver", 0.0)
    planned = calls.groupby(_DROP)["planned"].sum()
    brought = made.groupby(_DROP)["quantity"].sum().reindex(planned.index, fill_value=0.0)
    share = pd.Series(ratio(brought.to_numpy(float), planned.to_numpy(float), 0.0), planned.index, name="share")
    left = calls["planned"] * calls.join(share, on=_DROP)["share"]
    unplanned = made[~(made.join(planned, on=_DROP)["planned"] > 0)]

    # A loading brings the vehicle to the load that was planned, and an empty start or end to none.
    keeps = [terms.keeps_load for terms in network.fleet.vehicle_types.values() for _ in range(terms.vehicles)]
    keeps_load = calls["vehicle"].isin(1 + np.flatnonzero(keeps))
    is_loading = calls["action"] == "load"
    is_set = is_loading | (~keeps_load & calls["action"].isin(["start", "end"]))
    hold = [calls["vehicle"], calls["product"]]
    level = calls["aboard"].where(is_loading, 0.0).where(is_set).groupby(hold).ffill().fillna(0.0)
    calls["aboard"] = level - left.groupby([*hold, is_set.groupby(hold).cumsum()]).cumsum()
    drawn = calls["aboard"] - calls["aboard"].groupby(hold).shift(fill_value=0.0)
    source = calls["site_id"].where(is_loading & (calls["quantity"] > 0)).groupby(hold).ffill()
    draws = calls.assign(site_id=source.fillna(network.node_ids[DEPOT]), quantity=drawn)[is_set]
    others = unplanned.assign(site_id=network.node_ids[DEPOT])
    return pd.concat([draws, others])[["site_id", "product", "time", "quantity"]], calls
