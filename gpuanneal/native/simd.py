"""Fixed-width vectors for Numba, so that the hot loops are vector code by construction.

Operators work lane by lane, and a scalar operand takes the vector's type, so nothing widens
silently. They become LLVM's portable vector instructions, which any processor can run. Indices are
flat, in elements, and unchecked.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from gpuanneal.native.numba_internals import cgutils

_I32 = ir.IntType(32)
_I64 = ir.IntType(64)


class Vector(types.Type):
    """The Numba type of a vector."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(f"{dtype}x{lanes}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    """The LLVM representation of a `Vector`."""

    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.lanes))


def shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_I32, len(lanes))([_I32(i) for i in lanes]))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, wanted: Vector) -> Any:
    if isinstance(kind, Vector):
        return value
    empty = context.get_value_type(wanted)(ir.Undefined)
    single = builder.insert_element(empty, context.cast(builder, value, kind, wanted.dtype), _I32(0))
    return shuffle(builder, single, empty, [0] * wanted.lanes)


def _common(*kinds: Any) -> Vector | None:
    """The one vector type among operands that are otherwise scalars."""
    vectors = {kind for kind in kinds if isinstance(kind, Vector)}
    return vectors.pop() if len(vectors) == 1 else None


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> tuple[Any, ...]:
    common = _common(*kinds)
    assert common is not None
    pairs = zip(values, kinds, strict=True)
    return common.dtype, *(_as_vector(context, builder, value, kind, common) for value, kind in pairs)


def _compare(builder: Any, dtype: Any, relation: str, left: Any, right: Any) -> Any:
    if isinstance(dtype, types.Float):
        return builder.fcmp_ordered(relation, left, right)
    signed = getattr(dtype, "signed", False)
    return (builder.icmp_signed if signed else builder.icmp_unsigned)(relation, left, right)


def _define(function: Any, emit: Callable[..., Any], compares: bool = False) -> None:
    @type_callable(function)
    def infer(_: Any) -> Any:
        def result(left: Any, right: Any) -> Vector | None:
            common = _common(left, right)
            return Vector(types.boolean, common.lanes) if common and compares else common

        return result

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature.args, values))

    for scalar in (Vector, types.Number, types.Boolean):
        lower_builtin(function, Vector, scalar)(lower)
        if scalar is not Vector:
            lower_builtin(function, scalar, Vector)(lower)


def _arithmetic(signed: str, unsigned: str, real: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
        name = real if isinstance(dtype, types.Float) else signed if getattr(dtype, "signed", 0) else unsigned
        return getattr(builder, name)(left, right)

    return emit


def _relation(relation: str) -> Callable[..., Any]:
    return lambda builder, dtype, left, right: _compare(builder, dtype, relation, left, right)


def _extreme(relation: str) -> Callable[..., Any]:
    return lambda builder, dtype, a, b: builder.select(_compare(builder, dtype, relation, a, b), a, b)


def minimum(left: Any, right: Any) -> Any:
    """The smaller of each pair of lanes."""
    raise NotImplementedError("only for compiled code")


def maximum(left: Any, right: Any) -> Any:
    """The larger of each pair of lanes."""
    raise NotImplementedError("only for compiled code")


for _name, _instructions in {
    "add": ("add", "add", "fadd"),
    "sub": ("sub", "sub", "fsub"),
    "mul": ("mul", "mul", "fmul"),
    "truediv": ("", "", "fdiv"),
    "and": ("and_", "and_", ""),
    "or": ("or_", "or_", ""),
    "xor": ("xor", "xor", ""),
    "lshift": ("shl", "shl", ""),
    "rshift": ("ashr", "lshr", ""),
}.items():
    _define(getattr(operator, f"__{_name}__"), _arithmetic(*_instructions))
    _define(getattr(operator, f"__i{_name}__"), _arithmetic(*_instructions))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define(getattr(operator, _name), _relation(_symbol), compares=True)
_define(minimum, _extreme("<"))
_define(maximum, _extreme(">"))


def address_of(context: Any, builder: Any, signature: Any, values: Any, element: Any) -> Any:
    """A pointer to `element` at array[index], for a call that starts with (array, index)."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), element.as_pointer())


@intrinsic
def item(_: Any, array: Any, index: Any) -> Any:
    """One integer, as int64, or one float, with no test for a negative index."""
    result = types.int64 if isinstance(array.dtype, types.Integer) else array.dtype

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = builder.load(address_of(context, builder, signature, values, context.get_value_type(array.dtype)))
        return context.cast(builder, value, array.dtype, result)

    return result(array, index), generate


@intrinsic
def set_item(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write one element, with no test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        narrowed = context.cast(builder, values[2], value, array.dtype)
        builder.store(narrowed, address_of(context, builder, signature, values, narrowed.type))

    return types.none(array, index, value), generate


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`lanes` consecutive elements."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(address_of(context, builder, signature, values, vector), align=1)

    return Vector(array.dtype, lanes.literal_value)(array, index, lanes), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector's bits to consecutive elements of the same size."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], address_of(context, builder, signature, values, values[2].type), align=1)

    return (types.none(array, index, vector), generate) if array.dtype.bitwidth == vector.dtype.bitwidth else None


@intrinsic(prefer_literal=True)
def count_up(_: Any, lanes: Any) -> Any:
    """0, 1, 2, ... as 32-bit integers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_value_type(signature.return_type)([_I32(i) for i in range(lanes.literal_value)])

    return Vector(types.int32, lanes.literal_value)(lanes), generate


@intrinsic
def filled(_: Any, like: Any, value: Any) -> Any:
    """A vector of the same type as `like`, with `value` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_vector(context, builder, values[1], value, like)

    return like(like, value), generate


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """A choice in each lane, like `np.where`. Two scalars give 32-bit integers."""
    result = _common(chosen, other) or Vector(types.int32, mask.lanes)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left = _as_vector(context, builder, values[1], chosen, result)
        return builder.select(values[0], left, _as_vector(context, builder, values[2], other, result))

    return result(mask, chosen, other), generate


@intrinsic
def convert(_: Any, vector: Any, dtype: Any) -> Any:
    """The lanes in another type: between integer types, or between signed integers and floats."""
    source = vector.dtype
    target = dtype.instance_type

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(source, types.Float) or isinstance(target, types.Float):
            cast = builder.fptosi if isinstance(source, types.Float) else builder.sitofp
        elif target.bitwidth <= source.bitwidth:
            cast = builder.trunc if target.bitwidth < source.bitwidth else builder.bitcast
        else:
            cast = builder.sext if source.signed else builder.zext
        return cast(values[0], context.get_value_type(signature.return_type))

    return Vector(target, vector.lanes)(vector, dtype), generate


@intrinsic
def view(_: Any, vector: Any, dtype: Any) -> Any:
    """The same bits as another type."""
    lanes = vector.lanes * vector.dtype.bitwidth // dtype.instance_type.bitwidth

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(signature.return_type))

    return Vector(dtype.instance_type, lanes)(vector, dtype), generate


@intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    """One lane, as a scalar."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return vector.dtype(vector, index), generate


@intrinsic
def permuted(_: Any, vector: Any, indices: Any) -> Any:
    """vector[indices], for indices that are within it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = values[0]
        for place in map(_I32, range(vector.lanes)):
            chosen = builder.extract_element(values[0], builder.extract_element(values[1], place))
            result = builder.insert_element(result, chosen, place)
        return result

    return vector(vector, indices), generate


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c in float32, rounded once."""
    result = _common(a, b, c)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _operands(context, builder, signature.args, values)[1:]
        kind = ir.FunctionType(operands[0].type, [operands[0].type] * 3)
        name = f"llvm.fma.v{operands[0].type.count}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)

    return result and (result(a, b, c), generate)


@intrinsic
def halves(_: Any, even: Any, odd: Any, half: Any) -> Any:
    """The low (0) or high (1) 32 bits of each 64-bit lane, taken in turn from two vectors."""
    if not isinstance(half, types.IntegerLiteral):
        return None
    lanes = 2 * even.lanes

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.bitcast(value, ir.VectorType(_I32, lanes)) for value in values[:2]]
        return shuffle(
            builder, parts[0], parts[1], [(i & ~1) + half.literal_value + lanes * (i & 1) for i in range(lanes)]
        )

    return Vector(types.uint32, lanes)(even, odd, half), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start loading an element into the cache."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = address_of(context, builder, signature, values, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"),
            [address, _I32(0), _I32(3), _I32(1)],
        )

    return types.none(array, index), generate


@intrinsic
def lane_bits(_: Any, mask: Any) -> Any:
    """A mask as an integer, with a bit for each lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.lanes)), _I64)

    return types.int64(mask), generate


@intrinsic(prefer_literal=True)
def bit_lanes(_: Any, bits: Any, lanes: Any) -> Any:
    """The inverse of `lane_bits`."""
    result = Vector(types.boolean, lanes.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(builder.trunc(values[0], ir.IntType(result.lanes)), context.get_value_type(result))

    return result(bits, lanes), generate


def _reduction(operation: str) -> Any:
    @intrinsic
    def reduce(_: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            element = values[0].type.element
            name = f"llvm.vector.reduce.{operation}.v{vector.lanes}i{element.width}"
            function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(element, [values[0].type]), name)
            return builder.call(function, values)

        return vector.dtype(vector), generate

    return reduce


lane_min = _reduction("smin")
lane_sum = _reduction("add")
lane_any = _reduction("or")
