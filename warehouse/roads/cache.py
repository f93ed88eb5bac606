"""What a routing server has answered, kept so that it is asked nothing twice. A place is "longitude,latitude"."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import pandas as pd

from schemas.errors import WarehouseError
from warehouse.database import connected
from warehouse.sql import as_table, insert, select, transaction
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.warehouse")

Table = Literal["road_places", "road_pairs", "road_legs"]


@dataclass(frozen=True)
class RoadCache:
    space: Workspace
    router: str
    """Answers are told apart by engine and profile. They outlive a change of the server's address."""

    def snaps(self, places: Sequence[str]) -> dict[str, float]:
        """How far each place is from a road."""
        rows = self._matching("road_places", "place IN (FROM incoming)", pd.DataFrame({"place": places}, dtype="str"))
        return dict(zip(rows["place"], rows["snap_km"], strict=True))

    def pairs(self, places: Sequence[str]) -> pd.DataFrame:
        """origin, destination, km, minutes"""
        among = "origin IN (FROM incoming) AND destination IN (FROM incoming)"
        return self._matching("road_pairs", among, pd.DataFrame({"place": places}, dtype="str"))

    def legs(self, wanted: Sequence[tuple[str, str]]) -> dict[tuple[str, str], str]:
        """The points of each leg, as in WKT."""
        frame = pd.DataFrame(wanted, columns=["origin", "destination"], dtype="str")
        rows = self._matching("road_legs", "(origin, destination) IN (FROM incoming)", frame)
        return dict(zip(zip(rows["origin"], rows["destination"], strict=True), rows["points"], strict=True))

    def keep(self, table: Table, rows: pd.DataFrame) -> None:
        """A run can go on without this, so a warehouse that cannot be written is only a warning."""
        try:
            if len(rows):
                with connected(self.space, read_only=False) as connection:
                    insert(connection, table, rows.assign(router=self.router))
        except WarehouseError as error:
            log.warning("The routing server's answers were not kept, and will be asked for again. %s", error)

    def _matching(self, table: Table, condition: str, incoming: pd.DataFrame) -> pd.DataFrame:
        with connected(self.space) as connection, as_table(connection, incoming):
            query = f"SELECT * EXCLUDE router FROM {table} WHERE router = ? AND {condition}"
            return select(connection, query, self.router, categorical=True)


def forget_roads(space: Workspace) -> None:
    with connected(space, read_only=False) as connection, transaction(connection):
        for table in get_args(Table):
            connection.execute(f"DELETE FROM {table}")
