"""Calling one routine from another, so that routines combine at run time and each is compiled once."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gpuanneal.native.numba_internals import cgutils


@intrinsic
def invoke(_: Any, entry: Any, slots: Any, leading: Any) -> Any:
    """Call a `Bound` routine, by the addresses of its code and its slots, with a tuple of ints in the first slots.

    Returns whether it raised an exception.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)
        first = builder.inttoptr(values[1], word.as_pointer())
        for place, value in enumerate(cgutils.unpack_tuple(builder, values[2])):
            builder.store(context.cast(builder, value, leading[place], types.int64), builder.gep(first, [word(place)]))
        kind = ir.FunctionType(ir.IntType(32), [word.as_pointer()] * 3)
        result = cgutils.alloca_once(builder, word)
        exception = cgutils.alloca_once(builder, word)
        status = builder.call(builder.inttoptr(values[0], kind.as_pointer()), [result, exception, first])
        return builder.icmp_signed(">", status, status.type(0))

    return types.boolean(types.int64, types.int64, leading), generate
