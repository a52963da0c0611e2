"""The rounds of `solve` for spins.

A round is of one of two styles, and both end in renormalisation. Many short anneals win where a state can be mended
region by region, as on lattices. A few long runs win on random graphs. The first two rounds try each at equal effort.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal import streams
from gpuanneal.engine.setup import Setup
from gpuanneal.methods import Exchange, Metropolis
from gpuanneal.models import SpinModel
from gpuanneal.problems import Ising
from gpuanneal.schedule import Schedule
from gpuanneal.search.annealing import annealed_states, annealing_time
from gpuanneal.search.spins import exact
from gpuanneal.search.spins.chains import CHAINS, Chains
from gpuanneal.search.spins.population import OffspringBuilder, Spins, generations
from gpuanneal.search.spins.reduced import ReducedProblem
from gpuanneal.search.state import SearchState

STYLES = ("anneals", "exchange")  # The short and the long, as run files name them.
# At the least effort.
_MEMBERS = 96
_FEWEST_MEMBERS = 16
_SWEEPS = 60  # On a backend,
_CHAIN_SWEEPS = 400  # and in chains, which cost as much.
_MERGED_SWEEPS = 16
_RUNGS = 16
_SWEEPS_A_SWAP = 4
_LONGEST_CHAIN = 2  # In sweeps for each spin. Beyond that, more packs do better.
_KEPT_OF_A_PACK = 4
_SMALL_PACK = 5e-3  # In effort. A smaller one would spend much of its time in Python.
_WAVE = 8
_CLEAR_LEAD = 0.15
_SLIGHT_GAIN = 1e-3  # Of the couplings' total size.
_BREEDING_SWEEPS = 300  # What a member's share of all generations costs, in sweeps, besides its merged anneals.
_MOST_BYTES = 1 << 28
_MOST_ORDERED = 20_000  # Spins, if there is no time limit.


def _sweep_effort(size: int, couplings: int) -> float:
    return 0.14e-9 * (6 * size + 2 * couplings)


def smallest_effort(size: int, couplings: int) -> float:
    """What a round costs however little it is given."""
    return _FEWEST_MEMBERS * _BREEDING_SWEEPS * _sweep_effort(size, couplings)


class SpinStrategy:
    """The `Strategy` for spins. It anneals in `Chains`, or on the backend if those would blur the couplings."""

    trial_rounds = len(STYLES)
    is_sequential = False

    def __init__(self, search: SearchState) -> None:
        assert isinstance(search.problem, Ising)
        self._search = search
        self._reduced = reduced = ReducedProblem(search.problem)
        self._offer(np.ones(reduced.size, np.int8))
        if not reduced.size or (not search.ending and self._solves_exactly()):
            search.is_proven = True
        self.is_solved = not reduced.size or (search.is_proven and not search.kept.count)
        if self.is_solved:
            return
        self._chains = Chains(reduced.graph)
        self._builder = OffspringBuilder(reduced.graph, search.threads)
        self._sweep = _sweep_effort(reduced.size, len(reduced.graph.ends))
        self._slight_gain = _SLIGHT_GAIN * math.fsum(np.abs(reduced.graph.weights))
        self.least_effort = min(_MEMBERS, max(_FEWEST_MEMBERS, reduced.size)) * self._member_effort(1)
        self.most_effort = 4096 * self.least_effort

    def _solves_exactly(self) -> bool:
        """With a time limit, looking for a proof may take a fiftieth of it, and making one a half."""
        seconds = self._search.control.seconds_left
        if self._reduced.size > (_MOST_ORDERED if np.isinf(seconds) else max(64, seconds / 50 / exact.SECONDS_A_SPIN)):
            return False
        state = exact.ground_state(self._reduced.graph, min(exact.MOST_ENTRIES, seconds / 2 / exact.SECONDS_AN_ENTRY))
        if state is not None:
            self._offer(state)
        return state is not None

    @functools.cached_property
    def _model(self) -> SpinModel:
        return SpinModel(self._reduced.as_problem())

    def _member_effort(self, length: float) -> float:
        return self._sweep * (_BREEDING_SWEEPS + (_SWEEPS + 6 * _MERGED_SWEEPS) * length)

    def _offer(self, state: Spins) -> Spins:
        self._search.offer(lifted := self._reduced.lift(state))
        return lifted

    def style(self, number: int) -> str:
        """The style of a round.

        The long runs can win the trial by luck, so their lead must be a fair share of what recombining gained.
        If that was slight, a tie will do.
        """
        if number < self.trial_rounds:
            return STYLES[number]
        if len(self._search.run_values) < self.trial_rounds:  # A worker ran out of time in one.
            return STYLES[0]
        (first, second) = self._search.run_values[:2]
        sign = self._search.sign
        annealed = first if self._search.first_annealed is None else self._search.first_annealed
        lead = sign * (first - second)
        gained = sign * (annealed - first)
        return STYLES[lead >= 0 if gained < self._slight_gain else lead > _CLEAR_LEAD * gained]

    def run(self, number: int, effort: float) -> NDArray[Any]:
        seeds = self._search.seeds_of(number)
        length = math.sqrt(math.sqrt(effort / self.least_effort))
        is_short = self.style(number) == STYLES[0]
        members = max(min(int(effort / self._member_effort(length)), _MOST_BYTES // self._reduced.size), 2)
        if not self._chains.is_precise:
            setup = (
                self._anneals(members, length, seeds.annealing)
                if is_short
                else self._exchange(effort, length, seeds.annealing)
            )
            states = self._reduced.from_backend(annealed_states(self._search, self._model, setup))
        elif is_short:
            packs = math.ceil(members / CHAINS)
            sweeps = min(_CHAIN_SWEEPS * length, effort / packs / self._chains.sweep_effort)
            states = self._packs(packs, sweeps, False, seeds.annealing)[:members]
        else:
            sweeps = 0.85 * effort / self._chains.sweep_effort
            side_by_side = 2 if self._search.control.time_limit is None else self._search.threads.count
            longest = length * max(_LONGEST_CHAIN * self._reduced.size, _SMALL_PACK / self._chains.sweep_effort)
            packs = side_by_side * math.ceil(sweeps / side_by_side / longest)
            states = self._packs(packs, sweeps / packs, True, seeds.annealing)[: min(_KEPT_OF_A_PACK * packs, members)]
        if number == 0:
            self._search.first_annealed = self._search.value_of(self._reduced.lift(states[0]))
        return self._renormalised(states, seeds.recombining, math.ceil(_MERGED_SWEEPS * length))

    def _packs(self, count: int, sweeps: float, selects: bool, seed: int) -> Spins:
        """The best state of each pack, the lowest first; then the second best of each, and so on."""
        search = self._search
        seeds = streams.seeds(seed, streams.START, 0, 0, count).tolist()
        left = annealing_time(search)
        packs: dict[int, Spins] = {}
        values: dict[int, float] = {}

        def anneal(number: int) -> None:
            if not number or left() > 0:
                packs[number] = self._chains.annealed(max(int(sweeps), 5), seeds[number], selects, left)
                values[number] = search.sign * search.value_of(self._reduced.lift(packs[number][0]))

        # A target is looked for after each wave, whose size may follow the threads only if a clock rules anyway.
        wave = _WAVE if search.control.time_limit is None else search.threads.count
        wave = count if search.settings.target is None else wave
        ranked: list[int] = []
        for first in range(0, count, wave):
            search.threads.each(anneal, range(first, min(first + wave, count)))
            ranked = sorted(sorted(packs), key=values.__getitem__)
            self._offer(packs[ranked[0]][0])
            if search.ending:
                break
        search.evaluations += len(packs) * CHAINS * max(int(sweeps), 5) * self._reduced.size
        return np.stack([packs[number] for number in ranked], axis=1).reshape(-1, self._reduced.size)

    def _anneals(self, members: int, length: float, seed: int) -> Setup:
        first, last = self._model.default_betas(1)
        schedule = Schedule("linear-t", (2 * first, last))
        sweeps = max(10, round(_SWEEPS * length))
        return Setup([self._model.problem], Metropolis(), schedule, sweeps, max(members, _FEWEST_MEMBERS), seed)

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
        """Shrink a population to one state, and lift that."""
        search = self._search
        best = self._offer(states[0])
        for population in () if search.ending else generations(self._builder, states, seed, sweeps, search.control):
            best = self._offer(population[0])
            search.kept.add(np.array([self._reduced.lift(state) for state in population[: search.kept.count]]))
            if search.ending:
                break
        return best
