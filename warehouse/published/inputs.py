"""The rows of the inputs that are published."""

INPUTS = {
    "sites": "SELECT * EXCLUDE load_id FROM sites",
    "demand_history": "SELECT * EXCLUDE load_id FROM demand SEMI JOIN sites USING (site_id)",
    "data_issues": "SELECT * EXCLUDE load_id FROM data_issues",
}
