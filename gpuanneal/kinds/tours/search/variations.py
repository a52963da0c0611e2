"""Enumerating tours: all those of a tiny map, and those that are one move from a given tour."""

from __future__ import annotations

import itertools

import numpy as np

from gpuanneal.kinds.tours.problem import TSP
from gpuanneal.kinds.tours.routes import Tours


def every_state(problem: TSP) -> Tours | None:
    if problem.size > 8:
        return None
    return problem.core.from_external(np.array(list(itertools.permutations(range(problem.size))), np.int32))


def neighbours(problem: TSP, state: Tours, fewest: int, most: int) -> Tours:
    """Return tours in which one segment of `state` is reversed, or rotated by one city. Short ones come first."""
    route = problem.core.external(state[None])[0]
    size = len(route)
    stretches = ((start, length) for length in range(2, size) for start in range(size - length + 1))
    chosen = list(itertools.islice(stretches, max(2 * fewest, min(most // 3, 300))))
    routes = np.tile(route, (len(chosen), 3, 1))
    for variants, (start, length) in zip(routes, chosen, strict=True):
        stretch = route[start : start + length]
        variants[:, start : start + length] = stretch[::-1], np.roll(stretch, 1), np.roll(stretch, -1)
    return problem.core.from_external(routes.reshape(-1, size))
