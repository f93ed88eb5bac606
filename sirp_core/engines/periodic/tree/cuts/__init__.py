"""The families of cuts, one a file. docs/solver.md states each."""
