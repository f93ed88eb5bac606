"""`sirp.toml`: its sections, and reading it."""
