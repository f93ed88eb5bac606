"""Plans meeting demand that they were not made for: fresh scenarios, and a replayed history."""

from sirp_core.planning.backtest.judging import Judgement, judge
from sirp_core.planning.backtest.planning_value import PlanningValue, value_of_planning

__all__ = ["Judgement", "PlanningValue", "judge", "value_of_planning"]
