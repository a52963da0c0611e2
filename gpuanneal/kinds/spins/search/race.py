"""A race between simple methods, for problems with no local structure that recombination could use.

No one of them wins everywhere: tabu search suits smooth landscapes, the tilted step suits parity checks, and many
short anneals suit narrow valleys. So each gets a short trial, the better ones a longer one, and the best the rest.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpuanneal import streams
from gpuanneal.kinds.search import Anneals, Search
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.methods import KMC, Method, Metropolis
from gpuanneal.schedule import Schedule

# A runner takes an effort, a seed and a count of walkers, and returns the best state of each.
Runner = Callable[[float, int, int], Spins]

_WALKERS = 32
_STAGES = ((0.2, 4), (0.2, 1), (0.6, 1))  # The share of the effort, and how many runners go on.
_MANY_SPINS = 256  # From here on, the length of a run counts for more than its luck.
_STAGES_OF_MANY = ((0.1, 1), (0.9, 1))
_ONE_STAGE = ((1.0, 1),)
_WALKERS_A_THREAD = 16  # They fill the widest vector.
_LEAST_TRIAL = 1e-3  # In effort. Below that, starting a trial costs more than its steps.
_LEVELS = (0.9, 1.3, 1.9, 2.8)  # The β of the tilted steps, as multiples of the model's first β.
_BARRED = 3
_SHORT_SWEEPS = 30
_MOST_RESTARTS = 1 << 22  # Times the spins.
_MOST_CANDIDATES = 64
_TAKEN = 0.15  # The share of a sweep's flips that are taken.


class Race:
    """A race in which tabu search, annealing and λ-tilted KMC each get a short trial, and the best gets the time left.

    The `model` must have `encode`. `flip` is the estimated CPU seconds of one flip. `offer` reports a state of the
    model to the search, and returns it as a state of the whole problem.
    """

    def __init__(
        self, search: Search, model: Any, flip: float, offer: Callable[[Spins], Spins], tabu: Runner | None
    ) -> None:
        self._search = search
        self._model = model
        self._flip = flip
        self._offer = offer
        self._sweep = model.size * (1e-9 + _TAKEN * flip)
        self._hot, self._cold = model.default_betas(1)
        self._runners: list[Runner] = [tabu] if tabu else []
        self._runners += [functools.partial(self._anneals, sweeps) for sweeps in (math.inf, _SHORT_SWEEPS)]
        self._long_runners = self._runners[:-1]
        self._runners += [
            functools.partial(self._tilted, level, barred) for barred in (0, _BARRED) for level in _LEVELS
        ]

    def run(self, effort: float, seed: int) -> Spins:
        """Try each method briefly, give most of the `effort` to the best, and return the best state.

        Effort is in estimated CPU seconds.
        """
        search = self._search
        seeds = iter(streams.seeds(seed, streams.ROUND, 0, 0, 32).tolist())
        runners, stages, walkers = self._plan(effort)
        winners: list[Spins] = []
        for share, going_on in stages:
            scores = []
            for runner in runners:
                if winners and search.ending:
                    break
                states = runner(share * effort / len(runners), next(seeds), walkers)
                energies = np.zeros(len(states), np.int64)
                self._model.encode(states, np.zeros(states.shape, np.int32), energies)
                winners.append(self._offer(states[energies.argmin()]))
                scores.append(sum(np.sort(energies)[: walkers // 2].tolist()))
            runners = [runners[place] for place in np.argsort(scores, kind="stable")[:going_on]]
        return min(winners, key=lambda state: search.sign * search.value_of(state))

    def _plan(self, effort: float) -> tuple[list[Runner], tuple[tuple[float, int], ...], int]:
        """Choose the runners, the stages and the count of walkers that `effort` can afford.

        Many spins get only long runs until a trial has a sweep for each spin. If trials of few spins would be too
        short, the first two methods share all the effort.
        """
        search, size = self._search, self._model.size
        of_trial = _STAGES[0][0] * effort / len(self._runners)
        sweeps = of_trial / (_WALKERS * self._sweep)
        if size >= _MANY_SPINS and sweeps < size:
            stages = _STAGES_OF_MANY if len(self._long_runners) > 1 else _ONE_STAGE
            is_timed = search.control.time_limit is not None
            return self._long_runners, stages, _WALKERS_A_THREAD * search.threads.count if is_timed else _WALKERS
        if of_trial < _LEAST_TRIAL or sweeps < _SHORT_SWEEPS:
            return self._runners[:2], _ONE_STAGE, _WALKERS
        return self._runners, _STAGES, _WALKERS

    def _anneals(self, most_sweeps: float, effort: float, seed: int, walkers: int) -> Spins:
        """Run Metropolis anneals, and return the `walkers` best states.

        Once an anneal has about `most_sweeps` sweeps, further `effort` goes to more restarts.
        """
        of_walker = effort / walkers / self._sweep
        restarts = max(1, min(int(of_walker / (most_sweeps + 10)), _MOST_RESTARTS // (walkers * self._model.size)))
        schedule = Schedule("geometric", (self._hot, self._cold), 30)
        return self._on_backend(Metropolis(), schedule, of_walker / restarts, walkers * restarts, seed)[:walkers]

    def _tilted(self, level: float, barred: int, effort: float, seed: int, walkers: int) -> Spins:
        """Run `walkers` replicas of λ-tilted KMC for `effort` (estimated CPU seconds), and return their best states.

        β is fixed at `level` times an anneal's first β, and the last `barred` flips are tabu. Every step must move, so
        it walks out of every local minimum.
        """
        candidates = min(self._model.size, _MOST_CANDIDATES)
        steps = effort / walkers / (self._flip + 1e-9 * (10 + 0.6 * candidates))
        method = KMC(candidates=candidates, stay=False, barred=barred)
        return self._on_backend(method, Schedule.of(level * self._hot), steps, walkers, seed)

    def _on_backend(self, method: Method, schedule: Schedule, steps: float, replicas: int, seed: int) -> Spins:
        anneals = Anneals([self._model], method, schedule, math.ceil(steps), replicas, seed)
        return self._search.anneal(anneals)[0].lowest_first()
