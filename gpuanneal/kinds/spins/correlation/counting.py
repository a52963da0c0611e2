"""The compiled loops of the operation `CORRELATION`."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.protocol import SpinView
from gpuanneal.kinds.spins.correlation.tables import (
    BROKEN_LINKS,
    DIFFERING,
    DOWN_A,
    FIRST_CHANGED,
    Correlations,
    CorrelationTables,
)
from gpuanneal.native.bits import set_bits
from gpuanneal.native.compiler import compiled, inlined, routine
from gpuanneal.native.simd import item, lane_bits, load, set_item


@routine
def correlate(
    found: Correlations,
    view: SpinView,
    tables: CorrelationTables,
    earlier: NDArray[np.uint32],
    scratch: NDArray[np.uint8],
) -> None:
    """Count what the correlation functions need for every pair of replicas, and store it in `found` with their spins.

    The counts are of down spins, of differing sites and links, of spins changed since each of the `earlier` times, and
    of the pairs of sites at each distance of which just one differs. The rows of `scratch` must start as zeros, with
    two bytes for each site.
    """
    size = len(view.places)
    differs, ring = scratch[2], scratch[3]
    for pair in range(len(found.counts)):
        counts = found.counts[pair]
        for member in range(2):
            row = 2 * pair + member
            _read(scratch[member], found.spins[row], view, row)
            for word in range(found.spins.shape[1]):
                down = found.spins[row, word]
                counts[DOWN_A + member] += set_bits(np.uint64(down))
                for time in range(earlier.shape[1]):
                    counts[FIRST_CHANGED + time] += set_bits(np.uint64(down ^ earlier[row, time, word]))
        a, b = scratch[0], scratch[1]
        for site in range(size):
            set_item(differs, site, item(a, site) ^ item(b, site))
        counts[DIFFERING] = _unequal(a, b, 0, size)

        broken = 0
        for link in range(tables.link_spans[pair, 0], tables.link_spans[pair, 1]):
            broken += item(differs, item(tables.link_ends, 2 * link)) ^ item(
                differs, item(tables.link_ends, 2 * link + 1)
            )
        counts[BROKEN_LINKS] = broken

        for number in range(len(tables.axes)):  # Numba would not know that the rows of a plain loop are contiguous.
            axis = tables.axes[number]
            for place in range(size):
                set_item(ring, place, item(differs, item(axis, place)))
            for place in range(size):
                set_item(ring, size + place, item(ring, place))
            for distance in range(tables.distances):
                counts[FIRST_CHANGED + earlier.shape[1] + distance] += _unequal(
                    ring, ring, (distance + 1) * tables.plane, size
                )


@inlined
def _read(is_down: NDArray[np.uint8], words: NDArray[np.uint32], view: SpinView, row: int) -> None:
    """Copy the spins of `row` into `is_down`, with a byte for each, and into `words`, with a bit for each."""
    origin, mask = view.origins[row], view.masks[row]
    for site in range(len(view.places)):
        set_item(is_down, site, item(view.words, origin + item(view.places, site)) & mask != 0)
    for word in range(len(words)):
        words[word] = lane_bits(load(is_down, 32 * word, 32) != 0)


@compiled
def _unequal(one: NDArray[np.uint8], other: NDArray[np.uint8], shift: int, count: int) -> int:
    """Count the indices i below `count` at which one[i] differs from other[i + shift]."""
    total = 0
    for start in range(0, count - 31, 32):
        total += set_bits(np.uint64(np.uint32(lane_bits(load(one, start, 32) != load(other, start + shift, 32)))))
    for place in range(count - count % 32, count):
        total += item(one, place) ^ item(other, place + shift)
    return total
