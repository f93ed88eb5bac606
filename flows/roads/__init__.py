"""Distances, times and shapes from the user's own routing server. docs/roads.md describes what is asked, and when."""

from flows.roads.measuring import with_roads
from flows.roads.paths import with_paths

__all__ = ["with_paths", "with_roads"]
