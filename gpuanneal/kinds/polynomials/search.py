"""`solve` for polynomials. A round is a race between tabu search and the plain steps.

Where long products of bits have gains, a round tries both the race and basin hopping, and gives the better the rest.
`kinds.search` says what each function is for.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal import streams
from gpuanneal.kinds.polynomials.basin_hopping import hopped
from gpuanneal.kinds.polynomials.polynomial_model import PolynomialModel
from gpuanneal.kinds.polynomials.problem import Polynomial
from gpuanneal.kinds.polynomials.tabu_flips import polynomial_tabu_search
from gpuanneal.kinds.search import NEVER, Search, Workload
from gpuanneal.kinds.spins.search.race import Race
from gpuanneal.kinds.spins.search.spin_searches import every_state
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.problems.precision import best_of

_LEAST_TABU_SITES = 16
_MOST_TABU_SITES = 1024  # A step looks at every site.
_STEPS_A_SITE = 40  # In a walk.
_LEAST_FLIPS = 3000  # For each site, in a first round.
_MOST_ENUMERATED = 1 << 26  # States times variables in the terms.
_TRIAL_SHARE = 0.15
_HOPPERS = 4
_ENTRY_EFFORT = 2e-9  # Of an entry that basin hopping reads.
_LEAST_ENTRIES = 300  # For each literal, in a walk.
__all__ = ["every_state", "first_state", "neighbours", "strategy_for", "why_not_a_gpu"]


class PolynomialStrategy:
    """The search that `solve` runs on a `Polynomial`, one round at a time."""

    trial_rounds = 1
    is_sequential = False

    def __init__(self, search: Search) -> None:
        problem: Any = search.problem
        self._search = search
        members = len(problem.core.terms.members)
        if members << min(problem.size, 64) <= _MOST_ENUMERATED and (states := every_state(problem)) is not None:
            search.offer(best_of(problem, states))
            search.is_proven = True
        search.is_proven = search.is_proven or not members
        self.is_solved = not problem.size or (search.is_proven and not (search.kept.count and members))
        if self.is_solved:
            return
        self._model = model = search.shared_by_replicas(PolynomialModel)
        self._flip = 1e-9 * (10 + 1.2 * float(np.square(problem.core.terms.orders).sum()) / model.size)
        self._tabu = polynomial_tabu_search(model, self._flip)
        has_tabu = _LEAST_TABU_SITES <= model.size <= _MOST_TABU_SITES
        self._race = Race(search, model, self._flip, self._offer, self._by_tabu if has_tabu else None)
        self.least_effort = min(_LEAST_FLIPS * model.size * self._flip, 1.0)
        if (products := model.long_products) is not None:  # Terms that were multiplied out make flips dear, not hops.
            of_hops = _HOPPERS * _LEAST_ENTRIES * _ENTRY_EFFORT * len(products.literals)
            self.least_effort = min(self.least_effort, of_hops / _TRIAL_SHARE)
        self.most_effort = 1e6 * self.least_effort

    def style(self, number: int) -> str:
        return "race"

    def run(self, number: int, effort: float) -> Spins:
        search = self._search
        seed = search.seeds_of(number).annealing
        if self._model.long_products is None:
            return self._race.run(effort, seed)
        seeds = streams.seeds(seed, streams.ROUND, 0, 0, 3).tolist()
        states = [self._by_hopping(_TRIAL_SHARE * effort, seeds[0])]
        if not search.ending:
            states.append(self._race.run(_TRIAL_SHARE * effort, seeds[1]))
        if not search.ending:
            winner = self._race.run if search.beats(*map(search.value_of, states[::-1])) else self._by_hopping
            states.append(winner((1 - 2 * _TRIAL_SHARE) * effort, seeds[2]))
        return min(states, key=search.value_of)

    def _by_hopping(self, effort: float, seed: int) -> Spins:
        search, products = self._search, self._model.long_products
        assert products is not None
        work = max(int(effort / _HOPPERS / _ENTRY_EFFORT), _LEAST_ENTRIES * len(products.literals))
        starts = self._model.random_states(seed, 0, range(_HOPPERS))
        states = search.threads.map(lambda start: hopped(products, start, work, work, search.control.abort), starts)
        return self._offer(min(states, key=search.value_of))

    def _offer(self, state: Spins) -> Spins:
        self._search.offer(polished := self._model.polished(state[None], self._search.control.abort)[0])
        return np.asarray(polished)

    def _by_tabu(self, effort: float, seed: int, walkers: int) -> Spins:
        search, size = self._search, self._model.size
        # Under a time limit no order is fixed, so each walker may report a target at once.
        looks_for_target = search.settings.target is not None and search.settings.time_limit is not None

        def walked(walker_seed: int) -> Spins:
            if search.ending:
                return np.ones(size, np.int8)
            best = self._tabu.best_of(effort / walkers, _STEPS_A_SITE * size, walker_seed, search.control.abort)
            if looks_for_target:
                search.offer(best)
            return best

        return np.array(self._search.threads.map(walked, streams.seeds(seed, streams.BREED, 0, 0, walkers).tolist()))

    def combine(self, states: Spins, seed: int) -> None:
        """Do nothing, since these states are not recombined."""


def strategy_for(search: Search) -> PolynomialStrategy:
    return PolynomialStrategy(search)


def first_state(search: Search) -> Spins:
    """Return the local minimum below a random state."""
    if not search.problem.size:
        return np.zeros(0, np.int8)
    model = search.shared_by_replicas(PolynomialModel)
    return np.asarray(model.polished(model.random_states(search.seeds_of(0).recombining, 0, range(1)), NEVER)[0])


def why_not_a_gpu(problem: Polynomial, workload: Workload) -> str | None:
    return "the search of a polynomial has too few replicas to fill a GPU"


def neighbours(problem: Polynomial, state: Spins, fewest: int, most: int) -> Spins:
    words = np.zeros((1, problem.size), np.int32)
    PolynomialModel(problem).encode(np.ascontiguousarray(state[None]), words, np.zeros(1, np.int64))
    sites = np.argsort(words[0] ^ -(words[0] & 1), kind="stable")[:fewest]
    states = np.tile(state, (len(sites), 1))
    states[np.arange(len(sites)), sites] *= -1
    return states
