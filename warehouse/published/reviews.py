"""`plan_vs_actual` and `daily_kpis`, as queries on the warehouse."""

from schemas.outputs.columns import TOLERANCE
from warehouse.stocking import same_stock

REVIEWED = {"stock_ledger", "commitments", "dispatches"}
"""The snapshot's files that change whenever these do."""

_LEDGER = "(FROM stock_ledger ANTI JOIN (FROM sites WHERE kind = 'depot') USING (site_id)) ledger"
_IN_FORCE = "SEMI JOIN commitments USING (run_id, region, date)"


def _same_row(other: str) -> str:
    return f"ledger.date = {other}.date AND {same_stock('ledger', other)}"


_PLAN_VS_ACTUAL = f"""
    SELECT ledger.region, ledger.date, ledger.site_id, ledger.product, expected.run_id,
        coalesce(stops.quantity, if(expected.run_id IS NULL, NULL, 0)) AS planned, delivered,
        expected_demand AS forecast, if(demand_estimated, NULL, sold + coalesce(lost, 0)) AS demand, lost,
        expected_stock AS planned_stock, closing AS closing_stock
    FROM {_LEDGER}
    LEFT JOIN (FROM stock_projection {_IN_FORCE}) expected ON {_same_row("expected")}
    LEFT JOIN (
        SELECT date, site_id, product, sum(quantity) AS quantity FROM deliveries {_IN_FORCE} GROUP BY ALL
    ) stops ON {_same_row("stops")}
    ORDER BY ledger.date, ledger.site_id, ledger.product
"""
# The order in which threads add would otherwise move the last digits, and a destination would be sent the rows again.
_DAILY_KPIS = f"""
    WITH served AS (
        SELECT region, date, round(sum(delivered), 6) AS delivered,
            round(sum(sold + coalesce(lost, 0)), 6) AS demand, round(coalesce(sum(lost), 0), 6) AS lost,
            count(DISTINCT site_id) FILTER (lost > {TOLERANCE})::INTEGER AS sites_dry
        FROM {_LEDGER} GROUP BY ALL
    ),
    driven AS (
        SELECT region, date, coalesce(sum(stops), 0)::INTEGER AS stops,
            round(coalesce(sum(distance_km), 0), 6) AS distance_km, round(coalesce(sum(cost), 0), 6) AS route_cost,
            count(DISTINCT vehicle)::INTEGER AS vehicles, count(vehicle)::INTEGER AS trips,
            round(coalesce(sum(load), 0), 6) AS load, round(coalesce(sum(capacity), 0), 6) AS capacity
        FROM commitments LEFT JOIN routes USING (run_id, region, date) GROUP BY ALL
    ),
    booked AS (SELECT region, date, round(sum(cost), 6) AS charged FROM dispatches GROUP BY ALL)
    SELECT region, date, stops, distance_km, delivered, route_cost + coalesce(charged, 0) AS cost,
        cost / nullif(delivered, 0) AS cost_per_unit, 1 - lost / nullif(demand, 0) AS fill_rate, sites_dry,
        route_cost, coalesce(charged, 0) AS transfer_cost, demand, lost, vehicles, trips, load, capacity
    FROM served LEFT JOIN driven USING (region, date) LEFT JOIN booked USING (region, date)
    ORDER BY date, region
"""
REVIEWS = {"plan_vs_actual": _PLAN_VS_ACTUAL, "daily_kpis": _DAILY_KPIS}
