"""A flow run's tag, and its cancellation."""

from typing import Any, NoReturn

from prefect.client.schemas.objects import FlowRun
from prefect.context import FlowRunContext, SyncClientContext
from prefect.exceptions import Abort
from prefect.states import Cancelled, State, StateType

from flows.history.contact import best_effort, server_is_worth_asking

TAG = "sirp"


class Stopped(Abort):
    """After any other kind of error, Prefect would mark the run as failed."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.state: State[Any] = Cancelled(message=reason)


def tag_run(flow: Any, flow_run: FlowRun, state: Any) -> None:
    """A flow's `on_running` hook. `prefect.tags` would tag the tasks too, and each would then wait for the server."""
    if TAG not in flow_run.tags:
        with best_effort(), SyncClientContext.get_or_create() as context:
            context.client.update_flow_run(flow_run.id, tags=[*flow_run.tags, TAG])


def cancel(reason: str) -> NoReturn:
    """End this flow run as cancelled."""
    context = FlowRunContext.get()
    assert context
    assert context.flow_run
    stopped = Stopped(reason)
    with best_effort():
        context.client.set_flow_run_state(context.flow_run.id, stopped.state, force=True)
    raise stopped


def raise_if_cancelled() -> None:
    context, state = FlowRunContext.get(), None
    if context and context.flow_run and server_is_worth_asking():
        with best_effort(), SyncClientContext.get_or_create() as server:
            state = server.client.read_flow_run(context.flow_run.id).state_type
    if state in (StateType.CANCELLING, StateType.CANCELLED):
        cancel("The run was cancelled.")
