"""Candidate moves on a tour and their ΔE, with a candidate in each vector lane. See `reference.tour`."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gpuanneal.backends.cpu.state import TOUR_LANES
from gpuanneal.backends.steps import KmcStep
from gpuanneal.models.neighbours import NEIGHBOURS
from gpuanneal.models.tour_cells import oriented
from gpuanneal.models.tours import (
    FIRST_ONWARD_DRAW,
    NO_MOVE_DELTA,
    REVERSAL_DRAWS,
    SWAP,
    TURN_FIRST,
    TURN_NONE,
    TURN_SECOND,
    TURN_THIRD,
)
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.gather import gather, gather_pairs
from gpuanneal.native.philox import below
from gpuanneal.native.simd import item, load, maximum, minimum, set_item, store, view, where
from gpuanneal.problems.values import point_distance
from gpuanneal.streams import STIR


class Tour(NamedTuple):
    """One replica and its map. `matrix` is empty if distances come from `points`."""

    size: int
    cells: Any
    positions: Any
    neighbours: Any
    matrix: Any
    points: Any
    norm: int
    rounding: int
    scale: float
    spare: Any  # Room for two vectors.


@inlined
def distance(tour: Tour, a: int, b: int) -> int:
    if len(tour.matrix):
        return int(item(tour.matrix, a * len(tour.matrix) + b))
    points = tour.points
    dx = item(points, 3 * a) - item(points, 3 * b)
    dy = item(points, 3 * a + 1) - item(points, 3 * b + 1)
    exact = point_distance(tour.norm, tour.rounding, dx, dy, item(points, 3 * a + 2) - item(points, 3 * b + 2))
    return int(exact * tour.scale + 0.5) if a != b else 0


@compiled
def _spare_distances(tour: Tour) -> None:
    for index in range(TOUR_LANES):
        tour.spare[index] = distance(tour, tour.spare[index], tour.spare[TOUR_LANES + index])


@inlined
def _distances(tour: Tour, a: Any, b: Any) -> Any:
    if len(tour.matrix):
        return gather(tour.matrix, a * len(tour.matrix) + b)
    store(tour.spare, 0, a)
    store(tour.spare, TOUR_LANES, b)
    _spare_distances(tour)
    return load(tour.spare, 0, TOUR_LANES)


@inlined
def _wrap(offset: Any, size: int) -> Any:
    """The position of an offset, which may be from minus the size to the size."""
    return offset + ((offset >> 31) & size)


@inlined
def _beside(tour: Tour, position: Any, backward: Any) -> Any:
    """The city after each position, or before it where `backward` is -1, and the edge to that city."""
    low, high = gather_pairs(tour.cells, position + position + (3 & (backward ^ -1)))
    exchange = (low ^ high) & backward
    return high ^ exchange, low ^ exchange


@inlined
def _join(tour: Tour, city: Any, bits: Any, origin: Any, backward: Any) -> Any:
    """A near neighbour's distance, its position, and its offset from the origin."""
    neighbour, length = gather_pairs(tour.neighbours, (city * NEIGHBOURS + (bits * bits * NEIGHBOURS >> 12)) * 2)
    position = gather(tour.positions, neighbour)
    return length, position, _wrap(((position - origin) ^ backward) - backward, tour.size)


@inlined
def near_chain(tour: Tour, word: Any) -> Any:
    """Each word's ΔE, and the offsets of its two joins, from which `near_move` gives the move."""
    size = tour.size
    origin = below(word, tour.size)
    choices = view(word * STIR, np.int32)
    backward = choices >> 31
    draw = choices >> 27 & 15
    side = choices >> 26 & 1
    onward = draw >= FIRST_ONWARD_DRAW

    loose_end, first_cut = _beside(tour, origin, backward ^ -1)
    first_join, position, join = _join(
        tour, gather(tour.cells, origin + origin + 2), choices >> 20 & 63, origin, backward
    )
    middle, second_cut = _beside(tour, position, backward ^ where(onward, 0, -1))
    second_join, position, rejoin = _join(tour, middle, choices >> 14 & 63, origin, backward)
    behind = where(onward, 0 - side, where(rejoin > join, -1, 0))
    last, third_cut = _beside(tour, position, backward ^ behind)

    closes_early = (draw < REVERSAL_DRAWS) | ((rejoin >= join - 2) & (rejoin <= join)) | (rejoin == size - 1)
    reversal = closes_early & (draw < FIRST_ONWARD_DRAW)
    closing = _distances(tour, loose_end, where(reversal, middle, last))
    delta = first_join - first_cut - second_cut + closing + where(reversal, 0, second_join - third_cut)
    no_move = (join < 2) | (join > size - 2) | (onward & ((rejoin < side) | (rejoin >= join)))
    return where(no_move, NO_MOVE_DELTA, delta), join, where(reversal, join, rejoin)


@inlined
def near_move(size: int, word: int, join: int, rejoin: int) -> Any:
    """The move of one chain that makes one. A reversal has `rejoin` equal to `join`."""
    origin = (word & 0xFFFFFFFF) * size >> 32
    choices = word * STIR & 0xFFFFFFFF
    if choices >> 27 & 15 >= FIRST_ONWARD_DRAW:
        kind, cut, last_cut = (TURN_THIRD, rejoin, join + 1) if choices >> 26 & 1 else (TURN_NONE, rejoin + 1, join + 1)
    elif rejoin > join:
        kind = TURN_SECOND
        cut = join
        last_cut = rejoin
    else:
        kind = TURN_FIRST
        cut = min(rejoin + 1, join)
        last_cut = join
    return oriented(size, origin, choices >> 31, kind, cut, last_cut)


@inlined
def _around(tour: Tour, position: Any) -> Any:
    """The city before each position, the edge from it, and the city at the position."""
    at = 2 * _wrap(position - tour.size, tour.size)
    before, edge = gather_pairs(tour.cells, at)
    return before, edge, gather(tour.cells, at + 2)


@inlined
def uniform_moves(tour: Tour, settings: KmcStep, candidate: Any, block: Any) -> Any:
    """Each candidate's ΔE, and its move."""
    size = tour.size
    start = below(block[0], tour.size)
    swap = candidate < settings.swaps
    transport = candidate >= settings.swaps + settings.reversals
    cut = 1 + below(block[1], size - 1)
    other = 1 + below(block[2], size - 2)
    other += where(other >= cut, 1, 0)
    first = where(swap, cut, where(transport, minimum(cut, other), 2 + below(block[1], size - 3)))
    second = where(transport, maximum(cut, other) - first, 0)

    a, ab, b = _around(tour, start)
    c, cd, d = _around(tour, start + first)
    e, ef, f = _around(tour, start + first + where(swap, 1, second))
    _, bg, g = _around(tour, start + 1)
    # A swap turns a b g .. c d f into a d g .. c b f, a reversal turns a b .. c d into a c .. b d,
    # and a transport turns a b .. c d .. e f into a d .. e b .. c f.
    delta = _distances(tour, a, where(swap | transport, d, c)) + _distances(tour, b, where(transport, e, f)) - ab - cd
    delta += where(swap | transport, _distances(tour, c, where(swap, b, f)) - ef, 0)
    adjacent = where(first == 1, bg + bg, 0) + where(first == size - 1, ab + ab, 0)
    delta += where(swap, _distances(tour, d, g) - bg + adjacent, 0)
    return delta, where(swap, SWAP, where(transport, TURN_NONE, TURN_FIRST)), start, first, second


@compiled
def swap_energies(tour: Tour, count: int, deltas: Any) -> None:
    """Fill in the ΔE of every swap once, the nearest pairs first. So few cities always have a matrix."""
    size = tour.size
    cells = tour.cells
    matrix = tour.matrix
    side = len(tour.matrix)
    for apart in range(1, size // 2 + 1):
        first = (apart - 1) * size
        for start in range(min(size, count - first)):
            # As in `uniform_moves`, a b g .. c d f turns into a d g .. c b f.
            here = 2 * start
            there = 2 * (start + apart - (size if start + apart >= size else 0))
            a = item(cells, here)
            b = item(cells, here + 2)
            g = item(cells, here + 4)
            c = item(cells, there)
            d = item(cells, there + 2)
            f = item(cells, there + 4)
            added = item(matrix, d * side + a) + item(matrix, d * side + g) + item(matrix, b * side + c)
            removed = item(cells, here + 1) + item(cells, there + 1) + item(cells, there + 3)
            removed += -item(cells, here + 3) if apart == 1 else item(cells, here + 3)
            set_item(deltas, first + start, added + item(matrix, b * side + f) - removed)
