"""A population of tours under edge assembly crossover.

Its stages take short AB-cycles, then any single ones, and then blocks of them. A long cycle copies much of the mate.
Taken early, it costs the diversity that the last gains come from.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from gpuanneal import streams
from gpuanneal.kinds.search import Search
from gpuanneal.kinds.tours.metrics import Geometry
from gpuanneal.kinds.tours.search import generation
from gpuanneal.kinds.tours.search.crossover_arrays import (
    CrossoverRules,
    Distances,
    Pairing,
    PopulationArrays,
    Scratch,
    entropy_table,
)
from gpuanneal.kinds.tours.search.generation import breed, reorder
from gpuanneal.kinds.tours.tour_likeness import TourLikeness
from gpuanneal.kinds.tours.tour_model import TourModel
from gpuanneal.kinds.tours.tsp import TSP
from gpuanneal.native.compiler import compile_ahead, is_new, types_of
from gpuanneal.native.scratch import ScratchPool
from gpuanneal.problems.likeness import farthest_apart

QUICK = CrossoverRules(children=12, in_blocks=False, reach=30, ranks=8, gives_up=True)
THOROUGH = CrossoverRules(children=24, in_blocks=False, reach=300, ranks=10, gives_up=False)

_STALLED = (0.3, 0.1, 0.03)  # Each stage ends when under this share of the members improves.
_SHORT_CYCLE = 80  # In edges.
_DOUBLING = 80  # The generations in which that doubles.
_FINAL_SHARE = 0.15  # With this share of the time left, length alone counts, and the population shrinks.
_FEWEST_KEPT = 8

_MEMBERS_A_CITY = 0.55
_FULL_POPULATION = 165, 1000  # Its most members, and the cities beyond which they grow fewer, to bound the time.

FEW_TOURS = 16
_CHOICES = 4  # How many of the shortest tours are considered for each parent.


def full_population(size: int) -> float:
    """Return the members with which a round ends within 0.01% of the optimum of a random map of up to 1,000 cities."""
    most, large = _FULL_POPULATION
    return min(_MEMBERS_A_CITY * size, most, most * large / size)


def parents_among(problem: TSP, tours: NDArray[np.int32]) -> NDArray[np.int32]:
    """Choose short, mutually distant `tours` as parents. Their count grows as the square root of the supply."""
    if len(tours) <= FEW_TOURS:
        return np.ascontiguousarray(tours)
    count = round(math.sqrt(FEW_TOURS * len(tours)) / 2) + FEW_TOURS // 2
    core = problem.core
    shortest = tours[np.argsort(core.values(tours), kind="stable")[: _CHOICES * count]]
    likeness = TourLikeness(is_open=False, is_directed=False, places=None if core.is_reduced else core.places)
    return shortest[farthest_apart(likeness, shortest, count)]


def distances_of(model: TourModel, cities: NDArray[np.int32]) -> Distances:
    """Return a model's distances and neighbours, renumbered so that `cities[i]` becomes city i."""
    neighbours = model.ranked[cities]
    neighbours[..., 0] = np.argsort(cities)[neighbours[..., 0]]
    matrix = model.matrix.take(cities, 0).take(cities, 1) if len(model.matrix) else model.matrix
    geometry = model.geometry._replace(matrix=np.zeros((0, 0)), points=model.geometry.points[cities])
    return Distances(matrix, geometry, model.scale, neighbours)


def compile_crossover_ahead(geometry: Geometry) -> None:
    """Begin to compile the crossover in a second process, since it takes as long as all that comes before it."""
    if is_new(breed):
        tours, indices = np.zeros((1, 1), np.int32), np.zeros(1, np.int32)
        distances = Distances(tours, geometry, 1.0, tours[None])
        arrays = PopulationArrays.of(tours, np.zeros(1, np.int64))
        pairing = Pairing(indices, indices, np.zeros(1, np.uint64), np.zeros(1), QUICK)
        compile_ahead((breed, types_of(0, 0, distances, arrays, pairing, Scratch.for_size(1))))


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
        generation.replace(self._arrays, ring)
        outcomes = self._arrays.outcomes[ring]
        return int(np.count_nonzero(outcomes[:, 1])), bool(outcomes[:, 2].any())

    def shortest_few(self, count: int) -> NDArray[np.int32]:
        """Return up to `count` of the shortest tours, one for each distinct length."""
        members = self.members[np.unique(self.lengths, return_index=True)[1][:count]]
        for member in members.tolist():
            reorder(self._arrays, member)
        return np.array(self._arrays.orders[members])


class Crossover:
    """A population of tours that evolves by edge assembly crossover.

    City i of the `tours` is the problem's `cities[i]`.
    """

    def __init__(
        self, tours: TourPopulation, cities: NDArray[np.int32], rules: CrossoverRules, seed: int, search: Search
    ) -> None:
        self._tours = tours
        self._cities = cities
        self._rules = rules
        self._seed = seed
        self._control = search.control
        self._final_seconds = _FINAL_SHARE * search.control.seconds_left
        self._generation = 0
        self._stage = 0
        self._improving = 1.0
        self._greedy = False

    @property
    def lowest(self) -> float:
        return int(self._tours.lengths.min())

    def leaders(self, count: int) -> NDArray[np.int32]:
        return self._cities[self._tours.shortest_few(count)]

    def advance(self) -> bool:
        if self._stage == len(_STALLED):
            return False
        population = self._tours
        count = len(population.members)
        rules = self._rules
        if self._stage == 2:
            rules = THOROUGH._replace(children=rules.children, in_blocks=True)
        elif self._stage == 0 and not self._greedy:
            rules = rules._replace(longest_cycle=_SHORT_CYCLE << min(self._generation // _DOUBLING, 20))
        seeds = streams.seeds(self._seed, streams.BREED, 0, self._generation, count)
        improved, differ = population.generation(seeds, rules, self._greedy)
        self._generation = self._generation + 1
        self._improving = 0.7 * self._improving + 0.3 * improved / count
        if not differ:
            self._stage = len(_STALLED)
        elif self._improving < _STALLED[self._stage]:
            self._stage = self._stage + 1
            self._improving = 1.0
        if self._control.seconds_left < self._final_seconds:
            population.keep(max(_FEWEST_KEPT, count // 2))
            self._final_seconds = self._final_seconds / 2
            self._greedy = True
        return True
