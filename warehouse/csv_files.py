from warehouse.reading.exports import write_csv  # noqa: F401  # FORWARD
