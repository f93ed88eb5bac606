from warehouse.reading.inputs.demand import like_levels  # noqa: F401  # FORWARD
