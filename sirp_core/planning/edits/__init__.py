"""A planner's edits to a published plan."""
