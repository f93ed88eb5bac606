"""Runs in the warehouse: those in progress, storing them, reading them back, and pruning them."""
