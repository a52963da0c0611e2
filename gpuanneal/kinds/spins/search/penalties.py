"""The rounds of `solve` for a QUBO with one-hot groups.

A round briefly tries moves that keep the groups satisfied, and single flips. The better gets the rest of its effort.
So weak penalties, or groups that were found by mistake, cost a little time and do not change what is minimised.
"""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import NDArray

from gpuanneal.kinds.constrained.problem import Constrained
from gpuanneal.kinds.constrained.search.restarts import RestartStrategy
from gpuanneal.kinds.search import Search
from gpuanneal.kinds.spins.ising import Ising
from gpuanneal.kinds.spins.search.spin_strategy import SpinStrategy, smallest_effort
from gpuanneal.kinds.spins.spin_model import SpinModel
from gpuanneal.kinds.spins.states import Spins

_TRIAL_SHARE = 0.12
_SLIGHT_EFFORT = 0.02


class PenaltyStrategy:
    """The `Strategy` for a QUBO with penalties. `grouped` is the same problem with hard constraints instead."""

    trial_rounds = 1
    is_sequential = False
    is_solved = False

    def __init__(self, search: Search, grouped: Constrained) -> None:
        assert isinstance(search.problem, Ising)
        self._search = search
        self._grouped = grouped
        self._model = SpinModel(search.problem)
        self._groups = RestartStrategy(search, grouped, lambda state: 2 * grouped.core.external(state[None])[0] - 1)
        self._of_flips = smallest_effort(search.problem.size, len(search.problem.core.rows))
        self.least_effort = self._groups.least_effort / _TRIAL_SHARE
        self.most_effort = self._groups.most_effort

    @functools.cached_property
    def _flips(self) -> SpinStrategy:
        return SpinStrategy(self._search)

    def style(self, number: int) -> str:
        return "groups and flips"

    def run(self, number: int, effort: float) -> Spins:
        search = self._search
        of_trial = _TRIAL_SHARE * effort
        kept = self._groups.run(number, of_trial)
        rival = self._polished(kept)
        if self._of_flips < max(of_trial, _SLIGHT_EFFORT) and not search.ending:
            rival = self._best(rival, self._flipped(number, of_trial))
        if search.ending:
            return rival
        rest = effort - 2 * of_trial
        if search.beats(search.value_of(rival), search.value_of(kept)) and not self._keeps_groups(rival):
            return self._best(rival, self._flipped(number, rest))
        return self._best(rival, self._polished(self._groups.run(number, rest)))

    def _keeps_groups(self, spins: NDArray[np.int8]) -> bool:
        return not self._grouped.broken_rows(np.maximum(spins, 0))

    def _flipped(self, number: int, effort: float) -> Spins:
        flips = self._flips
        assert self._search.found is not None
        return self._search.found.state if flips.is_solved else flips.run(number, min(effort, flips.most_effort))

    def _polished(self, spins: NDArray[np.int8]) -> Spins:
        self._search.offer(polished := self._model.polished(spins[None], self._search.control.abort)[0])
        return np.asarray(polished)

    def _best(self, *states: Spins) -> Spins:
        return min(states, key=lambda state: self._search.sign * self._search.value_of(state))

    def combine(self, states: Spins, seed: int) -> None:
        if not self._keeps_groups(states[0]):
            self._flips.combine(states, seed)
