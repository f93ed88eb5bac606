"""A series is the demand for one product at one site that stocks it. Forecasting works on a row for each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from sirp_core.model.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Series:
    stocked: Flags
    """[site, product], with no product axis where none is named."""

    @cached_property
    def site(self) -> Ints:
        return np.nonzero(self.stocked)[0]

    @cached_property
    def product(self) -> Ints:
        return np.nonzero(self.stocked.reshape(len(self.stocked), -1))[1]

    def rows(self, table: np.ndarray) -> np.ndarray:
        """[series, period], from [site, period, product]."""
        return np.moveaxis(table, 1, -1)[self.stocked]

    def table(self, rows: np.ndarray) -> np.ndarray:
        """[..., site, period, product], from [..., series, period]; 0 where a product is not stocked."""
        table = np.zeros((*rows.shape[:-2], *self.stocked.shape, rows.shape[-1]), dtype=rows.dtype)
        table[..., self.stocked, :] = rows
        return np.ascontiguousarray(np.moveaxis(table, -1, -self.stocked.ndim))

    def by_product(self, rows: np.ndarray) -> Floats:
        """[product, ...]: the sums over sites, from [series, ...]."""
        sums = self._members @ rows.reshape(len(rows), -1).astype(float, copy=False)
        return sums.reshape(len(sums), *rows.shape[1:])

    def pooled(self, rows: np.ndarray) -> Floats:
        """[series, ...]: for each series, the sum over those of its product."""
        return self.by_product(rows)[self.product]

    def scale(self, rows: Floats) -> Floats:
        """[series, 1]: its product's mean, by which litres and crates are made to count alike."""
        total = self.pooled(np.nansum(rows, axis=1))
        return np.where(total > 0, total / np.maximum(self.pooled(np.isfinite(rows).sum(axis=1)), 1), 1.0)[:, None]

    @cached_property
    def _members(self) -> csr_array:
        count = len(self.product)
        return csr_array((np.ones(count), (self.product, np.arange(count))), (self.stocked[0].size, count))
