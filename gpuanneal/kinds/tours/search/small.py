"""The rounds of `solve` for a small map. Each is one call of compiled code, since Python would take half the time."""

from __future__ import annotations

import threading

import numpy as np

from gpuanneal.kinds.search import NEVER, Search
from gpuanneal.kinds.tours.model import longest_useful
from gpuanneal.kinds.tours.problem import TSP
from gpuanneal.kinds.tours.routes import Tours
from gpuanneal.kinds.tours.search import exact
from gpuanneal.kinds.tours.search.arrays import CrossoverRules, RoundMemory
from gpuanneal.kinds.tours.search.parents import parents_among
from gpuanneal.kinds.tours.search.whole_round import run_round

MOST_CITIES = 300

_RULES = CrossoverRules(children=10, in_blocks=False, reach=30, ranks=8, gives_up=True)
_MEMBERS_A_CITY = 0.55  # One round then ends about 0.003% above the optimum of a random map.
_FEWEST_MEMBERS = 4
_LARGEST_GROWTH = 4  # Beyond this many times as many members, more rounds do better.
_LEAST_PART = 2e-3  # In effort. A smaller population is not worth a thread.

_latest = threading.local()  # Each thread's last memory, which serves the next map of the same size.


def is_small(search: Search) -> bool:
    """Return whether a map is a small, closed, symmetric and complete one, and only its best tour is wanted."""
    problem = search.problem
    assert isinstance(problem, TSP)
    return problem.size <= MOST_CITIES and not (problem.core.is_reduced or problem.core.no_road or search.kept.count)


def _memory_for(size: int, members: int) -> RoundMemory:
    memory: RoundMemory | None = getattr(_latest, "memory", None)
    if memory is None or memory.population.orders.shape != (members, size):
        _latest.memory = memory = RoundMemory.of(size, members)
    return memory


def _longest_in(problem: TSP) -> float:
    return longest_useful(problem.core.geometry.matrix) if len(problem.core.geometry.matrix) else 0.0


def descended_walk(problem: TSP, seed: int) -> Tours:
    """Return a randomised nearest-neighbour tour after a descent, by running a round with one member."""
    tour, no_tours = np.empty(problem.size, np.int32), np.zeros((0, problem.size), np.int32)
    memory = _memory_for(problem.size, 1)
    run_round(tour, problem.core.geometry, _longest_in(problem), no_tours, seed >> 1, _RULES, memory, NEVER)
    return tour


class SmallMapStrategy:
    """The search that `solve` runs on a small symmetric map: a genetic algorithm, with each round in compiled code."""

    trial_rounds = 1
    is_sequential = False

    def __init__(self, search: Search) -> None:
        assert isinstance(search.problem, TSP)
        self._search = search
        self._problem = problem = search.problem
        size = problem.size
        if exact.is_affordable(problem, search.control.seconds_left):
            search.offer(search.shared_by_replicas(exact.shortest_tour))
            search.is_proven = True
        elif size < 4:  # There is only one tour.
            search.offer(np.arange(size, dtype=np.int32))
        self.is_solved = search.is_proven or size < 4
        self._longest = _longest_in(problem)
        self._member_effort = size * (7e-7 + 3e-9 * size)
        self.least_effort = max(_MEMBERS_A_CITY * size, 2 * _FEWEST_MEMBERS) * self._member_effort
        self.most_effort = _LARGEST_GROWTH * self.least_effort

    def style(self, number: int) -> str:
        return "crossover"

    def run(self, number: int, effort: float) -> Tours:
        search = self._search
        search.offer(winner := self._winner_of(number, effort))
        # Only `abort` cuts this round short. If it is merely late, it still shows that the map has been searched.
        if not search.run_values and search.ending == "time-limit" and not search.control.abort[0]:
            search.run_values.append(search.value_of(winner))
        return winner

    def _winner_of(self, number: int, effort: float) -> Tours:
        """Return a round's best tour. Under a time limit each thread breeds a population, and the best are crossed."""
        search = self._search
        seeds = search.seeds_of(number)
        members = max(_FEWEST_MEMBERS, round(effort / self._member_effort))
        no_tours = np.zeros((0, self._problem.size), np.int32)
        if search.control.time_limit is None or search.threads.count == 1 or effort < _LEAST_PART:
            return self._round(members, seeds.annealing, no_tours)
        winners = search.threads.map(
            lambda thread: self._round(members, seeds.annealing ^ thread << 40, no_tours), range(search.threads.count)
        )
        return self._round(len(winners) + _FEWEST_MEMBERS, seeds.recombining, np.array(winners))

    def combine(self, states: Tours, seed: int) -> None:
        if not self.is_solved:
            parents = parents_among(self._problem, states)
            self._search.offer(self._round(2 * len(parents) + _FEWEST_MEMBERS, seed, parents))

    def _round(self, members: int, seed: int, given: Tours) -> Tours:
        """Evolve a population of `members` tours, made of the `given` ones and fresh ones, and return its best."""
        geometry = self._problem.core.geometry
        best = np.empty(self._problem.size, np.int32)
        memory = _memory_for(len(best), members)
        run_round(best, geometry, self._longest, given, seed >> 1, _RULES, memory, self._search.control.abort)
        return best
