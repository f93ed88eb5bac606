"""Attaching the warehouse to a connection, and waiting while another program has it open."""

import logging
import time
from pathlib import Path

import duckdb

from schemas.errors import WarehouseError
from warehouse.sql import Connection, literal
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.warehouse")

DETACH = "USE memory; DETACH record"


def attach(space: Workspace, connection: Connection, path: Path, *, read_only: bool) -> None:
    # A checkpoint rewrites each table's last row group, so small groups keep publishing quick as runs pile up.
    options = "READ_ONLY" if read_only else "ROW_GROUP_SIZE 16384"
    _attach_patiently(connection, f"ATTACH {literal(path)} AS record ({options})", space)
    connection.execute(f"USE record; SET temp_directory = {literal(space.private / 'spill')}")


def _attach_patiently(connection: Connection, statement: str, space: Workspace) -> None:
    patience = space.settings.warehouse.wait_seconds
    deadline = None
    while True:
        try:
            connection.execute(statement)
            return
        except duckdb.Error as error:
            if not any(sign in str(error) for sign in ("Could not set lock", "already open", "handle conflict")):
                raise
            if deadline is None:
                deadline = time.monotonic() + patience
                if patience:
                    log.warning("Another program has %s open. Waiting up to %g s.", space.database.name, patience)
            if time.monotonic() >= deadline:
                holder = str(error).partition("is held in ")[2].partition(")")[0]
                raise WarehouseError(
                    f"Another program has {space.database} open{f': {holder})' if holder else ''}. Close it. "
                    "BI tools should open published/plans.duckdb, which blocks nothing."
                ) from None
            time.sleep(0.2)
