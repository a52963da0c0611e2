"""Which differences between two values of an objective are real, and which are only rounding.

The smallest real difference is the greatest common divisor of the coefficients, such as 0.05 for 0.15 and 0.4.
"""

from __future__ import annotations

import copy
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpuanneal.arrays import Floats
from gpuanneal.problems.base import Problem

ROUNDING = 2.0**-49  # A coefficient may miss a multiple of its divisor by this fraction, as 0.1 + 0.2 misses 0.3.

_DIGITS = 12
_BITS = 40
_POWERS_OF_TEN = np.array([float(f"1e{power}") for power in range(-300, 301)])

_SUM_ROUNDING = 2.0**-50
_NEGLIGIBLE = 1e-6


def common_divisors(values: Floats, starts: NDArray[np.int64]) -> Floats:
    """Return the divisor of the values from each start to the next, or 0 where they have none.

    Whole numbers always have one. Other numbers have one if they can all be written with the decimal places, or the
    binary places, that give the largest of them `_DIGITS` digits or `_BITS` bits.
    """
    lengths = np.diff(starts)

    def over_groups(operation: np.ufunc, entries: NDArray[np.generic]) -> Floats:
        return np.where(lengths > 0, operation.reduceat(np.append(entries, entries.dtype.type(0)), starts)[:-1], 0.0)

    sizes = np.abs(values)
    largest = over_groups(np.maximum, sizes).clip(1e-280, 1e280)
    decimal = _POWERS_OF_TEN[np.searchsorted(_POWERS_OF_TEN, largest) - _DIGITS]
    binary = np.ldexp(1.0, np.frexp(largest)[1] - _BITS)
    divisors = np.zeros(len(lengths))
    for units, allowed in ((np.ones(len(lengths)), 0.0), (binary, 0.0), (decimal, ROUNDING)):
        ratios = sizes / units.repeat(lengths)
        multiples = np.rint(np.minimum(ratios, 2.0**62))
        fits = (divisors == 0) & (over_groups(np.maximum, np.abs(ratios - multiples) > allowed * ratios) == 0)
        if fits.any():
            divisors[fits] = (units * over_groups(np.gcd, multiples.astype(np.int64)))[fits]
        if divisors.all():
            break
    return divisors


def without_constant(problem: Problem) -> Problem:
    """Return `problem` without its constant term, which if large would round different values to one."""
    if problem.core.constant:
        problem = copy.copy(problem)
        problem.core.constant = 0.0
    return problem


def best_of(problem: Problem, states: NDArray[np.integer]) -> NDArray[np.integer]:
    """Return the best of some internal states, however large the constant is."""
    return np.asarray(states[(problem.core.sign * without_constant(problem).core.values(states)).argmin()])


def rounding_of(value: ArrayLike, constant: ArrayLike = 0.0, share: float = _SUM_ROUNDING) -> Floats:
    """Return how far another value may lie from `value` and still count as equal.

    The terms' relative rounding error is `share`. The objective's `constant` is the same for all states, so it only
    rounds the total once. Two whole numbers that differ are never equal.
    """
    value = np.where(np.isfinite(value), value, 0.0)
    rounding = share * np.abs(value - np.asarray(constant)) + np.spacing(np.abs(value))
    return np.where(value == np.floor(value), np.minimum(rounding, 0.5), rounding)


def divisor_of(coefficients: Floats) -> float:
    """Return the smallest step of an objective with these coefficients, or 0 if it has none."""
    return float(common_divisors(coefficients, np.array([0, len(coefficients)]))[0])


def negligible_beside(coefficients: Floats) -> float:
    """Return a gap that is negligible for an objective with no smallest step.

    It is a fraction of the range that the coefficients' sizes cover. That range is estimated from the median distance
    between neighbours, so neither a few prohibitive costs nor a large part that all costs share can widen it.
    """
    sizes = np.unique(np.append(np.abs(coefficients), 0.0))
    distances = np.diff(sizes)
    distances = np.sort(distances[distances > 16 * _SUM_ROUNDING * sizes[1:]])
    return _NEGLIGIBLE * len(distances) * float(distances[(len(distances) - 1) // 2]) if len(distances) else math.inf


def sums_are_precise(coefficients: Floats, best: float) -> bool:
    """Return whether floating-point sums of `coefficients` are precise enough to prove that `best` is optimal.

    They are if their rounding error is about that of `best` itself, or is too small to hide a better state.
    """
    rounding = _SUM_ROUNDING * float(np.abs(coefficients).sum())
    return rounding <= 8 * _SUM_ROUNDING * abs(best) or rounding < (
        divisor_of(coefficients) or negligible_beside(coefficients)
    )
