"""From demand history to a forecast, and from a forecast to scenarios. docs/scenarios.md explains the method."""

from sirp_core.forecast.errors import Accuracy
from sirp_core.forecast.forecast import Forecast, fit_forecast
from sirp_core.forecast.history import Events, History
from sirp_core.forecast.sampling import ScenarioOptions, fresh_scenarios, own_scenarios, planning_scenarios

__all__ = [
    "Accuracy",
    "Events",
    "Forecast",
    "History",
    "ScenarioOptions",
    "fit_forecast",
    "fresh_scenarios",
    "own_scenarios",
    "planning_scenarios",
]
