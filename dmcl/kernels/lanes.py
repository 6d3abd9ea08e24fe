"""Eight numbers that kernels treat as one, for loops that the compiler cannot vectorise itself.

Lanes take +, -, *, /, comparisons, min, max, abs and np.sqrt, among themselves or with plain numbers, so one
formula serves both. Each lane gets the bits that a plain number would. They are portable LLVM vectors, which
any processor runs at its own width.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model

from dmcl.core.tables import Array
from dmcl.kernels.jit import helper

LANES = 8
Lanes: TypeAlias = Any  # or a plain number, where a function takes either
Intrinsic = tuple[Signature, Callable[..., ir.Value | None]]  # its types, and what generates its code


def vector_of(element: ir.Type) -> ir.VectorType:
    return ir.VectorType(element, LANES)


class _VectorType(types.Type):
    def __init__(self, name: str, element: ir.Type) -> None:
        super().__init__(name=f"dmcl.{name}")
        self.vector = vector_of(element)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: _VectorType) -> None:
        super().__init__(manager, kind, kind.vector)


NUMBERS, _TRUTHS = _VectorType("lanes", ir.DoubleType()), _VectorType("truths", ir.IntType(1))


def lane(number: int) -> ir.Constant:
    return ir.IntType(32)(number)


def _shuffled(builder: ir.IRBuilder, vector: ir.Value, order: list[int]) -> ir.Value:
    return builder.shuffle_vector(vector, vector, ir.Constant(vector_of(ir.IntType(32)), order))


@lower_cast(types.Number, _VectorType)
def _repeated(
    context: BaseContext, builder: ir.IRBuilder, given: types.Type, _: types.Type, value: ir.Value
) -> ir.Value:
    number = context.cast(builder, value, given, types.float64)
    return _shuffled(builder, builder.insert_element(NUMBERS.vector(None), number, lane(0)), [0] * LANES)


def like(*kinds: types.Type) -> types.Type:
    """The type in which these are worked out together."""
    return NUMBERS if NUMBERS in kinds else types.float64


def _instruction(name: str) -> Callable[[ir.IRBuilder, ir.Value], ir.Value]:
    def call(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
        suffix = f"v{LANES}f64" if isinstance(value.type, ir.VectorType) else "f64"
        kind = ir.FunctionType(value.type, [value.type])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}"), [value]
        )

    return call


def _comparison(sign: str) -> Callable[..., ir.Value]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _choice(sign: str) -> Callable[..., ir.Value]:
    """Against NaN it is the second, so clamping an index makes it safe."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _define(
    functions: Sequence[object], generate: Callable[..., ir.Value], result: types.Type, *taken: types.Type
) -> None:
    class Template(AbstractTemplate):
        def generic(self, arguments: Sequence[types.Type], _: object) -> Signature | None:
            is_ours = len(arguments) == len(taken) and taken[0] in arguments
            return result(*taken) if is_ours else None

    for function in functions:
        # Not as a decorator, which wants a __module__ that the ufuncs of NumPy 2.0 lack.
        infer_global(function, types.Function(type("Template", (Template,), {"key": function})))
        lower_builtin(function, *taken)(lambda _, builder, s, values: generate(builder, *values))


for _names, _generate in {
    (operator.add, operator.iadd): ir.IRBuilder.fadd,
    (operator.sub, operator.isub): ir.IRBuilder.fsub,
    (operator.mul, operator.imul): ir.IRBuilder.fmul,
    (operator.truediv, operator.itruediv): ir.IRBuilder.fdiv,
    (min,): _choice("<"),
    (max,): _choice(">"),
}.items():
    _define(_names, _generate, NUMBERS, NUMBERS, NUMBERS)
for _name, _sign in {operator.lt: "<", operator.le: "<=", operator.gt: ">", operator.ge: ">="}.items():
    _define([_name], _comparison(_sign), _TRUTHS, NUMBERS, NUMBERS)
_define([operator.and_], ir.IRBuilder.and_, _TRUTHS, _TRUTHS, _TRUTHS)
_define([operator.or_], ir.IRBuilder.or_, _TRUTHS, _TRUTHS, _TRUTHS)
_define([np.sqrt], _instruction("sqrt"), NUMBERS, NUMBERS)
_define([abs], _instruction("fabs"), NUMBERS, NUMBERS)


@intrinsic
def repeat(typing: Context, value: types.Type) -> Intrinsic:
    return NUMBERS(NUMBERS), lambda _, builder, s, values: values[0]


@intrinsic
def where(typing: Context, condition: types.Type, a: types.Type, b: types.Type) -> Intrinsic:
    return NUMBERS(_TRUTHS, NUMBERS, NUMBERS), lambda _, builder, s, values: builder.select(*values)


@intrinsic
def as_bits(typing: Context, condition: types.Type) -> Intrinsic:
    bits, whole = ir.IntType(LANES), ir.IntType(64)
    return types.int64(_TRUTHS), lambda _, builder, s, v: builder.zext(builder.bitcast(v[0], bits), whole)


@helper
def any_lane(condition: Lanes) -> bool:
    return as_bits(condition) != 0


@helper
def list_lanes(condition: Lanes, first: int, end: int, rows: Array, count: int) -> int:
    """Lanes stand for rows from `first`. Append those before `end` that meet it, and return the new count.

    `rows` needs LANES to spare, as there is no branch to mispredict.
    """
    bits = as_bits(condition) & ((1 << min(end - first, LANES)) - 1)
    for k in range(LANES):
        rows[np.uint64(count)] = first + k
        count += (bits >> k) & 1
    return count


@intrinsic
def in_lane(typing: Context, value: types.Type, number: types.Type) -> Intrinsic:
    return types.float64(NUMBERS, types.int64), lambda _, builder, s, values: builder.extract_element(*values)


@intrinsic
def nearest_whole(typing: Context, value: types.Type) -> Intrinsic:
    return NUMBERS(NUMBERS), lambda _, builder, s, values: _instruction("rint")(builder, *values)


@intrinsic
def whole_part(typing: Context, value: types.Type) -> Intrinsic:
    """Of lanes or of a number, as a float."""
    return like(value)(like(value)), lambda _, builder, s, values: _instruction("trunc")(builder, *values)


@intrinsic
def as_power_of_two(typing: Context, value: types.Type) -> Intrinsic:
    """Of lanes or of a number: 2 to the whole number that its lowest bits hold."""

    def generate(_: BaseContext, builder: ir.IRBuilder, s: Signature, values: Sequence[ir.Value]) -> ir.Value:
        whole = vector_of(ir.IntType(64)) if value == NUMBERS else ir.IntType(64)
        exponent = builder.add(builder.bitcast(values[0], whole), whole(1023))
        return builder.bitcast(builder.shl(exponent, whole(52)), values[0].type)

    return like(value)(like(value)), generate


def _across(builder: ir.IRBuilder, vector: ir.Value, combine: Callable[..., ir.Value]) -> ir.Value:
    for step in (4, 2, 1):
        vector = combine(builder, vector, _shuffled(builder, vector, [k ^ step for k in range(LANES)]))
    return builder.extract_element(vector, lane(0))


@intrinsic
def sum_across(typing: Context, value: types.Type) -> Intrinsic:
    return types.float64(NUMBERS), lambda _, builder, s, values: _across(
        builder, values[0], ir.IRBuilder.fadd
    )


@intrinsic
def largest_across(typing: Context, value: types.Type) -> Intrinsic:
    return types.float64(NUMBERS), lambda _, builder, s, values: _across(builder, values[0], _choice(">"))


def _address(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), NUMBERS.vector.as_pointer())


@intrinsic
def load(typing: Context, array: types.Type, at: types.Type) -> Intrinsic:
    """Eight neighbours, all of which the array must have."""
    return NUMBERS(array, types.int64), lambda c, b, s, a: b.load(_address(c, b, s, a), align=8)


@intrinsic
def store(typing: Context, array: types.Type, at: types.Type, value: types.Type) -> Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
    ) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.int64, NUMBERS), generate
