"""Publishing the stock ledger afresh, after any change to inputs, commitments or dispatches."""

import datetime as dt
import logging
from collections.abc import Sequence
from dataclasses import fields

import numpy as np
import pandas as pd

from schemas.errors import InputError
from sirp_core.planning.ledger import books_of
from sirp_core.planning.network import Network, split_into_networks
from warehouse.errors import WarehouseError
from warehouse.records import read_records
from warehouse.runs.recording import record_ledger
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.flows")

_AHEAD_OF_DEMAND = 31
"""Periods. A count or delivery dated later than this is a slip, and does not draw the ledger out."""


def restate_ledger(space: Workspace, networks: Sequence[Network] = (), start: dt.date | None = None) -> None:
    """`networks` spares reading the records again, if nothing has changed. `start` is that of a plan being made."""
    try:
        networks = networks or split_into_networks(read_records(space), space.settings)
        end = ledger_end(networks, start)
        ledger = pd.concat([_rows(network, end) for network in networks], ignore_index=True) if end else pd.DataFrame()
        demand = [each.records.demand for each in networks]
        record_ledger(
            space, ledger, pd.concat([rows[rows["from_levels"]] for rows in demand]).drop(columns="from_levels")
        )
    except InputError:
        # The inputs cannot be planned from as yet, and the command that tries will say why.
        return
    except (WarehouseError, OSError) as error:
        # No plan or dispatch depends on the published ledger, which the next command restates anyway.
        log.warning("The stock ledger was not brought up to date. %s", error)


def ledger_end(networks: Sequence[Network], start: dt.date | None = None) -> dt.date | None:
    """The period after the ledger's last: it reaches the newest plan's start, and the newest of what has happened."""
    calendar, every = networks[0].calendar, [network.records for network in networks]
    planned = [each.commitments["start_date"].max().date() for each in every if len(each.commitments)]
    end = max(filter(None, [start, networks[0].next_start, *planned]), default=None)
    if end is None:
        return None
    end = calendar.floor(end)
    limit = pd.Timestamp(calendar.shift(end, _AHEAD_OF_DEMAND))
    dates = [rows["date"][rows["date"] < limit] for each in every for rows in (each.stock, each.delivered)]
    return max([end, *(calendar.shift(column.max().date(), 1) for column in dates if len(column))])


def _rows(network: Network, end: dt.date) -> pd.DataFrame:
    books = books_of(network, end)
    kept = np.isfinite(books.ledger.closing) & network.with_product_axis(network.stocked)
    period, node, product = np.nonzero(kept)
    products = network.product_ids if len(network.products) > 1 else [None]
    columns = {
        "region": pd.array([network.region], dtype="str").take(np.zeros_like(node)),
        "date": np.array(books.dates, "datetime64[D]").astype("datetime64[ns]")[period],
        "site_id": pd.array(network.node_ids, dtype="str").take(node),
        "product": pd.array(products, dtype="str").take(product),
        **{field.name: getattr(books.ledger, field.name)[kept] for field in fields(books.ledger)},
        "counted": books.counted[kept],
        "demand_estimated": np.pad(~books.demand_known, ((0, 0), (1, 0), (0, 0)))[kept],
    }
    return pd.DataFrame(columns, copy=False)
