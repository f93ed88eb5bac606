"""Lower bounds for networks that are too large to prove. docs/developers/solver.md outlines them."""
