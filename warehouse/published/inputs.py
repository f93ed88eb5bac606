"""The rows of the inputs that are published."""

from warehouse.stocking import SEVERAL_PRODUCTS, SITES, stocked_rows

_PRODUCT = f"if({SEVERAL_PRODUCTS}, product, NULL) AS product"
_DEMAND = f"SELECT *, false AS from_levels FROM ({stocked_rows('demand')}) UNION ALL SELECT *, true FROM level_demand"

INPUTS = {
    "sites": SITES,
    "site_products": f"SELECT * REPLACE ({_PRODUCT}) FROM stocking",
    "demand_history": f"SELECT * REPLACE ({_PRODUCT}) FROM ({_DEMAND})",
    "data_issues": "SELECT * EXCLUDE load_id FROM data_issues",
}
