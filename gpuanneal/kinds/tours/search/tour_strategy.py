"""The rounds of `solve` for tours: varied starts, a short anneal, a quick descent, and then crossover."""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import NDArray

from gpuanneal import streams
from gpuanneal.kinds.search import Anneals, Search, evolve
from gpuanneal.kinds.tours.routes import Tours
from gpuanneal.kinds.tours.search import held_karp
from gpuanneal.kinds.tours.search.crossover import (
    FEW_TOURS,
    QUICK,
    THOROUGH,
    Crossover,
    TourPopulation,
    distances_of,
    full_population,
    parents_among,
)
from gpuanneal.kinds.tours.search.crossover_arrays import CrossoverRules, Distances, Scratch
from gpuanneal.kinds.tours.search.first_tour import MOST_POLISHED
from gpuanneal.kinds.tours.search.starts import walk_neighbours
from gpuanneal.kinds.tours.tour_model import TourModel
from gpuanneal.kinds.tours.tsp import TSP
from gpuanneal.methods import KMC
from gpuanneal.native.scratch import ScratchPool
from gpuanneal.schedule import Schedule

_FEWEST_MEMBERS = 2
_MEMBERS = 24  # In a first round that only probes.
_MOST_MEMBERS = 1000
_MOST_BYTES = 1 << 30
# Each pair is an amount for each city, and the size beyond which it fades out. Mending a long edge costs time in
# proportion to the size.
_STEPS = 2, 2500  # Longer anneals make the tours alike, and give less than the same time in crossover.
_LEAPS = 0.4, 5000  # Random edges in a start.
_ROUGH_SECONDS = 1e-4  # For each city. With less time, good neighbours would take too much of it.
_CITIES_A_CHILD_SET = 2000

# A small population gains most from more members. One with this many gains more from a more thorough crossover.
_AMPLE_MEMBERS = 40


def _faded(amount: float, large: int, size: int) -> float:
    return amount * min(1.0, large**3 / size**3)


def _partners(problem: TSP, size: int) -> NDArray[np.int32]:
    """Return the other ends of each city's fixed edges, as [city, 2], padded with -1."""
    partners = np.full((size, 2), -1, np.int32)
    for a, b in problem.core.reduction.fixed_edges.tolist() if problem.core.is_reduced else ():
        partners[a] = b, partners[a, 0]
        partners[b] = a, partners[b, 0]
    return partners


class _ColdModel(TourModel):
    """A model whose anneals are cold enough to keep their starts apart."""

    def default_betas(self, evaluations: int) -> tuple[float, float]:
        _, last = super().default_betas(1)
        return last / 7, last


class _PreparedMap:
    """The data that all searches of a map share. `guide` is a greedy tour, and `greedy` is that after a descent."""

    def __init__(self, problem: TSP, search: Search) -> None:
        core = problem.core
        size = core.reduction.cities if core.is_reduced else problem.size
        self.model = model = _ColdModel(problem, False, rough=search.control.seconds_left < _ROUGH_SECONDS * size)
        self.guide = model.random_states(0, 0, range(1))[0]
        if core.is_reduced and (patched := core.reduction.patched_tour(model.geometry.matrix)) is not None:
            self.guide = model.mended(patched[None])[0]
        self.places = np.argsort(self.guide).astype(np.int32)
        self.partners = _partners(problem, size)
        self.greedy = self.polished(self.guide, search)

    @functools.cached_property
    def distances(self) -> Distances:
        return distances_of(self.model, self.guide)

    def polished(self, tour: Tours, search: Search) -> Tours:
        polished: Tours = self.model.polished(tour[None], search.control.abort, self.model.size > MOST_POLISHED)[0]
        return polished


class TourStrategy:
    """The general search of `solve` for a `TSP`: short anneals make varied tours, which then evolve by crossover."""

    trial_rounds = 1
    is_sequential = False
    method = KMC()

    def __init__(self, search: Search) -> None:
        assert isinstance(search.problem, TSP)
        self._search = search
        self._problem = problem = search.problem
        size = problem.core.reduction.cities if problem.core.is_reduced else problem.size
        if size < 4 or held_karp.is_affordable(problem, search.control.seconds_left):
            search.offer(search.shared_by_replicas(held_karp.shortest_tour))
            search.is_proven = True
        self.is_solved = size < 4 or search.ending is not None or (search.is_proven and not search.kept.count)
        if self.is_solved:
            return
        self._map = search.shared_by_replicas(lambda shared: _PreparedMap(shared, search))
        self._model = self._map.model
        search.offer(self._map.greedy)
        self._pool = ScratchPool(search.threads, lambda: Scratch.for_size(size))
        self._member_effort = size * (1.8e-5 + size * 3e-10)
        members = max(_MEMBERS, full_population(size)) if search.settings.wants_full_rounds else _MEMBERS
        self.least_effort = members * self._member_effort
        self.most_effort = min(_MOST_MEMBERS, _MOST_BYTES // (64 * size), 4 * size + _MEMBERS) * self._member_effort

    def style(self, number: int) -> str:
        return "crossover"

    def run(self, number: int, effort: float) -> Tours:
        model = self._model
        seeds = self._search.seeds_of(number)
        count = max(_FEWEST_MEMBERS, round(effort / self._member_effort))
        fewer = round(count / (1.6 + model.size / 4000))
        count, rules = (fewer, THOROUGH) if fewer >= max(_AMPLE_MEMBERS, model.size / 40) else (count, QUICK)
        tours = self._fresh_tours(count, seeds.annealing)
        if 2 * count < _MEMBERS:  # There may be no time to catch up with it.
            tours = np.vstack([tours, self._map.greedy])
        rules = rules._replace(child_sets=1 + model.size // _CITIES_A_CHILD_SET)
        winner: Tours = model.mended(self._crossed(tours, rules, seeds.recombining)[None])[0]
        return winner

    def _fresh_tours(self, count: int, seed: int) -> Tours:
        """Make `count` varied tours by a short anneal, which may share a batch with other searches, and a descent."""
        search = self._search
        model = self._model
        steps = int(model.size * _faded(*_STEPS, model.size))
        starts = self._starts(count, seed)
        anneals = Anneals([model], self.method, Schedule(), steps, count, None, [starts], [seed % streams.MAX_PROBLEMS])
        tours = search.anneal(anneals)[0].lowest_first()
        tours = tours if len(tours) else starts  # It was interrupted while it waited for a shared batch.

        def descend(first: int, last: int, _: Scratch) -> None:
            tours[first:last] = model.polished(tours[first:last], search.control.abort, quick=True)

        self._pool.run_parts(len(tours), descend)
        return tours

    def _starts(self, count: int, seed: int) -> Tours:
        size = self._model.size
        seeds = streams.seeds(seed, streams.START, 0, 0, count)
        tours = np.empty((count, size), np.int32)
        leap = int(_faded(*_LEAPS, size) * 2**32)
        tables = self._model.ranked, self._map.guide, self._map.places, self._map.partners, leap

        def walk_part(first: int, last: int, scratch: Scratch) -> None:
            walk_neighbours(tours[first:last], seeds[first:last], *tables, scratch.child.links, scratch.rng)

        self._pool.run_parts(count, walk_part)
        return tours

    def combine(self, states: Tours, seed: int) -> None:
        """Cross the `states`. A few are duplicated, so that each gets several tries; many are joined by fresh tours."""
        if self.is_solved:
            return
        tours = parents_among(self._problem, states)
        if len(states) > FEW_TOURS:
            tours = np.vstack([tours, self._fresh_tours(len(tours), seed)])
        self._crossed(np.tile(tours, (max(1, 8 // len(tours)), 1)), THOROUGH, seed)

    def _crossed(self, tours: Tours, rules: CrossoverRules, seed: int) -> Tours:
        """Evolve the `tours` by crossover until they converge, and return the best after a descent."""
        search = self._search
        lengths = np.array([self._model.distance(tour, np.roll(tour, 1)).sum() for tour in tours])
        search.offer(best := tours[lengths.argmin()])
        if search.ending:
            return best
        population = TourPopulation(self._map.distances, self._map.places[tours], lengths, self._pool)
        best = evolve(Crossover(population, self._map.guide, rules, seed, search), search)
        search.offer(best := self._map.polished(best, search))
        return best
