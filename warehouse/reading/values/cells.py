from warehouse.reading.values import Cells  # noqa: F401  # FORWARD
