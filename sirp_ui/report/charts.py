"""What the charts of a run's report draw, as JSON. The page's scripts know it as DATA."""

import json
from typing import Any

import numpy as np
import pandas as pd

from sirp_core.planning.periods import to_periods
from sirp_ui.report.page import for_json
from sirp_ui.results.run_tables import Itinerary, RunTables
from warehouse.reading.values.numbers import KM_PER_DEGREE

_HISTORY = {"day": (42, 1), "week": (52, 7), "month": (24, 31)}
"""Periods shown, and the most days in one."""
_FAN = {"demand_05": 0.05, "demand_25": 0.25, "demand_75": 0.75, "demand_95": 0.95}
_PROJECTED = (
    *("expected_stock", "low_stock", "high_stock", "expected_demand", "delivery"),
    *("stockout_probability", "transfer_probability"),
)
_LEDGER = ("opening", "delivered", "received", "sent", "sold", "adjustment", "closing", "counted", "demand_estimated")
_SERIES = ["site_id", "product"]
_FEWEST_TRANSFERS = 8
_SITES_A_TRANSFER = 25
_PROGRESS_POINTS = 1000
_MAP_STEPS = 600
"""Roads are drawn to about one part in this many of their route's extent."""


class FlatMap:
    """A run's sites and roads on a plane, in km."""

    def __init__(self, run: RunTables) -> None:
        self._geographic = run.geographic
        self.places = run.sites[run.axes].astype(float).set_axis(["x", "y"], axis=1)
        """NaN where unknown."""
        if run.geographic:
            east, north = self.places.dropna().to_numpy().T
            self._centre = np.array([east[0] + np.median(_wrapped(east - east[0])), np.median(north)])
            self.places[["x", "y"]] = self._flattened(self.places.to_numpy())

    def roads(self, route: Itinerary) -> np.ndarray | None:
        """[point, (x, y)] without those that a map could not tell from the one before."""
        if not self._geographic or (degrees := route.roads) is None:
            return None
        points = self._flattened(degrees)
        cells = np.round(points * _MAP_STEPS / (np.ptp(points, axis=0).max() or 1))
        return points[np.r_[True, np.diff(cells[:-1], axis=0).any(axis=1), True]]

    @property
    def world(self) -> dict[str, float] | None:
        """The left edge, the top and the size of the square that a server's map tiles cover."""
        if not self._geographic:
            return None
        size = 360 * self._km_a_degree
        left = -(180 + self._centre[0]) * self._km_a_degree
        return {"left": left, "top": (180 - _mercator(self._centre[1])) * self._km_a_degree, "size": size}

    @property
    def _km_a_degree(self) -> float:
        return KM_PER_DEGREE * np.cos(np.radians(self._centre[1]))

    def _flattened(self, degrees: np.ndarray) -> np.ndarray:
        east = _wrapped(degrees[:, 0] - self._centre[0])
        return self._km_a_degree * np.column_stack([east, _mercator(degrees[:, 1]) - _mercator(self._centre[1])])


def _mercator(latitude: np.ndarray) -> np.ndarray:
    """In degrees of longitude."""
    return np.degrees(np.arcsinh(np.tan(np.radians(latitude))))


def _wrapped(degrees: np.ndarray) -> np.ndarray:
    """The short way round the globe."""
    return (degrees + 180) % 360 - 180


def chart_data(run: RunTables) -> dict[str, Any]:
    flat = FlatMap(run)
    return {
        "dates": run.dates,
        "period": run.run["period"],
        "units": list(run.units.items()),
        "sites": {
            "id": run.sites.index.tolist(),
            "name": run.sites["name"].astype("str").fillna("").tolist(),
            "depot": run.sites["kind"].isin(["depot", "yard"]).tolist(),
            **{axis: for_json(values, 3) for axis, values in flat.places.items()},
        },
        "series": _series(run),
        "days": _days(run, flat),
        "loads": _loads(run),
        "progress": [_progress(rows) | {"region": region} for region, rows in run["solver_progress"].groupby("region")],
    }


def _days(run: RunTables, flat: FlatMap) -> list[dict[str, Any]]:
    """Each period's routes, and its likeliest transfers with their mean quantity when they are made."""
    moves = run["transshipments"].query("probability > 0")
    moves = moves.assign(quantity=moves["quantity"] * moves["probability"])
    lanes = moves.groupby(["date", "from_site", "to_site", "product"], as_index=False)[
        ["probability", "quantity"]
    ].sum()
    lanes = lanes.sort_values(["probability", "quantity"], ascending=False)
    lanes["quantity"] = (lanes["quantity"] / lanes["probability"]).round(2)
    shown = max(_FEWEST_TRANSFERS, len(run.sites) // _SITES_A_TRANSFER)

    def drawing(route: Itinerary) -> dict[str, Any]:
        roads = flat.roads(route)
        return {"name": route.name, "path": route.path, "roads": None if roads is None else for_json(roads.T, 3)}

    return [
        {
            "routes": list(map(drawing, run.itineraries_on(date))),
            "transfers": lanes[lanes["date"] == date].head(shown).drop(columns="date").to_dict("records"),
        }
        for date in run.dates
    ]


def _loads(run: RunTables) -> dict[str, Any]:
    routes = run.routes.assign(share=run.routes["load"] / run.routes["capacity"])
    load, share = (
        routes.pivot(index=["region", "vehicle", "trip"], columns="date", values=name).reindex(columns=run.dates)
        for name in ("load", "share")
    )
    vehicles = {(route.row["region"], route.row["vehicle"]): route.vehicle_name for route in run.itineraries}
    names = [vehicles[region, vehicle] + (f", trip {trip}" if trip > 1 else "") for region, vehicle, trip in load.index]
    return {"vehicles": names, "load": for_json(load), "share": for_json(share, 3)}


def _progress(rows: pd.DataFrame) -> dict[str, Any]:
    # Thinned from the end, so that the last point stays.
    rows = rows.sort_values("seconds", kind="stable").iloc[:: -(len(rows) // _PROGRESS_POINTS + 1)].iloc[::-1]
    return {name: for_json(rows[name], 3) for name in ("seconds", "upper_bound", "lower_bound")}


def _series(run: RunTables) -> dict[str, Any]:
    """Lists over each site's products. Those of figures that change hold a list over dates for each."""
    projection = run["stock_projection"]
    ledger = run["stock_ledger"]
    ledger = ledger[ledger["site_id"].isin(run.sites.index) & ledger["product"].isin(run.units)]
    series = pd.concat([projection[_SERIES], ledger[_SERIES]]).drop_duplicates()
    projection = projection.set_index([*_SERIES, "date"]).join(_demand_fan(run))
    ledger_dates = pd.DatetimeIndex(ledger["date"].unique()).sort_values()
    history_dates, history = _history(run, series)
    # An hour comes twice when the clocks go back.
    hourly = run["hourly_stock"].rename(columns={"time": "date"}).drop_duplicates([*_SERIES, "date"])
    hours = pd.DatetimeIndex(hourly["date"].unique()).sort_values()

    def over(dates: pd.DatetimeIndex, rows: pd.DataFrame, names: tuple[str, ...]) -> dict[str, Any]:
        rows = rows.reindex(pd.MultiIndex.from_frame(series.merge(dates.to_frame(name="date"), how="cross")))
        return {name: for_json(rows[name].astype(float).to_numpy().reshape(len(series), -1), 3) for name in names}

    capacity = projection["capacity"].groupby(_SERIES).first().reindex(pd.MultiIndex.from_frame(series))
    of_sites = run.sites["capacity"].reindex(series["site_id"]).to_numpy(dtype=float)
    return {
        "site": run.sites.index.get_indexer(pd.Index(series["site_id"])).tolist(),
        "product": series["product"].tolist(),
        "capacity": for_json(np.where(capacity.isna() & (not run.names_products), of_sites, capacity)),
        "history_dates": history_dates,
        "history": for_json(history),
        **over(run.dates, projection, (*_PROJECTED, *_FAN)),
        "hours": hours.strftime("%Y-%m-%d %H:%M").tolist(),
        "hourly": over(hours, hourly.set_index([*_SERIES, "date"]), _PROJECTED[:3]),
        "ledger_dates": ledger_dates,
        "ledger_labels": [run.period_name(date) for date in ledger_dates],
        "ledger": over(ledger_dates, ledger.set_index([*_SERIES, "date"]), _LEDGER) if len(ledger) else None,
    }


def _demand_fan(run: RunTables) -> pd.DataFrame:
    demand = run["scenario_demand"]
    cell = [*_SERIES, "date"]
    demand = demand.assign(cell=demand.groupby(cell).ngroup()).sort_values("quantity")
    reached = demand.groupby("cell")["probability"].cumsum()
    cells = demand.drop_duplicates("cell").set_index("cell")
    fan = {
        name: demand["quantity"].where(reached >= level - 1e-9).groupby(demand["cell"]).first()
        for name, level in _FAN.items()
    }
    return cells[cell].assign(**fan).set_index(cell)


def _history(run: RunTables, series: pd.DataFrame) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """The last periods recorded before the start, even if they lie well before it."""
    start = run.dates[0]
    count, days = _HISTORY[run.run["period"]]
    rows = run["demand_history"]
    rows = rows[rows["date"] < start]
    stale = max(0, (start - rows["date"].max()).days // days - 1) if len(rows) else 0
    edges = pd.date_range(end=start - stale * run.step, periods=count + 1, freq=run.step)
    settings = json.loads(run.run["settings"]) if pd.notna(run.run["settings"]) else {}
    absent_is_zero = settings.get("reading", {}).get("missing") == "zero"
    history = np.full((len(series), count), np.nan)
    for product, own in rows.groupby("product"):
        if (chosen := (series["product"] == product).to_numpy()).any():
            ids = series["site_id"][chosen].tolist()
            history[chosen] = to_periods(
                own, ids, list(edges.date), missing="zero" if absent_is_zero else "unknown"
            ).quantity
    begun = np.logical_or.accumulate(np.isfinite(history).any(axis=0))
    return edges[:-1][begun], history[:, begun]
