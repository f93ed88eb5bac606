"""Causes in a planner's words: why there is no plan, what looks wrong in the input, and why a site runs short."""
