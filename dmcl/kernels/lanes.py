"""Operations on short rows, eight numbers at a time.

Most components have a few dozen nodes at most, and the compiler's own vector loops only start to pay
on longer rows. These use portable LLVM vectors, which any processor runs at its own width. Rows are
padded with zeros to a multiple of LANES. Each term is rounded to a whole number before it is added,
so sums are exact and their order is free (see markov_rules).
"""

from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, register_model

from dmcl.kernels.jit import helper
from dmcl.tables import Array

LANES = 8
_Intrinsic = tuple[Signature, Callable[..., ir.Value | None]]  # its types, and what generates its code
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="dmcl.lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: types.Type) -> None:
        super().__init__(manager, kind, _VECTOR)


_lanes = _LanesType()


def _address(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _call(builder: ir.IRBuilder, name: str, *arguments: ir.Value) -> ir.Value:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, arguments)


def _larger(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _shuffled(builder: ir.IRBuilder, vector: ir.Value, order: list[int]) -> ir.Value:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), LANES), order))


def _across(builder: ir.IRBuilder, vector: ir.Value, combine: Callable[..., ir.Value]) -> ir.Value:
    for step in (4, 2, 1):
        vector = combine(vector, _shuffled(builder, vector, [lane ^ step for lane in range(LANES)]))
    return builder.extract_element(vector, ir.IntType(32)(0))


@intrinsic
def _load(typing: Context, array: types.Type, at: types.Type) -> _Intrinsic:
    return _lanes(array, types.int64), lambda c, b, s, a: b.load(_address(c, b, s, a), align=8)


@intrinsic
def _store(typing: Context, array: types.Type, at: types.Type, value: types.Type) -> _Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
    ) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.int64, _lanes), generate


@intrinsic
def _repeat(typing: Context, value: types.Type) -> _Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        vector = builder.insert_element(ir.Constant(_VECTOR, None), arguments[0], ir.IntType(32)(0))
        return _shuffled(builder, vector, [0] * LANES)

    return _lanes(types.float64), generate


@intrinsic
def _add(typing: Context, a: types.Type, b: types.Type) -> _Intrinsic:
    return _lanes(_lanes, _lanes), lambda _, builder, s, values: builder.fadd(*values)


@intrinsic
def _multiply(typing: Context, a: types.Type, b: types.Type) -> _Intrinsic:
    return _lanes(_lanes, _lanes), lambda _, builder, s, values: builder.fmul(*values)


@intrinsic
def _maximum(typing: Context, a: types.Type, b: types.Type) -> _Intrinsic:
    return _lanes(_lanes, _lanes), lambda _, builder, s, values: _larger(builder, *values)


@intrinsic
def _round(typing: Context, a: types.Type) -> _Intrinsic:
    return _lanes(_lanes), lambda _, builder, s, values: _call(builder, "rint", *values)


@intrinsic
def _sum_across(typing: Context, a: types.Type) -> _Intrinsic:
    return types.float64(_lanes), lambda _, builder, s, values: _across(builder, values[0], builder.fadd)


@intrinsic
def _largest_across(typing: Context, a: types.Type) -> _Intrinsic:
    return types.float64(_lanes), lambda _, b, s, values: _across(b, values[0], lambda *v: _larger(b, *v))


@helper
def _add_rounded(a: _LanesType, b: _LanesType, total: _LanesType) -> _LanesType:
    return _add(total, _round(_multiply(a, b)))


@helper
def weighted_sum(values: Array, row: int, weights: Array, scale: float, width: int) -> float:
    total, factor = _repeat(0.0), _repeat(scale)
    for k in range(0, width, LANES):
        total = _add_rounded(_load(values, row + k), _multiply(_load(weights, k), factor), total)
    return _sum_across(total)


@helper
def scale_row(
    source: Array, target: Array, row: int, scale: float, weights: Array, peaks: Array, width: int
) -> tuple[float, float]:
    """Write a scaled row and raise `peaks` to it. Returns its maximum and weighted sum of
    squares."""
    factor, largest, squares = _repeat(scale), _repeat(0.0), _repeat(0.0)
    for k in range(0, width, LANES):
        entries = _multiply(_load(source, row + k), factor)
        _store(target, row + k, entries)
        _store(peaks, k, _maximum(_load(peaks, k), entries))
        largest = _maximum(largest, entries)
        squares = _add_rounded(_multiply(entries, _load(weights, k)), entries, squares)
    return _largest_across(largest), _sum_across(squares)


@helper
def divide_by_largest(values: Array, row: int, width: int) -> None:
    largest = _repeat(0.0)
    for k in range(0, width, LANES):
        largest = _maximum(largest, _load(values, row + k))
    factor = _repeat(1.0 / _largest_across(largest))
    for k in range(0, width, LANES):
        _store(values, row + k, _multiply(_load(values, row + k), factor))


@helper
def combine_rows(matrix: Array, product: Array, row: int, weights: Array, terms: int, width: int) -> None:
    """One row of matrix @ diag(weights) @ matrix, with its sums held in registers."""
    k = 0
    while k + 4 * LANES <= width:
        a = b = c = d = _repeat(0.0)
        for term in range(terms):
            factor, at = _repeat(matrix[np.uint64(row + term)] * weights[term]), term * width + k
            a = _add_rounded(factor, _load(matrix, at), a)
            b = _add_rounded(factor, _load(matrix, at + LANES), b)
            c = _add_rounded(factor, _load(matrix, at + 2 * LANES), c)
            d = _add_rounded(factor, _load(matrix, at + 3 * LANES), d)
        _store(product, row + k, a)
        _store(product, row + k + LANES, b)
        _store(product, row + k + 2 * LANES, c)
        _store(product, row + k + 3 * LANES, d)
        k += 4 * LANES
    while k < width:
        a = _repeat(0.0)
        for term in range(terms):
            factor = _repeat(matrix[np.uint64(row + term)] * weights[term])
            a = _add_rounded(factor, _load(matrix, term * width + k), a)
        _store(product, row + k, a)
        k += LANES
