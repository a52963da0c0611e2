"""The rounds of `solve` for a small graph.

The first rounds are short searches on the host, which nearly always agree and so end the search within milliseconds:
tabu search on a dense graph, and a few recombined anneals on a sparse one. If they do not, a graph of up to 32 spins is
enumerated. A larger one gets the rounds of large graphs, and if it is dense also a race between plain methods,
and lattice reduction if its energy is a sum of few squares.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from gpuanneal import streams
from gpuanneal.arrays import Floats
from gpuanneal.kinds.search import Search
from gpuanneal.kinds.spins.ising import Ising, ising_of
from gpuanneal.kinds.spins.search.enumeration import SECONDS_A_STATE, enumerated
from gpuanneal.kinds.spins.search.race import Race
from gpuanneal.kinds.spins.search.short_anneals import ShortAnneals
from gpuanneal.kinds.spins.search.spin_strategy import SpinStrategy
from gpuanneal.kinds.spins.search.squares import shortest_state, squares_of
from gpuanneal.kinds.spins.search.tabu import dense_tabu_search
from gpuanneal.kinds.spins.search.weighted_graph import Graph, graph_of, matrix_of
from gpuanneal.kinds.spins.spin_model import SpinModel
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.problems.entries import CooMatrix

MOST_SPINS = 256  # A dense graph may have half as many.

_LEAST_FILL = 0.25  # Of all pairs.
_WALKS = 6  # In a first round, for every 64 spins.
_STEPS_A_SPIN = 12  # In a walk.
_RACE_SHARE = 0.7
_LATTICE_PART = 0.25  # In effort. A thread reduces lattices for this long at a time.
_MOST_ENUMERATED = 33  # With no time limit. One spin may stand for the fields.
_PROOF_SHARE = 0.7  # Of the time left.


def is_small(general: SpinStrategy) -> bool:
    return general.reduced.size <= (MOST_SPINS // 2 if _is_dense(general.reduced.graph) else MOST_SPINS)


def suits_whole_search(problem: Ising) -> bool:
    """Return whether `problem` is dense, and can be enumerated or is a sum of few squares.

    Such a search does better than one that keeps one-hot groups, which heavy squares can be mistaken for.
    """
    if problem.size >= MOST_SPINS // 2 or not _is_dense(graph := graph_of(problem)):
        return False
    return problem.size < _MOST_ENUMERATED or squares_of(matrix_of(graph, problem.size + 1)) is not None


def _is_dense(graph: Graph) -> bool:
    return 2 * len(graph.ends) >= _LEAST_FILL * len(graph.spins) ** 2


class SmallGraphStrategy:
    """The search of `solve` for a small spin graph, which starts with short searches on the host.

    It then enumerates all states if that is affordable. Otherwise later rounds are those of the `general` strategy,
    which on a dense graph shares them with a race of several methods.
    """

    trial_rounds = 3
    is_sequential = False

    def __init__(self, search: Search, general: SpinStrategy) -> None:
        self._search = search
        self._general = general
        self.is_solved = False
        self._graph = general.reduced.graph
        size = general.reduced.size
        self._short: Callable[[float, int], Spins]
        if _is_dense(self._graph):
            self._tabu = dense_tabu_search(matrix_of(self._graph, size))
            self._short = self._by_tabu
            self.least_effort = _WALKS * max(1, size / 64) ** 2 * _STEPS_A_SPIN * size * self._tabu.step_effort
        else:
            anneals = ShortAnneals(self._graph)
            self._short = anneals.best_of
            self.least_effort = anneals.least_effort
        self.most_effort = 4096 * self.least_effort

    def style(self, number: int) -> str:
        """Choose a short search for the trial rounds, and for the next if it may settle a sparse graph."""
        search = self._search
        if number == self.trial_rounds and not _is_dense(self._graph):
            trials = sorted(search.sign * value for value in search.run_values[:number])
            if len(trials) > 1 and not search.beats(*(search.sign * value for value in trials[:2])):
                return "short"
        return "short" if number < self.trial_rounds else "mixed"

    def run(self, number: int, effort: float) -> Spins:
        search = self._search
        seed = search.seeds_of(number).combining
        if self.style(number) == "short":
            return self._general.offer(self._short(effort, seed))
        if (
            self._is_enumerable()
            and (state := enumerated(self._graph, search.threads, search.control.abort)) is not None
        ):
            lifted = self._general.offer(state)
            self._general.claim_proof()
            self.is_solved = True
            return lifted
        effort *= self._general.least_effort / self.least_effort / 2
        if not _is_dense(self._graph):
            return self._general.run(number, effort, is_short=number % 2 == 1)
        states = []
        if self._squares is not None:
            effort /= 2
            states += self._by_lattices(self._squares, effort, seed)
        states.append(self._race.run(_RACE_SHARE * effort, seed))
        if not search.ending:
            states.append(self._general.run(number, (1 - _RACE_SHARE) * effort, is_short=True))
        return min(states, key=lambda state: search.sign * search.value_of(state))

    def _is_enumerable(self) -> bool:
        search, size = self._search, len(self._graph.spins)
        if search.control.time_limit is None:
            return size <= _MOST_ENUMERATED
        return 2 ** (size - 1) * SECONDS_A_STATE < _PROOF_SHARE * search.control.seconds_left * search.threads.count

    @functools.cached_property
    def _race(self) -> Race:
        """The race between tabu search, annealing and KMC on the reduced graph, with its fields as an extra spin."""
        graph = self._graph
        pairs = CooMatrix(len(graph.spins), graph.ends[:, 0], graph.ends[:, 1], graph.weights).pairs()
        model = SpinModel(ising_of("ising", pairs, np.zeros(pairs.size), 0.0, self._search.problem.name))
        return Race(self._search, model, 1e-9 * (8 + 0.1 * model.size), self._general.offer, self._tabu_walkers)

    @functools.cached_property
    def _squares(self) -> Floats | None:
        return squares_of(matrix_of(self._graph, len(self._graph.spins)))

    def _by_lattices(self, squares: Floats, effort: float, seed: int) -> list[Spins]:
        """Search a sum of `squares` by lattice reduction on all threads, and return the states that it finds."""
        search, parts = self._search, math.ceil(effort / _LATTICE_PART)
        reduce = functools.partial(shortest_state, squares, effort / parts, abort=search.control.abort)
        states = search.threads.map(reduce, streams.seeds(seed, streams.START, 0, 0, parts).tolist())
        return [self._general.offer(state) for state in states if state is not None]

    def _by_tabu(self, effort: float, seed: int) -> Spins:
        return self._tabu.best_of(effort, _STEPS_A_SPIN * len(self._graph.spins), seed, self._search.control.abort)

    def _tabu_walkers(self, effort: float, seed: int, walkers: int) -> Spins:
        walk = functools.partial(self._by_tabu, effort / walkers)
        return np.array(self._search.threads.map(walk, streams.seeds(seed, streams.BREED, 0, 0, walkers).tolist()))

    def combine(self, states: Spins, seed: int) -> None:
        are_tabu_winners = _is_dense(self._graph) and 0 < len(self._search.run_values) <= self.trial_rounds
        if not (are_tabu_winners or self.is_solved):
            self._general.combine(states, seed)
