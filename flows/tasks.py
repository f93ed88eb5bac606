"""What a step of a flow is, how it is logged, and the steps that every flow begins with."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext, TaskRunContext
from prefect.logging.handlers import APILogHandler

from flows import log
from flows.errors import is_foreseen
from flows.roads import with_roads
from schemas.errors import RemoteError
from schemas.validation import validated
from sirp_core.planning.network import Network, split_into_networks
from warehouse.ingest import Ingested, ingest_files
from warehouse.records import read_records
from warehouse.workspace import Workspace

SOURCE_PAUSES = [2.0, 10.0]
"""Seconds before each further attempt at a source that is down."""
_SHOWN_AS_STATES = ("Beginning flow run", "Finished in state Completed", "Running hook", "Hook ")


def _is_for_a_planner(record: logging.LogRecord) -> bool:
    if record.exc_info and is_foreseen(record.exc_info[1]):
        record.exc_info = None
    # Prefect warns that a timeout cannot interrupt a blocked thread. The solve task never blocks for long.
    if "running in a worker thread" in str(record.msg):
        return False
    return record.levelno > logging.INFO or not str(record.msg).startswith(_SHOWN_AS_STATES)


# Whatever sirp logs during a run is shown with that run, and Prefect's own lines are fewer.
_handler = APILogHandler()
_handler.addFilter(lambda record: bool(TaskRunContext.get() or FlowRunContext.get()))
logging.getLogger("sirp").addHandler(_handler)
logging.getLogger("sirp").setLevel(logging.INFO)
for _name in ("prefect.engine", "prefect.flow_runs", "prefect.task_runs"):
    logging.getLogger(_name).addFilter(_is_for_a_planner)


def step(name: str, **options: Any) -> Callable[..., Any]:
    """A task that goes by its plain name, whose inputs Prefect does not hash, and whose result it does not store."""
    options.setdefault("task_run_name", name)
    return task(name=name, cache_policy=NO_CACHE, persist_result=False, **options)


def _source_is_down(task: object, task_run: object, state: Any) -> bool:
    return isinstance(state.data, RemoteError)


@step(name="Ingest", retries=len(SOURCE_PAUSES), retry_delay_seconds=SOURCE_PAUSES, retry_condition_fn=_source_is_down)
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
