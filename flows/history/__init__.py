"""A run as Prefect's server knows it: its tag, state and schedule, what the UI shows, and how long it is kept."""
