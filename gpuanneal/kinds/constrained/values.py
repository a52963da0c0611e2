"""The exact objective and the exact feasibility of a `Constrained`, compiled."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats, Ints
from gpuanneal.kinds.constrained.rows import Rows
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.simd import item
from gpuanneal.native.sums import add_exactly


@routine
def evaluate(
    out: Floats,
    is_broken: NDArray[np.int8],
    states: Ints,
    terms: tuple[NDArray[np.integer], Ints, Floats, Floats, Floats, float],
    rows: Rows,
    sign: int,
    barred: float,
) -> None:
    """Fill `out` with each state's objective, made worse by the penalty `barred` for each violated hard constraint.

    `is_broken` is left marking the hard constraints that the last state violates.
    """
    starts, seconds, products, linear, squares, constant = terms
    for replica in range(len(states)):
        state = states[replica]
        total = constant
        error = 0.0
        for first in range(len(linear)):
            if not state[first]:
                continue
            for pair in range(starts[first], starts[first + 1]):
                factor = item(state, first) * item(state, item(seconds, pair))
                if factor:
                    total, error = add_exactly(total, error, item(products, pair) * factor)
        for place in range(len(linear)):
            total, error = add_exactly(total, error, linear[place] * state[place])
            total, error = add_exactly(total, error, squares[place] * state[place] * state[place])
        broken = 0
        for row in range(len(is_broken)):
            excess = _excess(rows, row, state)
            is_broken[row] = excess > rows.tolerances[row] and rows.weights[row] > 1e308
            broken += is_broken[row]
            if excess > rows.tolerances[row] and not is_broken[row]:
                total, error = add_exactly(total, error, sign * rows.weights[row] * excess)
        out[replica] = total + error + sign * barred * broken


@inlined
def _excess(rows: Rows, row: int, state: Ints) -> float:
    total = 0.0
    error = 0.0
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        value = item(rows.values, entry)
        count = item(state, item(rows.columns, entry))
        if abs(value * count) >= 2.0**53 and rows.weights[row] > 1e308:
            # The whole product would be rounded. A product of 26 bits of the value with 15 bits of the count is exact.
            large = value * 134217729.0
            high = large - (large - value)
            low_count = count % 32768
            for part in (high, value - high):
                total, error = add_exactly(total, error, part * low_count)
                total, error = add_exactly(total, error, part * (count - low_count))
        else:
            total, error = add_exactly(total, error, value * count)
    return float(max(rows.lower[row] - total - error, total - rows.upper[row] + error))
