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
from gpuanneal.driver.setup import Setup
from gpuanneal.methods import Exchange, Metropolis
from gpuanneal.models import SpinModel
from gpuanneal.problems import Ising
from gpuanneal.recombination.quest import Quest
from gpuanneal.recombination.spins.core import Core
from gpuanneal.recombination.spins.population import Nursery, Population, Spins
from gpuanneal.schedule import Schedule

STYLES = ("anneals", "exchange")
_REPLICAS, _FEWEST_REPLICAS, _SWEEPS, _MERGED_SWEEPS = 96, 16, 60, 16  # At the least effort.
_RUNGS, _SWEEPS_A_SWAP = 16, 4
_CLEAR_LEAD = 0.15
_SURVIVING = 0.7  # Children for each member.
_BREEDING_SWEEPS = 400  # What a member's share of all generations costs, in sweeps, besides its merged anneals.
_MOST_BYTES = 1 << 28


class SpinBreeder:
    trial_rounds = len(STYLES)

    def __init__(self, quest: Quest) -> None:
        assert isinstance(quest.problem, Ising)
        quest.offer(np.ones(quest.problem.size, np.int8))
        self._quest, self._core = quest, Core(quest.problem)
        self._offer(np.ones(self._core.size, np.int8))
        self.is_solved = self._core.size == 0
        if self.is_solved:
            return
        self._model, self._nursery = SpinModel(self._core.as_problem()), Nursery(self._core.graph, quest.threads)
        self._sweep = 0.14e-9 * (6 * self._core.size + 2 * len(self._core.graph.ends))  # The effort of one.
        self.least_effort = min(_REPLICAS, max(_FEWEST_REPLICAS, self._core.size)) * self._member_effort(1)
        self.most_effort = 4096 * self.least_effort

    def _member_effort(self, length: float) -> float:
        return self._sweep * (_BREEDING_SWEEPS + (_SWEEPS + 6 * _MERGED_SWEEPS) * length)

    def _offer(self, state: Spins) -> Spins:
        self._quest.offer(lifted := self._core.lift(state))
        return lifted

    def style(self, number: int) -> str:
        """Exchange can win the trial by luck, so its lead must be a fair share of what recombining gained."""
        if number < self.trial_rounds:
            return STYLES[number]
        if len(self._quest.runs) < self.trial_rounds:  # A worker ran out of time in one.
            return STYLES[0]
        (first, second), sign = self._quest.runs[:2], self._quest.sign
        annealed = first if self._quest.first_annealed is None else self._quest.first_annealed
        lead, needed = sign * (first - second), _CLEAR_LEAD * sign * (annealed - first)
        return STYLES[number % 2 if lead == needed == 0 else lead > needed]

    def run(self, number: int, effort: float) -> NDArray[Any]:
        seeds, length = self._quest.seeds_of(number), math.sqrt(math.sqrt(effort / self.least_effort))
        plan = self._anneals if self.style(number) == STYLES[0] else self._exchange
        states = self._core.from_backend(self._quest.anneal(self._model, plan(effort, length, seeds[0])))
        if number == 0:
            self._quest.first_annealed = self._quest.value_of(self._core.lift(states[0]))
        return self._renormalised(states, seeds[1], math.ceil(_MERGED_SWEEPS * length))

    def _anneals(self, effort: float, length: float, seed: int) -> Setup:
        first, last = self._model.default_betas(1)
        replicas = min(int(effort / self._member_effort(length)), _MOST_BYTES // self._core.size)
        schedule, sweeps = Schedule("linear-t", (2 * first, last)), max(10, round(_SWEEPS * length))
        return Setup([self._model.problem], Metropolis(), schedule, sweeps, max(replicas, _FEWEST_REPLICAS), seed)

    def _exchange(self, effort: float, length: float, seed: int) -> Setup:
        first, last = self._model.default_betas(1)
        ladders = self._quest.threads.count if self._quest.watch.time_limit is not None else 2 * math.ceil(length / 4)
        sweeps = max(10, int((effort / (ladders * _RUNGS) - self._member_effort(length)) / self._sweep))
        method = Exchange(fill=False, interval=_SWEEPS_A_SWAP, houdayer=False)
        schedule = Schedule("linear-t", (2.2 * first, 1.2 * last), _RUNGS)
        return Setup([self._model.problem], method, schedule, sweeps, ladders, seed)

    def combine(self, states: NDArray[Any], seed: int) -> None:
        if not self.is_solved:
            self._renormalised(self._core.project(states), seed, 2 * _MERGED_SWEEPS)

    def _renormalised(self, states: Spins, seed: int, sweeps: int) -> Spins:
        """Shrink a population to one state, and lift that. It shrinks faster if time is short."""
        quest, best = self._quest, self._offer(states[0])
        if quest.ending:
            return best
        population, child_seconds = Population(self._nursery, states, seed), 0.0
        while True:
            best, count = self._offer(population.states[0]), int(_SURVIVING * len(population.states))
            if not count or quest.ending:
                return best
            if count * child_seconds > (1 - _SURVIVING) * quest.watch.seconds_left:
                count = max(1, int((1 - _SURVIVING) * quest.watch.seconds_left / child_seconds))
            began = stopwatch.now()
            population.advance(count, sweeps)
            child_seconds = max(stopwatch.now() - began, 1e-9) / count
