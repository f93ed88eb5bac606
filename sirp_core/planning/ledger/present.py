"""How far a network has come: which periods are over, and where the next plan starts."""

import datetime as dt
from collections.abc import Iterable, Sequence

import pandas as pd

from sirp_core.planning.network import Network
from sirp_core.planning.periods import DAY

_AHEAD_OF_DEMAND = 31
"""Periods. A count or delivery dated later than this is a slip."""


def first_open(networks: Sequence[Network]) -> dt.date | None:
    """The first period that is not over. No run or commit changes an earlier one.

    A period is over once its demand is in. A committed one is over, too, once anything shows that a later has begun.
    """
    return _newest(date for network in networks for date in (_after_demand(network), _after_driving(network)))


def default_start(networks: Sequence[Network]) -> dt.date | None:
    """The period after the newest demand, unless counts, deliveries or plans have gone further."""
    return _newest([networks[0].next_start, first_open(networks), *map(_newest_event, networks)])


def moment_reached(network: Network, start: dt.date) -> dt.datetime:
    """Where a plan by the clock from `start` begins: after that date's records, and the present."""
    midnight = dt.datetime.combine(start, dt.time())
    if start != network.records.today and start < (first_open([network]) or start):
        return midnight
    records = network.records
    times = [(rows["date"], rows["minute"]) for rows in (records.levels, records.stock, records.delivered)]
    times.append((records.hourly_sales["date"], records.hourly_sales["until"]))
    minute = pd.concat([minutes[dates == midnight] for dates, minutes in times]).max()
    planned = _planned_from(network)
    reached = [midnight + dt.timedelta(minutes=0 if pd.isna(minute) else minute), *planned[planned < midnight + DAY]]
    moment = min(pd.Timestamp(max(reached)).to_pydatetime(), midnight + DAY - dt.timedelta(minutes=1))
    return max(moment, dt.datetime.combine(start, records.time_of_day)) if start == records.today else moment


def is_past(networks: Sequence[Network], moment: dt.datetime) -> bool:
    """Whether its date is over, or a plan in force begins later. Hours that are recorded do not end a date."""
    date = moment.date()
    for network in networks:
        records = network.records
        dates = records.demand["date"]
        is_timed = dates.isin(records.hourly_sales["date"]) & (dates == pd.Timestamp(date))
        then = network.with_records(today=min(records.today, date), demand=records.demand[~is_timed])
        planned = _planned_from(network)
        if date < (first_open([then]) or date) or ((planned.dt.date == date) & (planned > moment)).any():
            return True
    return False


def _planned_from(network: Network) -> pd.Series:
    """The moments of the plans in force."""
    runs = network.records.runs
    return runs["planned_from"][runs["run_id"].isin(network.records.commitments["run_id"])]


def ledger_end(networks: Sequence[Network], start: dt.date | None = None) -> dt.date | None:
    """The period after the ledger's last: it reaches the newest plan's start, and the newest of what has happened."""
    calendar = networks[0].calendar
    planned = [_last(network.records.commitments["start_date"]) for network in networks]
    end = _newest([start, networks[0].next_start, *planned])
    if end is None:
        return None
    limit = calendar.shift(end, _AHEAD_OF_DEMAND)
    events = [_last(rows["date"], limit) for each in networks for rows in (each.records.stock, each.records.delivered)]
    return max([calendar.floor(end), *(calendar.shift(date, 1) for date in events if date)])


def _after_demand(network: Network) -> dt.date | None:
    """Readings, or the sales of its first days, do not end the period that today is in."""
    current = network.calendar.floor(network.records.today)
    if network.next_start != network.calendar.shift(current, 1):
        return network.next_start
    rows = network.records.demand
    return network.next_start if _last(rows["date"][~rows["from_levels"]]) == network.next_start - DAY else current


def _after_driving(network: Network) -> dt.date | None:
    records = network.records
    current = network.calendar.floor(records.today)
    dates = records.commitments["date"]
    begun = _newest([_newest_event(network), _last(records.commitments["start_date"], records.today + DAY)])
    # The clock speaks only for plans that were made in time: old data may be planned to try sirp out.
    made = records.commitments["run_id"].astype("str").map(records.runs.set_index("run_id")["finished_at"].to_dict())
    in_time = dates[pd.to_datetime(made) < dates + DAY * len(network.calendar.days(current))]
    driven = _newest([begun and _last(dates, begun), _last(in_time, current)])
    return network.calendar.shift(driven, 1) if driven else None


def _newest_event(network: Network) -> dt.date | None:
    """The period that had begun when the newest count was taken, or the newest delivery made."""
    if network.next_start is None:
        return None
    records = network.records
    limit = min(records.today + DAY, network.calendar.shift(network.next_start, _AHEAD_OF_DEMAND))
    # A count with no time closes its date, unless that is today.
    closed = _last(records.stock["date"][records.stock["minute"].isna()], limit - DAY)
    newest = _newest(
        [closed and closed + DAY, *(_last(rows["date"], limit) for rows in (records.stock, records.delivered))]
    )
    return newest and network.calendar.floor(newest)


def _last(dates: pd.Series, before: dt.date | None = None) -> dt.date | None:
    dates = dates[dates < pd.Timestamp(before)] if before else dates
    return dates.max().date() if len(dates) else None


def _newest(dates: Iterable[dt.date | None]) -> dt.date | None:
    return max(filter(None, dates), default=None)
