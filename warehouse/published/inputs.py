"""The rows of the inputs that are published."""

from warehouse.stocking import SEVERAL_PRODUCTS, SITES, stocked_rows

_PRODUCT = f"if({SEVERAL_PRODUCTS}, product, NULL) AS product"

INPUTS = {
    "sites": SITES,
    "site_products": f"SELECT * REPLACE ({_PRODUCT}) FROM stocking",
    "demand_history": f"SELECT * REPLACE ({_PRODUCT}) FROM ({stocked_rows('demand')})",
    "data_issues": "SELECT * EXCLUDE load_id FROM data_issues",
}
