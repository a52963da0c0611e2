"""The anneal lengths of a comparison, and the steps that give each method the same work.

Work is counted in candidates. A length is counted in steps of the method whose step looks at the most of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuanneal import streams
from gpuanneal.engine.pilot import betas_for
from gpuanneal.engine.setup import Setup
from gpuanneal.jobs.compare.result import Comparison
from gpuanneal.methods import Exchange

FIRST_LENGTHS = (10, 30, 100)

_LENGTHS = tuple(digit * 10**power for power in range(10) for digit in (1, 3))
_MOST_DEFAULT_ANNEALS = 10  # No added length is longer than so many anneals of the default length.
_SAMPLED = 8  # Problems of one size differ little in the work of a step, so this many are looked at.


class EqualWork(NamedTuple):
    """How the methods are given equal work on the problems of one size."""

    ratios: list[float]  # For each method, the steps that do the work of one step of the costliest method.
    default_length: int  # The steps that `anneal` would give the costliest method.

    @classmethod
    def of(cls, setups: Sequence[Setup]) -> EqualWork:
        """Compute how many steps of each method evaluate as many candidate moves as one step of the costliest method.

        `setups` has one entry for each method. The moves are counted on a few of the problems.
        """
        candidates, default_length = [], []
        for setup in setups:
            numbers = setup.numbers[:: -(-len(setup.numbers) // _SAMPLED)]
            total = 0
            for number in numbers:
                model = setup.model(number)
                rungs = len(betas_for(setup, number, model)) if isinstance(setup.method, Exchange) else 1
                total += max(rungs * setup.method.step_for(model).evaluations(model.size), 1)
            candidates.append(total)
            default_length.append(setup.method.default_steps(model))
        return cls([max(candidates) / total for total in candidates], default_length[np.argmax(candidates)])

    def steps(self, method: int, length: int) -> int:
        """Return the steps that the method with index `method` takes in an anneal of this `length`."""
        return min(round(length * self.ratios[method]), streams.MAX_STEPS)


def allowed_lengths(of_sizes: Sequence[EqualWork]) -> list[int]:
    """Return the lengths that a comparison may try if the user gave none."""
    most = _MOST_DEFAULT_ANNEALS * max(work.default_length for work in of_sizes)
    return [length for length in _LENGTHS if length <= most]


def further_lengths(found: Comparison, allowed: Sequence[int]) -> list[int]:
    """Return the lengths to add to a comparison so that each method's best length lies inside the range.

    It is the next shorter of `allowed` if a method does best at the shortest length, and the next longer if one does
    best at the longest or has too few hits to have a best length.
    """
    places = found.best_places()
    shorter = [length for length in allowed if length < found.steps[0] and 0 in places]
    longer = [length for length in allowed if length > found.steps[-1] and places & {None, len(found.steps) - 1}]
    return shorter[-1:] + longer[:1]
