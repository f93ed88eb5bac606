"""Simulated annealing over duties, compiled. docs/developers/solver.md describes it.

A move edits the duties' lists of stops. `settling` then works out what follows: the trips, the times, the quantities
and the cost, each only where it has changed. A move that is refused is undone from a journal.
"""
