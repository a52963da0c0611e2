"""What `solve` needs for tours. `kinds.search.Searches` says what each function is for."""

from __future__ import annotations

import itertools

import numpy as np

from gpuanneal.kinds.search import Search, Strategy, Workload
from gpuanneal.kinds.tours.routes import Tours
from gpuanneal.kinds.tours.search.first_tour import first_state
from gpuanneal.kinds.tours.search.large_maps import CellStrategy, suits_cells
from gpuanneal.kinds.tours.search.small_maps import SmallMapStrategy, is_small
from gpuanneal.kinds.tours.search.tour_strategy import TourStrategy
from gpuanneal.kinds.tours.tsp import TSP

__all__ = ["every_state", "first_state", "neighbours", "strategy_for", "why_not_a_gpu"]


def strategy_for(search: Search) -> Strategy:
    if is_small(search):
        return SmallMapStrategy(search)
    return CellStrategy(search) if suits_cells(search) else TourStrategy(search)


def why_not_a_gpu(problem: TSP, workload: Workload) -> str | None:
    return "solve spends most of its time on a tour in crossover, which runs on the CPU"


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
