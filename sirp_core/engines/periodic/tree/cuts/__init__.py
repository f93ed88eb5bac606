"""The families of cuts, and where they are kept. Each module states its own."""
