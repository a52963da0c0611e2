"""Models whose cost is all in "followers", which other variables force: colours in use, open bins, or a makespan.

An anneal sees no slope towards emptying a colour. So the problem is solved as a series of feasibility problems. The
followers are fixed, one of them a step cheaper than in the best state, and the other variables are annealed until all
rows hold. Then each follower falls to the least that those need.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from gpuanneal import streams
from gpuanneal.arrays import Longs
from gpuanneal.kinds.constrained.bounds import tightened
from gpuanneal.kinds.constrained.choice_model import ChoiceModel
from gpuanneal.kinds.constrained.problem import Constrained, within_bounds
from gpuanneal.kinds.search import Anneals, Search
from gpuanneal.methods import KMC
from gpuanneal.schedule import Schedule

_REPLICAS = 4
_FIRST_SWEEPS = 20
_LEVELS = (9.0, 3.0, 27.0)  # The β of an attempt, over the first weight of a row.
_MOST_EFFORT = 0.05  # Of one launch, after which a state that fits is looked for.


def has_followers(problem: Constrained) -> bool:
    """Return whether all the model's cost is in "followers": variables that others force, such as bins in use.

    The model must be linear, with hard constraints only. At most half of the variables may have a cost, no constraint
    may have two of them, and making one dearer must never tighten a constraint. Constraints among those variables
    alone, such as ones that put them in order, do not count.
    """
    rows, costs = problem.core.rows, problem.core.sign * problem.core.linear
    if not (problem.core.is_linear and rows.is_hard.all() and 0 < 2 * np.count_nonzero(costs) <= problem.size):
        return False
    owners, pulls = rows.owners(), rows.values * costs[rows.columns]
    counts = np.bincount(owners, pulls != 0, len(rows.lower))
    is_mixed = ((counts > 0) & (counts < rows.lengths))[owners]
    hinders = np.where(pulls > 0, np.isfinite(rows.upper[owners]), (pulls < 0) & np.isfinite(rows.lower[owners]))
    return bool(is_mixed.any() and not (is_mixed & (hinders | (counts[owners] > 1))).any())


class Closing:
    """A search for models such as bin packing or colouring, as a series of feasibility problems.

    It fixes the variables that have a cost (the "followers", such as bins in use) a little cheaper than in the best
    state, and anneals the others until the constraints hold. Its states are the variables' own values.
    """

    def __init__(self, search: Search, problem: Constrained) -> None:
        self._search = search
        self._problem = problem
        core = problem.core
        self._costs = core.sign * core.linear
        self._is_follower = self._costs != 0
        least, most = core.encoding.least, core.encoding.most
        self._cheapest, self._dearest = np.where(self._costs > 0, [least, most], [most, least])
        self._building = 6e-7 * len(core.rows.values) + 4e-3  # The effort to make one model.
        self.least_effort = 12 * self._building

    def run(self, effort: float, seed: int) -> Longs:
        """Look for ever cheaper feasible states until the `effort` is spent, and return the best state found.

        Each attempt fixes the variables that have a cost, with one a step cheaper (one more bin closed, say), and
        anneals the rest. Each failure doubles the length of the next attempt.
        """
        self._left = effort
        self._seeds = (int(streams.seeds(seed, streams.ROUND, 0, number, 1)[0]) for number in itertools.count())
        sweeps, failures = float(_FIRST_SWEEPS), 0
        best = None
        while True:
            choices = [self._dearest] if best is None else self._cheaper_than(best, failures)
            if (fixed := next(filter(None, map(self._with_followers_at, choices)), None)) is None:
                return np.asarray(self._dearest if best is None else best)
            state, fits = self._fitted(fixed, best, sweeps, _LEVELS[failures % len(_LEVELS)])
            if fits:
                best, failures = self._settled(state), 0
                self._search.offer(self._search.problem.core.from_external(best[None])[0])
            else:
                sweeps, failures = 2 * sweeps, failures + 1
            if self._left <= 0 or self._search.ending:
                return state if best is None else best

    def _cheaper_than(self, state: Longs, failures: int) -> Iterator[Longs]:
        """Yield copies of `state` in which one variable with a cost (such as a bin in use) is a step cheaper.

        The one with the fewest tight constraints for its cost comes first, but the order rotates as `failures` mount.
        """
        rows = self._problem.core.rows
        sums = rows.matrix(len(state)) @ state
        is_tight = np.minimum(rows.upper - sums, sums - rows.lower)[rows.owners()] < np.abs(rows.values)
        loads = np.bincount(rows.columns, is_tight, len(state))
        open_ones = np.flatnonzero(self._is_follower & (state != self._cheapest))
        order = open_ones[np.argsort(loads[open_ones] / np.abs(self._costs[open_ones]), kind="stable")]
        for follower in np.roll(order, -(failures // len(_LEVELS))):
            yield state - np.sign(self._costs).astype(np.int64) * (np.arange(len(state)) == follower)

    def _with_followers_at(self, values: Longs) -> Constrained | None:
        encoding = self._problem.core.encoding
        self._left -= self._building / 4
        return within_bounds(
            self._problem, *(np.where(self._is_follower, values, end) for end in (encoding.least, encoding.most))
        )

    def _fitted(self, fixed: Constrained, start: Longs | None, sweeps: float, level: float) -> tuple[Longs, bool]:
        """Anneal the `fixed` model until a state is feasible. Return the best state, and whether it is feasible."""
        model = ChoiceModel(fixed)
        self._left -= self._building
        core = fixed.core
        encoding = core.encoding
        states = model.random_states(next(self._seeds), 0, range(_REPLICAS))
        if start is not None:
            states = core.from_external(np.clip(start, encoding.least, encoding.most)[None]).repeat(_REPLICAS, 0)
        of_step = _REPLICAS * model.step_effort(32)
        steps = (
            min(max(sweeps * model.neighbourhood_size() / 32, 200), max(self._left, 0) / of_step) * model.moves_exist
        )
        schedule = Schedule.of(level * 2.0**model.shift / model.weights[0])
        while steps >= 1 and core.broken_by(core.external(states[:1])[0]) and not self._search.ending:
            some = int(min(steps, max(_MOST_EFFORT / of_step, steps / 4, 1)))
            anneals = Anneals([model], KMC(), schedule, some, _REPLICAS, next(self._seeds), [states])
            states = self._search.anneal(anneals)[0].lowest_first()
            steps, self._left = steps - some, self._left - some * of_step
        state = core.external(states[:1])[0].astype(np.int64)
        return state, not self._problem.broken_rows(state)

    def _settled(self, state: Longs) -> Longs:
        """Return the `state` with each variable that has a cost as cheap as the constraints and the others allow."""
        core = self._problem.core
        encoding = core.encoding
        bounds = tightened(
            core.rows, *(np.where(self._is_follower, end, state) for end in (encoding.least, encoding.most))
        )
        settled = state if bounds is None else np.where(self._costs > 0, *bounds).astype(np.int64)
        return state if self._problem.broken_rows(settled) else settled
