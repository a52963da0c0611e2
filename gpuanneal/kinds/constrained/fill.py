"""Filling both triangles of a table of couplings from the upper one, compiled."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.native.compiler import compiled, inlined


@compiled
def add_sizes(sums: Any, upper: Any) -> None:
    """Add the size of each coupling to the `sums` of both its bits. `upper` has the three arrays of a CSR matrix."""
    starts, columns, values = upper
    for row in range(len(sums)):
        for entry in range(starts[row], starts[row + 1]):
            sums[row] += abs(values[entry])
            sums[columns[entry]] += abs(values[entry])


@compiled
def fill_couplings(table: Any, cursors: Any, upper: Any, scale: float) -> None:
    """Round each coupling into the rows of both its bits. `cursors` starts as the first place of each row."""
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
def _put(table: Any, cursors: Any, row: int, site: int, value: float) -> None:
    """A full row has a place for every site, and any other lists its sites in order."""
    if table.starts[row + 1] - table.starts[row] == len(cursors):
        table.values[table.starts[row] + site] = value
    else:
        table.sites[cursors[row]] = site
        table.values[cursors[row]] = value
        cursors[row] += 1
