"""The rounds of `solve` for maps that are too large for a population.

The map is halved again and again into cells. Each cell has its own closed tour, which starts greedy and is improved by
kicks. The tours of two halves are joined where exchanging two edges costs least.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal import streams
from gpuanneal.arrays import Floats
from gpuanneal.kinds.search import Search
from gpuanneal.kinds.tours.metrics import separation
from gpuanneal.kinds.tours.routes import Tours
from gpuanneal.kinds.tours.search.first_tour import along_hilbert_curve
from gpuanneal.kinds.tours.search.kicks import kick
from gpuanneal.kinds.tours.tour_model import TourModel
from gpuanneal.kinds.tours.tsp import TSP

_CELL = 32_000
_FEWEST_CITIES = 10_000
_MOST_CROSSED = 200_000
# What each of these costs, in core-seconds per city or per kick.
_OF_A_POPULATION = 3e-4
_OF_GOOD_NEIGHBOURS = 5.5e-5  # With time left for the greedy tour and its descent.
_OF_A_KICK = 1e-5
_KICKS_A_CALL = 4000
_JOINED = 48  # How many cities of each half, nearest to the border, are tried for a join.


def suits_cells(search: Search) -> bool:
    """Return whether to solve a map by splitting it into regions ("cells"), each with its own local search.

    That suits a plain tour by coordinates that is too large for a genetic algorithm in the memory or time.
    """
    problem = search.problem
    assert isinstance(problem, TSP)
    if len(problem.core.geometry.matrix) or problem.core.is_reduced or problem.size < _FEWEST_CITIES:
        return False
    limit = np.inf if search.settings.time_limit is None else search.settings.time_limit
    return problem.size > _MOST_CROSSED or limit * search.threads.count < _OF_A_POPULATION * problem.size


class _Split(NamedTuple):
    """A bisection of a map: the cities of each half that are nearest to the cut, where their tours may be joined."""

    lower: Tours
    upper: Tours


class CellStrategy:
    """The search for huge maps: iterated local search in each region ("cell"), continuing from the best tour."""

    trial_rounds = 1
    is_sequential = True
    is_solved = False

    def __init__(self, search: Search) -> None:
        assert isinstance(search.problem, TSP)
        self._search = search
        self._problem = problem = search.problem
        # Each cell has its cities along the curve, so that near ones are near in memory.
        self._cells = [search.shared_by_replicas(along_hilbert_curve)]
        self._splits: list[list[_Split]] = []
        fewest = 1 if search.control.time_limit is None else min(search.threads.count, problem.size // 4000)
        while len(self._cells[0]) > _CELL or len(self._cells) < fewest:
            halves, splits = zip(*map(self._halved, self._cells), strict=True)
            self._cells = [half for pair in halves for half in pair]
            self._splits.append(list(splits))
        self._models: dict[int, TourModel] = {}
        self.least_effort = _OF_A_KICK * problem.size / 8
        self.most_effort = 10_000 * self.least_effort

    def _halved(self, cities: Tours) -> tuple[tuple[Tours, Tours], _Split]:
        points = self._problem.core.geometry.points.take(cities, axis=0).T.copy()
        along = points[np.ptp(points, axis=1).argmax()]
        is_lower = _lowest(along, len(cities) // 2)
        lower, upper = cities[is_lower], cities[~is_lower]
        nearest = _Split(lower[_lowest(-along[is_lower], _JOINED)], upper[_lowest(along[~is_lower], _JOINED)])
        return (lower, upper), nearest

    def style(self, number: int) -> str:
        return "kicks" if number else "greedy"

    def run(self, number: int, effort: float) -> Tours:
        search = self._search
        assert search.found is not None
        places = np.empty(self._problem.size, np.int32)
        places[search.found.state] = np.arange(len(places))
        seeds = streams.seeds(search.seeds_of(number).annealing, streams.BREED, 0, 0, len(self._cells))
        tours = list(self._cells)
        is_rough = search.control.seconds_left * search.threads.count < _OF_GOOD_NEIGHBOURS * self._problem.size

        def improve(cell: int) -> None:
            tour = np.argsort(places[self._cells[cell]]).astype(np.int32)
            if not self._must_join():
                tour = (
                    self._kicked(cell, tour, effort, seeds[[cell]], is_rough)
                    if number
                    else self._begun(cell, tour, is_rough)
                )
            tours[cell] = self._cells[cell][tour]

        search.threads.each(improve, range(len(tours)))
        for splits in reversed(self._splits):
            tours = [
                self._joined(a, b, split, places) for a, b, split in zip(tours[::2], tours[1::2], splits, strict=True)
            ]
        search.offer(tours[0])
        self.is_solved = self._must_join()
        return tours[0]

    def _must_join(self) -> bool:
        control = self._search.control
        return control.interrupted or control.seconds_left < 2e-7 * self._problem.size

    def _model_of(self, cell: int, is_rough: bool) -> TourModel:
        if cell not in self._models:
            assert self._problem.coordinates is not None
            submap = TSP(self._problem.coordinates[self._cells[cell]], metric=self._problem.metric)
            self._models[cell] = TourModel(submap, False, rough=is_rough)
        return self._models[cell]

    def _begun(self, cell: int, tour: Tours, is_rough: bool) -> Tours:
        """Return a starting tour for the map's region `cell`.

        It is the shorter of `tour` and a greedy one, after a quick descent.
        """
        model = self._model_of(cell, is_rough)
        tours = np.array([tour, model.random_states(0, 0, range(1))[0]])
        shorter = tours[[model.problem.core.values(tours).argmin()]]
        return np.array(model.polished(shorter, self._search.control.abort, quick=True)[0])

    def _kicked(self, cell: int, tour: Tours, effort: float, rng: NDArray[np.uint64], is_rough: bool) -> Tours:
        """Improve the `tour` of the map's region `cell` by iterated local search.

        This works in place, for the region's share of the `effort`.
        """
        model = self._model_of(cell, is_rough)
        tables = model.geometry, model.neighbours, model.matrix, 1 / model.scale
        memory = np.zeros(2 * model.size + 4, np.int32), np.empty((5, model.size + 1), np.int32)
        kicks = int(effort / _OF_A_KICK / len(self._cells))
        offset = int(rng[0]) % model.size
        for first in range(0, kicks, _KICKS_A_CALL):
            if not self._must_join():
                kick(tour, offset + first, offset + min(first + _KICKS_A_CALL, kicks), tables, *memory, rng)
        return tour

    def _joined(self, one: Tours, other: Tours, split: _Split, places: Tours) -> Tours:
        """Merge two tours by the cheapest exchange of two edges near their `split`. `places` is scratch memory."""
        _, points, norm, rounding = self._problem.core.geometry

        def length(a: Tours, b: Tours) -> Floats:
            return separation(norm, rounding, *np.moveaxis(points[a] - points[b], -1, 0))

        for tour in (one, other):
            places[tour] = np.arange(len(tour))
        cuts = [
            np.append(places[near], places[near] + 1) % len(tour)
            for near, tour in zip(split, (one, other), strict=True)
        ]
        a, b = one[cuts[0] - 1, None], one[cuts[0], None]
        c, d = other[cuts[1] - 1], other[cuts[1]]
        costs = np.array([length(a, d) + length(b, c), length(a, c) + length(b, d)]) - length(a, b) - length(c, d)
        turns, first, second = np.unravel_index(costs.argmin(), costs.shape)
        return np.append(np.roll(one, -cuts[0][first]), np.roll(other, -cuts[1][second])[:: -1 if turns else 1])

    def combine(self, states: Tours, seed: int) -> None:
        """Do nothing, since tours of this size are not recombined."""


def _lowest(values: NDArray[np.float64], count: int) -> NDArray[np.bool_]:
    """Return a mask of the `count` smallest `values`. Of equal values, the first are chosen."""
    limit = np.partition(values, count)[count]
    is_chosen: NDArray[np.bool_] = values < limit
    is_chosen[np.flatnonzero(values == limit)[: count - np.count_nonzero(is_chosen)]] = True
    return is_chosen
