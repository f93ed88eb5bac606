"""The parts behind `solve`. docs/solver.md explains how they fit together."""
