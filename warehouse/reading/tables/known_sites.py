from warehouse.reading.context import KnownSites  # noqa: F401  # FORWARD
