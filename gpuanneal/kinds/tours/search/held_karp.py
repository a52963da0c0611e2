"""Held and Karp's dynamic programme, compiled, for `exact.shortest_tour`."""

from __future__ import annotations

import numpy as np

from gpuanneal.arrays import Floats
from gpuanneal.kinds.tours.routes import Tours
from gpuanneal.native.compiler import routine


@routine
def shortest_cycle(cycle: Tours, costs: Floats, lengths: Floats) -> None:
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
