"""The counter-based generator Philox4x32-10 (Salmon et al.), vectorised. `gpuanneal.streams` describes the counter."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpuanneal.native.compiler import compiled, inlined, routine
from gpuanneal.native.simd import Vector, count_up, filled, halves, item, lane, set_item, store, view

Block: TypeAlias = tuple[Vector, Vector, Vector, Vector]  # Four random 32-bit words in each lane.

_LOW = 0xFFFFFFFF


@inlined
def _round(x: Block, key0: int, key1: int, turn: int) -> Block:
    """Apply round number `turn` of Philox's ten.

    Lanes are 64 bits wide, so that a product is one instruction; their upper halves are ignored.
    """
    first = (x[0] & _LOW) * 0xD2511F53
    second = (x[2] & _LOW) * 0xCD9E8D57
    a = (second >> 32) ^ (x[1] ^ (key0 + turn * 0x9E3779B9))
    c = (first >> 32) ^ (x[3] ^ (key1 + turn * 0xBB67AE85))
    return a, second, c, first


@inlined
def _five_rounds(x: Block, key0: int, key1: int, turn: int) -> Block:
    """Apply five rounds, starting with round `turn`.

    They are written out because LLVM would not unroll a loop, and would then compute the round keys every time.
    """
    x = _round(_round(x, key0, key1, turn), key0, key1, turn + 1)
    return _round(_round(_round(x, key0, key1, turn + 2), key0, key1, turn + 3), key0, key1, turn + 4)


@inlined
def philox(c0: Vector, c1: Vector, c2: Vector, c3: Vector, key0: int, key1: int) -> Block:
    """Return the Philox block of the counter (`c0`, `c1`, `c2`, `c3`) in each lane."""
    even = view(c0, np.uint64), view(c1, np.uint64), view(c2, np.uint64), view(c3, np.uint64)
    odd = even[0] >> 32, even[1] >> 32, even[2] >> 32, even[3] >> 32
    even = _five_rounds(even, key0, key1, 0)
    odd = _five_rounds(odd, key0, key1, 0)
    a = _five_rounds(even, key0, key1, 5)
    b = _five_rounds(odd, key0, key1, 5)
    return halves(a[0], b[0], 0), halves(a[1], b[1], 0), halves(a[2], b[2], 0), halves(a[3], b[3], 0)


@inlined
def draw(
    key0: int,
    key1: int,
    purpose: int,
    problem: Vector,
    replica: Vector | int,
    tick: int,
    index: Vector | int,
    later: Vector | int = 0,
) -> Block:
    """Draw a Philox block of four random words in each SIMD lane, from the stream of a `problem` and `replica`.

    The counter also has the `purpose`, the time `tick | later` and an `index`. `problem` is a vector, and `replica`,
    `index` and `later` are vectors or scalars.
    """
    zero = filled(problem, 0)
    high = (zero + replica) | ((tick >> 32) << 24)
    return philox(zero + index, (zero + tick) | later, high, problem | (purpose << 24), key0, key1)


@inlined
def continued(x: Block) -> Block:
    """Advance Jenkins's small fast generator (JSF32) by one step. The last word of the new state is its output."""
    e = x[0] - (x[1] << 27 | x[1] >> 5)
    a = x[1] ^ (x[2] << 17 | x[2] >> 15)
    return a, x[2] + x[3], x[3] + e, e + a


@inlined
def store_block(array: NDArray[np.uint32], start: int, stride: int, block: Block) -> None:
    """Store the four vectors of `block` in `array`, `stride` elements apart from `start` on."""
    store(array, start, block[0])
    store(array, start + stride, block[1])
    store(array, start + 2 * stride, block[2])
    store(array, start + 3 * stride, block[3])


@inlined
def below(word: Vector, count: Vector | int) -> Vector:
    """Map each lane's random `word` to an integer in range(count), by multiplying and keeping the high half."""
    words = view(word, np.uint64)
    counts = view(filled(view(word, np.int32), 0) + count, np.uint64)
    return view(halves((words & _LOW) * (counts & _LOW), (words >> 32) * (counts >> 32), 1), np.int32)


@compiled
def fill_row(out: NDArray[np.uint32], key0: int, key1: int, purpose: int, problem: int, replica: int) -> None:
    """Fill `out`, whose length is a multiple of 32, with one replica's first random words for `purpose`."""
    index = count_up(8)
    for start in range(0, len(out) // 4, 8):
        block = draw(key0, key1, purpose, filled(index, problem), replica, 0, index + start)
        for i in range(8):
            for word in range(4):
                set_item(out, 4 * (start + i) + word, lane(block[word], i))


@routine
def fill(
    out: NDArray[np.uint32],
    key0: int,
    key1: int,
    purpose: int,
    problems: NDArray[np.int32],
    replicas: NDArray[np.int32],
) -> None:
    """Fill each row of `out` with the random words of that row's problem and replica."""
    for row in range(len(out)):
        fill_row(out[row], key0, key1, purpose, item(problems, row), item(replicas, row))
