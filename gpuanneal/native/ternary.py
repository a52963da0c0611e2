"""Bitwise functions of three vectors, each of which is one instruction with AVX-512.

LLVM finds that instruction by itself, but misses it wherever two functions share a term, as those of an adder do.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from gpuanneal.native.simd import Lowering, Vector, VectorType

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.typing import Signature

_WORDS = ir.VectorType(ir.IntType(32), 8)


@dataclass
class _Operand:
    """A vector whose operators emit their instructions."""

    builder: ir.IRBuilder
    value: ir.Value

    def __and__(self, other: _Operand) -> _Operand:
        return _Operand(self.builder, self.builder.and_(self.value, other.value))

    def __or__(self, other: _Operand) -> _Operand:
        return _Operand(self.builder, self.builder.or_(self.value, other.value))

    def __xor__(self, other: _Operand) -> _Operand:
        return _Operand(self.builder, self.builder.xor(self.value, other.value))


def ternary(function: Callable[[Vector, Vector, Vector], Vector]) -> Any:
    """Compile `function`, which combines three vectors of 256 bits by &, | and ^."""
    truth_table = ir.IntType(32)(function(0xF0, 0xCC, 0xAA))

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        _, _, features = context.codegen().magic_tuple()
        if "+avx512vl" not in features.split(","):
            return function(*(_Operand(builder, value) for value in values)).value
        kind = ir.FunctionType(_WORDS, [_WORDS, _WORDS, _WORDS, truth_table.type])
        instruction = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.pternlog.d.256")
        operands = [builder.bitcast(value, _WORDS) for value in values]
        return builder.bitcast(builder.call(instruction, [*operands, truth_table]), values[0].type)

    @intrinsic
    def combine(_: object, a: VectorType, b: VectorType, c: VectorType) -> Lowering:
        return (a(a, b, c), generate) if a == b == c and a.lanes * a.dtype.bitwidth == 256 else None

    return combine


parity = ternary(lambda a, b, c: a ^ b ^ c)
majority = ternary(lambda a, b, c: (a & b) | ((a ^ b) & c))
