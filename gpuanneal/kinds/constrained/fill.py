"""Filling both triangles of a table of couplings from the upper one, compiled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuanneal.arrays import Floats, Ints, Longs
from gpuanneal.native.compiler import inlined, routine


class Couplings(NamedTuple):
    """A quadratic function of the bits in fixed point: `linear` terms, and a symmetric coupling matrix in CSR form.

    One more, empty row belongs to the dummy bit that stands for no bit.
    """

    linear: Ints
    starts: Ints
    sites: Ints
    values: Ints


@routine
def add_sizes(sums: Floats, upper: tuple[Longs, Ints, Floats]) -> None:
    """Add each coupling's magnitude to the `sums` of both its bits. `upper` is a CSR matrix's three arrays."""
    starts, columns, values = upper
    for row in range(len(sums)):
        for entry in range(starts[row], starts[row + 1]):
            sums[row] += abs(values[entry])
            sums[columns[entry]] += abs(values[entry])


@routine
def fill_couplings(table: Couplings, cursors: Ints, upper: tuple[Longs, Ints, Floats], scale: float) -> None:
    """Fill the symmetric coupling `table` from its `upper` triangle in CSR form, multiplied by `scale` and rounded.

    `cursors` holds the next free index in each row of the table, and starts at the rows' first indices.
    """
    starts, columns, values = upper
    bits = len(cursors)
    for row in range(bits):
        if table.starts[row + 1] - table.starts[row] == bits:
            for site in range(bits):
                table.sites[table.starts[row] + site] = site
        for entry in range(starts[row], starts[row + 1]):
            value = np.rint(values[entry] * scale)
            _put(table, cursors, row, columns[entry], value)
            _put(table, cursors, columns[entry], row, value)


@inlined
def _put(table: Couplings, cursors: Ints, row: int, site: int, value: float) -> None:
    """Store one coupling: at its `site` in a dense row, or at the row's cursor in a sparse one."""
    if table.starts[row + 1] - table.starts[row] == len(cursors):
        table.values[table.starts[row] + site] = value
    else:
        table.sites[cursors[row]] = site
        table.values[cursors[row]] = value
        cursors[row] += 1
