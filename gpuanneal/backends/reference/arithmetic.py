"""The exponential and the logarithm in float32, from operations that every backend rounds alike."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.backends.fixed import (
    EXP2_C1,
    EXP2_C2,
    EXP2_C3,
    EXP2_C4,
    LOG2_C0,
    LOG2_C1,
    LOG2_C2,
    LOG2_C3,
    LOG2_C4,
    LOG2_C5,
    LOG2_C6,
    ROUNDER,
)

f32 = np.float32


def exp2(x: Any, rounder: float | np.float32) -> Any:
    """Return 2**(x + k) in float32, where `rounder` is ROUNDER + k."""
    rounded = x + f32(rounder)
    f = x - (rounded - f32(rounder))
    fraction = fma(fma(fma(fma(f, EXP2_C4, EXP2_C3), f, EXP2_C2), f, EXP2_C1), f, f32(1))
    return np.ldexp(fraction, (rounded - ROUNDER).astype(np.int32))


def fma(a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c rounded once to float32: the fused multiply-add, which NumPy lacks.

    The product is exact in float64. The sum is rounded to odd (Boldo and Melquiond), so that an inexact sum cannot
    pass for a tie in the second rounding.
    """
    product, addend = np.float64(a) * np.float64(b), np.float64(c)
    total = product + addend
    taken = total - product
    error = (product - (total - taken)) + (addend - taken)
    nudged = (error != 0) & (total.view(np.int64) & 1 == 0)
    return np.where(nudged, np.nextafter(total, np.copysign(np.inf, error)), total).astype(f32)[()]


def halvings(words: Any) -> Any:
    """Return -log2(word / 2**32) for each word.

    A float's bits approximate its logarithm, and a polynomial corrects it.
    """
    bits = np.asarray(words >> 1).astype(f32).view(np.int32)
    mantissa, rest = (bits & np.int32(0x7FFFFF) | np.int32(0x3F800000)).view(f32), LOG2_C6
    for coefficient in (LOG2_C5, LOG2_C4, LOG2_C3, LOG2_C2, LOG2_C1, LOG2_C0):
        rest = fma(rest, mantissa, coefficient)
    return fma((0x4F000000 - bits).astype(f32), f32(2**-23), rest)
