"""The rounds of `solve` for a small, dense graph.

The first rounds are short tabu searches, which nearly always agree and so end the search within milliseconds.
Later rounds share their effort between tabu search and the rounds that larger graphs get.
"""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

from gpuanneal.kinds.search import Search
from gpuanneal.kinds.spins.search.dense import TabuSearch
from gpuanneal.kinds.spins.search.strategy import SpinStrategy

MOST_SPINS = 128

_LEAST_FILL = 0.25  # Of all pairs.
_WALKS = 6  # In a first round, for every 64 spins.
_STEPS_A_SPIN = 12  # In a walk.
_TABU_SHARE = 0.25


def is_small_and_dense(general: SpinStrategy) -> bool:
    size = general.reduced.size
    return size <= MOST_SPINS and 2 * len(general.reduced.graph.ends) >= _LEAST_FILL * size * size


class SmallGraphStrategy:
    """The `Strategy` for a graph that `is_small_and_dense`, beside the `general` one."""

    trial_rounds = 3
    is_sequential = False
    is_solved = False

    def __init__(self, search: Search, general: SpinStrategy) -> None:
        self._search = search
        self._general = general
        self._tabu = TabuSearch(general.reduced.graph)
        size = general.reduced.size
        self._walk_length = _STEPS_A_SPIN * size
        self.least_effort = _WALKS * max(1, size / 64) ** 2 * self._walk_length * self._tabu.step_effort
        self.most_effort = 4096 * self.least_effort

    def style(self, number: int) -> str:
        return "tabu" if number < self.trial_rounds else "mixed"

    def run(self, number: int, effort: float) -> NDArray[Any]:
        search = self._search
        seed = search.seeds_of(number).combining
        if self.style(number) == "tabu":
            return self._by_tabu(effort, seed)
        effort *= self._general.least_effort / self.least_effort / 2
        states = [self._by_tabu(_TABU_SHARE * effort, seed)]
        if not search.ending:
            states.append(self._general.run(number, (1 - _TABU_SHARE) * effort, is_short=True))
        return min(states, key=lambda state: search.sign * search.value_of(state))

    def _by_tabu(self, effort: float, seed: int) -> NDArray[Any]:
        return self._general.offer(self._tabu.best_of(effort, self._walk_length, seed))

    def combine(self, states: NDArray[Any], seed: int) -> None:
        if len(self._search.run_values) > self.trial_rounds:
            self._general.combine(states, seed)
