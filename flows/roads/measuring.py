"""A network's distances and times: from the warehouse, and from the server for what it lacks."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from rich.console import Console
from rich.progress import Progress

from flows.flow_runs import raise_if_cancelled
from flows.roads.engines import Engine, UnjoinedError, engine_of, place_of
from schemas.errors import InputError
from schemas.wording import some
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.planning.network import Network
from sirp_core.planning.network.geography import Roads
from warehouse.roads.cache import RoadCache
from warehouse.roads.server import RoadsError, TooBigError
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.flows")

OFF_THE_MAP_KM = 5.0
"""An engine routes from the nearest road however far that is. Beyond this, and `max_snap_km`, a site has no road."""
SAVE_SECONDS = 10.0

Block = tuple[Ints, Ints]
"""Origins and destinations, as positions among the places."""


def with_roads(space: Workspace, network: Network) -> Network:
    """Unchanged unless the settings name a server. It is not asked for what the distances file covers."""
    settings = space.settings.roads
    if settings.url is None or not len(nodes := _not_in_the_file(network)):
        return network
    ids = np.array(network.node_ids, dtype=object)[nodes]
    of_node, places = pd.factorize(pd.Index(places_of(network, nodes)))
    with engine_of(settings) as engine:
        survey = _Survey(
            engine, RoadCache(space, engine.router), list(places), max(OFF_THE_MAP_KM, settings.max_snap_km)
        )
        try:
            survey.complete()
        except RoadsError as error:
            lacking = some(ids.tolist(), survey.least_known()[of_node])
            raise RoadsError(f"{error} Road distances for {lacking} are not yet in the warehouse.") from None
    table = np.full((2, len(network.node_ids), len(network.node_ids)), np.nan)
    table[:, nodes[:, None], nodes] = survey.table[:, of_node[:, None], of_node]
    snaps, off = survey.snaps[of_node], survey.off_the_map[of_node]
    if nodes[0] == 0 and off[0]:
        raise InputError(
            f"The depot {ids[0]} is not on the routing server's map{_how_far(snaps[0])}. Check that latitude and "
            "longitude are not swapped. After a change of map, run with --forget-roads."
        )
    return replace(network, roads=Roads(table[0], table[1], tuple(_warnings(ids, snaps, off, settings.max_snap_km))))


def places_of(network: Network, nodes: Ints) -> list[str]:
    degrees = network.nodes[["longitude", "latitude"]].to_numpy(float)[nodes]
    if (lacking := np.isnan(degrees).any(axis=1)).any():
        names = some([network.node_ids[node] for node in nodes], lacking)
        raise InputError(f"[roads] needs latitude and longitude in the sites file, and there are none for {names}.")
    return [place_of(*each) for each in degrees]


def _not_in_the_file(network: Network) -> Ints:
    rows, given = network.records.distances, np.eye(len(network.node_ids), dtype=bool)
    given[network.node_of(rows["from_site"]), network.node_of(rows["to_site"])] = True
    return np.flatnonzero(~(given | given.T).all(axis=1))


class _Survey:
    """Figures for every pair of some places. NaN is not known yet."""

    def __init__(self, engine: Engine, cache: RoadCache, places: list[str], furthest_snap: float) -> None:
        self._engine, self._cache, self._places, self._furthest_snap = engine, cache, np.array(places), furthest_snap
        known, pairs, index = cache.snaps(places), cache.pairs(places), pd.Index(places)
        self.snaps = np.array([known.get(place, np.nan) for place in places])
        self.table = np.full((2, len(places), len(places)), np.nan)
        """[(km, minutes), origin, destination]"""
        origins, destinations = (index.get_indexer(pd.Index(pairs[end])) for end in ("origin", "destination"))
        self.table[:, origins, destinations] = pairs[["km", "minutes"]].to_numpy().T

    @property
    def off_the_map(self) -> Flags:
        return self.snaps > self._furthest_snap

    def least_known(self) -> Flags:
        """The places to name when some pairs are not known: the new ones, rather than all that pair with them."""
        unknown = np.isnan(self.table[0]).sum(axis=0) + np.isnan(self.table[0]).sum(axis=1)
        return unknown == unknown.max()

    def complete(self) -> None:
        self._snap()
        self.table[:, self.off_the_map] = self.table[:, :, self.off_the_map] = np.inf
        if np.isnan(self.table).any():
            self._measure()
        np.einsum("kii->ki", self.table)[:] = 0

    def _snap(self) -> None:
        new = np.flatnonzero(np.isnan(self.snaps))
        waiting = _cut([(new[:1], new)], self._engine.block)
        try:
            while waiting:
                block = waiting.pop()
                try:
                    self.snaps[block[1]] = self._engine.snaps(self._places[block[1]].tolist())
                except (TooBigError, UnjoinedError) as error:
                    if len(block[1]) > 1:
                        waiting += _halves(block)
                    elif isinstance(error, UnjoinedError):
                        self.snaps[block[1]] = np.inf
                    else:
                        raise
        finally:
            rows = pd.DataFrame({"place": self._places[new], "snap_km": self.snaps[new]})
            self._cache.keep("road_places", rows.dropna())

    def _measure(self) -> None:
        """What has been answered is kept however this ends, so that the next run goes on from there."""
        unsaved = np.isnan(self.table[0])
        total, saved_at, waiting = int(unsaved.sum()), time.monotonic(), _cut(_rectangles(unsaved), self._engine.block)
        log.info("Asking the routing server for %s pairs of places.", f"{total:,}")
        console = Console(stderr=True)
        try:
            with Progress(console=console, redirect_stdout=False, redirect_stderr=False) as progress:
                bar = progress.add_task("Road distances", total=total)
                while waiting:
                    origins, destinations = block = waiting.pop()
                    try:
                        self.table[:, origins[:, None], destinations] = self._ask(block)
                        progress.advance(bar, len(origins) * len(destinations))
                    except UnjoinedError:
                        waiting += _halves(block)
                    except TooBigError:
                        if (side := max(map(len, block))) == 1:
                            raise
                        waiting = _cut([*waiting, block], (side + 1) // 2)
                    if time.monotonic() > saved_at + SAVE_SECONDS:
                        self._save(unsaved)
                        saved_at = time.monotonic()
                        log.info(
                            "Road distances: %.0f%% done.",
                            100 * (1 - unsaved.sum() / total),
                            extra={"in_summary": console.is_terminal},
                        )
                        raise_if_cancelled()
        finally:
            self._save(unsaved)

    def _ask(self, block: Block) -> Floats | float:
        origins, destinations = (self._places[side].tolist() for side in block)
        try:
            return self._engine.table(origins, destinations)
        except UnjoinedError:
            if len(origins) * len(destinations) > 1:
                raise
            return np.inf

    def _save(self, unsaved: Flags) -> None:
        answered = unsaved & ~np.isnan(self.table[0])
        origin, destination = (pd.Categorical.from_codes(side, pd.Index(self._places)) for side in np.nonzero(answered))
        km, minutes = self.table[:, answered]
        rows = pd.DataFrame({"origin": origin, "destination": destination, "km": km, "minutes": minutes})
        self._cache.keep("road_pairs", rows)
        unsaved[answered] = False


def _rectangles(wanted: Flags) -> list[Block]:
    """Origins that lack the same destinations go together: new places to all, and the others to the new ones."""
    alike = defaultdict(list)
    for origin in np.flatnonzero(wanted.any(axis=1)):
        alike[np.packbits(wanted[origin]).tobytes()].append(origin)
    return [(np.array(origins), np.flatnonzero(wanted[origins[0]])) for origins in alike.values()]


def _cut(blocks: Sequence[Block], side: int) -> list[Block]:
    return [
        (origins[row : row + side], destinations[column : column + side])
        for origins, destinations in blocks
        for row in range(0, len(origins), side)
        for column in range(0, len(destinations), side)
    ]


def _halves(block: Block) -> list[Block]:
    return _cut([block], (max(map(len, block)) + 1) // 2)


def _warnings(ids: np.ndarray, snaps: Floats, off: Flags, max_snap_km: float) -> Iterator[str]:
    order = np.argsort(-snaps, kind="stable")
    named = [f"{ids[node]}{_how_far(snaps[node])}" for node in order]
    if off.any():
        yield (
            f"The routing server's map has no road near {some(named, off[order])}, so nothing can be brought there. "
            "Check the coordinates; after a change of map, run with --forget-roads."
        )
    if (far := (snaps > max_snap_km) & ~off).any():
        yield (
            f"The nearest road is further than roads.max_snap_km from {some(named, far[order])}. Distances are "
            "measured from that road: check the coordinates."
        )


def _how_far(km: float) -> str:
    return f" ({km:,.1f} km away)" if np.isfinite(km) else ""
