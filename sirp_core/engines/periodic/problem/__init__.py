"""The instance made ready once, and the rules of a vehicle's period. The rest of the solver reads this alone."""
