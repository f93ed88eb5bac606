"""Publishing the stock ledger afresh, after any change to inputs, commitments or dispatches."""

import datetime as dt
from collections.abc import Sequence

import pandas as pd

from flows import log
from schemas.errors import InputError, WarehouseError
from sirp_core.planning.ledger import ledger_end
from sirp_core.planning.ledger.books import ledger_rows
from sirp_core.planning.ledger.terms import new_terms
from sirp_core.planning.network import Network, split_into_networks
from warehouse.records import read_records
from warehouse.runs.recording import record_ledger
from warehouse.workspace import Workspace


def restate_ledger(space: Workspace, networks: Sequence[Network] = (), start: dt.date | None = None) -> None:
    """`networks` spares reading the records again, if nothing has changed. `start` is that of a plan being made."""
    try:
        networks = networks or split_into_networks(read_records(space, for_ledger=True), space.settings)
        end = ledger_end(networks, start)
        networks = [each.as_of(end) for each in networks] if end else networks
        ledger = pd.concat([ledger_rows(each, end) for each in networks], ignore_index=True) if end else pd.DataFrame()
        demand = pd.concat([each.records.demand[each.records.demand["from_levels"]] for each in networks])
        terms = pd.concat(new_terms(each) for network in networks for each in (network, *network.further))
        record_ledger(space, ledger, demand.drop(columns=["from_levels", "spread_over"]), terms)
    except InputError:
        # The inputs cannot be planned from as yet, and the command that tries will say why.
        return
    except (WarehouseError, OSError) as error:
        # No plan or dispatch depends on the published ledger, which the next command restates anyway.
        log.warning("The stock ledger was not brought up to date. %s", error)
