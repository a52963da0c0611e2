"""The counts behind the overlap, the autocorrelation in time and the spatial correlation of pairs of replicas."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.gpu.kernel import Kernel, uploaded
from gpuanneal.backends.gpu.source import MAX_BLOCK, Variant
from gpuanneal.backends.protocol import Ensemble, SpinView
from gpuanneal.kinds.measuring import Lattice
from gpuanneal.native.bits import set_bits
from gpuanneal.native.compiler import allocating_routine, compiled, inlined
from gpuanneal.native.simd import item, lane_bits, load, set_item
from gpuanneal.problems import spin_bits

# The first counts of a pair: the down spins of a and of b, the sites at which they differ, and the links of which
# just one end is such a site. Then for each earlier time come the spins of both that have changed since.
# Last, for each distance from 1, come the pairs of sites so far apart along an axis, of which just one differs.
DOWN_A, DOWN_B, DIFFERING, BROKEN_LINKS, FIRST_CHANGED = range(5)

Words = NDArray[np.uint32]  # A bit for each spin, which is set if it is down.

CORRELATE = Variant("correlate")


class CorrelationTables(NamedTuple):
    """The bonds and lattice planes over which link overlaps and spatial correlations are counted.

    They cover all the samples of a batch, which have one size.
    """

    link_ends: NDArray[np.int32]  # [link, side]
    link_spans: NDArray[np.int64]  # [pair] -> its first link and the one after its last
    axes: NDArray[np.int32]  # [axis, place] -> site, in the order of the planes across that axis
    plane: int  # The sites in such a plane.
    distances: int

    @classmethod
    def of(cls, models: Sequence[Any], slots: NDArray[np.int32], lattice: Lattice | None) -> CorrelationTables:
        """Build the tables for pairs of replicas, where pair i belongs to `models[slots[i]]`.

        Models that have the same links store them once.
        """
        listed = [model.link_ends for model in models]
        distinct = {id(ends): ends for ends in listed}
        stops = dict(zip(distinct, np.cumsum([len(ends) for ends in distinct.values()]).tolist(), strict=True))
        spans = np.array([(stops[id(ends)] - len(ends), stops[id(ends)]) for ends in listed], np.int64)[slots]
        links = np.concatenate(list(distinct.values()))
        if lattice is None:
            return cls(links, spans, np.zeros((0, models[0].size), np.int32), 0, 0)
        axes = np.argsort(lattice.coordinates(), axis=1, kind="stable").astype(np.int32, order="C")
        return cls(links, spans, axes, lattice.side ** (lattice.dim - 1), lattice.side // 2)

    def blank(self, earlier: Words) -> Correlations:
        """Allocate zeroed counts and spins for one measurement of the correlations.

        Their shapes follow from `earlier`, the bit-packed spins of earlier times as [replica, time, word].
        """
        rows, times, words = earlier.shape
        counts = np.zeros((rows // 2, FIRST_CHANGED + times + self.distances), np.int64)
        return Correlations(counts, np.zeros((rows, words), np.uint32))


class Correlations(NamedTuple):
    """The integer counts from which each pair of replicas' overlaps and correlation functions are computed.

    It also has the current spins of each replica as bits, to compare with at later times.
    """

    counts: NDArray[np.int64]  # [pair, count]
    spins: Words  # [row, word]


# The reference.


def reference_correlator(ensemble: Ensemble, tables: CorrelationTables) -> Callable[[Words], Correlations]:
    def correlate(earlier: Words) -> Correlations:
        spins = ensemble.states(False, slice(None))
        before = spin_bits.unpacked(earlier.view(np.uint8), spins.shape[1])
        changed = np.count_nonzero(before != spins[:, None], axis=2)
        counts = []
        for pair, (a, b) in enumerate(zip(spins[::2], spins[1::2], strict=True)):
            differs = a != b
            first, second = differs[tables.link_ends[slice(*tables.link_spans[pair])]].T
            planes = differs[tables.axes]
            apart = [planes != np.roll(planes, r * tables.plane, axis=1) for r in range(1, tables.distances + 1)]
            of_pair = map(np.count_nonzero, (a < 0, b < 0, differs, first != second))
            counts.append([*of_pair, *(changed[2 * pair] + changed[2 * pair + 1]), *map(np.count_nonzero, apart)])
        return Correlations(np.array(counts, np.int64), spin_bits.packed(spins).view(np.uint32))

    return correlate


# On the CPU.


def cpu_correlator(ensemble: Ensemble, tables: CorrelationTables) -> Callable[[Words], Correlations]:
    def correlate(earlier: Words) -> Correlations:
        found = tables.blank(earlier)
        _count_pairs(found, ensemble.spin_view(), tables, earlier)
        return found

    return correlate


@allocating_routine
def _count_pairs(found: Correlations, view: SpinView, tables: CorrelationTables, earlier: Words) -> None:
    """Count what the correlation functions need for every pair of replicas, and store it in `found` with their spins.

    The counts are of down spins, of differing sites and links, of spins changed since each of the `earlier` times, and
    of the pairs of sites at each distance of which just one differs.
    """
    size = len(view.places)
    is_down = np.zeros((2, 32 * found.spins.shape[1]), np.uint8)
    differs = np.empty(size, np.uint8)
    ring = np.empty(2 * size, np.uint8)  # `differs` in the order of an axis, twice over, so that a shift need not wrap.
    for pair in range(len(found.counts)):
        counts = found.counts[pair]
        for member in range(2):
            row = 2 * pair + member
            _read(is_down[member], found.spins[row], view, row)
            for word in range(found.spins.shape[1]):
                down = found.spins[row, word]
                counts[DOWN_A + member] += set_bits(np.uint64(down))
                for time in range(earlier.shape[1]):
                    counts[FIRST_CHANGED + time] += set_bits(np.uint64(down ^ earlier[row, time, word]))
        a, b = is_down[0], is_down[1]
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


# On a GPU. See `kernels/correlate.cu`.


def gpu_correlator(ensemble: Any, tables: CorrelationTables) -> Callable[[Words], Correlations]:
    device = ensemble.device
    words, origins, masks, places = ensemble.spin_view()
    arrays = {"origins": origins, "masks": masks, "places": places}
    arrays |= {"link_ends": tables.link_ends, "link_spans": tables.link_spans, "axes": tables.axes}
    numbers = {"size": len(places), "dim": len(tables.axes), "plane": tables.plane, "distances": tables.distances}
    kernel = Kernel(device, CORRELATE, 0, {"words": words, **uploaded(device, arrays), **numbers})
    threads = min(MAX_BLOCK, -(-len(places) // 256) * 32)

    def correlate(earlier: Words) -> Correlations:
        found = uploaded(device, tables.blank(earlier))
        rows, times, row_words = earlier.shape
        kernel(rows // 2, threads, earlier=device.upload(earlier), times=times, row_words=row_words, **found)
        device.wait()
        return Correlations._make(device.download(array, slice(None)) for array in found.values())

    return correlate
