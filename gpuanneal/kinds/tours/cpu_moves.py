"""Distances, and the ΔE of the paper's uniform moves on a tour, with one candidate in each SIMD lane.

`reference.py` specifies them.
"""

from __future__ import annotations

from typing import NamedTuple

from gpuanneal.arrays import Floats, Ints
from gpuanneal.backends.cpu.state import CANDIDATE_LANES
from gpuanneal.backends.steps import KmcStep
from gpuanneal.kinds.tours.metrics import point_distance
from gpuanneal.kinds.tours.tour_cells import SWAP, TURN_FIRST, TURN_NONE
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.gather import gather, gather_pairs
from gpuanneal.native.philox import below
from gpuanneal.native.simd import Vector, item, load, maximum, minimum, set_item, store, where


class Tour(NamedTuple):
    """One replica and its map. `matrix` is empty if distances come from `points`."""

    size: int
    cells: Ints
    positions: Ints
    neighbours: Ints
    matrix: Ints
    points: Floats
    norm: int
    rounding: int
    scale: float
    spare: Ints  # SPARE_VECTORS words for each candidate.


@inlined
def distance(tour: Tour, a: int, b: int) -> int:
    if len(tour.matrix):
        return int(item(tour.matrix, a * len(tour.matrix) + b))
    return int(_from_points(tour.points, tour.norm, tour.rounding, tour.scale, a, b))


@inlined
def _from_points(points: Floats, norm: int, rounding: int, scale: float, a: int, b: int) -> int:
    dx = item(points, 3 * a) - item(points, 3 * b)
    dy = item(points, 3 * a + 1) - item(points, 3 * b + 1)
    exact = point_distance(norm, rounding, dx, dy, item(points, 3 * a + 2) - item(points, 3 * b + 2))
    return int(exact * scale + 0.5) if a != b else 0


@compiled
def spare_distances(points: Floats, norm: int, rounding: int, scale: float, spare: Ints, count: int) -> None:
    """Compute `count` fixed-point distances from coordinates, in place in the scratch array `spare`.

    Entry i, a city, is replaced by its distance to the city in entry `count` + i.
    """
    for index in range(count):
        spare[index] = _from_points(points, norm, rounding, scale, item(spare, index), item(spare, count + index))


@inlined
def _distances(tour: Tour, a: Vector, b: Vector) -> Vector:
    if len(tour.matrix):
        return gather(tour.matrix, a * len(tour.matrix) + b)
    store(tour.spare, 0, a)
    store(tour.spare, CANDIDATE_LANES, b)
    spare_distances(tour.points, tour.norm, tour.rounding, tour.scale, tour.spare, CANDIDATE_LANES)
    return load(tour.spare, 0, CANDIDATE_LANES)


@inlined
def wrap_down(offset: Vector, size: int) -> Vector:
    """Return each `offset` modulo `size`, for offsets from `-size` to `size - 1`."""
    return offset + ((offset >> 31) & size)


@inlined
def _around(tour: Tour, position: Vector) -> tuple[Vector, Vector, Vector]:
    """Return the city before each `position`, the length of the edge from it, and the city at the position."""
    at = 2 * wrap_down(position - tour.size, tour.size)
    before, edge = gather_pairs(tour.cells, at)
    return before, edge, gather(tour.cells, at + 2)


@inlined
def uniform_moves(
    tour: Tour, settings: KmcStep, candidate: Vector, block: tuple[Vector, Vector, Vector, Vector]
) -> tuple[Vector, Vector, Vector, Vector, Vector]:
    """Decode a uniformly random swap, reversal or segment transport in each SIMD lane, from a `block` of random words.

    Return its ΔE, its kind, the tour position where it starts, and the lengths of its two segments.
    """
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
def swap_energies(tour: Tour, count: int, deltas: Ints) -> None:
    """Fill in the ΔE of every swap once, the nearest pairs first. A map that is small enough for this has a matrix."""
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
