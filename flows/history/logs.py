"""What a run's log in the Prefect UI holds."""

import logging

from prefect.context import FlowRunContext, TaskRunContext
from prefect.logging.handlers import APILogHandler

from flows.errors import is_foreseen

_SHOWN_AS_STATES = ("Beginning flow run", "Finished in state Completed", "Running hook", "Hook ")


def connect_logs() -> None:
    """Show whatever sirp logs during a run with that run, and quieten Prefect's own lines."""
    handler = APILogHandler()
    handler.addFilter(lambda record: bool(TaskRunContext.get() or FlowRunContext.get()))
    logging.getLogger("sirp").addHandler(handler)
    logging.getLogger("sirp").setLevel(logging.INFO)
    for name in ("prefect.engine", "prefect.flow_runs", "prefect.task_runs"):
        logging.getLogger(name).addFilter(_for_a_planner)


def _for_a_planner(record: logging.LogRecord) -> bool:
    if record.exc_info and is_foreseen(record.exc_info[1]):
        record.exc_info = None
    if record.levelno <= logging.INFO and str(record.msg).startswith(_SHOWN_AS_STATES):
        return False
    # Prefect warns that a timeout cannot interrupt a blocked thread. The solve task never blocks for long.
    return not (getattr(record, "task_name", "") == "Solve" and "running in a worker thread" in str(record.msg))
