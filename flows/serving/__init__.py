"""Prefect's server, and the deployments that `sirp serve` offers on it."""
