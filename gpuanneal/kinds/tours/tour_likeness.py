"""The bond distance between tours, and how often they use each edge."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Longs
from gpuanneal.kinds.tours.routes import Tours
from gpuanneal.problems.likeness import Likeness, in_parts

_COMMON = 1 / 32  # Edges in at least this share of the tours are quicker to compare as a dense matrix.


class TourLikeness(Likeness):
    """The distance between two tours is the number of edges that one has and the other lacks.

    If some cities share a place, `places` has for each city the first one at its place. Edges are then compared by the
    places at their ends, so that the order of the cities at a place makes no difference.
    """

    pairs_word = distance_word = "edges"

    def __init__(self, is_open: bool, is_directed: bool, places: NDArray[np.int32] | None = None) -> None:
        self._is_open = is_open
        self.is_directed = is_directed
        self.places = places

    def _ends(self, tours: NDArray[np.integer]) -> tuple[NDArray[np.integer], NDArray[np.integer]]:
        """Return each edge's start and end, as [tour, edge]. An undirected tour of two cities has only one edge."""
        if self._is_open or tours.shape[1] + self.is_directed < 3:
            return tours[:, :-1], tours[:, 1:]
        return tours, np.roll(tours, -1, axis=1)

    def _keys(self, tours: Tours) -> NDArray[np.integer]:
        """Return an integer that identifies each edge, as [tour, edge]."""
        size = tours.shape[1]
        starts, ends = self._ends(tours.astype(np.int32 if size * size < 2**31 else np.int64, copy=False))
        if self.places is not None:
            starts, ends = self._between_places(self.places, starts, ends)
        return self._key(starts, ends, size)

    def _key(self, starts: NDArray[np.integer], ends: NDArray[np.integer], size: int) -> NDArray[np.integer]:
        if self.is_directed:
            return starts * size + ends
        return np.minimum(starts, ends) * size + np.maximum(starts, ends)

    def _between_places(
        self, places: NDArray[np.int32], starts: NDArray[np.integer], ends: NDArray[np.integer]
    ) -> tuple[NDArray[np.integer], NDArray[np.integer]]:
        """Rename the edges of some tours, so that the names depend only on the places that the edges join.

        An edge between two places joins their first cities. If a tour repeats it, the repeats join later ones.
        The edges within a place join its cities in their order. So the edges of one tour all stay distinct.
        """
        size = len(places)
        cities = np.argsort(places, kind="stable")  # Those of each place are together.
        counts = np.bincount(places, minlength=size)
        firsts = np.cumsum(counts) - counts
        keys = np.sort(self._key(places[starts].astype(np.int64), places[ends], size), axis=1)
        columns = np.arange(keys.shape[1])
        repeats = columns - np.maximum.accumulate(columns * (np.diff(keys, axis=1, prepend=-1) != 0), axis=1)
        here, there = np.divmod(keys, size)
        at_end, at_start = np.divmod(repeats, counts[here])
        at_end = np.where(here == there, (repeats + 1) % counts[here], at_end)
        return cities[firsts[here] + at_start], cities[firsts[there] + at_end]

    def _counted(self, tours: Tours) -> tuple[NDArray[np.integer], Longs]:
        """Return the sorted keys of the edges that the `tours` use, and how many use each."""
        known: NDArray[Any] = np.zeros(0, np.int64)
        counts: NDArray[Any] = np.zeros(0)
        for part in in_parts(tours):
            keys, part_counts = np.unique(self._keys(part), return_counts=True)
            known, places = np.unique(np.append(known, keys), return_inverse=True)
            counts = np.bincount(places, np.append(counts, part_counts))
        return known, counts.astype(np.int64)

    def uses(self, states: Tours) -> tuple[NDArray[np.integer], NDArray[np.integer], Longs]:
        keys, counts = self._counted(states)
        return keys // states.shape[1], keys % states.shape[1], counts

    def canonical(self, state: Tours) -> NDArray[np.integer]:
        if self.places is not None:
            return np.sort(self._keys(state[None])[0])
        stops = state if self._is_open else np.roll(state, -int(state.argmin()))[1:]
        return stops if self.is_directed or len(stops) < 2 or stops[0] < stops[-1] else stops[::-1]

    def distances_from(self, state: Tours, states: Tours) -> NDArray[np.int64]:
        if self.places is not None:
            keys = self._keys(state[None])
            return np.concatenate(
                [np.isin(self._keys(part), keys, invert=True).sum(axis=1) for part in in_parts(states)]
            )
        following = np.full(len(state), -1, np.int32)
        (starts,), (ends,) = self._ends(state[None])
        following[starts] = ends
        distances = []
        for part in in_parts(states):
            starts, ends = self._ends(part)
            is_new = following[starts] != ends
            if not self.is_directed:
                is_new &= following[ends] != starts
            distances.append(np.count_nonzero(is_new, axis=1))
        return np.concatenate(distances)

    def distances(self, states: Tours) -> NDArray[np.int32]:
        from scipy import sparse

        keys, counts = self._counted(states)
        places = np.concatenate([np.searchsorted(keys, self._keys(part)).astype(np.int32) for part in in_parts(states)])
        tours, edges = places.shape
        row_starts = np.arange(tours + 1) * edges
        uses = sparse.csr_array((np.ones(places.size, np.int8), places.ravel(), row_starts), (tours, len(keys))).tocsc()

        is_common = counts >= _COMMON * tours
        rare = uses[:, np.flatnonzero(~is_common)].astype(np.int32)
        shared = (rare @ rare.T).toarray() + np.int32(np.count_nonzero(counts == tours))
        for columns in in_parts(np.flatnonzero(is_common & (counts < tours))[:, None], tours):
            dense = uses[:, columns[:, 0]].toarray().astype(np.float32)
            shared += (dense @ dense.T).astype(np.int32)
        return np.asarray(edges - shared, np.int32)
