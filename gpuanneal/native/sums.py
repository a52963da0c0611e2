"""Compiled sums, whose bits do not depend on the processor."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.native.compiler import inlined, routine


@inlined
def add_exactly(total: Any, error: Any, term: Any) -> tuple[Any, Any]:
    """Add `term` to `total` by Knuth's TwoSum. Return the rounded sum, and `error` plus its rounding error."""
    rounded = total + term
    taken = rounded - total
    return rounded, error + ((total - (rounded - taken)) + (term - taken))


@routine
def add_offsets(
    sums: NDArray[np.float64], squares: NDArray[np.float64], origin: NDArray[np.float64], rows: NDArray[np.float64]
) -> None:
    """Add each row's difference from `origin` to `sums`, and its square to `squares`, in the order of the rows."""
    for row in rows:
        for place in range(len(row)):
            offset = row[place] - origin[place]
            sums[place] += offset
            squares[place] += offset * offset
