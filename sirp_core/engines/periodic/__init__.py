"""The periodic engine: a route search beside the L-shaped method. docs/developers/solver.md explains it."""
