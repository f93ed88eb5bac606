"""Lower bounds for networks that are too large to prove. docs/bounds.md derives them."""
