"""The rounds of `solve` for a model with constraints, within its tightened bounds.

There are up to three ways to search. Every model is annealed as choices between bits (`restarts`). One with wide
integer variables is also annealed by strides (`stride_model`), and one with followers is also searched by closing
those (`followers`). A round gives each way a short trial, and the rest of its effort to the best.

A product of two integers couples all their bits, so the model of bits can take far longer to build than to anneal by
strides. It then joins the contest only in rounds that can afford it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from gpuanneal import streams
from gpuanneal.arrays import Ints
from gpuanneal.kinds.constrained.choice_model import ChoiceModel
from gpuanneal.kinds.constrained.integers import (
    Integers,
    anneals_by_strides,
    gains_from_strides,
    multiplied_spans,
    why_not_strides,
)
from gpuanneal.kinds.constrained.problem import Constrained, with_tight_bounds, within_bounds
from gpuanneal.kinds.constrained.search.followers import Closing, has_followers
from gpuanneal.kinds.constrained.search.restarts import RestartStrategy, replicas_for
from gpuanneal.kinds.constrained.stride_model import StrideModel
from gpuanneal.kinds.search import Anneals, Search
from gpuanneal.methods import KMC
from gpuanneal.schedule import Schedule

_TRIAL_SHARE = 0.15
_LEAST_STEPS = 50  # By strides in a round, over all replicas, for each variable, bit of it and direction.
_BIT_PAIR_EFFORT = 80e-9  # To build the coupling of two bits.
_SLIGHT_EFFORT = 0.005
_CANDIDATES = 16
_WIDE = 1 << 16  # With a smaller range than this, fixed point loses almost none of the rows' precision.
_REACHES = (1 << 25, 1 << 23, 1 << 20, 1 << 15, 1 << 10)
_CLOSER_SHARE = 0.05  # The share of a round's effort for each of `_REACHES`.


def bit_model(search: Search) -> ChoiceModel:
    """Return the model of bits of the search's problem, within tight bounds. It is built only once."""
    problem = search.shared_by_replicas(with_tight_bounds)
    return search.shared_by_replicas(lambda _: ChoiceModel(problem))


def stride_model(search: Search) -> StrideModel:
    """Return the model of integers of the search's problem, within tight bounds. It is built only once."""
    problem = search.shared_by_replicas(with_tight_bounds)
    return search.shared_by_replicas(lambda _: StrideModel(Integers.of(problem)))


def avoidable_effort(problem: Constrained) -> float:
    """Estimate the seconds to build the model of bits, or return 0 if they are few or strides cannot stand in."""
    core = problem.core
    bits = np.frexp(core.encoding.most - core.encoding.least)[1].astype(np.int64)
    effort = _BIT_PAIR_EFFORT * int(bits[core.pairs.rows] @ bits[core.pairs.columns])
    is_avoidable = effort > _SLIGHT_EFFORT and multiplied_spans(problem).max() < _WIDE and gains_from_strides(problem)
    return effort if is_avoidable else 0.0


def _step_effort(model: StrideModel) -> float:
    of_candidate = 14 + 8 * len(model.by_row) / len(model.movable)
    return 1e-9 * (80 + _CANDIDATES * of_candidate + model.longest_row / 2 + len(model.limits) / 8)


def _least_effort(model: StrideModel) -> float:
    return _LEAST_STEPS * model.neighbourhood_size() * _step_effort(model)


class ContestStrategy:
    """The search that `solve` runs on a `Constrained`: each round tries up to three algorithms, then runs the best."""

    trial_rounds = 1
    is_sequential = False

    def __init__(self, search: Search) -> None:
        assert isinstance(search.problem, Constrained)
        self._search = search
        self._problem = problem = search.shared_by_replicas(with_tight_bounds)
        self._bits = RestartStrategy(
            search,
            problem,
            lambda state: self._internal(problem.core.external(state[None])[0]),
            True,
            lambda _: bit_model(search),
        )
        self.is_solved = self._bits.is_solved
        self._building = avoidable_effort(problem)
        self.least_effort = _least_effort(stride_model(search)) if self._building else self._bits.least_effort
        self._ways: list[Callable[[int, float, int], Ints]] = []
        if not self.is_solved and has_followers(problem):
            closing = Closing(search, problem)
            self._ways.append(lambda number, effort, seed: self._offer(closing.run(effort, seed)))
            self.least_effort = max(self.least_effort, closing.least_effort)
        has_highs = search.settings.mip and problem.core.is_linear
        if not self.is_solved and (gains_from_strides if has_highs else anneals_by_strides)(problem):
            integers = stride_model(search)
            self._ways.append(lambda number, effort, seed: self._by_strides(integers, effort, seed))
        self._ways.append(lambda number, effort, seed: self._bits.run(number, effort))
        self.most_effort = 1e6 * self.least_effort

    def _internal(self, state: NDArray[np.integer]) -> Ints:
        return np.asarray(self._search.problem.core.from_external(state[None])[0])

    def _offer(self, state: NDArray[np.integer]) -> Ints:
        """Submit the variables' values `state` as a candidate answer, and return them in the solver's encoding."""
        self._search.offer(internal := self._internal(state))
        return internal

    def style(self, number: int) -> str:
        return "restarts"

    def run(self, number: int, effort: float) -> Ints:
        search = self._search
        seeds = streams.seeds(search.seeds_of(number).combining, streams.ROUND, 0, 0, 4).tolist()
        if len(self._ways) == 1:
            return self._ways[0](number, effort, seeds[0])

        def cost(state: Ints) -> float:
            return search.sign * search.value_of(state)

        trials = []
        affords_bits = _TRIAL_SHARE * effort >= self._building  # If not, only strides are left, and need no trial.
        for way, seed in zip(self._ways if affords_bits else [], seeds, strict=False):
            trials.append(way(number, _TRIAL_SHARE * effort, seed))
            if search.ending:
                return min(trials, key=cost)
        winner = self._ways[int(np.argmin(list(map(cost, trials)))) if trials else 0]
        best = min([*trials, winner(number, (1 - _TRIAL_SHARE * len(trials)) * effort, seeds[-1])], key=cost)
        return min([best, *self._closer(best, _CLOSER_SHARE * effort, seeds[-1])], key=cost)

    def _closer(self, state: Ints, effort: float, seed: int) -> Iterator[Ints]:
        """Yield refinements of a `state`, by annealing its integer variables within ever narrower bounds around it.

        Wide bounds cost precision in fixed point. Nothing is yielded if the bounds are narrow already.
        """
        least, most = self._problem.core.encoding.least, self._problem.core.encoding.most
        for reach in _REACHES if (most - least).max() > _WIDE and not why_not_strides(self._problem) else ():
            centre = self._search.problem.core.external(state[None])[0].astype(np.int64)
            near = within_bounds(self._problem, np.maximum(least, centre - reach), np.minimum(most, centre + reach))
            if near and near is not self._problem and not self._search.ending:
                model = StrideModel(Integers.of(near))
                yield (state := self._by_strides(model, effort, seed) if model.moves_exist else state)

    def _by_strides(self, model: StrideModel, effort: float, seed: int) -> Ints:
        search = self._search
        replicas = replicas_for(search, effort / _least_effort(model), len(model.movable))
        steps = max(1, int(effort / (replicas * _step_effort(model))))
        anneals = Anneals([model], KMC(candidates=_CANDIDATES, moves="strides"), Schedule(), steps, replicas, seed)
        polished = model.polished(search.anneal(anneals)[0].states, search.control.abort)
        offered = [self._offer(state) for state in model.problem.core.external(polished)]
        return min(offered, key=lambda state: search.sign * search.value_of(state))

    def combine(self, states: Ints, seed: int) -> None:
        """Do nothing, since these states are not recombined."""
