"""The rounds of `solve` for tours: varied starts, a short anneal, a quick descent, and then crossover."""

from __future__ import annotations

import functools
import itertools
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
from gpuanneal.recombination.tours.curve import along_hilbert_curve
from gpuanneal.recombination.tours.population import Population, atlas_of
from gpuanneal.recombination.tours.state import Atlas, Scratch
from gpuanneal.schedule import Schedule

Tours = NDArray[np.int32]

_FEWEST_MEMBERS, _MEMBERS, _MOST_MEMBERS, _MOST_BYTES = 4, 24, 1000, 1 << 30
_STEPS = 2  # For each city. Longer anneals make the tours alike, and give less than the same time in crossover.
_LEAPS, _MOST_LEAPING = 1000, 0.4  # A start has so many random edges, or this share.
_STALLED, _SPENT = 0.1, 0.03  # Shares of members that improve: below these come blocks, and then the end.
_ENDGAME = 0.2  # With this share of a run's time left, length alone counts, and the population shrinks.
_ROUGH_SECONDS = 1e-4  # For each city. With less time, good neighbours would take too much of it.
_SMALL = 500  # Up to so many cities, the full polish takes no time.

_wander = Routine("gpuanneal.recombination.tours.starts", "wander")


class TourBreeder:
    trial_rounds = 1
    method = KMC()

    def __init__(self, quest: Quest) -> None:
        assert isinstance(quest.problem, TSP)
        self._quest, size = quest, quest.problem.size
        quest.offer(along_hilbert_curve(quest.problem))
        self.is_solved = size < 4
        if self.is_solved or quest.ending:
            return
        self._model = TourModel(quest.problem, False, rough=quest.watch.seconds_left < _ROUGH_SECONDS * size)
        self._guide = self._model.random_states(0, 0, range(1))[0]
        self._places = np.argsort(self._guide).astype(np.int32)
        quest.offer(self._guide)
        self._polished(self._guide)
        self._crew = Crew(quest.threads, lambda: Scratch.for_size(size))
        self._member_effort = 6e-6 * size + (25 + size / 22) * (min(size, 900) * 1e-7 + size * 4e-8)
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
        schedule, starts = Schedule(beta=(last / 7, last)), self._starts(count, seeds[0])
        tours = quest.anneal(
            model, Setup([model.problem], self.method, schedule, _STEPS * model.size, count, seeds[0], [starts])
        )

        def descend(first: int, last: int, _: Scratch) -> None:
            tours[first:last] = polished(model, tours[first:last], quest.watch.hurry, quick=True)

        self._crew.share(len(tours), descend)
        return self._crossed(tours, seeds[1])

    def _starts(self, count: int, seed: int) -> Tours:
        size, seeds = self._model.size, streams.seeds(seed, streams.START, 0, 0, count)
        tours, leap = np.empty((count, size), np.int32), int(min(_LEAPS / size, _MOST_LEAPING) * 2**32)
        tables = self._model.neighbours, self._guide, self._places, leap

        def wander(first: int, last: int, scratch: Scratch) -> None:
            _wander(tours[first:last], seeds[first:last], *tables, scratch.child.links, scratch.dice)

        self._crew.share(count, wander)
        return tours

    def combine(self, states: NDArray[Any], seed: int) -> None:
        if not self.is_solved:
            # Each line has several tries if there are few.
            self._crossed(np.tile(states, (max(1, 8 // len(states)), 1)), seed)

    def _crossed(self, tours: Tours, seed: int) -> Tours:
        """Cross a population until it is spent, and polish its best."""
        quest, model = self._quest, self._model
        lengths = np.array([model.distance(tour, np.roll(tour, 1)).sum() for tour in tours])
        quest.offer(best := tours[lengths.argmin()])
        if quest.ending:
            return best
        population, shortest = Population(self._atlas, self._places[tours], lengths, self._crew), lengths.min()
        endgame, greedy, in_blocks, improving = _ENDGAME * quest.watch.seconds_left, False, False, 1.0
        for generation in itertools.count():
            count = len(population.members)
            improved, differ = population.generation(
                streams.seeds(seed, streams.BREED, 0, generation, count), in_blocks, greedy
            )
            if population.lengths.min() < shortest:
                shortest, best = population.lengths.min(), self._guide[population.shortest()]
                quest.offer(best)
            improving = 0.7 * improving + 0.3 * improved / count
            if quest.ending or not differ or (in_blocks and improving < _SPENT):
                break
            if not in_blocks and improving < _STALLED:
                in_blocks, improving = True, 1.0
            if quest.watch.seconds_left < endgame:
                population.keep(max(min(count, 2 * _FEWEST_MEMBERS), count // 2))
                endgame, greedy = endgame / 2, True
        return self._polished(best)
