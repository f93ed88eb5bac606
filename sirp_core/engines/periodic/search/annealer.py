"""One solution under simulated annealing, behind a plain face."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from sirp_core.engines.periodic.parameters import PARAMETERS
from sirp_core.engines.periodic.problem.schedule import Duties, Duty, Schedule
from sirp_core.engines.periodic.search.moves.annealing import Stint, anneal, load
from sirp_core.engines.periodic.search.moves.course import STATUS, Course
from sirp_core.engines.periodic.search.moves.labels import empty_tables
from sirp_core.engines.periodic.search.moves.state import empty_stocks, empty_trips
from sirp_core.engines.periodic.search.stand_in import StandIn
from sirp_core.model.arrays import Ints

_NONE = 1e30
_RINGS = 200


class Annealer:
    def __init__(
        self, view: StandIn, seed: np.random.SeedSequence, start: Schedule | None = None, inwards: bool = False
    ) -> None:
        """Begin at `start`, or at a greedy solution: built `inwards`, or leaning to a random choice of periods."""
        problem, roads, goods = self.view = view
        self.random = np.random.default_rng(seed)
        self._trips, saved_trips, best = (empty_trips(roads, problem.products) for _ in range(3))
        self._stocks, self._tables = empty_stocks(goods), empty_tables(roads, goods)
        sites = np.arange(1, problem.site_count + 1)
        self._course = Course(
            roads=roads,
            goods=goods,
            trips=self._trips,
            stocks=self._stocks,
            saved_trips=saved_trips,
            saved_stocks=empty_stocks(goods),
            tables=self._tables,
            status=np.array([(2 * goods.prohibitive, _NONE, _NONE, 0, 0, len(sites))], STATUS),
            best=best,
            best_quantity=np.zeros(problem.most.shape),
            focus=sites.copy(),
            most_trips=np.full(problem.periods, len(roads.slots) + 1),
            chosen=np.zeros(len(roads.nodes), np.int64),
            swept=np.zeros(len(roads.nodes), np.int64),
            taken=np.zeros(len(roads.nodes), bool),
            rng=seed.generate_state(1, np.uint64) | np.uint64(1),
        )
        self._status = self._course.status[0]
        self.work = 2e-4 + 1e-7 * goods.demand.nbytes / 8
        if start is not None:
            sites = self._adopt(start)
        load(self._course)
        # Built at a prohibitive penalty, so that there is a plan within the vehicles from the outset.
        if start is not None:
            self.run(0.0, 0.0, sites)
        elif inwards:
            self._build_inwards(sites)
        else:
            self._tables.bias["detour"] = 60 * self.random.random() * self.random.random(problem.periods)
            self._tables.bias["new_trip"] = self.random.random(problem.periods)
            self.run(0.0, 0.0, sites)
        self._status["penalty"] = PARAMETERS.first_penalty

    def _build_inwards(self, sites: Ints) -> None:
        """The farthest sites first. One that opens a trip pays only for the room that it is likely to take in it."""
        roads = self.view.roads
        drop = PARAMETERS.first_drop * np.median(roads.nodes["size"][sites])
        share = min(drop / max(roads.types["capacity"].max(), 1e-9), 1.0)
        farthest_first = sites[np.argsort(-roads.cost[0, sites], kind="stable")]
        for ring in np.array_split(farthest_first, min(len(sites), _RINGS)):
            self._tables.bias["new_trip"] = share
            self.run(0.0, 0.0, ring)

    def _adopt(self, start: Schedule) -> Ints:
        """Lay out its trips and quantities. Returns the sites whose visits do not keep the rules."""
        problem, roads, goods = self.view
        trips, duties, loads = self._trips, start.duties, start.loads.sum(axis=1)
        totals = np.zeros(duties.stops.shape)
        np.add.at(totals, (duties.node, duties.period), loads)
        where = duties.node, duties.period
        shares = iter(np.where(totals[where] > 0, loads / np.maximum(totals[where], 1e-300), 1 / duties.stops[where]))
        used, next_node = Counter[tuple[int, int]](), np.tile(np.arange(len(totals))[:, None], problem.periods)
        for t, kind, driven in duties.listed:
            most = roads.types["max_trips"][kind]
            first = np.searchsorted(roads.slots["type"], kind) + used[t, kind] * most + (most - len(driven)) // 2
            used[t, kind] += 1
            for slot, trip in enumerate(driven, start=first):
                nodes = []
                for site, share in zip(trip, shares, strict=False):
                    if node := next_node[site, t]:
                        nodes.append(node)
                        trips.stop["share"][t, node], next_node[site, t] = share, roads.nodes["next_stop"][node]
                trips.order[t, slot, 1 : len(nodes) + 1], trips.trip["stops"][t, slot] = nodes, len(nodes)
        self._stocks.quantity[:] = start.quantity
        outside = (start.quantity < problem.least - 1e-7) | (start.quantity > problem.most + 1e-7)
        wrong = (duties.stops > goods.visits["stops"]) | (totals < duties.stops * problem.routing.least_load - 1e-7)
        wrong |= problem.routing.pinned & (duties.stops == 0)
        return np.union1d(np.flatnonzero(wrong.any(axis=1)), problem.items.node[outside.any(axis=1)])

    def run(self, temperature: float, work: float, replan: Sequence[int] | Ints = (), shift_share: float = 0.0) -> None:
        self._course.chosen[: len(replan)] = replan
        self.work += 5e-5 + anneal(self._course, Stint(float(temperature), float(work), shift_share, len(replan)))

    @property
    def moves(self) -> int:
        return int(self._status["moves"])

    def trips(self) -> list[tuple[int, Ints]]:
        """The period and the sites of each current trip."""
        order, stops, site = self._trips.order, self._trips.trip["stops"], self.view.roads.nodes["site"]
        return [(t, site[order[t, k, 1 : stops[t, k] + 1]]) for t, k in np.argwhere(stops).tolist()]

    def force(self, sites: Ints, focus: Ints, leave: int | None, join: int | None, pull: float) -> None:
        """Plan `sites` anew, without their trips in period `leave`, and drawn by `pull` to new ones in `join`.

        Until `release`, moves start within `focus`, the trips left stay closed, and `best` counts from here.
        """
        course, bias = self._course, self._tables.bias
        course.focus[: len(focus)], self._status["focus"], self._status["best"] = focus, len(focus), _NONE
        if leave is not None:
            course.most_trips[leave] = sum(t == leave and not np.isin(trip, sites).all() for t, trip in self.trips())
        if join is not None:
            bias["new_trip"][join], bias["detour"][join] = 0.0, -pull
        self.run(0.0, 0.0, sites)

    def release(self) -> None:
        course = self._course
        course.focus[:], self._status["focus"] = np.arange(1, len(course.focus) + 1), len(course.focus)
        course.most_trips[:] = len(self.view.roads.slots) + 1

    def snapshot(self) -> list[np.ndarray]:
        self.work += 1e-9 * self.view.goods.demand.nbytes
        return [array.copy() for array in (*self._trips, *self._stocks, self._course.status["penalty"])]

    def restore(self, snapshot: list[np.ndarray]) -> None:
        for trips, stocks in ((self._trips, self._stocks), (self._course.saved_trips, self._course.saved_stocks)):
            arrays: list[np.ndarray] = [*trips, *stocks, self._course.status["penalty"]]
            for array, copy in zip(arrays, snapshot, strict=True):
                array[...] = copy

    @property
    def score(self) -> float:
        """The stand-in cost of `best`: comparable between anneals, but not a plan's cost."""
        return float(self._status["best"] if self._status["best"] < _NONE else 1e12 + self._status["current"])

    def best(self) -> Schedule:
        """The cheapest solution that fits the vehicles; failing that, the current one."""
        problem, roads, _ = self.view
        found = self._status["best"] < _NONE
        trips, quantity = (
            (self._course.best, self._course.best_quantity) if found else (self._trips, self._stocks.quantity)
        )
        stops, shares = trips.trip["stops"], []
        by_vehicle: dict[tuple[int, int], list[tuple[int, ...]]] = {}
        for t, k in np.argwhere(stops).tolist():
            nodes = trips.order[t, k, 1 : stops[t, k] + 1]
            by_vehicle.setdefault((t, roads.slots["first"][k]), []).append(tuple(roads.nodes["site"][nodes].tolist()))
            shares += trips.stop["share"][t, nodes].tolist()
        duties = (Duty(t, int(roads.slots["type"][k]), tuple(driven)) for (t, k), driven in by_vehicle.items())
        return Schedule.sharing(Duties(problem, duties), quantity, np.array(shares))
