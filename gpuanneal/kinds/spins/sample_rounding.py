"""Compiled loops that round the couplings of samples to fixed point, for `SampleModel` and `RoundedSamples`."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats, Ints
from gpuanneal.native.compiler import routine
from gpuanneal.native.simd import convert, count_up, filled, item, lane, load, set_item

_LANES = 8


@routine
def find_reaches(reaches: Floats, sums: Floats, rows: Ints, columns: Ints, couplings: Floats, fields: Floats) -> None:
    """Write to `reaches` the largest possible size of a local field, for each sample's row of `couplings`.

    `sums` is scratch memory with two numbers for each site.
    """
    for sample in range(len(reaches)):
        sums.fill(0)
        of_sample = couplings[sample]
        for link in range(len(rows)):
            for place in (2 * item(rows, link), 2 * item(columns, link) + 1):
                set_item(sums, place, item(sums, place) + abs(item(of_sample, link)))
        reach = 0.0
        for site in range(len(fields)):
            reach = max(reach, item(sums, 2 * site) + item(sums, 2 * site + 1) + abs(item(fields, site)))
        reaches[sample] = reach


@routine
def sum_powers(moments: Floats, couplings: Floats, links: int) -> None:
    """Add to each sample's `moments` the sums of J, J² and J⁴ over its `couplings`.

    A row has `links` couplings, and may have padding after them.
    """
    whole = links - links % _LANES
    for sample in range(len(moments)):
        row, sums = couplings[sample], moments[sample]
        first = second = fourth = convert(filled(count_up(_LANES), 0), np.float64)
        for start in range(0, whole, _LANES):
            values = load(row, start, _LANES)
            squares = values * values
            first, second, fourth = first + values, second + squares, fourth + squares * squares
        for place in range(_LANES):
            sums[0] += lane(first, place)
            sums[1] += lane(second, place)
            sums[2] += lane(fourth, place)
        for value in row[whole:links]:
            sums[0] += value
            sums[1] += value * value
            sums[2] += (value * value) * (value * value)


@routine
def round_rows(rounded: Ints, links: NDArray[np.int64], couplings: Floats, scales: Floats) -> None:
    """Round each row of `couplings` times its scale into `rounded`, and count its non-zero results in `links`."""
    for sample in range(len(rounded)):
        row, out, scale = couplings[sample], rounded[sample], scales[sample]
        count = 0
        for link in range(len(out)):
            whole = np.int32(np.rint(item(row, link) * scale))
            set_item(out, link, whole)
            count += whole != 0
        links[sample] = count
