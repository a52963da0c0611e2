"""The rounds of `solve` for tours: varied starts, a short anneal, a quick descent, and then crossover."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal import streams
from gpuanneal.driver.setup import Setup
from gpuanneal.methods import KMC
from gpuanneal.models import TourModel
from gpuanneal.native.routine import Routine
from gpuanneal.polish import polished
from gpuanneal.problems import TSP
from gpuanneal.recombination.crew import Crew
from gpuanneal.recombination.quest import Quest
from gpuanneal.recombination.tours.course import THOROUGH, THRIFTY, Course
from gpuanneal.recombination.tours.curve import along_hilbert_curve
from gpuanneal.recombination.tours.population import Population, atlas_of
from gpuanneal.recombination.tours.state import Atlas, Rules, Scratch
from gpuanneal.schedule import Schedule

Tours = NDArray[np.int32]

_FEWEST_MEMBERS, _MEMBERS, _MOST_MEMBERS, _MOST_BYTES = 2, 24, 1000, 1 << 30
# For each city, and the size past which they fade out, since a move that mends a long edge costs as the size.
_STEPS = 2, 2500  # Longer anneals make the tours alike, and give less than the same time in crossover.
_LEAPS = 0.4, 5000  # Random edges in a start.
_ROUGH_SECONDS = 1e-4  # For each city. With less time, good neighbours would take too much of it.
_LITTER_CITIES = 2000
_SMALL = 500  # Up to so many cities, the full polish takes no time.

# A small population gains most from more members. Once so many are affordable, it gains more from looking harder.
_AMPLE_MEMBERS = 40

_wander = Routine("gpuanneal.recombination.tours.starts", "wander")


def _faded(amount: float, large: int, size: int) -> float:
    return amount * min(1.0, large**3 / size**3)


class TourBreeder:
    trial_rounds = 1
    method = KMC()

    def __init__(self, quest: Quest) -> None:
        assert isinstance(quest.problem, TSP)
        self._quest, size = quest, quest.problem.size
        quest.offer(along_hilbert_curve(quest.problem))
        self.is_solved = size < 4 or quest.ending is not None
        if self.is_solved:
            return
        self._model = TourModel(quest.problem, False, rough=quest.watch.seconds_left < _ROUGH_SECONDS * size)
        self._guide = self._model.random_states(0, 0, range(1))[0]
        self._places = np.argsort(self._guide).astype(np.int32)
        quest.offer(self._guide)
        self._greedy = self._polished(self._guide)
        self._crew = Crew(quest.threads, lambda: Scratch.for_size(size))
        self._member_effort = size * (1.8e-5 + size * 3e-10)
        self.least_effort = _MEMBERS * self._member_effort
        self.most_effort = min(_MOST_MEMBERS, _MOST_BYTES // (64 * size), 4 * size + _MEMBERS) * self._member_effort

    @functools.cached_property
    def _atlas(self) -> Atlas:
        return atlas_of(self._model, self._guide)

    def _polished(self, tour: Tours) -> Tours:
        quick = self._model.size > _SMALL
        self._quest.offer(tour := polished(self._model, tour[None], self._quest.watch.hurry, quick)[0])
        return tour

    def style(self, number: int) -> str:
        return "crossover"

    def run(self, number: int, effort: float) -> NDArray[Any]:
        quest, model, seeds = self._quest, self._model, self._quest.seeds_of(number)
        count, (_, last) = max(_FEWEST_MEMBERS, round(effort / self._member_effort)), model.default_betas(1)
        fewer = round(count / (1.6 + model.size / 4000))
        count, rules = (fewer, THOROUGH) if fewer >= max(_AMPLE_MEMBERS, model.size / 40) else (count, THRIFTY)
        rules = rules._replace(litters=1 + model.size // _LITTER_CITIES)
        steps = int(model.size * _faded(*_STEPS, model.size))
        schedule, starts = Schedule(beta=(last / 7, last)), self._starts(count, seeds[0])
        tours = quest.anneal(model, Setup([model.problem], self.method, schedule, steps, count, seeds[0], [starts]))

        def descend(first: int, last: int, _: Scratch) -> None:
            tours[first:last] = polished(model, tours[first:last], quest.watch.hurry, quick=True)

        self._crew.share(len(tours), descend)
        if 2 * count < _MEMBERS:  # There may be no time to catch up with it.
            tours = np.vstack([tours, self._greedy])
        return self._crossed(tours, rules, seeds[1])

    def _starts(self, count: int, seed: int) -> Tours:
        size, seeds = self._model.size, streams.seeds(seed, streams.START, 0, 0, count)
        tours, leap = np.empty((count, size), np.int32), int(_faded(*_LEAPS, size) * 2**32)
        tables = self._model.ranked, self._guide, self._places, leap

        def wander(first: int, last: int, scratch: Scratch) -> None:
            _wander(tours[first:last], seeds[first:last], *tables, scratch.child.links, scratch.dice)

        self._crew.share(count, wander)
        return tours

    def combine(self, states: NDArray[Any], seed: int) -> None:
        if not self.is_solved:
            # Each line has several tries if there are few.
            self._crossed(np.tile(states, (max(1, 8 // len(states)), 1)), THOROUGH, seed)

    def _crossed(self, tours: Tours, rules: Rules, seed: int) -> Tours:
        """Cross a population until it is spent, and polish its best."""
        quest, model = self._quest, self._model
        lengths = np.array([model.distance(tour, np.roll(tour, 1)).sum() for tour in tours])
        quest.offer(best := tours[lengths.argmin()])
        if quest.ending:
            return best
        population, shortest = Population(self._atlas, self._places[tours], lengths, self._crew), lengths.min()
        course = Course(rules, quest.watch)
        while not (course.is_over or quest.ending):
            course.advance(population, seed)
            if population.lengths.min() < shortest:
                shortest, best = population.lengths.min(), self._guide[population.shortest()]
                quest.offer(best)
        return self._polished(best)
