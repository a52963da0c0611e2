"""Other states of a tour: all of them, and those that are one move away."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.kinds.tours.problem import TSP


def every_state(problem: TSP) -> NDArray[Any] | None:
    if problem.size > 8:
        return None
    return problem._from_external(np.array(list(itertools.permutations(range(problem.size))), np.int32))


def neighbours(problem: TSP, state: NDArray[Any], fewest: int, most: int) -> NDArray[Any]:
    """The tours in which one stretch is reversed, or has either end moved to the other. Short stretches come first."""
    route = problem._external(state[None])[0]
    size = len(route)
    stretches = ((start, length) for length in range(2, size) for start in range(size - length + 1))
    chosen = list(itertools.islice(stretches, max(2 * fewest, min(most // 3, 300))))
    routes = np.tile(route, (len(chosen), 3, 1))
    for own, (start, length) in zip(routes, chosen, strict=True):
        stretch = route[start : start + length]
        own[:, start : start + length] = stretch[::-1], np.roll(stretch, 1), np.roll(stretch, -1)
    return problem._from_external(routes.reshape(-1, size))
