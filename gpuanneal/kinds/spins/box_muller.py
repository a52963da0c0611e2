"""Gaussian random numbers by the Box-Muller transform, in SIMD vectors.

The logarithm and the sine repeat those of `portable` operation for operation, so every machine gives the same bits.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats
from gpuanneal.native.compiler import compiled, inlined, routine
from gpuanneal.native.philox import fill_row
from gpuanneal.native.simd import Vector, count_up, filled, load, store, view, where
from gpuanneal.portable import ATANH_SERIES, LN2, SIN_SERIES

_LANES = 16  # Several registers, since each step of a series waits for the last.
_WORDS = 2 * _LANES
_WHOLE = 2.0**52  # Adding it rounds to a whole number.
_WHOLE_BITS = 0x4330000000000000


def normals(seed: int, purpose: int, number: int, count: int) -> NDArray[np.float64]:
    """Draw `count` standard normal numbers for the sample `number`, by the Box-Muller transform."""
    return rows_of_normals(seed, purpose, [number], count)[0]


def rows_of_normals(seed: int, purpose: int, numbers: Sequence[int], count: int) -> NDArray[np.float64]:
    pairs = (count + 1) // 2
    out = np.empty((len(numbers), 2 * pairs + 16))
    words = np.empty((pairs // 8 + 2) * 32, np.uint32)
    _fill_rows(out, words, seed & 0xFFFFFFFF, seed >> 32, purpose, np.array(numbers, np.int64), pairs)
    return out[:, :count]


@compiled
def _fill_normals(
    out: Floats, words: NDArray[np.uint32], key0: int, key1: int, purpose: int, problem: int, pairs: int
) -> None:
    """Fill out[: 2 * pairs] with standard normal numbers: the sines of all pairs, and then the cosines.

    `words` is scratch memory, whose length is a multiple of 32. Whole vectors are read and written, so both arrays need
    room for 16 more numbers.
    """
    fill_row(words, key0, key1, purpose, problem, 0)
    for start in range(0, pairs, _LANES):
        store(out, start, -2 * _log(_uniform(words, start)))
    for place in range(pairs):
        out[place] = np.sqrt(out[place])
    # The cosines go first, beyond the radii, since the sines take the radii's place.
    for row in (1, 0):
        for start in range(0, pairs, _LANES):
            before = load(out, row * pairs + start, _LANES)
            normal = load(out, start, _LANES) * _sin_turns(_uniform(words, pairs + start) + 0.25 * row)
            store(out, row * pairs + start, where(count_up(_LANES) < pairs - start, normal, before))


@routine
def _fill_rows(
    out: Floats, words: NDArray[np.uint32], key0: int, key1: int, purpose: int, problems: NDArray[np.int64], pairs: int
) -> None:
    """Fill each row of `out` with the normal numbers of the matching entry of `problems`."""
    for row in range(len(problems)):
        _fill_normals(out[row], words, key0, key1, purpose, problems[row], pairs)


@inlined
def _as_float(whole: Vector) -> Vector:
    """Convert whole numbers below 2**52 to float64, by writing them into the mantissa."""
    return view(whole | _WHOLE_BITS, np.float64) - _WHOLE


@inlined
def _uniform(words: NDArray[np.uint32], start: int) -> Vector:
    """Return uniform numbers in (0, 1), each made from two random `words`."""
    bits = view(load(words, 2 * start, _WORDS), np.uint64)
    return (_as_float(bits >> 12) + 0.5) * 2.0**-52


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Vector) -> Vector:
    total = filled(x, coefficients[-1])
    for place in range(len(coefficients) - 2, -1, -1):
        total = total * x + coefficients[place]
    return total


@inlined
def _log(x: Vector) -> Vector:
    biased = view(x * math.sqrt(0.5), np.uint64) >> 52
    near_one = x * view((2045 - biased) << 52, np.float64)
    ratio = (near_one - 1) / (near_one + 1)
    return 2 * ratio * _polynomial(ATANH_SERIES, ratio * ratio) + (_as_float(biased) - 1022) * LN2


@inlined
def _sin_turns(turns: Vector) -> Vector:
    """Return sin(2π `turns`), for `turns` from 0 to 1.25."""
    halves = 2 * turns + _WHOLE - _WHOLE
    angle = (2 * turns - halves) * math.pi
    return where(halves == 1, -1 * angle, angle) * _polynomial(SIN_SERIES, angle * angle)
