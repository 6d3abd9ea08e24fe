"""Filling lanes from scattered rows. Nothing here checks a bound."""

from collections.abc import Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, lower_setattr_generic, models, register_model

from dmcl.kernels.lanes import LANES, NUMBERS, Intrinsic, lane, like, vector_of

_WHOLE, _ADDRESS = ir.IntType(64), ir.IntType(8).as_pointer()


class _RecordsType(types.Type):
    """The addresses of eight records of floats. Each field reads and writes as lanes."""

    def __init__(self, record: types.Record) -> None:
        super().__init__(name=f"dmcl.records({record})")
        self.record = record


@register_model(_RecordsType)
class _RecordsModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: _RecordsType) -> None:
        super().__init__(manager, kind, ir.ArrayType(_ADDRESS, LANES))


@infer_getattr
class _Fields(AttributeTemplate):
    key = _RecordsType

    def generic_resolve(self, kind: _RecordsType, name: str) -> types.Type | None:
        return NUMBERS if name in kind.record.fields else None


def _fields(builder: ir.IRBuilder, kind: _RecordsType, records: ir.Value, name: str) -> list[ir.Value]:
    offset, starts = _WHOLE(kind.record.offset(name)), cgutils.unpack_tuple(builder, records, LANES)
    return [builder.bitcast(builder.gep(start, [offset]), ir.DoubleType().as_pointer()) for start in starts]


def _in_lanes(builder: ir.IRBuilder, numbers: Sequence[ir.Value]) -> ir.Value:
    vector = NUMBERS.vector(None)
    for k, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, lane(k))
    return vector


@lower_getattr_generic(_RecordsType)
def _read(
    _: BaseContext, builder: ir.IRBuilder, kind: _RecordsType, records: ir.Value, name: str
) -> ir.Value:
    return _in_lanes(builder, [builder.load(field) for field in _fields(builder, kind, records, name)])


@lower_setattr_generic(_RecordsType)
def _write(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value], name: str
) -> None:
    vector = context.cast(builder, values[1], signature.args[1], NUMBERS)
    for k, field in enumerate(_fields(builder, signature.args[0], values[0], name)):
        builder.store(builder.extract_element(vector, lane(k)), field)


@intrinsic
def gather(typing: Context, array: types.Array, rows: types.Array, first: types.Type) -> Intrinsic:
    """`array[rows[first : first + LANES]]`: records, or numbers. Past the end, the last row repeats."""
    is_record = isinstance(array.dtype, types.Record)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        source = context.make_array(array)(context, builder, values[0])
        chosen = context.make_array(rows)(context, builder, values[1])
        last, found = builder.sub(chosen.nitems, _WHOLE(1)), []
        for k in range(LANES):
            at = builder.add(values[2], _WHOLE(k))
            at = builder.select(builder.icmp_signed("<", at, last), at, last)
            row = builder.load(cgutils.get_item_pointer(context, builder, rows, chosen, [at]))
            row = context.cast(builder, row, rows.dtype, types.int64)
            found.append(cgutils.get_item_pointer(context, builder, array, source, [row]))
        if is_record:
            return cgutils.pack_array(builder, [builder.bitcast(each, _ADDRESS) for each in found])
        numbers = [context.unpack_value(builder, array.dtype, each) for each in found]
        return _in_lanes(builder, [context.cast(builder, n, array.dtype, types.float64) for n in numbers])

    return (_RecordsType(array.dtype) if is_record else NUMBERS)(array, rows, types.int64), generate


@intrinsic
def neighbours(typing: Context, table: types.Array, place: types.Type) -> Intrinsic:
    """The entry of a contiguous table at a whole `place` from its start, and the next: lanes, or numbers."""
    if table.layout != "C":
        raise TypeError("the table must be contiguous")
    kind = like(place)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        data = context.make_array(table)(context, builder, values[0]).data

        def entry(at: ir.Value, step: int) -> ir.Value:
            address = builder.gep(builder.gep(data, [builder.zext(at, _WHOLE)]), [_WHOLE(step)])
            return context.cast(builder, builder.load(address), table.dtype, types.float64)

        if kind != NUMBERS:
            at = builder.fptosi(values[1], ir.IntType(32))
            return cgutils.pack_array(builder, [entry(at, 0), entry(at, 1)])
        whole = builder.fptosi(values[1], vector_of(ir.IntType(32)))
        places = [builder.extract_element(whole, lane(k)) for k in range(LANES)]
        both = [_in_lanes(builder, [entry(at, step) for at in places]) for step in (0, 1)]
        return cgutils.pack_array(builder, both)

    return types.UniTuple(kind, 2)(table, kind), generate
