"""Compiled sums, whose bits do not depend on the processor."""

from __future__ import annotations

from typing import Any

from gpuanneal.native.compiler import compiled, inlined


@inlined
def add_exactly(total: Any, error: Any, term: Any) -> tuple[Any, Any]:
    """The rounded sum, and `error` plus what the rounding dropped."""
    rounded = total + term
    taken = rounded - total
    return rounded, error + ((total - (rounded - taken)) + (term - taken))


@compiled
def add_offsets(sums: Any, squares: Any, origin: Any, rows: Any) -> None:
    """Add to `sums` each row's offset from the `origin`, and to `squares` the square of that, row after row."""
    for row in rows:
        for place in range(len(row)):
            offset = row[place] - origin[place]
            sums[place] += offset
            squares[place] += offset * offset
