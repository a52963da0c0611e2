"""Gaussian numbers in vector lanes. The logarithm and the sine are those of `portable`, operation for operation."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.philox import fill_row
from gpuanneal.native.simd import count_up, filled, load, store, view, where
from gpuanneal.portable import ATANH_SERIES, LN2, SIN_SERIES

_LANES = 16  # Several registers, since each step of a series waits for the last.
_WORDS = 2 * _LANES
_WHOLE = 2.0**52  # Adding it rounds to a whole number.
_WHOLE_BITS = 0x4330000000000000


@compiled
def fill_normals(out: Any, words: Any, key0: int, key1: int, purpose: int, problem: int, pairs: int) -> None:
    """Fill out[: 2 * pairs], with the sines first. `words` is scratch memory.

    Whole vectors are read and written, so each needs room for 16 numbers more, and the words come in sets of 32.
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


@compiled
def fill_rows(out: Any, words: Any, key0: int, key1: int, purpose: int, problems: Any, pairs: int) -> None:
    """`fill_normals` for each of some problems, with a row of `out` for each."""
    for row in range(len(problems)):
        fill_normals(out[row], words, key0, key1, purpose, problems[row], pairs)


@inlined
def _as_float(whole: Any) -> Any:
    return view(whole | _WHOLE_BITS, np.float64) - _WHOLE


@inlined
def _uniform(words: Any, start: int) -> Any:
    bits = view(load(words, 2 * start, _WORDS), np.uint64)
    return (_as_float(bits >> 12) + 0.5) * 2.0**-52


@inlined
def _polynomial(coefficients: Any, x: Any) -> Any:
    total = filled(x, coefficients[-1])
    for place in range(len(coefficients) - 2, -1, -1):
        total = total * x + coefficients[place]
    return total


@inlined
def _log(x: Any) -> Any:
    biased = view(x * math.sqrt(0.5), np.uint64) >> 52
    near_one = x * view((2045 - biased) << 52, np.float64)
    ratio = (near_one - 1) / (near_one + 1)
    return 2 * ratio * _polynomial(ATANH_SERIES, ratio * ratio) + (_as_float(biased) - 1022) * LN2


@inlined
def _sin_turns(turns: Any) -> Any:
    """The sine of 2π times `turns`, for `turns` from 0 to 1.25."""
    halves = 2 * turns + _WHOLE - _WHOLE
    angle = (2 * turns - halves) * math.pi
    return where(halves == 1, -1 * angle, angle) * _polynomial(SIN_SERIES, angle * angle)
