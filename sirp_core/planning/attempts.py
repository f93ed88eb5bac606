"""What a run asks of the solver: every rule, and then less for as long as there is no plan.

Only two things give way, and the user is told of each: orders, and the limit of a period's length that sirp itself
puts on a vehicle's day.
"""

import datetime as dt
import logging
from collections.abc import Callable, Iterator

from schemas.errors import NoPlanError
from sirp_core import Instance, Plan, Scenarios
from sirp_core.model.arrays import Floats
from sirp_core.model.prices import announcing
from sirp_core.planning.network import Network
from sirp_core.planning.network.fleet import is_held_to_period
from sirp_core.planning.network.instances import build_instance
from sirp_core.planning.orders import Attempt, with_ever_fewer_orders

log = logging.getLogger("sirp.flows")


def attempts(network: Network, start: dt.date, scenarios: Scenarios, stock: Floats) -> Iterator[Attempt]:
    for held in (True, False) if is_held_to_period(network) else (False,):
        instance = build_instance(network, start, scenarios, stock, held_to_period=held)
        yield from with_ever_fewer_orders(
            announcing(instance, network.routes_announced(start), network.settings.plan.commit)
        )


def first_with_a_plan(tries: Iterator[Attempt], solve: Callable[[Instance], Plan]) -> tuple[Attempt, Plan]:
    """If none has one, the last cause is the one to mend: it is what remains when all has given way."""
    failure = None
    for attempt in tries:
        if failure:
            log.info("%s. Trying with fewer orders, or longer routes.", str(failure).rstrip("."))
        try:
            return attempt, solve(attempt.instance)
        except NoPlanError as error:
            failure = error
    raise failure or NoPlanError()
