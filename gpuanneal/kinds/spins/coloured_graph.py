"""Which spins of a model are coupled, and the order in which a sweep visits them."""

from __future__ import annotations

import functools
import hashlib
import weakref

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.native.compiler import allocating_routine

_known: weakref.WeakValueDictionary[bytes, SpinGraph] = weakref.WeakValueDictionary()


class SpinGraph:
    """The coupling graph of a model, with a greedy colouring. Samples with the same links share one instance.

    `order` lists the sites by colour, and no two sites of one colour are linked. `class_ends[position]` is the position
    in `order` at which that position's colour ends.
    """

    def __init__(self, row_starts: NDArray[np.int32], sites: NDArray[np.int32], linked: NDArray[np.bool_]) -> None:
        self.size = len(row_starts) - 1
        self.links = np.count_nonzero(linked) // 2
        self._row_starts = row_starts
        self._sites = sites
        self._linked = linked
        colours = colour(row_starts, sites, linked.view(np.int8))
        self.order = np.argsort(colours, kind="stable").astype(np.int32)
        self.colours = int(colours.max(initial=0)) + 1
        self.class_ends = np.cumsum(np.bincount(colours), dtype=np.int32)[colours[self.order]]

    @classmethod
    def of(cls, row_starts: NDArray[np.int32], sites: NDArray[np.int32], linked: NDArray[np.bool_]) -> SpinGraph:
        """Return the graph of the `linked` entries of some CSR rows, reusing an equal graph if one exists."""
        digest = hashlib.sha1(np.int64(len(row_starts)).tobytes(), usedforsecurity=False)
        for array in (row_starts, sites, linked):
            digest.update(array.data)
        graph = _known.get(digest.digest())
        return _known.setdefault(digest.digest(), cls(row_starts, sites, linked)) if graph is None else graph

    def _owners(self) -> NDArray[np.int32]:
        """Return the site whose row each entry is in."""
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self._row_starts))

    @functools.cached_property
    def edges(self) -> NDArray[np.int32]:
        """Each link once, as (i, j) with i < j."""
        owners = self._owners()
        once = self._linked & (owners < self._sites)
        return np.column_stack([owners[once], self._sites[once]])

    @functools.cached_property
    def sweep_rows(self) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
        """The CSR rows rearranged for a sweep: where each row starts, and the original index of each entry.

        The rows follow `order`. Each has the site's own entry first, and then those of its neighbours.
        """
        owners = self._owners()
        positions = np.argsort(self.order)
        is_diagonal = owners == self._sites
        entries = np.flatnonzero(self._linked | is_diagonal)
        rows = positions[owners[entries]]
        starts = np.concatenate([[0], np.cumsum(np.bincount(rows))]).astype(np.int32)
        return starts, entries[np.argsort(2 * rows + ~is_diagonal[entries], kind="stable")]


@allocating_routine
def colour(row_starts: Ints, sites: Ints, linked: NDArray[np.int8]) -> Ints:
    """Colour the graph greedily: give each site the first colour that none of its earlier neighbours has."""
    colours = np.empty(len(row_starts) - 1, np.int32)
    taken_by = np.empty(len(row_starts), np.int32)
    taken_by.fill(-1)
    for site in range(len(colours)):
        for entry in range(row_starts[site], row_starts[site + 1]):
            if linked[entry] and sites[entry] < site:
                taken_by[colours[sites[entry]]] = site
        choice = 0
        while taken_by[choice] == site:
            choice += 1
        colours[site] = choice
    return colours
