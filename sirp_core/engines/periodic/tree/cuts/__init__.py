"""The families of cuts, and where they are kept. docs/solver.md states each."""
