from schemas.errors import WarehouseError  # noqa: F401  # FORWARD
