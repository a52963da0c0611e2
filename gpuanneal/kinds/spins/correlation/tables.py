"""What the operation `CORRELATION` is given, and what it returns, on every backend."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.kinds.measuring import Lattice

# The first counts of a pair: the down spins of a and of b, the sites at which they differ, and the links of which
# just one end is such a site. Then for each earlier time come the spins of both that have changed since.
# Last, for each distance from 1, come the pairs of sites so far apart along an axis, of which just one differs.
DOWN_A, DOWN_B, DIFFERING, BROKEN_LINKS, FIRST_CHANGED = range(5)

Words = NDArray[np.uint32]  # A bit for each spin, which is set if it is down.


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
