"""Eight scenarios as one number, which the processor's vector instructions work on at once.

The compiler vectorises a plain loop over scenarios too, but only behind tests for overlapping arrays and leftover
turns. With a few dozen scenarios those tests cost more than the arithmetic.

In a kernel, an entry of `Bundles` takes `+`, `-`, `*`, `np.minimum` and `np.maximum`, with its like or with a float.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable, typeof_impl

from sirp_core.model.arrays import Floats

WIDTH = 8
_ENTRY = np.dtype([("scenarios", float, WIDTH)])
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)


class Bundles(np.ndarray):
    """An array whose last axis is the scenarios, `WIDTH` to an entry."""


def zeros(*shape: int) -> Bundles:
    """Aligned, since an entry that straddles two cache lines takes twice as long."""
    size = int(np.prod(shape)) * _ENTRY.itemsize
    memory = np.zeros(size + _ENTRY.itemsize, np.uint8)
    return Bundles(shape, _ENTRY, memory, -memory.ctypes.data % _ENTRY.itemsize)


def bundled(table: Floats) -> Bundles:
    """[..., scenario]. The last entry is filled up with copies of the last scenario."""
    count = -(-table.shape[-1] // WIDTH)
    bundles = zeros(*table.shape[:-1], count)
    np.asarray(bundles)["scenarios"] = table[
        ..., np.arange(count * WIDTH).reshape(-1, WIDTH).clip(max=table.shape[-1] - 1)
    ]
    return bundles


class _Bundle(types.Type):
    def unify(self, _: Any, other: Any) -> Any:
        return self if other == types.float64 else None

    def can_convert_from(self, _: Any, other: Any) -> Any:
        return Conversion.safe if other == types.float64 else None


_BUNDLE = _Bundle("bundle")


@register_model(_Bundle)
class _Vector(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Bundle) -> None:
        super().__init__(manager, kind, _VECTOR)


@typeof_impl.register(Bundles)
def _array_type(array: Bundles, _: Any) -> Any:
    return types.Array(_BUNDLE, array.ndim, "C", aligned=False)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


@lower_cast(types.float64, _Bundle)
def _in_every_scenario(context: Any, builder: Any, source: Any, target: Any, number: Any) -> Any:
    return _shuffled(builder, builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0)), [0] * WIDTH)


def _define(function: Callable[..., Any], emit: Callable[..., Any]) -> None:
    def typer(a: Any, b: Any) -> Any:
        return _BUNDLE(_BUNDLE, _BUNDLE) if _BUNDLE in (a, b) else None

    type_callable(function)(lambda _: typer)
    lower_builtin(function, _Bundle, _Bundle)(lambda context, builder, _, operands: emit(builder, *operands))


def _choose(comparison: str, builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


_OPERATIONS: dict[Callable[..., Any], Callable[..., Any]] = {
    operator.add: ir.IRBuilder.fadd,
    operator.iadd: ir.IRBuilder.fadd,
    operator.sub: ir.IRBuilder.fsub,
    operator.isub: ir.IRBuilder.fsub,
    operator.mul: ir.IRBuilder.fmul,
    np.minimum: partial(_choose, "<"),
    np.maximum: partial(_choose, ">"),
}
for _function, _emit in _OPERATIONS.items():
    _define(_function, _emit)


def _reduction(emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (vector,) = arguments
        while (count := vector.type.count) > 1:
            halves = range(count // 2), range(count // 2, count)
            vector = emit(builder, *(_shuffled(builder, vector, list(half)) for half in halves))
        return builder.extract_element(vector, _INDEX(0))

    return intrinsic(lambda _, bundle: (types.float64(_BUNDLE), generate))


total = _reduction(ir.IRBuilder.fadd)
"""In a kernel: the sum of a bundle's scenarios."""
lowest = _reduction(partial(_choose, "<"))
