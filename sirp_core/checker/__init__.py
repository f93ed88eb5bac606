"""Whether an instance is valid, whether a plan keeps its rules, and why not. Nothing here uses the solver."""
