"""What the books by the clock must estimate of a day's hours: sales that were missed, and those since a figure.

Tables are [day, site, product], from `first_day`. `made` are the books' deliveries, and `figures` their last figures.
"""

import numpy as np
import pandas as pd

from sirp_core.forecast.profiles import HOURS
from sirp_core.model.arrays import Floats, Ints
from sirp_core.model.instance import DEPOT
from sirp_core.planning.network import Network
from sirp_core.planning.network.timing import gauge_intervals, sales_intervals, share_sold

_STOCK_DAY = ["period", "node", "product"]


def missed_sales(network: Network, first_day: int, usual: Floats, sellable: Floats, made: pd.DataFrame) -> Floats:
    """While a tank stood empty, out of the `usual` demand. `sellable` is what each day opened with.

    Gauges show when a tank was empty. Without them, the books show whether it lasted until the first delivery.
    """
    before = usual.cumsum(axis=0) - usual

    def demand_until(rows: pd.DataFrame, time: Floats) -> Floats:
        day = (np.floor(time).astype(np.int64) - first_day).clip(0, len(usual) - 1)
        cell = _cells(rows, day)
        return before[cell] + usual[cell] * share_sold(network, cell[1] + 1, time, first_day + day)

    made = made[made["quantity"] > 0].sort_values("time")
    firsts = made.drop_duplicates(_STOCK_DAY)
    firsts = firsts[firsts["timed"] | ~firsts["reported"]]
    cell = _cells(firsts, firsts["period"].to_numpy())
    missed = np.zeros(usual.shape)
    missed[cell] = (demand_until(firsts, firsts["time"].to_numpy()) - before[cell] - sellable[cell]).clip(min=0)

    gauged = gauge_intervals(network)
    gauged["day"] = (np.ceil(gauged["ends"]).astype(np.int64) - 1 - first_day).to_numpy()
    gauged = gauged[gauged["day"].between(0, len(usual) - 1)]
    often = gauged[gauged["ends"] - gauged["begins"] < 0.5]
    missed[_cells(often, often["day"].to_numpy())] = 0.0
    dry = often[often["was_empty"] | often["is_empty"]].sort_values("ends")
    arrivals = made[["node", "product", "time"]].astype({"node": np.int64, "product": np.int64})
    dry = pd.merge_asof(dry, arrivals, left_on="ends", right_on="time", by=["node", "product"])
    begins, ends, came = (dry[name].to_numpy(float) for name in ("begins", "ends", "time"))
    refilled_at = np.where(came >= begins, came, (begins + ends) / 2)
    wanted = demand_until(dry, np.where(dry["is_empty"], ends, refilled_at)) - demand_until(dry, begins)
    # A tank that sells on below its heel, or leaves it by a gauge's error, missed only what it did not sell.
    short = np.where(dry["refilled"], wanted, wanted - dry["fall"].clip(lower=0))
    np.add.at(missed, _cells(dry, dry["day"].to_numpy()), short.clip(min=0))
    return missed


def room_made(network: Network, first_day: int, demand: Floats, made: pd.DataFrame, figures: pd.DataFrame) -> Floats:
    """What was sold before the day's last delivery, and since the figure that it follows, if there is one."""
    lasts = made.sort_values("time").drop_duplicates(_STOCK_DAY, keep="last")
    read = lasts[_STOCK_DAY].merge(figures, how="left")["time"].to_numpy(float)
    time = lasts["time"].to_numpy(float)
    cell = _cells(lasts, lasts["period"].to_numpy(np.int64))
    since, until = share_sold(
        network, cell[1] + 1, np.array([np.where(read < time, read, 0.0), time]), first_day + cell[0]
    )
    room = np.zeros(demand.shape)
    room[cell] = demand[cell] * (until - since)
    return room


def sold_today(
    network: Network, day: int, usual: Floats, sellable: Floats, made: pd.DataFrame, figures: pd.DataFrame
) -> Floats:
    """[site, product]: from the day's last figure, or its opening, until `now`. The arguments are of that day."""
    sites = np.arange(len(usual))[:, None, None] + 1
    hours = day + np.arange(HOURS + 1) / HOURS
    hourly = usual[..., None] * np.diff(share_sold(network, sites, hours, np.array(day)))
    sales = sales_intervals(network)
    sales = sales[sales["begins"].between(day, day + 1, "left")]
    hour = ((sales["begins"].to_numpy(float) - day) * HOURS).round().astype(np.int64)
    known = (*_cells(sales, hour)[1:], hour)
    hourly[known] = sales["fall"] + hourly[known] * (1 - HOURS * (sales["ends"] - sales["begins"]))

    since = np.full(usual.shape, float(day))
    figures = figures[figures["node"] != DEPOT]
    read = figures["node"].to_numpy() - 1, figures["product"].to_numpy()
    since[read] = figures["time"]
    sellable = sellable.copy()
    sellable[read] = (figures["quantity"].to_numpy() - network.figure("min_stock")[1:][read]).clip(min=0)
    refilled = np.full(usual.shape, network.time_now)
    cell = made["node"].to_numpy() - 1, made["product"].to_numpy()
    np.minimum.at(refilled, cell, np.where((made["time"] > since[cell]) & (made["quantity"] > 0), made["time"], np.inf))

    def sold_by(time: Floats | float) -> Floats:
        return (hourly * np.clip(HOURS * (np.asarray(time)[..., None] - hours[:-1]), 0, 1)).sum(axis=2)

    return np.minimum(sold_by(refilled) - sold_by(since), sellable) + sold_by(network.time_now) - sold_by(refilled)


def _cells(rows: pd.DataFrame, day: Ints) -> tuple[Ints, Ints, Ints]:
    return day, rows["node"].to_numpy(np.int64) - 1, rows["product"].to_numpy(np.int64)
