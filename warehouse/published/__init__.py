"""`published/`: the warehouse's tables as Parquet files, and `plans.duckdb`, whose views read them."""
