"""Randomised nearest-neighbour tours, which start a population.

They differ at every scale. Greedy tours would all share their long edges, and crossover cannot mend those.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.kinds.tours.routes import Tours
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.rng import draw_below, word
from gpuanneal.native.simd import item, set_item

_SKIP = 1 << 29  # Out of 2**32: the chance of passing over a neighbour.


@routine
def walk_neighbours(
    tours: Tours,
    seeds: NDArray[np.uint64],
    neighbours: Ints,
    guide: Tours,
    places: Ints,
    partners: Ints,
    leap: int,
    beside: Ints,
    rng: NDArray[np.uint64],
) -> None:
    """Fill each row of `tours` with a walk from a random city, going on each time to a near unvisited neighbour.

    If all `neighbours` are visited, go to an unvisited city that is next along the tour `guide`, in which the cities
    have the positions `places`. With a chance of `leap` / 2**32, jump to a random city. A fixed edge, listed in
    `partners`, overrides both. `beside` is scratch: it holds the guide's unvisited places as a doubly linked ring, and
    -1 for the others.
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
def _next_place(neighbours: Ints, places: Ints, beside: Ints, otherwise: int, rng: NDArray[np.uint64]) -> int:
    for rank in range(len(neighbours)):
        place = item(places, item(neighbours, 2 * rank))
        if item(beside, 2 * place) >= 0:
            otherwise = place
            if word(rng) >= _SKIP:
                break
    return otherwise
