"""The shortest route through a few stops, by Held and Karp's dynamic programme."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.kinds.tours.problem import TSP
from gpuanneal.kinds.tours.routes import rotated
from gpuanneal.native.routine import Routine

MOST_STOPS = 18

_shortest_cycle = Routine("gpuanneal.kinds.tours.search.held_karp", "shortest_cycle")


def is_affordable(problem: TSP, seconds: float) -> bool:
    """Whether a problem is small enough to prove within some seconds."""
    stops = problem.size + problem._route.is_open
    return stops <= MOST_STOPS and (stops < 4 or 4e-10 * stops * stops * 2.0**stops < seconds)


def shortest_tour(problem: TSP) -> NDArray[np.int32]:
    """An internal state of the least value."""
    costs = np.array(problem._reduction.costs() if problem._is_reduced else problem._all_distances(), order="C")
    cycle = np.empty(len(costs), np.int32)
    _shortest_cycle(cycle, costs, np.empty((1 << len(costs) - 1, len(costs) - 1)))
    if not problem._is_reduced:
        return cycle
    route = rotated(cycle[None], problem.size)[:, 1:] if problem._route.is_open else cycle[None]
    return np.array(problem._from_external(problem._external(problem._from_external(route)))[0])
