"""Keeping each `[[publish]]` like the published tables.

A table is pushed in parts: a run's rows, a date's, or all. A destination records the digest of each part that it has,
so a push sends just those that differ, whatever became of earlier pushes.
"""

import logging
from collections.abc import Collection

from schemas.errors import InputError, RemoteError
from schemas.system import locked
from schemas.wording import counted
from warehouse.destinations.parts import publication
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.warehouse")


def push(space: Workspace, *, replace: bool = False, skipping: Collection[str] = ()) -> dict[str, str]:
    """Gives a message for each destination that could not be brought up to date.

    With `replace`, sirp's tables there are written anew, even if they are another warehouse's.
    """
    if not (destinations := [each for each in space.settings.publish if each.name not in skipping]):
        return {}
    # SQLAlchemy is slow to import, and most workspaces have no destination.
    from warehouse.destinations.databases import push_to_database
    from warehouse.destinations.stores import push_to_store

    failures = {}
    # In turn, so that no push puts older tables over newer.
    with locked(space.private / "push.lock"), publication(space) as tables:
        for destination in destinations:
            send = push_to_store if destination.url else push_to_database
            try:
                if rows := send(space, destination, tables, replace=replace):
                    log.info("Sent %s to %s.", counted(rows, "row"), destination.name)
            except (InputError, RemoteError) as error:
                failures[destination.name] = f"The destination {destination.name} is not up to date: {error}"
    return failures
