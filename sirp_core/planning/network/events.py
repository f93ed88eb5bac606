"""A network's events and public holidays, as the forecast takes them."""

import datetime as dt

import numpy as np
import pandas as pd

from sirp_core.forecast import Events
from sirp_core.planning.network.network import Network

PUBLIC_HOLIDAY = "public holiday"


def events_from(network: Network, first: dt.date, periods: int) -> Events | None:
    """Those of so many periods from `first`. An event at the depot is one at all its sites."""
    rows, calendar = network.records.events, network.calendar
    tables = [
        pd.DataFrame(
            {
                "kind": rows["event"].astype(str).str.strip().str.casefold(),
                "period": calendar.locate(rows["date"], first, periods),
                "site": np.maximum(network.node_of(rows["site_id"]), 0) - 1,
                "product": network.product_of(rows),
                "occasion": "",
            }
        )
    ]
    # A month's holidays are the same every year, which makes them part of its season.
    if (country := network.settings.scenarios.holidays) and calendar.period != "month":
        names = _public_holidays(country, range(first.year, calendar.shift(first, periods).year + 1))
        period = calendar.locate(pd.Series(pd.to_datetime(list(names))), first, periods)
        everywhere = {"kind": PUBLIC_HOLIDAY, "site": -1, "product": -1}
        tables.append(pd.DataFrame(everywhere | {"period": period, "occasion": list(names.values())}))
    events = pd.concat(tables).query("period >= 0")
    if events.empty:
        return None
    numbers = events[["period", "site", "product"]].to_numpy(dtype=np.int64).T
    return Events(events["kind"].to_numpy(str), numbers[0], numbers[1], numbers[2], events["occasion"].to_numpy(str))


def _public_holidays(code: str, years: range) -> dict[dt.date, str]:
    from holidays import country_holidays  # Slow to import.

    country, _, part = code.partition("-")
    return dict(country_holidays(country, subdiv=part or None, years=years))
