"""Gathers of scattered elements into vectors. They use scalar loads, which measure faster than gather instructions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gpuanneal.native.simd import Lowering, VectorType, address_of, data_of, shuffle

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.typing import Signature

_I32 = ir.IntType(32)
_I64 = ir.IntType(64)


class _VolatileLoad(ir.LoadInstr):
    """A load instruction that LLVM may not remove."""

    def descr(self, words: list[str]) -> None:
        super().descr(words)
        words[-1] = words[-1].replace("load ", "load volatile ", 1)


def _gather_from(
    context: BaseContext,
    builder: ir.IRBuilder,
    kind: types.Array,
    array: ir.Value,
    indices: ir.Value,
    lanes: Sequence[int],
    element: ir.Type,
) -> ir.Value:
    """Emit a scalar load of array[indices[lane]] for each of `lanes`, where `indices` is an address.

    Indices are loaded two at a time, and as volatile. LLVM would otherwise extract them from a vector, which takes more
    instructions, on the ports that the arithmetic needs.
    """
    data = data_of(context, builder, kind, array)
    indices = builder.bitcast(indices, _I64.as_pointer())
    pairs = {}
    result = ir.VectorType(element, len(lanes))(ir.Undefined)
    for place, source in enumerate(lanes):
        if source // 2 not in pairs:
            pairs[source // 2] = _VolatileLoad(builder.block, builder.gep(indices, [_I64(source // 2)]))
            builder._insert(pairs[source // 2])  # noqa: SLF001
        pair = pairs[source // 2]
        index = builder.lshr(pair, _I64(32)) if source % 2 else builder.and_(pair, _I64(0xFFFFFFFF))
        address = builder.bitcast(builder.gep(data, [index]), element.as_pointer())
        result = builder.insert_element(result, builder.load(address, align=1), _I32(place))
    return result


def _spilled(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    """Store `vector` on the stack and return its address."""
    memory = cgutils.alloca_once(builder, vector.type)
    builder.store(vector, memory)
    return memory


@intrinsic(prefer_literal=True)
def gather_at(
    _: object, array: types.Array, indices: types.Array, start: types.Integer, lanes: types.IntegerLiteral
) -> Lowering:
    """Gather array[indices[start : start + lanes]]."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        first = address_of(context, builder, signature.replace(args=signature.args[1:]), values[1:], _I32)
        element = context.get_value_type(array.dtype)
        return _gather_from(context, builder, array, values[0], first, range(lanes.literal_value), element)

    return VectorType(array.dtype, lanes.literal_value)(array, indices, start, lanes), generate


@intrinsic
def gather(_: object, array: types.Array, indices: VectorType) -> Lowering:
    """Gather array[indices], for a vector of non-negative 32-bit indices."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        memory = _spilled(builder, values[1])
        element = context.get_value_type(array.dtype)
        return _gather_from(context, builder, array, values[0], memory, range(indices.lanes), element)

    return VectorType(array.dtype, indices.lanes)(array, indices), generate


def _pairs_from(
    context: BaseContext,
    builder: ir.IRBuilder,
    kind: types.Array,
    array: ir.Value,
    indices: ir.Value,
    result: types.UniTuple,
) -> ir.Value:
    lanes = result.dtype.lanes
    # In this order, separating the pairs takes one shuffle that stays within 128-bit halves.
    order = [i & ~6 | (i & 2) << 1 | (i & 4) >> 1 for i in range(lanes)]
    both = _gather_from(context, builder, kind, array, indices, order, ir.DoubleType())
    both = builder.bitcast(both, ir.VectorType(_I32, 2 * lanes))
    return context.make_tuple(
        builder, result, [shuffle(builder, both, both, [2 * i + half for i in order]) for half in (0, 1)]
    )


@intrinsic
def gather_pairs(_: object, array: types.Array, indices: VectorType) -> Lowering:
    """Gather (array[indices], array[indices + 1]) from a 32-bit array, with one 64-bit load for each lane."""
    result = types.UniTuple(VectorType(array.dtype, indices.lanes), 2)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return _pairs_from(context, builder, array, values[0], _spilled(builder, values[1]), result)

    return result(array, indices), generate


@intrinsic(prefer_literal=True)
def gather_pairs_at(
    _: object, array: types.Array, indices: types.Array, start: types.Integer, lanes: types.IntegerLiteral
) -> Lowering:
    """Gather pairs as `gather_pairs` does, for indices[start : start + lanes]."""
    result = types.UniTuple(VectorType(array.dtype, lanes.literal_value), 2)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        first = address_of(context, builder, signature.replace(args=signature.args[1:]), values[1:], _I32)
        return _pairs_from(context, builder, array, values[0], first, result)

    return result(array, indices, start, lanes), generate
