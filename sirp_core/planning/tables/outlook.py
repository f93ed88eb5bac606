"""What a plan expects, as the tables `transshipments`, `stock_projection` and `scenario_demand`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sirp_core import Evaluation, Instance, Route
from sirp_core.diagnosis import shortage_reasons
from sirp_core.model.arrays import Floats
from sirp_core.model.routes import deliveries_of

LOW, HIGH = 0.05, 0.95


def outlook_tables(
    instance: Instance, routes: Sequence[Route], checked: Evaluation, dates: pd.DatetimeIndex
) -> dict[str, pd.DataFrame]:
    return {
        "transshipments": _transshipments(instance, checked, dates),
        "stock_projection": _stock_projection(instance, routes, checked, dates),
        "scenario_demand": _scenario_demand(instance, dates),
    }


def _transshipments(instance: Instance, checked: Evaluation, dates: pd.DatetimeIndex) -> pd.DataFrame:
    if instance.transshipment is None or not checked.transshipments:
        return pd.DataFrame()
    node, days = instance.node_of, list(dates)
    moves = pd.DataFrame(
        {
            "scenario": move.scenario,
            "probability": instance.scenarios.probability[move.scenario - 1],
            "date": days[move.period - 1],
            "from_site": move.from_site,
            "to_site": move.to_site,
            "quantity": move.quantity,
            "cost": move.quantity * instance.lane_cost[node[move.from_site], node[move.to_site]],
            "product": move.product,
        }
        for move in checked.transshipments
    )
    together = moves.groupby(["scenario", "date", "from_site", "to_site"])["quantity"].transform("sum")
    call_outs = instance.transshipment.fixed_cost * (moves["quantity"] / together).fillna(0)
    return moves.assign(cost=moves["cost"] + call_outs)


def _stock_projection(
    instance: Instance, routes: Sequence[Route], checked: Evaluation, dates: pd.DatetimeIndex
) -> pd.DataFrame:
    assert checked.closing_stock is not None
    assert checked.lost is not None
    assert checked.retained is not None
    probability, stock = instance.scenarios.probability, np.maximum(checked.closing_stock, 0)
    received, noise = _received(instance, checked), 1e-6 * instance.scenarios.demand

    def mean(values: np.ndarray) -> np.ndarray:
        return np.maximum(np.tensordot(probability, values, 1), 0)

    low, high = np.quantile(stock, [LOW, HIGH], axis=0, weights=probability, method="inverted_cdf")
    figures = {
        "expected_stock": mean(stock),
        "low_stock": low,
        "high_stock": high,
        "stockout_probability": np.minimum(1, mean(checked.lost > noise)),
        "expected_demand": instance.scenarios.mean,
        "expected_lost": mean(checked.lost),
        "delivery": deliveries_of(instance, routes),
        "expected_retained": mean(checked.retained),
        "transfer_probability": np.minimum(1, mean(received > noise)),
        "expected_received": mean(received),
        "capacity": np.broadcast_to(instance.sites.capacity[:, None], low.shape),
    }
    rows = _cells(instance, dates).assign(**{name: _by_cell(instance, values) for name, values in figures.items()})
    reasons = np.full((instance.site_count, len(dates), len(instance.product_ids)), None)
    for number, product in enumerate(instance.product_ids):
        for (site, period), reason in shortage_reasons(instance, routes, checked, product).items():
            reasons[instance.node_of[site] - 1, period - 1, number] = reason
    return rows.assign(shortage_reason=_by_cell(instance, instance.as_declared(reasons)))


def _received(instance: Instance, checked: Evaluation) -> Floats:
    """[scenario, site, period, product]"""
    received = np.zeros((len(instance.scenarios), instance.site_count + 1, instance.periods, len(instance.sizes)))
    products = {product: number for number, product in enumerate(instance.product_ids)}
    for move in checked.transshipments:
        cell = move.scenario - 1, instance.node_of[move.to_site], move.period - 1, products[move.product]
        received[cell] += move.quantity
    return instance.as_declared(received[:, 1:])


def _scenario_demand(instance: Instance, dates: pd.DatetimeIndex) -> pd.DataFrame:
    scenarios = instance.scenarios
    chances = pd.DataFrame({"scenario": range(1, len(scenarios) + 1), "probability": scenarios.probability})
    quantities = np.concatenate([_by_cell(instance, demand) for demand in scenarios.demand])
    return chances.merge(_cells(instance, dates), how="cross").assign(quantity=quantities)


def _cells(instance: Instance, dates: pd.DatetimeIndex) -> pd.DataFrame:
    """A row for each site, product that it stocks, and date."""
    sites, products = np.nonzero(instance.with_product_axis(instance.stocked))
    ids = {
        "site_id": np.array(instance.sites.ids, object)[sites],
        "product": np.array(instance.product_ids, object)[products],
    }
    return pd.DataFrame(ids).merge(pd.DataFrame({"date": dates}), how="cross")


def _by_cell(instance: Instance, table: np.ndarray) -> np.ndarray:
    """A table [site, period, product] in the order of `_cells`."""
    by_product = instance.with_product_axis
    return by_product(table).transpose(0, 2, 1)[by_product(instance.stocked)].ravel()
