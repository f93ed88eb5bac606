"""The planner's domain: validated tables to an instance, a plan to tables, and what happens to stock in between."""
