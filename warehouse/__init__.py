"""Where data lives: users' files, DuckDB, publishing, the report."""
