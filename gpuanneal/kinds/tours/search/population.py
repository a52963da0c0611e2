"""A population of tours under edge assembly crossover."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.kinds.tours.model import TourModel
from gpuanneal.kinds.tours.search import breeding
from gpuanneal.kinds.tours.search.arrays import (
    CrossoverRules,
    Distances,
    Pairing,
    PopulationArrays,
    Scratch,
    entropy_table,
)
from gpuanneal.kinds.tours.search.breeding import breed, reorder
from gpuanneal.native.scratch import ScratchPool


def distances_of(model: TourModel, cities: NDArray[np.int32]) -> Distances:
    """Return a model's distances and neighbours, renumbered so that `cities[i]` becomes city i."""
    neighbours = model.ranked[cities]
    neighbours[..., 0] = np.argsort(cities)[neighbours[..., 0]]
    matrix = model.matrix.take(cities, 0).take(cities, 1) if len(model.matrix) else model.matrix
    geometry = model.geometry._replace(matrix=np.zeros((0, 0)), points=model.geometry.points[cities])
    return Distances(matrix, geometry, model.scale, neighbours)


class TourPopulation:
    """Tours under crossover, numbered as in the `Distances`. `members` are those that have not been dropped."""

    def __init__(
        self, distances: Distances, tours: NDArray[np.int32], lengths: NDArray[np.int64], pool: ScratchPool[Scratch]
    ) -> None:
        (count, size) = tours.shape
        self._distances = distances
        self._pool = pool
        self._arrays = arrays = PopulationArrays.of(tours, lengths)
        for member, tour in enumerate(tours):
            arrays.links[member, tour] = np.column_stack([np.roll(tour, 1), np.roll(tour, -1)])
        arrays.by_city[:, : 2 * count] = arrays.links.transpose(1, 0, 2).reshape(size, -1)
        self._set_members(np.arange(count, dtype=np.int32))

    def _set_members(self, members: NDArray[np.int32]) -> None:
        self.members = members
        self._entropy = entropy_table(len(members))

    @property
    def lengths(self) -> NDArray[np.int64]:
        return self._arrays.lengths[self.members]

    def keep(self, count: int) -> None:
        """Drop all but the `count` shortest members."""
        ranked = self.members[np.argsort(self.lengths, kind="stable")]
        for member in ranked[count:].tolist():
            self._arrays.by_city[:, 2 * member : 2 * member + 2] = -1
        self._set_members(np.sort(ranked[:count]))

    def generation(self, seeds: NDArray[np.uint64], rules: CrossoverRules, greedy: bool) -> tuple[int, bool]:
        """Cross each member with the one before it in a random ring. Return how many improved, and if any differed."""
        ring = self.members[np.argsort(seeds[: len(self.members)], kind="stable")]
        pairing = Pairing(ring, np.roll(ring, 1), seeds, self._entropy * (not greedy), rules)
        self._pool.run_parts(
            len(ring), lambda a, b, scratch: breed(a, b, self._distances, self._arrays, pairing, scratch)
        )
        breeding.replace(self._arrays, ring)
        outcomes = self._arrays.outcomes[ring]
        return int(np.count_nonzero(outcomes[:, 1])), bool(outcomes[:, 2].any())

    def shortest_few(self, count: int) -> NDArray[np.int32]:
        """Return up to `count` of the shortest tours, one for each distinct length."""
        members = self.members[np.unique(self.lengths, return_index=True)[1][:count]]
        for member in members.tolist():
            reorder(self._arrays, member)
        return np.array(self._arrays.orders[members])
