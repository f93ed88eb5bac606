"""Making each file-system operation of a command fail in turn, and checking what is left."""
