"""Choosing the fixed-point unit."""

from __future__ import annotations

import math

DISTANCE_BITS = 27  # A move changes up to four edges, and two ΔE are subtracted.

_MAX_SHIFT = 900  # So that a default β, in the problem's own units, is finite.


def shift_for(largest: float, bits: int) -> int:
    """The n for which `largest` * 2**n has exactly so many bits before the point."""
    return min(bits - math.frexp(largest)[1], _MAX_SHIFT) if largest else 0
