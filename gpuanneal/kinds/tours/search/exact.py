"""The shortest route through a few stops, by Held and Karp's dynamic programme."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.kinds.tours.metrics import separation
from gpuanneal.kinds.tours.problem import TSP
from gpuanneal.kinds.tours.routes import rotated

MOST_STOPS = 18


def seconds_for(stops: int) -> float:
    return 2e-9 * stops * stops * 2.0**stops


def shortest_tour(problem: TSP) -> NDArray[np.int32]:
    """An internal state of the least value."""
    matrix, points, norm, rounding = problem._geometry
    if not problem._is_reduced:
        return _shortest_cycle(matrix if len(matrix) else separation(norm, rounding, *(points[:, None] - points).T))
    cycle = _shortest_cycle(problem._reduction.costs())
    route = rotated(cycle[None], problem.size)[:, 1:] if problem._route.is_open else cycle[None]
    return np.array(problem._from_external(problem._external(problem._from_external(route)))[0])


def _shortest_cycle(costs: NDArray[np.float64]) -> NDArray[np.int32]:
    """The shortest cycle, starting at the last stop.

    lengths[set, stop] is that of the best path through a set to a stop.
    """
    count = len(costs) - 1
    stops = np.arange(count)
    lengths = np.full((1 << count, count), np.inf)
    lengths[1 << stops, stops] = costs[count, :count]
    sets = np.arange(1 << count)
    sizes = (sets[:, None] >> stops & 1).sum(axis=1)
    for size in range(1, count):
        layer = sets[sizes == size]
        before = lengths[layer].T.copy()
        for stop in range(count):
            is_new = layer >> stop & 1 == 0
            lengths[layer[is_new] | 1 << stop, stop] = (before + costs[:count, stop, None]).min(axis=0)[is_new]
    cycle = [count]
    left = (1 << count) - 1
    while left:
        cycle.append(int((lengths[left] + costs[:count, cycle[-1]]).argmin()))
        left ^= 1 << cycle[-1]
    return np.array([count, *cycle[:0:-1]], np.int32)
