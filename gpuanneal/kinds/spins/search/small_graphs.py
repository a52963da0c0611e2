"""The rounds of `solve` for a small, dense graph.

The first rounds are short tabu searches, which nearly always agree and so end the search within milliseconds.
If they do not, a graph of up to 32 spins is enumerated. For a larger one, later rounds are a race between plain
methods, and give a share to the rounds that larger graphs get.
"""

from __future__ import annotations

import functools

import numpy as np

from gpuanneal import streams
from gpuanneal.kinds.search import Search
from gpuanneal.kinds.spins.ising import ising_of
from gpuanneal.kinds.spins.search.enumeration import SECONDS_A_STATE, enumerated
from gpuanneal.kinds.spins.search.race import Race
from gpuanneal.kinds.spins.search.spin_strategy import SpinStrategy
from gpuanneal.kinds.spins.search.tabu import dense_tabu_search
from gpuanneal.kinds.spins.search.weighted_graph import matrix_of
from gpuanneal.kinds.spins.spin_model import SpinModel
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.problems.entries import CooMatrix

MOST_SPINS = 128

_LEAST_FILL = 0.25  # Of all pairs.
_WALKS = 6  # In a first round, for every 64 spins.
_STEPS_A_SPIN = 12  # In a walk.
_RACE_SHARE = 0.7
_MOST_ENUMERATED = 33  # With no time limit. One spin may stand for the fields.
_PROOF_SHARE = 0.7  # Of the time left.


def is_small_and_dense(general: SpinStrategy) -> bool:
    size = general.reduced.size
    return size <= MOST_SPINS and 2 * len(general.reduced.graph.ends) >= _LEAST_FILL * size * size


class SmallGraphStrategy:
    """The search of `solve` for a small, dense spin graph, which starts with short tabu searches.

    It then enumerates all states if that is affordable. Otherwise later rounds race several methods, and give a share
    to the `general` strategy.
    """

    trial_rounds = 3
    is_sequential = False

    def __init__(self, search: Search, general: SpinStrategy) -> None:
        self._search = search
        self._general = general
        self.is_solved = False
        self._graph = general.reduced.graph
        self._tabu = dense_tabu_search(matrix_of(self._graph, len(self._graph.spins)))
        size = general.reduced.size
        self._walk_length = _STEPS_A_SPIN * size
        self.least_effort = _WALKS * max(1, size / 64) ** 2 * self._walk_length * self._tabu.step_effort
        self.most_effort = 4096 * self.least_effort

    def style(self, number: int) -> str:
        return "tabu" if number < self.trial_rounds else "mixed"

    def run(self, number: int, effort: float) -> Spins:
        search = self._search
        seed = search.seeds_of(number).combining
        if self.style(number) == "tabu":
            return self._by_tabu(effort, seed)
        if (
            self._is_enumerable()
            and (state := enumerated(self._graph, search.threads, search.control.abort)) is not None
        ):
            lifted = self._general.offer(state)
            self._general.claim_proof()
            self.is_solved = True
            return lifted
        effort *= self._general.least_effort / self.least_effort / 2
        states = [self._race.run(_RACE_SHARE * effort, seed)]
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

    def _by_tabu(self, effort: float, seed: int) -> Spins:
        return self._general.offer(self._tabu.best_of(effort, self._walk_length, seed, self._search.control.abort))

    def _tabu_walkers(self, effort: float, seed: int, walkers: int) -> Spins:
        walk = functools.partial(
            self._tabu.best_of, effort / walkers, self._walk_length, abort=self._search.control.abort
        )
        return np.array(self._search.threads.map(walk, streams.seeds(seed, streams.BREED, 0, 0, walkers).tolist()))

    def combine(self, states: Spins, seed: int) -> None:
        if len(self._search.run_values) > self.trial_rounds and not self.is_solved:
            self._general.combine(states, seed)
