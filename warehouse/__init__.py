"""Where data lives: users' files, DuckDB, and what is published of it."""
