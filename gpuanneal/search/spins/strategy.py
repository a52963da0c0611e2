"""The rounds of `solve` for spins.

A round is of one of two styles, and both end in renormalisation. Many short anneals win where a state can be mended
region by region, as on lattices. A few ladders of exchange Monte Carlo win on random graphs. The first two rounds
try each at equal effort.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal import stopwatch
from gpuanneal.engine.setup import Setup
from gpuanneal.methods import Exchange, Metropolis
from gpuanneal.models import SpinModel
from gpuanneal.problems import Ising
from gpuanneal.schedule import Schedule
from gpuanneal.search.annealing import annealed_states
from gpuanneal.search.spins.population import OffspringBuilder, SpinPopulation, Spins
from gpuanneal.search.spins.reduced import ReducedProblem
from gpuanneal.search.state import SearchState

STYLES = ("anneals", "exchange")
# At the least effort.
_REPLICAS = 96
_FEWEST_REPLICAS = 16
_SWEEPS = 60
_MERGED_SWEEPS = 16
_RUNGS = 16
_SWEEPS_A_SWAP = 4
_CLEAR_LEAD = 0.15
_SURVIVING = 0.7  # Children for each member.
_BREEDING_SWEEPS = 400  # What a member's share of all generations costs, in sweeps, besides its merged anneals.
_MOST_BYTES = 1 << 28


def _sweep_effort(size: int, couplings: int) -> float:
    return 0.14e-9 * (6 * size + 2 * couplings)


def smallest_effort(size: int, couplings: int) -> float:
    """What a round costs however little it is given."""
    return _FEWEST_REPLICAS * _BREEDING_SWEEPS * _sweep_effort(size, couplings)


class SpinStrategy:
    """The `Strategy` for spins."""

    trial_rounds = len(STYLES)

    def __init__(self, search: SearchState) -> None:
        assert isinstance(search.problem, Ising)
        search.offer(np.ones(search.problem.size, np.int8))
        self._search = search
        self._reduced = ReducedProblem(search.problem)
        self._offer(np.ones(self._reduced.size, np.int8))
        self.is_solved = self._reduced.size == 0
        if self.is_solved:
            return
        self._model = SpinModel(self._reduced.as_problem())
        self._builder = OffspringBuilder(self._reduced.graph, search.threads)
        self._sweep = _sweep_effort(self._reduced.size, len(self._reduced.graph.ends))
        self.least_effort = min(_REPLICAS, max(_FEWEST_REPLICAS, self._reduced.size)) * self._member_effort(1)
        self.most_effort = 4096 * self.least_effort

    def _member_effort(self, length: float) -> float:
        return self._sweep * (_BREEDING_SWEEPS + (_SWEEPS + 6 * _MERGED_SWEEPS) * length)

    def _offer(self, state: Spins) -> Spins:
        self._search.offer(lifted := self._reduced.lift(state))
        return lifted

    def style(self, number: int) -> str:
        """The style of a round.

        Exchange can win the trial by luck, so its lead must be a fair share of what recombining gained.
        """
        if number < self.trial_rounds:
            return STYLES[number]
        if len(self._search.run_values) < self.trial_rounds:  # A worker ran out of time in one.
            return STYLES[0]
        (first, second) = self._search.run_values[:2]
        sign = self._search.sign
        annealed = first if self._search.first_annealed is None else self._search.first_annealed
        lead = sign * (first - second)
        needed = _CLEAR_LEAD * sign * (annealed - first)
        return STYLES[number % 2 if lead == needed == 0 else lead > needed]

    def run(self, number: int, effort: float) -> NDArray[Any]:
        seeds = self._search.seeds_of(number)
        length = math.sqrt(math.sqrt(effort / self.least_effort))
        plan = self._anneals if self.style(number) == STYLES[0] else self._exchange
        states = self._reduced.from_backend(
            annealed_states(self._search, self._model, plan(effort, length, seeds.annealing))
        )
        if number == 0:
            self._search.first_annealed = self._search.value_of(self._reduced.lift(states[0]))
        return self._renormalised(states, seeds.recombining, math.ceil(_MERGED_SWEEPS * length))

    def _anneals(self, effort: float, length: float, seed: int) -> Setup:
        first, last = self._model.default_betas(1)
        replicas = min(int(effort / self._member_effort(length)), _MOST_BYTES // self._reduced.size)
        schedule = Schedule("linear-t", (2 * first, last))
        sweeps = max(10, round(_SWEEPS * length))
        return Setup([self._model.problem], Metropolis(), schedule, sweeps, max(replicas, _FEWEST_REPLICAS), seed)

    def _exchange(self, effort: float, length: float, seed: int) -> Setup:
        first, last = self._model.default_betas(1)
        ladders = (
            self._search.threads.count if self._search.control.time_limit is not None else 2 * math.ceil(length / 4)
        )
        sweeps = max(10, int((effort / (ladders * _RUNGS) - self._member_effort(length)) / self._sweep))
        method = Exchange(fill=False, interval=_SWEEPS_A_SWAP, houdayer=False)
        schedule = Schedule("linear-t", (2.2 * first, 1.2 * last), _RUNGS)
        return Setup([self._model.problem], method, schedule, sweeps, ladders, seed)

    def combine(self, states: NDArray[Any], seed: int) -> None:
        if not self.is_solved:
            self._renormalised(self._reduced.project(states), seed, 2 * _MERGED_SWEEPS)

    def _renormalised(self, states: Spins, seed: int, sweeps: int) -> Spins:
        """Shrink a population to one state, and lift that. It shrinks faster if time is short."""
        search = self._search
        best = self._offer(states[0])
        if search.ending:
            return best
        population = SpinPopulation(self._builder, states, seed)
        child_seconds = 0.0
        while True:
            best = self._offer(population.states[0])
            count = int(_SURVIVING * len(population.states))
            if not count or search.ending:
                return best
            if count * child_seconds > (1 - _SURVIVING) * search.control.seconds_left:
                count = max(1, int((1 - _SURVIVING) * search.control.seconds_left / child_seconds))
            began = stopwatch.now()
            population.advance(count, sweeps)
            child_seconds = max(stopwatch.now() - began, 1e-9) / count
