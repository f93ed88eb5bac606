from warehouse.reading.tables.headers import SHAPES  # noqa: F401  # FORWARD
