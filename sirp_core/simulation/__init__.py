"""Plans meeting demand that they were not made for: fresh scenarios, today's real demand, and a replayed history."""

from sirp_core.simulation.dispatching import Dispatch, dispatch
from sirp_core.simulation.judging import Judgement, judge
from sirp_core.simulation.planning_value import PlanningValue, value_of_planning

__all__ = ["Dispatch", "Judgement", "PlanningValue", "dispatch", "judge", "value_of_planning"]
