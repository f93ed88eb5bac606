"""Editing a plan step by step, in one way for plans by the day and by the clock."""
