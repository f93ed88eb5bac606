"""Two extensions of Numba that make the search several times faster. They alone rest on its internals.

*Bundles* are eight scenarios as one number, which the processor's vector instructions work on at once. The compiler
vectorises a plain loop over scenarios too, but only behind tests for overlapping arrays and leftover turns, which with
a few dozen scenarios cost more than the arithmetic. In a kernel, an entry of `Bundles` takes `+`, `-`, `*`,
`np.minimum` and `np.maximum`, with its like or with a float.

A *reference* passes a named tuple between kernels as one pointer. Numba passes a tuple field by field, and an array as
seven to thirteen words, so that copying the search's state at every call would take half of its time.
"""

import operator
from collections.abc import Callable
from functools import partial
from hashlib import sha256
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, njit
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate

from sirp_core.model.arrays import Floats

inlined: Any = njit(inline="always")
"""For a part of a `kernel` that is compiled as if it were written in place.

A kernel is optimised together with all that it calls, so the same code is compiled again at each level of calls.
Inlining saves a level, which is worth seconds where a function has one caller and much below it.
"""

WIDTH = 8
_ENTRY = np.dtype([("scenarios", float, WIDTH)])
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class Bundles(np.ndarray):
    """An array whose last axis is the scenarios, `WIDTH` to an entry."""


def zeros(*shape: int) -> Bundles:
    """Aligned, since an entry that straddles two cache lines takes twice as long."""
    size = int(np.prod(shape)) * _ENTRY.itemsize
    memory = np.zeros(size + _ENTRY.itemsize, np.uint8)
    return Bundles(shape, _ENTRY, memory, -memory.ctypes.data % _ENTRY.itemsize)


def bundled(table: Floats) -> Bundles:
    """[..., scenario]. The last entry is filled up with copies of the last scenario."""
    scenarios = table.shape[-1]
    count = (scenarios + WIDTH - 1) // WIDTH
    bundles = zeros(*table.shape[:-1], count)
    columns = np.arange(count * WIDTH).reshape(count, WIDTH).clip(max=scenarios - 1)
    np.asarray(bundles)["scenarios"] = table[..., columns]
    return bundles


class _Bundle(types.Type):
    def unify(self, _: Any, other: Any) -> Any:
        return self if other == types.float64 else None

    def can_convert_from(self, _: Any, other: Any) -> Any:
        return Conversion.safe if other == types.float64 else None


_BUNDLE = _Bundle("bundle")


@extending.register_model(_Bundle)
class _Vector(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Bundle) -> None:
        super().__init__(manager, kind, _VECTOR)


@extending.typeof_impl.register(Bundles)
def _array_type(array: Bundles, _: Any) -> Any:
    return types.Array(_BUNDLE, array.ndim, "C", aligned=False)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


@extending.lower_cast(types.float64, _Bundle)
def _in_every_scenario(context: Any, builder: Any, source: Any, target: Any, number: Any) -> Any:
    return _shuffled(builder, builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0)), [0] * WIDTH)


def _define(function: Callable[..., Any], emit: Callable[..., Any]) -> None:
    def typer(a: Any, b: Any) -> Any:
        return _BUNDLE(_BUNDLE, _BUNDLE) if _BUNDLE in (a, b) else None

    extending.type_callable(function)(lambda _: typer)
    extending.lower_builtin(function, _Bundle, _Bundle)(lambda context, builder, _, operands: emit(builder, *operands))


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

    return extending.intrinsic(lambda _, bundle: (types.float64(_BUNDLE), generate))


total = _reduction(ir.IRBuilder.fadd)
"""In a kernel: the sum of a bundle's scenarios."""
lowest = _reduction(partial(_choose, "<"))


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        # The target's own name has thousands of letters, which Numba would spell out in that of each kernel.
        super().__init__(f"reference({sha256(target.name.encode()).hexdigest()[:16]})")


@extending.register_model(_Reference)
class _Pointer(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:  # type: ignore[override]
        field = dict(zip(kind.target.fields, kind.target, strict=True)).get(name)
        return _Reference(field) if isinstance(field, types.BaseNamedTuple) else field


@extending.lower_getattr_generic(_Reference)
def _field(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    index = kind.target.fields.index(name)
    field = cgutils.gep_inbounds(builder, pointer, 0, index)
    return field if isinstance(kind.target[index], types.BaseNamedTuple) else _read(builder, field)


def _read(builder: Any, pointer: Any) -> Any:
    """Word by word, each marked as never changing, so that the compiler drops those unused and hoists the rest."""
    kind = pointer.type.pointee
    if not isinstance(kind, ir.Aggregate):
        word = builder.load(pointer)
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word
    whole = ir.Constant(kind, ir.Undefined)
    for index in range(len(kind.elements)):
        whole = builder.insert_value(whole, _read(builder, cgutils.gep_inbounds(builder, pointer, 0, index)), index)
    return whole


@extending.intrinsic
def _by_reference(_: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        copy = cgutils.alloca_once_value(builder, arguments[0])
        # An empty barrier, which keeps the reads that "never change" from moving above the one write.
        return builder.asm(ir.FunctionType(copy.type, [copy.type]), "", "=r,0,~{memory}", [copy], side_effect=True)

    return _Reference(kind)(kind), generate


by_reference: Any = _by_reference
"""In an entry kernel: its argument, for `kernel`s that only read the fields. It is valid until that kernel returns.

A field that is a named tuple is a reference in its turn."""
