"""The rounds of `solve` for a dense glass, in which every spin feels many couplings of a similar size.

Such a problem has no regions to recombine and no spins to eliminate. So a round is a set of independent walks
on a matrix of narrow integers. They run on the CPU, whatever the backend.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuanneal import stopwatch, streams
from gpuanneal.kinds.search import Search
from gpuanneal.kinds.spins.ising import Ising
from gpuanneal.kinds.spins.search.dense_matrix import DenseMatrix, dense_matrix
from gpuanneal.kinds.spins.search.dense_walks import Walker
from gpuanneal.kinds.spins.search.first_descent import descended
from gpuanneal.kinds.spins.states import Spins

FEWEST_SPINS = 250

_LEAST_FILL = 0.2
_STRONGEST_FIELDS = 2  # Their median, in typical local fields.
# In a local minimum of a glass, a tenth of the spins have a stability below about half a typical local field.
_SOFTNESS = 0.25, 1.0
_PILOT_STEPS = 100
_PILOT_PULL = 1.3  # Times that of a walk, since a long walk can start to oscillate where a short one does not.
_FIRST_STEPS = 600
_MOST_UNSTABLE = 0.1  # The share of spins that may oppose their local fields after bifurcation.
_STEPS_A_SWEEP = 5  # A sweep costs about as much as this many steps of bifurcation.
_LEAST_STEPS = 6_000, 40_000  # In a first round: if a limit or a target will end the search, and if agreement must.
_SHORT_WALK = 1000, 1 / 400  # In steps: at least, and for each entry of the matrix.
_WAVE = 0.03  # In effort for each thread. The walks' states are offered this often.
_SLICE = 2e-3  # In effort. A walk looks at the clock this often.
_WALKING_SHARE = 0.95  # Of the time left.
_MATES = 4
_REHEATING = 0.6, 100  # The progress of an anneal from which a child is cooled, and its sweeps.


class DenseGlass(NamedTuple):
    """The rounded matrix of a dense glass, and whether bifurcation suits it."""

    matrix: DenseMatrix
    bifurcates: bool

    def cool(self, walker: Walker, first: float, last: float, steps: int) -> None:
        """Cool `walker` from the progress `first` to `last`, for the cost of `steps` steps of bifurcation."""
        if self.bifurcates:
            walker.bifurcate(first, last, steps)
        else:
            walker.anneal(first, last, math.ceil(steps / _STEPS_A_SWEEP))

    def quick_walk(self, seed: int, steps: int = _FIRST_STEPS) -> Walker:
        self.cool(walker := Walker(self.matrix, seed), 0.0, 1.0, steps)
        walker.descend()
        return walker

    def polished(self, problem: Ising, walker: Walker) -> Spins:
        """Return a local minimum of the exact `problem`, from a `walker` that is at one of the rounded matrix."""
        return walker.spins if self.matrix.is_exact else descended(problem, walker.spins)


def as_dense_glass(problem: Ising) -> DenseGlass | None:
    """Prepare `problem` for the walks, or return None if it is not a dense glass.

    Penalties, strong fields and matrices of low rank freeze at other temperatures than a glass does. They show in the
    fields, or in the stabilities of the spins after a short anneal.
    """
    size = problem.size
    if size < FEWEST_SPINS or 2 * len(problem.core.rows) < _LEAST_FILL * size * size:
        return None
    if (matrix := dense_matrix(problem)) is None or matrix.fill < _LEAST_FILL:
        return None
    if np.median(np.abs(matrix.fields[:size])) > _STRONGEST_FIELDS * matrix.typical_field:
        return None
    annealed = DenseGlass(matrix, False).quick_walk(0, _PILOT_STEPS)
    if not _SOFTNESS[0] < np.sort(annealed.stabilities)[size // 10] / matrix.typical_field < _SOFTNESS[1]:
        return None
    # Spins that start aligned are the likeliest to swing together. They then end far from any local minimum.
    walker = Walker(matrix._replace(typical_field=matrix.typical_field / _PILOT_PULL), 0, np.ones(size, np.int8))
    walker.bifurcate(0.0, 1.0, _PILOT_STEPS)
    return DenseGlass(matrix, bool((walker.stabilities < 0).mean() < _MOST_UNSTABLE))


class DenseStrategy:
    """The `Strategy` for a dense glass."""

    trial_rounds = 1
    is_sequential = False
    is_solved = False

    def __init__(self, search: Search, glass: DenseGlass) -> None:
        assert isinstance(search.problem, Ising)
        self._search = search
        self._glass = glass
        self._polished: Callable[[Walker], Spins] = functools.partial(glass.polished, search.problem)
        size = search.problem.size
        self._step_effort = 1e-9 * (0.4 * size + 1e-3 * glass.matrix.panels.nbytes)
        is_open_ended = search.settings.time_limit is None and search.settings.target is None
        self.least_effort = _LEAST_STEPS[is_open_ended] * self._step_effort
        self.most_effort = 4096 * _LEAST_STEPS[1] * self._step_effort
        # Rounding changes an energy by about size / 5. So a state this far above another may still be the better.
        self._doubt = 0 if glass.matrix.is_exact else size // 2

    def style(self, number: int) -> str:
        return "walks"

    def run(self, number: int, effort: float) -> Spins:
        """Spend `effort` on independent walks from random states, and return the best state."""
        search = self._search
        steps = effort / self._step_effort
        is_timed = search.control.time_limit is not None  # Only then may the walks depend on the machine.
        width = search.threads.count if is_timed else 2
        short_walks = steps / max(_SHORT_WALK[0], _SHORT_WALK[1] * search.problem.size**2)
        lengthening = math.sqrt(math.sqrt(short_walks))  # Most of any further effort goes to more walks.
        count = width * math.ceil(short_walks / lengthening / width)
        seeds = streams.seeds(search.seeds_of(number).annealing, streams.START, 0, 0, count).tolist()
        deadline = stopwatch.now() + _WALKING_SHARE * search.control.seconds_left
        walk = functools.partial(self._walk, math.ceil(steps / count), deadline)
        wave = search.threads.count * max(1, int(_WAVE * count / effort))
        lowest = math.inf
        states: list[Spins] = []
        for first in range(0, count, wave):
            if states and (search.ending or stopwatch.now() > deadline):
                break
            walkers = search.threads.map(walk, seeds[first : first + wave])
            # One at a time, they end the search at the same walk whatever the number of threads.
            for together in [walkers] if is_timed else [[walker] for walker in walkers]:
                if is_timed or not (states and search.ending):
                    states += self._offered(together, lowest)
                    lowest = min(lowest, *(walker.energy for walker in together))
        return min(states, key=lambda state: search.sign * search.value_of(state))

    def _walk(self, steps: int, deadline: float, seed: int) -> Walker:
        """Cool a random state in `steps` steps, or in fewer if it would not otherwise end by the `deadline`."""
        walker, began = Walker(self._glass.matrix, seed), stopwatch.now()
        slices = math.ceil(steps * self._step_effort / _SLICE)
        done = 0
        while done < slices and stopwatch.now() < deadline and not self._search.control.interrupted:
            self._glass.cool(walker, done / slices, (done + 1) / slices, math.ceil(steps / slices))
            done = max(done + 1, int(slices * (stopwatch.now() - began) / (deadline - began)))
        walker.descend()
        return walker

    def _offered(self, walkers: list[Walker], lowest: float) -> list[Spins]:
        """Offer those `walkers` to the search that may be the best, and may beat the rounded energy `lowest`."""
        search = self._search
        by_energy = {walker.energy: walker for walker in walkers}
        bar = min(lowest - 1, *by_energy) + self._doubt
        states: list[Spins] = []
        for energy in sorted(by_energy):
            if energy <= bar and not (states and search.ending):
                states.append(self._polished(by_energy[energy]))
                search.offer(states[-1])
        if search.kept.count and not search.ending:
            search.kept.add(np.array([walker.spins for walker in walkers]))
        return states

    def combine(self, states: Spins, seed: int) -> None:
        """Cross the best of the `states` with the next few, and anneal each child from a low temperature."""
        matrix = self._glass.matrix
        best, *mates = sorted((Walker(matrix, 0, state) for state in states), key=lambda walker: walker.energy)

        def child_of(mate: Walker, child_seed: int) -> Walker:
            agrees = mate.spins == best.spins
            # The flip of all spins makes the same state if there are no fields, so the larger side is what is shared.
            child = Walker(matrix, child_seed, best.spins * (agrees == (agrees.mean() >= 0.5)))
            child.anneal(_REHEATING[0], 1.0, _REHEATING[1])
            child.descend()
            return child

        seeds = streams.seeds(seed, streams.BREED, 0, 0, _MATES).tolist()
        children = self._search.threads.map(lambda pair: child_of(*pair), zip(mates or [best], seeds, strict=False))
        self._offered(children, best.energy)
