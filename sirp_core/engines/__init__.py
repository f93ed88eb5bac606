"""The ways to make a plan from an instance."""
