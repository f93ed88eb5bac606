"""What a routing server has answered, kept so that it is asked nothing twice. A place is "longitude,latitude"."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd

from schemas.errors import WarehouseError
from warehouse.database import connected
from warehouse.roads.engines import Floats
from warehouse.sql import as_table, insert, select, transaction
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.warehouse")

Table = Literal["road_places", "road_pairs", "road_legs"]


@dataclass(frozen=True)
class RoadCache:
    space: Workspace
    router: str
    """Answers are told apart by engine and profile. They outlive a change of the server's address."""

    def snaps(self, places: Sequence[str]) -> Floats:
        """[place]: km to a road, NaN where that is not known."""
        rows = self._matching("road_places", "place IN (FROM incoming)", pd.DataFrame({"place": places}, dtype="str"))
        snaps = np.full(len(places), np.nan)
        snaps[pd.Index(places).get_indexer(pd.Index(rows["place"]))] = rows["snap_km"]
        return snaps

    def table(self, places: Sequence[str]) -> Floats:
        """[(km, minutes), origin, destination], NaN where that is not known."""
        among = "origin IN (FROM incoming) AND destination IN (FROM incoming)"
        rows = self._matching("road_pairs", among, pd.DataFrame({"place": places}, dtype="str"))
        origins, destinations = (pd.Index(places).get_indexer(pd.Index(rows[end])) for end in ("origin", "destination"))
        table = np.full((2, len(places), len(places)), np.nan)
        table[:, origins, destinations] = rows[["km", "minutes"]].to_numpy().T
        return table

    def legs(self, wanted: Sequence[tuple[str, str]]) -> dict[tuple[str, str], str]:
        """The points of each leg, as in WKT."""
        frame = pd.DataFrame(wanted, columns=["origin", "destination"], dtype="str")
        rows = self._matching("road_legs", "(origin, destination) IN (FROM incoming)", frame)
        return dict(zip(zip(rows["origin"], rows["destination"], strict=True), rows["points"], strict=True))

    def keep(self, table: Table, **columns: object) -> None:
        """A run can go on without this, so a warehouse that cannot be written is only a warning."""
        try:
            if len(rows := pd.DataFrame(columns)):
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
