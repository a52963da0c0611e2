"""Philox4x32-10 in vector lanes. `gpuanneal.streams` describes the counter."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.simd import convert, count_up, filled, lane, view

_LOW = 0xFFFFFFFF


@inlined
def _widen(word: Any) -> Any:
    return convert(view(word, np.uint32), np.uint64)


@inlined
def philox(c0: Any, c1: Any, c2: Any, c3: Any, key0: int, key1: int) -> Any:
    """Four vectors of words. Lanes are 64 bits wide inside, and their upper halves are ignored."""
    a, b, c, d = _widen(c0), _widen(c1), _widen(c2), _widen(c3)
    for turn in range(10):
        first, second = (a & _LOW) * 0xD2511F53, (c & _LOW) * 0xCD9E8D57
        a = (second >> 32) ^ (b ^ (key0 + turn * 0x9E3779B9))
        c = (first >> 32) ^ (d ^ (key1 + turn * 0xBB67AE85))
        b, d = second, first
    return convert(a, np.uint32), convert(b, np.uint32), convert(c, np.uint32), convert(d, np.uint32)


@inlined
def draw(key0: int, key1: int, purpose: int, problem: Any, replica: Any, tick: int, index: Any, later: Any = 0) -> Any:
    """A block for each lane, at tick `tick | later`.

    `problem` is a vector, and `replica`, `index` and `later` are vectors or scalars.
    """
    zero = filled(problem, 0)
    high = (zero + replica) | ((tick >> 32) << 24)
    return philox(zero + index, (zero + tick) | later, high, problem | (purpose << 24), key0, key1)


@inlined
def below(word: Any, count: Any) -> Any:
    """A choice from range(count), made by a word's leading bits."""
    return convert((_widen(word) * _widen(filled(view(word, np.int32), 0) + count)) >> 32, np.int32)


@compiled
def fill(out: Any, key0: int, key1: int, purpose: int, problem: int, first_replica: int) -> None:
    """Fill each row with its replica's blocks at tick 0."""
    index = count_up(8)
    for row in range(len(out)):
        for start in range(0, out.shape[1] // 4, 8):
            block = draw(key0, key1, purpose, filled(index, problem), first_replica + row, 0, index + start)
            for i in range(8):
                for word in range(4):
                    out[row, 4 * (start + i) + word] = lane(block[word], i)
