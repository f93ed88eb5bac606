from warehouse.reading.values.numbers import KM_PER_DEGREE, degrees_in  # noqa: F401  # FORWARD
