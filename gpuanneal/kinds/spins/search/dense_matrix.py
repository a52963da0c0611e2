"""The couplings of a dense problem as a full matrix of 8-bit or 16-bit integers.

Reading the rows of the spins that flip is most of the work of a dense search, so narrow entries are what makes it fast.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats, Ints
from gpuanneal.backends.cpu.runner import aligned
from gpuanneal.kinds.spins.ising import Ising
from gpuanneal.native.compiler import compiled, routine
from gpuanneal.native.simd import convert, filled, item, load, set_item, store

PANEL = 128  # Columns that are stored and summed together. Their sums stay in registers.

_LARGEST = {np.int8: 127, np.int16: 2047}  # Of an entry. A sum of 16 entries still fits 16 bits.
_LEAST_SPREAD = 16  # Rounded couplings must have this standard deviation, which keeps their error under 2% of it.
_MOST_PRECISE = (
    1024  # Up to this size the search can reach the ground state, which 8 bits might not tell from the next.
)
_LARGEST_FIELD = 2**30  # This pins a spin as surely as any larger field.
_SAMPLE = 4096
_WHOLE = 1e-12  # A scaled coefficient that is this near a whole number counts as exact.


class DenseMatrix(NamedTuple):
    """The couplings and fields of a problem, scaled and rounded. The columns are padded with zeros to whole panels."""

    panels: NDArray[np.signedinteger]  # [panel, site, column of the panel]
    fields: Ints
    span: int  # How many rows can be summed in 16 bits.
    typical_field: float  # The standard deviation of the couplings of all pairs, times the root of the size.
    fill: float  # (mean |J|)² / mean J², which is the share of pairs that are coupled if all couplings have one size.
    is_exact: bool


def dense_matrix(problem: Ising) -> DenseMatrix | None:
    """Round `problem` to the narrowest integers that are precise enough, or return None if none are."""
    size, couplings = problem.size, problem.core.couplings
    largest = max(couplings.max(), -couplings.min())
    sample = couplings[:: len(couplings) // _SAMPLE + 1] / largest
    units = np.rint(1 / max(np.abs(sample).min(), 1e-3))  # The largest coupling, in units of the smallest.
    is_whole = units <= _LARGEST[np.int8] and _error(sample * units) < _WHOLE
    is_coarse = size > _MOST_PRECISE and np.abs(sample - np.median(sample)).mean() * _LARGEST[np.int8] > _LEAST_SPREAD
    dtype = np.int8 if is_whole or is_coarse else np.int16
    top = _LARGEST[dtype] // units * units if is_whole else _LARGEST[dtype]

    panels = aligned(np.broadcast_to(dtype(0), (-(-size // PANEL), size, PANEL)))
    *sums, error = _fill(panels, problem.core.rows, problem.core.columns, couplings, top / largest)
    mean, mean_size, mean_square = (total / (size * (size - 1) // 2) for total in sums)
    spread = math.sqrt(max(mean_square - mean * mean, 0))
    if not spread or (error >= _WHOLE and spread < _LEAST_SPREAD):
        return None
    fields = np.zeros(len(panels) * PANEL)
    with np.errstate(over="ignore"):
        fields[:size] = (problem.fields / largest * top).clip(-_LARGEST_FIELD, _LARGEST_FIELD)
    is_exact = bool(max(error, _error(fields)) < _WHOLE)
    span, fill = 2**15 // (_LARGEST[dtype] + 1), mean_size * mean_size / mean_square
    return DenseMatrix(panels, np.rint(fields).astype(np.int32), span, spread * math.sqrt(size), fill, is_exact)


def _error(numbers: Floats) -> float:
    return float(np.abs(numbers - np.rint(numbers)).max())


@routine
def _fill(
    panels: NDArray[np.signedinteger], rows: Ints, columns: Ints, couplings: Floats, scale: float
) -> tuple[int, int, int, float]:
    """Store each coupling times `scale` on both sides of the diagonal.

    Return the sums of the rounded couplings, of their sizes and of their squares, and the largest rounding error.
    """
    size = panels.shape[1]
    total = sizes = squares = 0
    error = 0.0
    for pair in range(len(rows)):
        row, column, exact = item(rows, pair), item(columns, pair), item(couplings, pair) * scale
        rounded = int(np.rint(exact))
        set_item(panels, (column // PANEL * size + row) * PANEL + column % PANEL, rounded)
        set_item(panels, (row // PANEL * size + column) * PANEL + row % PANEL, rounded)
        total, sizes, squares = total + rounded, sizes + abs(rounded), squares + rounded * rounded
        error = max(error, abs(exact - np.rint(exact)))
    return total, sizes, squares, error


@compiled
def add_rows(fields: Ints, matrix: DenseMatrix, sites: Ints, signs: NDArray[np.int16], count: int, factor: int) -> None:
    """Add to the local `fields` the rows of the first `count` `sites`, each times its sign and the `factor`."""
    panels = matrix.panels
    for panel in range(len(panels)):
        origin = panel * panels.shape[1]
        for first in range(0, count, matrix.span):
            total = filled(convert(load(panels, 0, PANEL), np.int16), 0)
            for entry in range(first, min(first + matrix.span, count)):
                row = load(panels, (origin + item(sites, entry)) * PANEL, PANEL)
                total += convert(row, np.int16) * item(signs, entry)
            store(fields, panel * PANEL, load(fields, panel * PANEL, PANEL) + convert(total, np.int32) * factor)
