"""The route search: ruin and recreate over the whole horizon, under simulated annealing.

`search` runs `annealer`s on the `surrogate` of a problem. All other modules are compiled. In them `t` is a period, `k`
a slot for a trip, `i` an item and `s` a bundle of scenarios.
"""
