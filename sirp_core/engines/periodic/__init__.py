"""The periodic engine: a route search beside the L-shaped method. docs/solver.md explains its parts."""
