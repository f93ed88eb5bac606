"""Distances, times and shapes of roads: from the warehouse, and from the user's routing server for what it lacks."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from schemas.errors import WarehouseError
from warehouse.roads.cache import RoadCache
from warehouse.roads.engines import Engine, Floats, Place, RoadsError, TooBigError, UnjoinedError, engine_of
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.warehouse")
SAVE_SECONDS = 10.0

Leg = tuple[Place, Place]
Flags = NDArray[np.bool_]
Block = tuple[NDArray[np.intp], NDArray[np.intp]]
"""Origins and destinations, as positions among the places."""


class Survey:
    """Figures for every pair of some different places, of which the first is the depot. NaN is not known yet."""

    def __init__(self, space: Workspace, engine: Engine, places: Sequence[Place]) -> None:
        self._engine = engine
        self._places = np.array(places)
        self._cache = RoadCache(space, engine.router)
        self._unchecked = RoadCache(space, f"{engine.router} unchecked")
        """What earlier versions were told in ways that can mislead."""
        self.snaps = self._cache.snaps(places)
        """[place]: km to the nearest road."""
        self.table = self._cache.table(places)
        """[(km, minutes), origin, destination]"""
        self._unsaved_snaps = np.isnan(self.snaps)
        self._unsaved_pairs = np.isnan(self.table[0])

    @property
    def off_the_map(self) -> Flags:
        return self.snaps > self._engine.furthest_snap_km

    def least_known(self) -> Flags:
        """The places to name when some pairs are not known: the new ones, rather than all that pair with them."""
        unknown = np.isnan(self.table[0])
        counts = unknown.sum(axis=0) + unknown.sum(axis=1)
        return counts == counts.max()

    def complete(self, on_wait: Callable[[], None]) -> None:
        """What has been answered is kept however this ends, so that the next run goes on from there."""
        saved_at = time.monotonic()
        try:
            for _ in self._questions():
                if time.monotonic() > saved_at + SAVE_SECONDS:
                    self._save()
                    saved_at = time.monotonic()
                    log.info("Road distances: %.0f%% are known.", 100 * (1 - np.isnan(self.table[0]).mean()))
                    on_wait()
        except RoadsError as error:
            self._save()
            self._make_do(error)
        finally:
            self._save()
        np.einsum("kii->ki", self.table)[:] = 0

    def _questions(self) -> Iterator[None]:
        """Asks the server for all that is not known, and yields after each answer."""
        new = np.flatnonzero(np.isnan(self.snaps))
        depot = np.zeros(1, np.intp)
        for (_, asked), km in self._answers([(depot, new)], lambda depots, ends: self._engine.snaps(depots[0], ends)):
            self.snaps[asked] = km
            yield
        self._cut_off_what_is_off_the_map()
        if (unknown := np.isnan(self.table[0])).any():
            log.info("Road distances: asking the routing server for %s pairs of places.", f"{unknown.sum():,}")
        for (origins, destinations), figures in self._answers(_rectangles(unknown), self._engine.table):
            self.table[:, origins[:, None], destinations] = figures
            yield
        for origin, destination in np.argwhere(np.isnan(self.table[0])):
            if np.isnan(self.table[0, origin, destination]):
                self._ask_for_a_trip(origin, destination)
                yield

    def _answers(
        self, blocks: list[Block], ask: Callable[[list[Place], list[Place]], Floats]
    ) -> Iterator[tuple[Block, Floats | float]]:
        """A block that the server cannot answer whole is halved."""
        side = self._engine.block
        while blocks:
            origins, destinations = block = blocks.pop()
            size = max(len(origins), len(destinations))
            if size > side or not len(destinations):
                blocks += _cut(block, side)
                continue
            try:
                yield block, ask(self._places[origins].tolist(), self._places[destinations].tolist())
            except TooBigError:
                if size == 1:
                    raise
                side = (size + 1) // 2
                blocks.append(block)
            except UnjoinedError:
                if size == 1:
                    yield block, np.inf
                else:
                    blocks += _cut(block, (size + 1) // 2)

    def _ask_for_a_trip(self, origin: int, destination: int) -> None:
        try:
            self.table[:, origin, destination] = self._engine.trip(self._places[origin], self._places[destination])
        except UnjoinedError:
            # Then no road leads from anywhere that the origin reaches to anywhere that reaches the destination.
            # Without that conclusion, two islands would take a request for each pair of their sites.
            starts = np.append(np.flatnonzero(np.isfinite(self.table[0, origin])), origin)[:, None]
            ends = np.append(np.flatnonzero(np.isfinite(self.table[0, :, destination])), destination)
            between = self.table[:, starts, ends]
            self.table[:, starts, ends] = np.where(np.isnan(between), np.inf, between)

    def _cut_off_what_is_off_the_map(self) -> None:
        cut_off = self.off_the_map | self.off_the_map[:, None]
        self.table[:, cut_off] = np.inf
        self._unsaved_pairs[cut_off] = False

    def _make_do(self, error: RoadsError) -> None:
        """With the unchecked answers, if they are all that is lacking."""
        places = self._places.tolist()
        self._unsaved_snaps[:] = self._unsaved_pairs[:] = False
        self.snaps = np.where(np.isnan(self.snaps), self._unchecked.snaps(places), self.snaps)
        self.table = np.where(np.isnan(self.table), self._unchecked.table(places), self.table)
        self._cut_off_what_is_off_the_map()
        if np.isnan(self.table).any():
            raise error
        log.warning("%s Its earlier answers are used, and will be checked when it is back.", error)

    def _save(self) -> None:
        snapped = self._unsaved_snaps & ~np.isnan(self.snaps)
        self._cache.keep("road_places", place=self._places[snapped], snap_km=self.snaps[snapped])
        self._unsaved_snaps[snapped] = False
        measured = self._unsaved_pairs & ~np.isnan(self.table[0])
        origin, destination = (pd.Categorical.from_codes(end, pd.Index(self._places)) for end in np.nonzero(measured))
        km, minutes = self.table[:, measured]
        self._cache.keep("road_pairs", origin=origin, destination=destination, km=km, minutes=minutes)
        self._unsaved_pairs[measured] = False


def shapes(space: Workspace, legs: list[Leg], written: Callable[[Floats], str]) -> tuple[dict[Leg, str], str | None]:
    """The `written` points of as many legs as `roads.timeout` allows, in their order, and why there are no more."""
    deadline = time.monotonic() + space.settings.roads.timeout
    known: dict[Leg, str] = {}
    new: dict[Leg, str] = {}
    cause = None
    with engine_of(space.settings.roads) as engine:
        cache = RoadCache(space, engine.router)
        try:
            known = cache.legs(legs)
            for leg in (leg for leg in legs if leg not in known):
                if time.monotonic() > deadline:
                    raise RoadsError("Asking for the shapes of the roads took longer than roads.timeout.")
                try:
                    new[leg] = written(engine.shape(*leg))
                except UnjoinedError:
                    cause = "The routing server finds no road for some legs of the plan."
        except (RoadsError, WarehouseError) as error:
            cause = str(error)
    cache.keep("road_legs", origin=[leg[0] for leg in new], destination=[leg[1] for leg in new], points=[*new.values()])
    return known | new, cause


def _rectangles(wanted: Flags) -> list[Block]:
    """Origins that lack the same destinations go together: new places to all, and the others to the new ones."""
    alike = defaultdict(list)
    for origin in np.flatnonzero(wanted.any(axis=1)):
        alike[np.packbits(wanted[origin]).tobytes()].append(origin)
    return [(np.array(origins), np.flatnonzero(wanted[origins[0]])) for origins in alike.values()]


def _cut(block: Block, side: int) -> list[Block]:
    origins, destinations = block
    return [
        (origins[row : row + side], destinations[column : column + side])
        for row in range(0, len(origins), side)
        for column in range(0, len(destinations), side)
    ]
