"""Fixed-width SIMD vectors for Numba, so that the hot loops do not depend on automatic vectorisation.

Operators work lane by lane, and a scalar operand takes the vector's type, so nothing widens silently. They become
LLVM's portable vector instructions, which any processor can run. Array indices are flat, in elements, and unchecked.

An `@intrinsic` is called at compile time with the Numba types of its arguments, which is what its annotations name.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.typing import Signature

Vector: TypeAlias = Any
"""A SIMD vector in compiled code. It has no Python class, so the name only informs the reader."""
Lowering: TypeAlias = "tuple[Signature, Callable[..., ir.Value | None]] | None"
"""What a Numba intrinsic returns: its signature and its code generator, or None to reject the argument types."""

_I32 = ir.IntType(32)
_I64 = ir.IntType(64)


class VectorType(types.Type):
    """The Numba type of a vector."""

    def __init__(self, dtype: types.Type, lanes: int) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(f"{dtype}x{lanes}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    """The LLVM representation of a `VectorType`."""

    def __init__(self, manager: Any, kind: VectorType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.lanes))


def shuffle(builder: ir.IRBuilder, first: ir.Value, second: ir.Value, lanes: Sequence[int]) -> ir.Value:
    """Emit a shuffle that picks `lanes` from the concatenation of `first` and `second`."""
    return builder.shuffle_vector(first, second, ir.VectorType(_I32, len(lanes))([_I32(i) for i in lanes]))


def _as_vector(
    context: BaseContext, builder: ir.IRBuilder, value: ir.Value, kind: types.Type, wanted: VectorType
) -> ir.Value:
    """Broadcast a scalar to the vector type `wanted`. A vector is returned as it is."""
    if isinstance(kind, VectorType):
        return value
    empty = context.get_value_type(wanted)(ir.Undefined)
    single = builder.insert_element(empty, context.cast(builder, value, kind, wanted.dtype), _I32(0))
    return shuffle(builder, single, empty, [0] * wanted.lanes)


def _common(*kinds: types.Type) -> VectorType | None:
    """Return the vector type that the non-scalar operands share, or None if there is not exactly one."""
    vectors = {kind for kind in kinds if isinstance(kind, VectorType)}
    return vectors.pop() if len(vectors) == 1 else None


def _operands(
    context: BaseContext, builder: ir.IRBuilder, kinds: Sequence[types.Type], values: Sequence[ir.Value]
) -> tuple[Any, ...]:
    """Return the common element type, followed by each operand as a vector."""
    common = _common(*kinds)
    assert common is not None
    pairs = zip(values, kinds, strict=True)
    return common.dtype, *(_as_vector(context, builder, value, kind, common) for value, kind in pairs)


def _compare(builder: ir.IRBuilder, dtype: types.Type, relation: str, left: ir.Value, right: ir.Value) -> ir.Value:
    if isinstance(dtype, types.Float):
        return builder.fcmp_ordered(relation, left, right)
    signed = getattr(dtype, "signed", False)
    return (builder.icmp_signed if signed else builder.icmp_unsigned)(relation, left, right)


def _define(function: Callable[..., object], emit: Callable[..., ir.Value], compares: bool = False) -> None:
    """Overload the binary `function` for vectors, with `emit` as its code generator."""

    @type_callable(function)
    def infer(_: object) -> Callable[..., VectorType | None]:
        def result(left: types.Type, right: types.Type) -> VectorType | None:
            common = _common(left, right)
            return VectorType(types.boolean, common.lanes) if common and compares else common

        return result

    def lower(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return emit(builder, *_operands(context, builder, signature.args, values))

    for scalar in (VectorType, types.Number, types.Boolean):
        lower_builtin(function, VectorType, scalar)(lower)
        if scalar is not VectorType:
            lower_builtin(function, scalar, VectorType)(lower)


def _arithmetic(signed: str, unsigned: str, real: str) -> Callable[..., ir.Value]:
    def emit(builder: ir.IRBuilder, dtype: types.Type, left: ir.Value, right: ir.Value) -> ir.Value:
        name = real if isinstance(dtype, types.Float) else signed if getattr(dtype, "signed", 0) else unsigned
        return getattr(builder, name)(left, right)

    return emit


def _relation(relation: str) -> Callable[..., ir.Value]:
    return lambda builder, dtype, left, right: _compare(builder, dtype, relation, left, right)


def _extreme(relation: str) -> Callable[..., ir.Value]:
    return lambda builder, dtype, a, b: builder.select(_compare(builder, dtype, relation, a, b), a, b)


def minimum(left: Vector, right: Vector) -> Vector:
    """Return the smaller of each pair of lanes."""
    raise NotImplementedError("only for compiled code")


def maximum(left: Vector, right: Vector) -> Vector:
    """Return the larger of each pair of lanes."""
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


def data_of(context: BaseContext, builder: ir.IRBuilder, kind: types.Array, array: ir.Value) -> ir.Value:
    """Emit the pointer to the elements of `array`. It must be contiguous, since indices are flat."""
    if kind.layout != "C":
        raise TypeError(f"vector code needs a C-contiguous array, not {kind}")
    return context.make_array(kind)(context, builder, array).data


def address_of(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value], element: ir.Type
) -> ir.Value:
    """Emit the address of array[index] as a pointer to `element`, for a call that starts with (array, index)."""
    data = data_of(context, builder, signature.args[0], values[0])
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), element.as_pointer())


@intrinsic
def item(_: object, array: types.Array, index: types.Integer) -> Lowering:
    """Read array[index], with no test for a negative index. Integers are widened to int64."""
    result = types.int64 if isinstance(array.dtype, types.Integer) else array.dtype

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        value = builder.load(address_of(context, builder, signature, values, context.get_value_type(array.dtype)))
        return context.cast(builder, value, array.dtype, result)

    return result(array, index), generate


@intrinsic
def set_item(_: object, array: types.Array, index: types.Integer, value: types.Type) -> Lowering:
    """Write one element, with no test for a negative index."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> None:
        narrowed = context.cast(builder, values[2], value, array.dtype)
        builder.store(narrowed, address_of(context, builder, signature, values, narrowed.type))

    return types.none(array, index, value), generate


@intrinsic(prefer_literal=True)
def load(_: object, array: types.Array, index: types.Integer, lanes: types.IntegerLiteral) -> Lowering:
    """Load `lanes` consecutive elements, starting at array[index]."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        vector = context.get_value_type(signature.return_type)
        return builder.load(address_of(context, builder, signature, values, vector), align=1)

    return VectorType(array.dtype, lanes.literal_value)(array, index, lanes), generate


@intrinsic
def store(_: object, array: types.Array, index: types.Integer, vector: VectorType) -> Lowering:
    """Write a vector's bits to consecutive elements of the same size."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> None:
        builder.store(values[2], address_of(context, builder, signature, values, values[2].type), align=1)

    return (types.none(array, index, vector), generate) if array.dtype.bitwidth == vector.dtype.bitwidth else None


@intrinsic(prefer_literal=True)
def count_up(_: object, lanes: types.IntegerLiteral) -> Lowering:
    """Return the vector 0, 1, ..., `lanes` - 1 of 32-bit integers."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return context.get_value_type(signature.return_type)([_I32(i) for i in range(lanes.literal_value)])

    return VectorType(types.int32, lanes.literal_value)(lanes), generate


@intrinsic
def filled(_: object, like: VectorType, value: types.Type) -> Lowering:
    """Return a vector of the same type as `like`, with `value` in every lane."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return _as_vector(context, builder, values[1], value, like)

    return like(like, value), generate


@intrinsic
def where(_: object, mask: VectorType, chosen: types.Type, other: types.Type) -> Lowering:
    """Select `chosen` where `mask` is set and `other` elsewhere, like `np.where`. Two scalars give 32-bit integers."""
    result = _common(chosen, other) or VectorType(types.int32, mask.lanes)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        left = _as_vector(context, builder, values[1], chosen, result)
        return builder.select(values[0], left, _as_vector(context, builder, values[2], other, result))

    return result(mask, chosen, other), generate


@intrinsic
def convert(_: object, vector: VectorType, dtype: types.NumberClass) -> Lowering:
    """Convert each lane to `dtype`: between integer types, or between signed integers and floats."""
    source = vector.dtype
    target = dtype.instance_type

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        if isinstance(source, types.Float) or isinstance(target, types.Float):
            cast = builder.fptosi if isinstance(source, types.Float) else builder.sitofp
        elif target.bitwidth <= source.bitwidth:
            cast = builder.trunc if target.bitwidth < source.bitwidth else builder.bitcast
        else:
            cast = builder.sext if source.signed else builder.zext
        return cast(values[0], context.get_value_type(signature.return_type))

    return VectorType(target, vector.lanes)(vector, dtype), generate


@intrinsic
def view(_: object, vector: VectorType, dtype: types.NumberClass) -> Lowering:
    """Reinterpret the bits of `vector` as lanes of `dtype`."""
    lanes = vector.lanes * vector.dtype.bitwidth // dtype.instance_type.bitwidth

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.bitcast(values[0], context.get_value_type(signature.return_type))

    return VectorType(dtype.instance_type, lanes)(vector, dtype), generate


@intrinsic
def lane(_: object, vector: VectorType, index: types.Integer) -> Lowering:
    """Extract lane `index` of `vector` as a scalar."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.extract_element(*values)

    return vector.dtype(vector, index), generate


@intrinsic
def permuted(_: object, vector: VectorType, indices: VectorType) -> Lowering:
    """Return vector[indices]. Every index must be within the vector."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        result = values[0]
        for place in map(_I32, range(vector.lanes)):
            chosen = builder.extract_element(values[0], builder.extract_element(values[1], place))
            result = builder.insert_element(result, chosen, place)
        return result

    return vector(vector, indices), generate


def shuffler(lanes: Sequence[int]) -> Any:
    """Create an intrinsic that picks the fixed `lanes` from the concatenation of two vectors."""

    @intrinsic
    def pick(_: object, first: VectorType, second: VectorType) -> Lowering:
        signature = VectorType(first.dtype, len(lanes))(first, second)
        return signature, lambda context, builder, _, values: shuffle(builder, values[0], values[1], lanes)

    return pick


@intrinsic
def fma(_: object, a: types.Type, b: types.Type, c: types.Type) -> Lowering:
    """Compute the fused multiply-add a * b + c in float32, rounded once."""
    result = _common(a, b, c)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        operands = _operands(context, builder, signature.args, values)[1:]
        kind = ir.FunctionType(operands[0].type, [operands[0].type] * 3)
        name = f"llvm.fma.v{operands[0].type.count}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)

    return result and (result(a, b, c), generate)


@intrinsic
def halves(_: object, even: VectorType, odd: VectorType, half: types.Integer) -> Lowering:
    """Interleave the low (`half` = 0) or high (1) 32 bits of the 64-bit lanes of `even` and `odd`."""
    if not isinstance(half, types.IntegerLiteral):
        return None
    lanes = 2 * even.lanes

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        parts = [builder.bitcast(value, ir.VectorType(_I32, lanes)) for value in values[:2]]
        return shuffle(
            builder, parts[0], parts[1], [(i & ~1) + half.literal_value + lanes * (i & 1) for i in range(lanes)]
        )

    return VectorType(types.uint32, lanes)(even, odd, half), generate


@intrinsic
def prefetch(_: object, array: types.Array, index: types.Integer) -> Lowering:
    """Start loading an element into the cache."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> None:
        address = address_of(context, builder, signature, values, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"),
            [address, _I32(0), _I32(3), _I32(1)],
        )

    return types.none(array, index), generate


@intrinsic
def lane_bits(_: object, mask: VectorType) -> Lowering:
    """Pack `mask` into an integer, with one bit for each lane."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.lanes)), _I64)

    return types.int64(mask), generate


@intrinsic(prefer_literal=True)
def bit_lanes(_: object, bits: types.Integer, lanes: types.IntegerLiteral) -> Lowering:
    """Unpack the low `lanes` bits of an integer into a mask. This is the inverse of `lane_bits`."""
    result = VectorType(types.boolean, lanes.literal_value)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.bitcast(builder.trunc(values[0], ir.IntType(result.lanes)), context.get_value_type(result))

    return result(bits, lanes), generate


def _reduction(operation: str) -> Callable[[Vector], Any]:
    """Create an intrinsic that reduces the integer lanes of a vector by LLVM's `operation`."""

    @intrinsic
    def reduce(_: object, vector: VectorType) -> Lowering:
        def generate(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
        ) -> ir.Value:
            element = values[0].type.element
            name = f"llvm.vector.reduce.{operation}.v{vector.lanes}i{element.width}"
            function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(element, [values[0].type]), name)
            return builder.call(function, values)

        return vector.dtype(vector), generate

    return reduce


lane_min = _reduction("smin")
lane_sum = _reduction("add")
lane_any = _reduction("or")


@intrinsic
def trailing_zeros(_: object, bits: types.Integer) -> Lowering:
    """Return the index of the lowest set bit of the integer `bits`."""
    return bits(bits), lambda context, builder, signature, values: builder.cttz(values[0], cgutils.false_bit)


@intrinsic
def opaque(_: object, value: types.Integer) -> Lowering:
    """Return the integer `value`, and hide from LLVM how it was computed. This takes no instruction.

    LLVM does not unroll a loop whose counter passes through here. Unrolling a short loop can cost more than its work.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.asm(ir.FunctionType(values[0].type, [values[0].type]), "", "=r,0", values, side_effect=False)

    return value(value), generate
