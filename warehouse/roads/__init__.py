"""Roads from a routing server, and their cache."""
