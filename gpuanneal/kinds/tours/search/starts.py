"""Starting tours that differ at every scale. Greedy ones share their long edges, and crossover cannot mend those."""

from __future__ import annotations

from typing import Any

from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.rng import draw_below, word
from gpuanneal.native.simd import item, set_item

_SKIP = 1 << 29  # Out of 2**32: the chance of passing over a neighbour.


@compiled
def walk_neighbours(
    tours: Any, seeds: Any, neighbours: Any, guide: Any, places: Any, partners: Any, leap: int, beside: Any, rng: Any
) -> None:
    """From a random city, go on to a near neighbour that is not yet visited.

    Where there is none, go to one that is next along the tour `guide`, in which each city has its place.
    `beside` holds that tour's unvisited places as a ring, and -1 for the others.
    """
    size = len(guide)
    for row in range(len(tours)):
        rng[0] = seeds[row]
        for place in range(size):
            beside[place, 0] = place - 1 if place else size - 1
            beside[place, 1] = place + 1 if place + 1 < size else 0
        place = draw_below(rng, size)
        for position in range(size):
            tours[row, position] = item(guide, place)
            before = item(beside, 2 * place)
            after = item(beside, 2 * place + 1)
            set_item(beside, 2 * before + 1, after)
            set_item(beside, 2 * after, before)
            set_item(beside, 2 * place, -1)
            nearer = before if abs(before - place) < abs(after - place) else after
            city = item(guide, place)
            place = _next_place(neighbours[city], places, beside, nearer, rng)
            if word(rng) < leap:
                other = draw_below(rng, size)
                place = other if item(beside, 2 * other) >= 0 else place
            for side in range(2 * city, 2 * city + 2):  # A fixed edge comes before all else.
                if item(partners, side) >= 0 and item(beside, 2 * item(places, item(partners, side))) >= 0:
                    place = item(places, item(partners, side))


@inlined
def _next_place(neighbours: Any, places: Any, beside: Any, otherwise: int, rng: Any) -> int:
    for rank in range(len(neighbours)):
        place = item(places, item(neighbours, 2 * rank))
        if item(beside, 2 * place) >= 0:
            otherwise = place
            if word(rng) >= _SKIP:
                break
    return otherwise
