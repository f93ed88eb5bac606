"""Variants of an instance that the benchmarks and the tests share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sirp_core import Instance, Product
from sirp_core.model.axes import Quantity, Table, transformed


def split_into_products(instance: Instance, shares: Sequence[float] = (0.5, 0.3, 0.2)) -> Instance:
    """The same network with every stock and demand divided among products, which changes no optimum."""

    def divide(kind: Table, value: Any) -> Any:
        if "product" not in kind.axes:
            return value
        return np.asarray(value)[..., None] * (shares if isinstance(kind, Quantity) else np.ones(len(shares)))

    return replace(transformed(instance, divide), products=tuple(Product(f"p{n}") for n in range(len(shares))))
