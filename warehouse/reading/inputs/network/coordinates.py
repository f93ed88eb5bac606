from warehouse.reading.inputs.sites import look_like_degrees  # noqa: F401  # FORWARD
