"""Splitting the edges in which two tours differ into AB-cycles, which alternate between the tours (Nagata)."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.kinds.tours.search.crossover_arrays import Cycles
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.rng import draw_below, word
from gpuanneal.native.simd import item, set_item


@compiled
def compare(cycles: Cycles, member: Ints, mate: Ints) -> tuple[int, int]:
    """Mark in `cycles.free` the edges that only one of `member` and `mate` has. Both are given as links.

    Return how many cities have such an edge, and how many of the member's edges the mate lacks.
    """
    free = cycles.free
    listed = 0
    ends = 0
    for city in range(len(free)):
        a = item(member, 2 * city)
        b = item(member, 2 * city + 1)
        c = item(mate, 2 * city)
        d = item(mate, 2 * city + 1)
        first = (a != c) & (a != d)
        second = (b != c) & (b != d)
        set_item(free, city, first + 2 * second + 4 * ((c != a) & (c != b)) + 8 * ((d != a) & (d != b)))
        ends += first + second
    for city in range(len(free)):
        set_item(cycles.differing, listed, city)
        listed += item(free, city) != 0
    return listed, ends // 2


@compiled
def trace(cycles: Cycles, member: Ints, mate: Ints, listed: int, most: int, rng: NDArray[np.uint64]) -> int:
    """Trace up to `most` AB-cycles by a random walk on the marked edges, and return how many were found.

    `listed` is the number of cities that `compare` found. Each cycle starts with an edge of the `member`.
    """
    walk = cycles.walk
    count = 0
    steps = 0
    cycles.starts[0] = 0
    while count < most and (steps or listed):
        if not steps:
            place = draw_below(rng, listed)
            walk[0] = item(cycles.differing, place)
            if not item(cycles.free, walk[0]):
                listed -= 1
                set_item(cycles.differing, place, item(cycles.differing, listed))
                continue
        city = item(walk, steps)
        set_item(cycles.visits, 2 * city + (steps & 1), steps)
        city = _leave(cycles.free, mate, 2, city, rng) if steps & 1 else _leave(cycles.free, member, 0, city, rng)
        steps += 1
        set_item(walk, steps, city)
        earlier = item(cycles.visits, 2 * city + (steps & 1))
        # What an older walk left there fails this test, so nothing need be cleared.
        if earlier < steps and not (steps - earlier) & 1 and item(walk, earlier) == city:
            start = item(cycles.starts, count)
            for offset in range(steps - earlier):
                set_item(cycles.cities, start + offset, item(walk, earlier + (earlier & 1) + offset))
            count += 1
            set_item(cycles.starts, count, start + steps - earlier)
            steps = earlier
    return count


@inlined
def _leave(free: NDArray[np.uint8], links: Ints, shift: int, city: int, rng: NDArray[np.uint64]) -> int:
    """Take one step of the walk that traces an AB-cycle: leave `city` by an unused edge, and return its other end.

    The edge is one that only the parent tour `links` has. `free` marks such edges in two bits from `shift`, and this
    one's marks are cleared.
    """
    bits = item(free, city) >> shift & 3
    side = word(rng) & 1 if bits == 3 else bits >> 1
    other = item(links, 2 * city + side)
    set_item(free, city, item(free, city) ^ 1 << shift + side)
    set_item(free, other, item(free, other) ^ 1 << shift + (item(links, 2 * other + 1) == city))
    return int(other)


@inlined
def cut_between(positions: Ints, a: int, b: int) -> int:
    """Return the position after which a tour has the edge between `a` and `b`."""
    first = item(positions, a)
    second = item(positions, b)
    return int(min(first, second) if abs(first - second) == 1 else max(first, second))
