"""From demand history to a forecast, and from a forecast to scenarios. docs/scenarios.md explains the method."""

from sirp_core.scenarios.accuracy import Accuracy
from sirp_core.scenarios.drawing import ScenarioOptions, fresh_scenarios, own_scenarios, planning_scenarios
from sirp_core.scenarios.fitting import fit_scenarios
from sirp_core.scenarios.forecast import Forecast, fit_forecast
from sirp_core.scenarios.history import Events, History

__all__ = [
    "Accuracy",
    "Events",
    "Forecast",
    "History",
    "ScenarioOptions",
    "fit_forecast",
    "fit_scenarios",
    "fresh_scenarios",
    "own_scenarios",
    "planning_scenarios",
]
