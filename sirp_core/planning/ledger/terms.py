"""The capacities, reserves and standing supplies that the books go by. A change to one does not reach back."""

import datetime as dt

import numpy as np
import pandas as pd

from schemas.limits import FIRST_YEAR
from sirp_core.model.arrays import Floats, Ints
from sirp_core.planning.ledger.present import first_open
from sirp_core.planning.network import Network
from sirp_core.planning.network.arrivals import day_numbers

_TERMS = ["capacity", "min_stock", "supply"]


def new_terms(network: Network) -> pd.DataFrame:
    """Rows for `stock_terms`, of the stocks whose capacity, min_stock or supply are not those last noted."""
    records = network.records
    stocks = records.site_products
    now = _terms_of(stocks)
    noted = dict(zip(records.stock_of(records.stock_terms).tolist(), _terms_of(records.stock_terms), strict=True))
    before = np.array([noted.get(stock, np.full(len(_TERMS), -1.0)) for stock in records.stock_of(stocks).tolist()])
    same = ((before == now) | (np.isnan(before) & np.isnan(now))).all(axis=1)
    if same.all():
        return records.stock_terms.iloc[:0]
    since = pd.Timestamp(first_open([network]) or dt.date(FIRST_YEAR, 1, 1))
    in_force = records.commitments.loc[records.commitments["date"] == since, "run_id"]
    return stocks.loc[~same, ["site_id", "product", *_TERMS]].assign(since=since, under_way=next(iter(in_force), None))


def terms_by_period(network: Network, first_days: Ints) -> Floats:
    """[term, period, node, product]: capacity, min_stock and a depot's standing supply, as they were at the time."""
    commitments = network.records.commitments
    in_force = set(zip(day_numbers(commitments["date"]).tolist(), commitments["run_id"].tolist(), strict=True))
    oldest = np.zeros((len(_TERMS), 1, *network.stocked.shape))
    noted = set()
    changes = []
    for rows in filter(len, (network.records.stock_terms, new_terms(network))):
        stocks = zip(network.node_of(rows["site_id"]).tolist(), network.product_of(rows).tolist(), strict=True)
        when = zip(day_numbers(rows["since"]).tolist(), rows["under_way"].tolist(), strict=True)
        for (node, product), (since, run), values in zip(stocks, when, _terms_of(rows), strict=True):
            if (node, product) in noted:
                # A period that was already committed is driven on the old terms, unless it is planned again.
                first = np.searchsorted(first_days, since, side="right" if (since, run) in in_force else "left")
                changes.append((first, node, product, values))
            elif product >= 0:
                oldest[:, 0, node, product] = values
                noted.add((node, product))
    terms = oldest.repeat(len(first_days), axis=1)
    for first, node, product, values in changes:
        terms[:, first:, node, product] = values[:, None]
    return terms


def _terms_of(rows: pd.DataFrame) -> Floats:
    return np.column_stack([rows[name].to_numpy(float) for name in _TERMS])
