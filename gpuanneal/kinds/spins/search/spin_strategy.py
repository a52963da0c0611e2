"""The rounds of `solve` for spins.

A round anneals in one of two styles, and then recombines the states by genetic renormalisation. Many short anneals win
where a state can be improved region by region, as on lattices. A few long runs win on random graphs. The first two
rounds try the two styles with equal effort.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpuanneal import streams
from gpuanneal.kinds.search import Annealed, Anneals, Search, evolve
from gpuanneal.kinds.spins.ising import Ising
from gpuanneal.kinds.spins.search import variable_elimination
from gpuanneal.kinds.spins.search.enumeration import SECONDS_A_STATE, enumerated
from gpuanneal.kinds.spins.search.reduced import ReducedProblem
from gpuanneal.kinds.spins.search.renormalisation import OffspringBuilder, SpinPopulation
from gpuanneal.kinds.spins.spin_model import SpinModel
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.kinds.spins.steps.chains.chain_model import ChainModel
from gpuanneal.methods import Exchange, Metropolis
from gpuanneal.methods.chains import CHAINS, Chains
from gpuanneal.problems.precision import sums_are_precise
from gpuanneal.schedule import Schedule

STYLES = ("anneals", "exchange")  # The short and the long, as run files name them.
# The size of the population in a round of the least effort.
_MEMBERS = 96
_FEWEST_MEMBERS = 16
# Beyond this many members, and two for every spin, more effort goes to longer anneals.
# With a quarter as many, lattices often end in the same wrong valley however long the anneals are.
_AMPLE_MEMBERS = 1024
_SPARE_SHARE = 0.4  # Of the effort left over, for longer anneals. A round must keep time to recombine.
_SWEEPS = 60  # Of a short anneal by `Metropolis`.
_CHAIN_SWEEPS = 400  # Of a short anneal in chains, which costs the same.
_MERGED_SWEEPS = 16
_RUNGS = 16
_SWEEPS_A_SWAP = 4
_LONGEST_CHAIN = 2  # In sweeps for each spin. Beyond that, more packs do better.
_KEPT_OF_A_RUN = 4
_SWEEPS_A_PACK = (
    50  # Of a run, for each pack that it fills its vector with. Each costs some sweeps to draw and to read.
)
_SMALL_PACK = 5e-3  # In effort. A smaller one would spend much of its time in Python.
_WAVE = 0.03  # In effort for each thread. Under a time limit, a target is looked for this often.
_SWEEPS_A_STAGE = 150
_MOST_STAGES = 120
_LEAST_STAGE = 1e-3  # In effort.
_CLEAR_LEAD = 0.15
_SLIGHT_GAIN = 1e-3  # Of the couplings' total size.
_BREEDING_SWEEPS = 300  # What a member's share of all generations costs, in sweeps, besides its merged anneals.
_MOST_BYTES = 1 << 28
_HOST_SECONDS_A_SPIN = 3e-9  # To draw a chain's start, load it on a GPU, and read it back.
_HOST_SHARE = 0.05  # Of the time that is left.


def _sweep_effort(size: int, couplings: int) -> float:
    return 0.14e-9 * (6 * size + 2 * couplings)


def smallest_effort(size: int, couplings: int) -> float:
    """Estimate the CPU seconds of the shortest round of `solve`, on `size` spins with this many `couplings`."""
    return _FEWEST_MEMBERS * _BREEDING_SWEEPS * _sweep_effort(size, couplings)


def first_round_effort(size: int, couplings: int) -> float:
    """Estimate the CPU seconds of a usual first round of `solve`, on `size` spins with this many `couplings`."""
    return _MEMBERS * (_BREEDING_SWEEPS + _SWEEPS + 6 * _MERGED_SWEEPS) * _sweep_effort(size, couplings)


class SpinStrategy:
    """The general search of `solve` for spins: each round anneals many states, and recombines them genetically.

    It anneals 32 replicas (chains) at a time with 16-bit couplings, or by `Metropolis` if those are too coarse.
    """

    trial_rounds = len(STYLES)
    is_sequential = False

    def __init__(self, search: Search) -> None:
        assert isinstance(search.problem, Ising)
        self._search = search
        self.reduced = reduced = search.shared_by_replicas(ReducedProblem)
        if not reduced.size:
            self.offer(np.ones(0, np.int8))
        if not reduced.size or (not search.ending and self._solves_exactly()):
            self.claim_proof()
        self.is_solved = not reduced.size or (search.is_proven and not search.kept.count)
        if self.is_solved:
            return
        self._sweep = _sweep_effort(reduced.size, len(reduced.graph.ends))
        self.least_effort = min(_MEMBERS, max(_FEWEST_MEMBERS, reduced.size)) * self._member_effort(1)
        self.most_effort = 4096 * self.least_effort

    def claim_proof(self) -> None:
        """Mark the best state as proven by an exact method, unless large terms have rounded away the small ones."""
        search, whole = self._search, self.reduced.whole
        if sums_are_precise(np.append(whole.core.quadratic, whole.core.linear), search.found.value):
            search.is_proven = True

    def _solves_exactly(self) -> bool:
        state = self._search.shared_by_replicas(self._ground_state)
        if state is not None:
            self.offer(state)
        return state is not None

    def _ground_state(self, _: Ising) -> Spins | None:
        """Try to find a proven ground state.

        Under a time limit, planning may take a fiftieth of it, and the proof a half.
        """
        search = self._search
        graph, size = self.reduced.graph, self.reduced.size
        seconds = search.control.seconds_left
        if size <= variable_elimination.MOST_ENUMERATED and 2**size * SECONDS_A_STATE < seconds:
            return enumerated(graph, search.threads, np.zeros(1, np.int32))
        if size > min(variable_elimination.MOST_SPINS, max(64, seconds / 50 / variable_elimination.SECONDS_A_SPIN)):
            return None
        return variable_elimination.ground_state(
            graph, min(variable_elimination.MOST_ENTRIES, seconds / 2 / variable_elimination.SECONDS_AN_ENTRY)
        )

    @functools.cached_property
    def _chains(self) -> ChainModel:
        graph = self.reduced.graph
        return self._search.shared_by_replicas(
            lambda problem: ChainModel(problem, len(graph.spins), graph.ends, graph.weights)
        )

    @functools.cached_property
    def _builder(self) -> OffspringBuilder:
        return OffspringBuilder(self.reduced.graph, self._search.threads)

    @functools.cached_property
    def _model(self) -> SpinModel:
        return SpinModel(self.reduced.as_problem())

    def _member_effort(self, length: float) -> float:
        return self._sweep * (_BREEDING_SWEEPS + (_SWEEPS + 6 * _MERGED_SWEEPS) * length)

    def offer(self, state: Spins) -> Spins:
        """Restore the spins eliminated from a reduced `state`, report the result to the search, and return it."""
        self._search.offer(lifted := self.reduced.lift(state))
        return lifted

    def style(self, number: int) -> str:
        """Choose the style of the round `number`: many short anneals, or a few long runs.

        The trial rounds try each in turn. The long runs can win by luck, so their lead must be a fair share of what
        recombination gained in the first round. If that gain was slight, a tie is enough.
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
        slight = _SLIGHT_GAIN * math.fsum(np.abs(self.reduced.graph.weights))
        return STYLES[lead >= 0 if gained < slight else lead > _CLEAR_LEAD * gained]

    def run(self, number: int, effort: float, is_short: bool = False) -> Spins:
        """Run the search round `number`: anneal for about `effort` CPU seconds, recombine, and return the best state.

        The round's `style` chooses many short anneals or a few long ones. `is_short` forces the former.
        """
        seeds = self._search.seeds_of(number)
        length = math.sqrt(math.sqrt(effort / self.least_effort))
        is_short = is_short or self.style(number) == STYLES[0]
        affordable = int(effort / self._member_effort(length))
        ample = max(_AMPLE_MEMBERS, 2 * self.reduced.size)
        members = max(min(affordable, ample, _MOST_BYTES // self.reduced.size), 2)
        if not self._chains.is_precise:
            anneals = (
                self._anneals(members, length * max(affordable / members, 1), seeds.annealing)
                if is_short
                else self._exchange(effort, length, seeds.annealing)
            )
            states = self.reduced.from_backend(self._search.anneal(anneals)[0].lowest_first())
        elif is_short:
            packs = math.ceil(members / CHAINS)
            of_sweep = math.ceil(packs / self._chains.abreast) * self._chains.sweep_effort
            spare = _SPARE_SHARE * max(affordable - members, 0) * self._member_effort(length)
            sweeps = min(_CHAIN_SWEEPS * length + spare / of_sweep, effort / of_sweep)
            states = self._packs(packs, sweeps, False, seeds.annealing, members)
        else:
            sweeps = 0.85 * effort / self._chains.sweep_effort
            side_by_side = 2 if self._search.control.time_limit is None else self._search.threads.count
            longest = length * max(_LONGEST_CHAIN * self.reduced.size, _SMALL_PACK / self._chains.sweep_effort)
            runs = side_by_side * math.ceil(sweeps / side_by_side / longest)
            kept = min(_KEPT_OF_A_RUN * runs, members, ample // 4)  # Long runs gain little from recombining.
            fitting = _MOST_BYTES // (2 * runs * CHAINS * self.reduced.size)
            abreast = max(1, min(self._chains.abreast, int(sweeps / runs / _SWEEPS_A_PACK), fitting))
            states = self._packs(runs * abreast, sweeps / runs, True, seeds.annealing, kept)
        if number == 0:
            self._search.first_annealed = self._search.value_of(self.reduced.lift(states[0]))
        return self._renormalised(states, seeds.recombining, math.ceil(_MERGED_SWEEPS * length))

    def _packs(self, count: int, sweeps: float, selects: bool, seed: int, kept: int) -> Spins:
        """Anneal `count` packs of 32 replicas for `sweeps` sweeps, and return `kept` states.

        They are the best of each pack, then the second best, and so on. With `selects`, a pack's worst replicas are
        replaced by copies of its best during the anneal.
        """
        search = self._search
        model = self._chains
        stages = min(sweeps / _SWEEPS_A_STAGE, sweeps * model.sweep_effort / _LEAST_STAGE, _MOST_STAGES)
        method = Chains(max(int(sweeps), 5), max(int(stages), 1) if selects else 1)
        wave = count
        if search.control.time_limit is not None:  # The result depends on the machine anyway, so the packs may too.
            width = self._width()
            wave = count = count + -count % width
            if search.settings.target is not None:
                width = max(width, search.threads.count * model.abreast)
                wave = width * math.ceil(_WAVE / (method.sweeps * model.sweep_effort))
        waves = []
        firsts = range(0, count, wave)
        for first, wave_seed in zip(
            firsts, streams.seeds(seed, streams.START, 0, 0, len(firsts)).tolist(), strict=True
        ):
            waves.append(
                packs := annealed_packs(search, [model.seeded(wave_seed)], method, min(wave, count - first))[0]
            )
            if len(packs.states):
                self.offer(best_of_packs(model, packs, 1)[0])
            if search.ending:
                break
        if not len(waves[0].states):  # It was interrupted while it waited for a shared batch.
            return model.random_states(0, 0, range(1))
        return best_of_packs(model, Annealed(*map(np.concatenate, zip(*waves, strict=True))), kept)

    def _width(self) -> int:
        """Return how many packs of 32 replicas to anneal at once.

        The host must have time to draw and to read all their states.
        """
        search, spins = self._search, CHAINS * self._chains.size
        affordable = int(_HOST_SHARE * search.control.seconds_left / (_HOST_SECONDS_A_SPIN * spins))
        return max(1, min(search.machine.side_by_side, max(search.threads.count, affordable), _MOST_BYTES // spins))

    def _anneals(self, members: int, length: float, seed: int) -> Anneals:
        first, last = self._model.default_betas(1)
        schedule = Schedule("linear-t", (2 * first, last))
        sweeps = max(10, round(_SWEEPS * length))
        return Anneals([self._model], Metropolis(), schedule, sweeps, max(members, _FEWEST_MEMBERS), seed)

    def _exchange(self, effort: float, length: float, seed: int) -> Anneals:
        first, last = self._model.default_betas(1)
        ladders = (
            self._search.threads.count if self._search.control.time_limit is not None else 2 * math.ceil(length / 4)
        )
        sweeps = max(10, int((effort / (ladders * _RUNGS) - self._member_effort(length)) / self._sweep))
        method = Exchange(fill=False, interval=_SWEEPS_A_SWAP, houdayer=False)
        schedule = Schedule("linear-t", (2.2 * first, 1.2 * last), _RUNGS)
        return Anneals([self._model], method, schedule, sweeps, ladders, seed)

    def combine(self, states: Spins, seed: int) -> None:
        if not self.is_solved:
            self._renormalised(self.reduced.project(states), seed, 2 * _MERGED_SWEEPS)

    def _renormalised(self, states: Spins, seed: int, sweeps: int) -> Spins:
        """Recombine `states` by genetic renormalisation until one is left, and lift it to the whole problem."""
        search = self._search
        best = self.offer(states[0])
        if search.ending:
            return best
        return evolve(SpinPopulation(self._builder, states, seed, sweeps, search, self.reduced.lift), search)


def annealed_packs(search: Search, models: Sequence[ChainModel], method: Chains, packs: int) -> list[Annealed]:
    """Anneal `packs` packs of 32 replicas for each of the seeded `models`, all in one batch if memory allows."""
    return search.anneal(Anneals(models, method, method.schedule, method.steps, packs * CHAINS, None))


def best_of_packs(model: ChainModel, annealed: Annealed, count: int) -> NDArray[np.int8]:
    """Return up to `count` annealed states: the best of each pack of 32 replicas, then the second best, and so on.

    The packs are sorted by their lowest energy, so the first state is the best of all.
    """
    rows = np.argsort(annealed.energies.reshape(-1, CHAINS), axis=1, kind="stable")
    rows += CHAINS * np.arange(len(rows))[:, None]
    rows = rows[np.argsort(annealed.energies[rows[:, 0]], kind="stable")]
    return model.in_given_order(annealed.states[rows.T.ravel()[:count]])
