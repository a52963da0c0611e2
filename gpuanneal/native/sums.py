"""Sums that carry their rounding error along, for compiled code."""

from __future__ import annotations

from typing import Any

from gpuanneal.native.compiler import inlined


@inlined
def add_exactly(total: Any, error: Any, term: Any) -> tuple[Any, Any]:
    """The rounded sum, and `error` plus what the rounding dropped."""
    rounded = total + term
    taken = rounded - total
    return rounded, error + ((total - (rounded - taken)) + (term - taken))
