"""The layout of `packed`, the one integer array that holds all of a fixed-point model's coefficients.

The array starts with a header. That has the model's numbers, and then the index at which each of its tables starts.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints, Longs
from gpuanneal.native.compiler import inlined
from gpuanneal.native.simd import item

# Every header starts with these.
ROW_COUNT, ADAPT_MASK, LEAST_WEIGHT, BARRED_BITS, MOST_COUNTED = range(5)

# The rest of the header of a model of choices.
CHOICE_COUNT, BIT_COUNT = 5, 6
PERMUTED, FIRST_FREE = 7, 8  # Choices in permutations come first, and free bits last.
EXCHANGES, HAS_CONFLICTS, EJECTS = range(9, 12)  # Flags.
GRID_SIZE = 12  # The size of every choice, if all are one family whose members are the bits in order. Otherwise 0.
CHOICES_AT, MEMBERS_AT, OBJECTIVE_AT, CONFLICTS_AT, ROWS_AT, CHOICE_HEADER = 13, 14, 15, 19, 23, 28

# The rest of the header of a model for strides.
VARIABLES, MOVABLE, HAS_PRODUCTS = range(5, 8)
MOVABLE_AT, SPANS_AT, SQUARES_AT, PRODUCTS_AT, COLUMNS_AT, BY_COLUMN_AT, STARTS_AT, BY_ROW_AT, LIMITS_AT = range(8, 17)
STRIDE_HEADER = 17
FINE_BITS = 12  # Its objective and gradient have this many more bits than a ΔE.

# The columns of the table of constraints. A row's penalty is its violation times its weight, shifted right.
ROW_LOWER, ROW_UPPER, ROW_SHIFT, ROW_IS_HARD, ROW_FIELDS = range(5)


class BatchTables(NamedTuple):
    """The `packed` arrays of a batch's models, end to end, and the index at which each starts.

    With strides, `totals` has each replica's 64-bit running sums. Choices keep theirs in the replica's own row.
    """

    packed: NDArray[np.integer]
    packed_starts: Longs
    totals: Longs


@inlined
def entry(packed: Ints | Longs, array: int, index: int) -> int:
    """Return element `index` of the packed array whose start is in the header field `array`."""
    return int(item(packed, item(packed, array) + index))


@inlined
def excess(packed: Ints | Longs, row_at: int, total: int) -> int:
    """Return how far the sum `total` lies outside the bounds of the constraint stored at `row_at` in `packed`."""
    return int(max(max(item(packed, row_at + ROW_LOWER) - total, total - item(packed, row_at + ROW_UPPER)), 0))
