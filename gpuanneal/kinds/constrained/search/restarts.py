"""Annealing a model with constraints as choices between bits, by restarts from random states.

The temperature that pays differs a hundredfold between models. So a round that can afford it first tries several,
then those near the best, and spends the rest at the winner.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuanneal import streams
from gpuanneal.arrays import Ints, States
from gpuanneal.kinds.constrained.choice_model import ChoiceModel
from gpuanneal.kinds.constrained.problem import Constrained
from gpuanneal.kinds.constrained.search.enumeration import every_state
from gpuanneal.kinds.search import Anneals, Search
from gpuanneal.methods import KMC
from gpuanneal.problems.precision import best_of
from gpuanneal.schedule import Schedule

_CANDIDATES = 32
_REPLICAS = 4
_LEAST_SWEEPS = 200  # A sweep has as many candidates as the model has moves.
_CHOICES_A_RUN = 64  # Beyond this, long anneals gain ever more on the best of several short ones.
_LEAST_TRIAL = 1e-3  # In effort. Below that, starting a trial costs more than its steps.
# Multiples of the model's first β. Two more levels go beyond its last β.
_HOT_LEVELS = (0.85, 1.35, 2.1, 3.4, 5.5, 10.0)
_NEAR = 1.25
_SHARES = (0.16, 0.2, 0.64)  # For all levels, for those near the best, and for the winner.
_DWELLING_STAGES, _QUENCHING_STAGES = 18, 2


def replicas_for(search: Search, length: float, variables: int) -> int:
    """Choose how many replicas share an effort that is `length` times the least of a round.

    Under a time limit they fill the threads. If time is short for so many `variables`, they had better be few and long.
    """
    if search.control.time_limit is None:
        return _REPLICAS
    threads = search.threads.count
    return threads if length < max(1, variables / _CHOICES_A_RUN) else _REPLICAS + -_REPLICAS % threads


class _Trial(NamedTuple):
    """The outcome of a short trial anneal at one β: the replicas' best `states`, and their `mean` energy."""

    mean: float
    beta: float
    states: Ints


class RestartStrategy:
    """A `Strategy` that anneals a `problem` which stands in for that of the search.

    `lifted` maps its states to those of the search's problem. If it `has_all_states` that are feasible there, then
    enumerating its states proves the optimum. `make_model` builds its model, which waits until it is needed.
    """

    trial_rounds = 1
    is_sequential = False

    def __init__(
        self,
        search: Search,
        problem: Constrained,
        lifted: Callable[[States], States],
        has_all_states: bool = False,
        make_model: Callable[[Constrained], ChoiceModel] = ChoiceModel,
    ) -> None:
        self._search = search
        self._lifted = lifted
        self._problem = problem
        self._make_model = make_model
        core = problem.core
        self.is_solved = not core.choices.count
        if self.is_solved:  # There is only one state.
            self._offer(core.choices.random_states(0, 0, range(1)))
        if has_all_states and (states := every_state(problem)) is not None:
            self._offer(states)
            if search.kept.count and problem is not search.problem:
                order = np.argsort(core.sign * core.values(states), kind="stable")[: search.kept.candidates]
                search.kept.add(np.array([lifted(state) for state in states[order]]))
            self.is_solved = search.is_proven = True

    @functools.cached_property
    def _model(self) -> ChoiceModel:
        return self._make_model(self._problem)

    @functools.cached_property
    def least_effort(self) -> float:
        steps = max(500, _LEAST_SWEEPS * self._model.neighbourhood_size() / _CANDIDATES)
        return _REPLICAS * self._model.step_effort(_CANDIDATES) * steps

    @functools.cached_property
    def most_effort(self) -> float:
        return 1e6 * self.least_effort

    def _offer(self, states: Ints) -> States:
        """Submit the best of the `states` as a candidate answer, and return it as a state of the original problem.

        The `states` belong to the stand-in problem that is annealed. Their adaptive penalty weights are reset.
        """
        problem = self._problem
        best = best_of(problem, states) if len(states) > 1 else states[0]
        self._search.offer(lifted := self._lifted(problem.core.from_external(problem.core.external(best[None]))[0]))
        return lifted

    def style(self, number: int) -> str:
        return "restarts"

    def run(self, number: int, effort: float) -> States:
        seeds = iter(streams.seeds(self._search.seeds_of(number).annealing, streams.ROUND, 0, 0, 16).tolist())
        first, last = self._model.default_betas(_CANDIDATES)
        levels = [first * level for level in _HOT_LEVELS]
        levels += [math.sqrt(levels[-1] * 3 * last), 3 * last]
        of_trial = _SHARES[0] * effort / len(levels)
        if of_trial < max(self.least_effort / 2, _LEAST_TRIAL):
            return self._offer(self._annealed(Schedule(), effort, next(seeds)))

        def tried(beta: float, share: float, starts: Ints | None = None) -> _Trial:
            return self._trial(
                beta,
                levels[-1],
                functools.partial(self._annealed, effort=share * effort, seed=next(seeds), starts=starts),
            )

        def ranked(trials: list[_Trial]) -> list[_Trial]:
            return sorted(trials, key=lambda trial: trial.mean)

        wide = ranked([tried(beta, _SHARES[0] / len(levels)) for beta in levels])
        betas = (wide[0].beta / _NEAR, wide[0].beta, wide[0].beta * _NEAR, wide[1].beta)
        near = ranked([tried(beta, _SHARES[1] / len(betas)) for beta in betas])
        trials = [*wide, *near, tried(near[0].beta, _SHARES[2], near[0].states)]
        states = np.vstack([trial.states for trial in trials])
        return self._offer(states[np.argsort(self._model.filled(states)[1], kind="stable")[:_REPLICAS]])

    def _trial(self, beta: float, coldest: float, anneal: Callable[[Schedule], Ints]) -> _Trial:
        """Anneal near `beta` and end with a quench, so that a hot level is not judged by its thermal energy."""
        if self._search.ending:
            return _Trial(math.inf, beta, np.zeros((0, self._model.size), np.int32))
        dwelling = Schedule("geometric", (beta / 1.15, beta * 1.3), _DWELLING_STAGES).betas()
        quenching = [min(beta * 2 * 2**stage, max(coldest, 2 * beta)) for stage in range(_QUENCHING_STAGES)]
        states = anneal(Schedule.of([*dwelling, *quenching]))
        energies = self._model.filled(states)[1]
        self._offer(states[[energies.argmin()]])
        return _Trial(sum(energies.tolist()) / len(energies), beta, states)

    def _annealed(self, schedule: Schedule, effort: float, seed: int, starts: Ints | None = None) -> Ints:
        """Anneal a few replicas, and return the best state of each, after a descent if that helps."""
        search = self._search
        model = self._model
        replicas = replicas_for(search, effort / self.least_effort, model.choices.count)
        steps = max(1, int(effort / (replicas * model.step_effort(_CANDIDATES))))
        given = None if starts is None else [starts[np.arange(replicas) % len(starts)]]
        anneals = Anneals([model], KMC(candidates=_CANDIDATES), schedule, steps, replicas, seed, given)
        states = search.anneal(anneals)[0].lowest_first()
        polished = model.polished(states, search.control.abort)
        if search.kept.count:
            search.kept.add(np.array([self._lifted(state) for state in (*states, *polished)]))
        return np.where((model.filled(polished)[1] <= model.filled(states)[1])[:, None], polished, states)

    def combine(self, states: Ints, seed: int) -> None:
        """Do nothing, since these states are not recombined."""
