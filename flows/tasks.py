"""The steps that every flow begins with."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE

from flows.history.logs import connect_logs
from flows.roads import with_roads
from schemas.validation import validated
from sirp_core.planning.network import Network, split_into_networks
from warehouse.ingest import Ingested, ingest_files
from warehouse.records import read_records
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.flows")
connect_logs()


def step(name: str, **options: Any) -> Callable[..., Any]:
    """A task that goes by its plain name, whose inputs Prefect does not hash, and whose result it does not store."""
    options.setdefault("task_run_name", name)
    return task(name=name, cache_policy=NO_CACHE, persist_result=False, **options)


@step(name="Ingest")
def ingest(space: Workspace, files: Sequence[Path] = ()) -> Ingested:
    """Load new input files into the warehouse. Bad rows go to data_issues."""
    ingested = ingest_files(space, files)
    log.info(ingested.summary())
    return ingested


@step(name="Validate inputs")
def load_networks(space: Workspace) -> list[Network]:
    """Read the inputs back, check that they fit together, split them into regions, and measure their roads."""
    records = read_records(space)
    validated("sites", records.sites)
    return [with_roads(space, network) for network in split_into_networks(records, space.settings)]
