"""From demand history to a forecast, and from a forecast to scenarios. docs/scenarios.md explains the method."""
