"""A population of tours under edge assembly crossover."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal import portable
from gpuanneal.models import TourModel
from gpuanneal.native.routine import Routine
from gpuanneal.recombination.crew import Crew
from gpuanneal.recombination.tours.state import COUNT_LANES, Atlas, Herd, Mating, Rules, Scratch

_breed, _replace, _reorder = (
    Routine("gpuanneal.recombination.tours.breeding", name) for name in ("breed", "replace", "reorder")
)


def atlas_of(model: TourModel, cities: NDArray[np.int32]) -> Atlas:
    """With `cities[i]` as city i."""
    neighbours = model.ranked[cities]
    neighbours[..., 0] = np.argsort(cities)[neighbours[..., 0]]
    matrix = model.matrix.take(cities, 0).take(cities, 1) if len(model.matrix) else model.matrix
    geometry = model.geometry._replace(matrix=np.zeros((0, 0)), points=model.geometry.points[cities])
    return Atlas(matrix, geometry, model.scale, neighbours)


class Population:
    """Tours are in the atlas's numbers, and lengths in fixed point. `members` are those still in the running."""

    def __init__(self, atlas: Atlas, tours: NDArray[np.int32], lengths: NDArray[np.int64], crew: Crew[Scratch]) -> None:
        (count, size), self._atlas, self._crew = tours.shape, atlas, crew
        links, positions = np.empty((count, size, 2), np.int32), np.empty_like(tours)
        for member, tour in enumerate(tours):
            links[member, tour] = np.column_stack([np.roll(tour, 1), np.roll(tour, -1)])
        by_city = np.full((size, 2 * count + -2 * count % COUNT_LANES), -1, np.int32)
        by_city[:, : 2 * count] = links.transpose(1, 0, 2).reshape(size, -1)
        changes, outcomes = np.empty((count, size, 3), np.int32), np.zeros((count, 3), np.int64)
        self._herd = Herd(links, by_city, tours, positions, np.ones(count, np.int8), lengths, changes, outcomes)
        self._enrol(np.arange(count, dtype=np.int32))

    def _enrol(self, members: NDArray[np.int32]) -> None:
        shares = np.arange(1, len(members) + 2) / len(members)
        self.members, self._entropy = members, np.append(0.0, -shares * portable.log(shares))

    @property
    def lengths(self) -> NDArray[np.int64]:
        return self._herd.lengths[self.members]

    def keep(self, count: int) -> None:
        """Drop all but the shortest."""
        ranked = self.members[np.argsort(self.lengths, kind="stable")]
        for member in ranked[count:].tolist():
            self._herd.by_city[:, 2 * member : 2 * member + 2] = -1
        self._enrol(np.sort(ranked[:count]))

    def generation(self, seeds: NDArray[np.uint64], rules: Rules, greedy: bool) -> tuple[int, bool]:
        """Pair the members in a random ring. Returns how many improved, and whether any pair differed."""
        ring = self.members[np.argsort(seeds[: len(self.members)], kind="stable")]
        mating = Mating(ring, np.roll(ring, 1), seeds, self._entropy * (not greedy), rules)
        self._crew.share(len(ring), lambda a, b, scratch: _breed(a, b, self._atlas, self._herd, mating, scratch))
        _replace(self._herd, ring)
        outcomes = self._herd.outcomes[ring]
        return int(np.count_nonzero(outcomes[:, 1])), bool(outcomes[:, 2].any())

    def shortest(self) -> NDArray[np.int32]:
        member = int(self.members[self.lengths.argmin()])
        _reorder(self._herd, member)
        return self._herd.orders[member]
