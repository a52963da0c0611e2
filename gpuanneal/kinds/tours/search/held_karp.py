"""The shortest route through a few stops, by Held and Karp's dynamic programme."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats
from gpuanneal.kinds.tours.routes import Tours, rotated
from gpuanneal.kinds.tours.tsp import TSP
from gpuanneal.native.compiler import routine

MOST_STOPS = 18

_LONG_ROAD = 64  # Times the length of a route.


def is_affordable(problem: TSP, seconds: float) -> bool:
    """Return whether the dynamic programme is expected to solve a `problem` within so many `seconds`."""
    stops = problem.size + problem.core.route.is_open
    return stops <= MOST_STOPS and (stops < 4 or 4e-10 * stops * stops * 2.0**stops < seconds)


def shortest_tour(problem: TSP) -> NDArray[np.int32]:
    """Return an optimal tour, as an internal state."""
    core = problem.core
    costs = np.array(core.reduction.costs() if core.is_reduced else core.all_distances(), order="C")
    cycle = np.empty(len(costs), np.int32)
    lengths = np.empty((1 << len(costs) - 1, len(costs) - 1))
    _shortest_cycle(cycle, costs, lengths)
    # A fixed edge has a reward above all lengths, which rounds the short ones away if a road is very long.
    # No road that is longer than the route just found matters, so those are cut down, and the reward with them.
    while (is_fixed := costs < 0).any():
        length = costs[cycle, np.roll(cycle, -1)].clip(0).sum()
        if not 0 < _LONG_ROAD * length < costs.max():
            break
        costs = np.where(is_fixed, -4 * len(costs) * length, np.minimum(costs, 2 * length))
        _shortest_cycle(cycle, costs, lengths)
    if not core.is_reduced:
        return cycle
    route = rotated(cycle[None], problem.size)[:, 1:] if core.route.is_open else cycle[None]
    return np.array(core.from_external(core.external(core.from_external(route)))[0])


@routine
def _shortest_cycle(cycle: Tours, costs: Floats, lengths: Floats) -> None:
    """Fill `cycle` with the shortest tour under `costs`. It starts at the last stop, which is called home.

    `lengths[set, stop]` becomes the length of the best path from home through all of a set, and on to a stop outside
    it.
    """
    home = len(costs) - 1
    for visited in range(len(lengths)):
        onward = lengths[visited]
        for stop in range(home):
            onward[stop] = np.inf if visited else costs[home, stop]
        for last in range(home):
            if visited >> last & 1:
                so_far, from_last = lengths[visited ^ 1 << last, last], costs[last]
                for stop in range(home):
                    length = so_far + from_last[stop]
                    onward[stop] = length if length < onward[stop] else onward[stop]

    cycle[0] = following = home
    left = len(lengths) - 1
    for position in range(home, 0, -1):
        chosen, shortest = -1, np.inf
        for last in range(home):
            if left >> last & 1:
                length = lengths[left ^ 1 << last, last] + costs[last, following]
                if chosen < 0 or length < shortest:
                    chosen, shortest = last, length
        cycle[position] = following = chosen
        left ^= 1 << chosen
