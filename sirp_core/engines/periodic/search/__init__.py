"""The route search: ruin and recreate over the whole horizon, under simulated annealing."""
