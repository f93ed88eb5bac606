"""Giving a network its roads, and a plan its paths. Both are left as they are unless the settings name a server."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from flows.flow_runs import raise_if_cancelled
from schemas.notices import Notice
from schemas.wording import listed
from sirp_core.planning import roads
from sirp_core.planning.network import Network
from warehouse.roads import Survey, shapes
from warehouse.roads.engines import RoadsError, engine_of
from warehouse.workspace import Workspace


def with_roads(space: Workspace, network: Network) -> Network:
    if space.settings.roads.url is None or not len(nodes := roads.unmeasured_nodes(network)):
        return network
    place, places = pd.factorize(pd.Index(roads.places_of(network, nodes)))
    with engine_of(space.settings.roads) as engine:
        survey = Survey(space, engine, places.tolist())
        try:
            survey.complete(on_wait=raise_if_cancelled)
        except RoadsError as error:
            lacking = listed(network.place_ids[node] for node in nodes[survey.least_known()[place]])
            raise RoadsError(f"{error} Road distances for {lacking} are not yet in the warehouse.") from None
    table = survey.table[:, place[:, None], place]
    matrix = roads.road_matrix(network, nodes, table, survey.snaps[place], survey.off_the_map[place])
    return replace(network, roads=matrix)


def with_paths(
    space: Workspace, network: Network, tables: Mapping[str, pd.DataFrame]
) -> tuple[dict[str, pd.DataFrame], tuple[Notice, ...]]:
    """A region's tables with `routes.path` filled in. A plan is never held back for the lack of it."""
    if space.settings.roads.url is None or not (routes := roads.legs_of_routes(network, tables)):
        return dict(tables), ()
    points, cause = shapes(space, list(dict.fromkeys(leg for legs in routes for leg in legs)), roads.written_points)
    paths = [roads.path_of(legs, points) for legs in routes]
    notices = (roads.DRAWN_STRAIGHT(cause=cause, straight=paths.count(None), routes=len(paths)),) if cause else ()
    return {**tables, "routes": tables["routes"].assign(path=pd.array(paths, "str"))}, notices
