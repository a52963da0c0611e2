"""The `near` moves on a tour and their ΔE, with a candidate in each vector lane. `reference.py` specifies them."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.backends.cpu.state import NARROW, SPARE_VECTORS
from gpuanneal.backends.fixed import NO_MOVE_DELTA
from gpuanneal.kinds.tours.cpu_moves import Tour, spare_distances, wrap_down
from gpuanneal.kinds.tours.neighbours import NEIGHBOURS
from gpuanneal.kinds.tours.tour_cells import TURN_FIRST, TURN_NONE, TURN_SECOND, TURN_THIRD, MoveTuple, oriented
from gpuanneal.kinds.tours.tour_model import FIRST_ONWARD_DRAW, REVERSAL_DRAWS
from gpuanneal.native.compiler import inlined
from gpuanneal.native.gather import gather_at, gather_pairs_at
from gpuanneal.native.philox import below
from gpuanneal.native.simd import Vector, load, store, view, where
from gpuanneal.streams import STIR

# Where the vectors of `near_chains` are in `spare`. `_INDEX` says where the next loop is to look.
_INDEX, _LOOSE_END, _ORIGIN, _CHOICES, _BACKWARD, _MIDDLE, _SECOND_JOIN, _NO_MOVE = range(
    0, SPARE_VECTORS * NARROW, NARROW
)


@inlined
def near_chains(
    tour: Tour, words: NDArray[np.uint32], first: int, count: int, deltas: Ints, joins: Ints, rejoins: Ints
) -> None:
    """Evaluate `count` 2-opt or 3-opt moves between near neighbours, encoded by the random `words` from index `first`.

    Fill `deltas` with their ΔE, and `joins` and `rejoins` with the offsets from which `near_move` rebuilds a move. Each
    stage of the chain of cuts and joins has its own loop, so that the loads of several vectors overlap and no register
    spills.
    """
    size = tour.size
    spare = tour.spare
    for at in range(0, count, NARROW):  # The origin.
        base = SPARE_VECTORS * at
        word = load(words, first + at, NARROW)
        origin = below(word, size)
        choices = view(word * STIR, np.int32)
        store(spare, base + _ORIGIN, origin)
        store(spare, base + _CHOICES, choices)
        store(spare, base + _INDEX, origin + origin + 2)
        store(spare, base + _LOOSE_END, _side(origin, choices >> 31 ^ -1))
    for at in range(0, count, NARROW):  # Its city, and the first cut.
        base = SPARE_VECTORS * at
        choices = _get(tour, base + _CHOICES)
        city = gather_at(tour.cells, spare, base + _INDEX, NARROW)
        store(spare, base + _INDEX, city * (2 * NEIGHBOURS) + _rank(choices >> 20 & 63))
        loose_end, first_cut = _beside(tour, base + _LOOSE_END, choices >> 31 ^ -1)
        store(spare, base + _LOOSE_END, loose_end)
        store(deltas, at, first_cut)
    for at in range(0, count, NARROW):  # The first join.
        base = SPARE_VECTORS * at
        joined, first_join = gather_pairs_at(tour.neighbours, spare, base + _INDEX, NARROW)
        store(spare, base + _INDEX, joined)
        store(deltas, at, first_join - load(deltas, at, NARROW))
    for at in range(0, count, NARROW):  # Where that leads.
        base = SPARE_VECTORS * at
        choices = _get(tour, base + _CHOICES)
        position = gather_at(tour.positions, spare, base + _INDEX, NARROW)
        store(joins, at, _offset(tour, base, position, choices))
        backward = choices >> 31 ^ _is_inward(choices)
        store(spare, base + _BACKWARD, backward)
        store(spare, base + _INDEX, _side(position, backward))
    for at in range(0, count, NARROW):  # The second cut.
        base = SPARE_VECTORS * at
        middle, second_cut = _beside(tour, base + _INDEX, _get(tour, base + _BACKWARD))
        store(spare, base + _MIDDLE, middle)
        store(spare, base + _INDEX, middle * (2 * NEIGHBOURS) + _rank(_get(tour, base + _CHOICES) >> 14 & 63))
        store(deltas, at, load(deltas, at, NARROW) - second_cut)
    for at in range(0, count, NARROW):  # The second join.
        base = SPARE_VECTORS * at
        rejoined, second_join = gather_pairs_at(tour.neighbours, spare, base + _INDEX, NARROW)
        store(spare, base + _INDEX, rejoined)
        store(spare, base + _SECOND_JOIN, second_join)
    for at in range(0, count, NARROW):  # Where that leads.
        base = SPARE_VECTORS * at
        choices = _get(tour, base + _CHOICES)
        position = gather_at(tour.positions, spare, base + _INDEX, NARROW)
        rejoin = _offset(tour, base, position, choices)
        store(rejoins, at, rejoin)
        inward = _is_inward(choices)
        behind = inward & (load(joins, at, NARROW) - rejoin >> 31) | (inward ^ -1) & (choices << 5 >> 31)
        store(spare, base + _BACKWARD, choices >> 31 ^ behind)
        store(spare, base + _INDEX, _side(position, choices >> 31 ^ behind))
    for at in range(0, count, NARROW):  # The third cut, unless the chain closes as a reversal.
        base = SPARE_VECTORS * at
        choices = _get(tour, base + _CHOICES)
        last, third_cut = _beside(tour, base + _INDEX, _get(tour, base + _BACKWARD))
        join = load(joins, at, NARROW)
        rejoin = load(rejoins, at, NARROW)
        draw = choices >> 27 & 15
        closes_early = (draw < REVERSAL_DRAWS) | (view(join - rejoin, np.uint32) <= 2) | (rejoin == size - 1)
        reversal = closes_early & (draw < FIRST_ONWARD_DRAW)
        is_crossed = (draw >= FIRST_ONWARD_DRAW) & ((rejoin < (choices >> 26 & 1)) | (rejoin >= join))
        no_move = (join < 2) | (join > size - 2) | is_crossed
        store(spare, base + _NO_MOVE, where(no_move, -1, 0))
        store(rejoins, at, where(reversal, join, rejoin))
        store(deltas, at, load(deltas, at, NARROW) + where(reversal, 0, _get(tour, base + _SECOND_JOIN) - third_cut))
        last = where(reversal, _get(tour, base + _MIDDLE), last)
        # With no matrix this is the last city, which lies just before the loose end as `spare_distances` needs.
        store(spare, base + _INDEX, where(no_move, 0, _get(tour, base + _LOOSE_END) * len(tour.matrix) + last))
    for at in range(0, count, NARROW):  # The closing edge.
        base = SPARE_VECTORS * at
        if len(tour.matrix):
            closing = gather_at(tour.matrix, spare, base + _INDEX, NARROW)
        else:
            spare_distances(tour.points, tour.norm, tour.rounding, tour.scale, spare[base + _INDEX :], NARROW)
            closing = _get(tour, base + _INDEX)
        store(deltas, at, where(_get(tour, base + _NO_MOVE) < 0, NO_MOVE_DELTA, load(deltas, at, NARROW) + closing))


@inlined
def _beside(tour: Tour, cell: int, backward: Vector) -> tuple[Vector, Vector]:
    """Gather, in each SIMD lane, the next city along the tour (the previous if `backward`) and the edge's length.

    The indices to read come from `_side`, and are in the scratch array `tour.spare` from index `cell`.
    """
    low, high = gather_pairs_at(tour.cells, tour.spare, cell, NARROW)
    exchange = (low ^ high) & backward
    return high ^ exchange, low ^ exchange


@inlined
def _side(position: Vector, backward: Vector) -> Vector:
    """Return where the tour's array holds the city and edge length after each `position`, or before it if `backward`.

    The array alternates cities and edge lengths, so one load gets both. `backward` is -1 or 0 in each SIMD lane.
    """
    return position + position + (3 & (backward ^ -1))


@inlined
def _rank(bits: Vector) -> Vector:
    """Turn 6 random `bits` into an index in a city's neighbour list, favouring the nearest."""
    return (bits * bits * NEIGHBOURS >> 12) * 2


@inlined
def _get(tour: Tour, at: int) -> Vector:
    return load(tour.spare, at, NARROW)


@inlined
def _is_inward(choices: Vector) -> Vector:
    """Decode from the random bits `choices` on which side of the newly joined city a move cuts its second edge.

    Return -1 in the SIMD lanes where it is the side towards the move's first cut, and 0 elsewhere.
    """
    return (choices >> 27 & 15) - FIRST_ONWARD_DRAW >> 31


@inlined
def _offset(tour: Tour, base: int, position: Vector, choices: Vector) -> Vector:
    """Return how many steps along the tour each `position` lies from the city at which a candidate move starts.

    The top bit of the random `choices` says whether the move counts forward or backward.
    """
    return wrap_down(((position - _get(tour, base + _ORIGIN)) ^ choices >> 31) - (choices >> 31), tour.size)


@inlined
def near_move(size: int, word: int, join: int, rejoin: int) -> MoveTuple:
    """Rebuild a 2-opt or 3-opt move between near neighbours from its random `word`, as (kind, start, first, second).

    `join` and `rejoin` are the offsets along the tour of the cities that its new edges go to. They are equal for 2-opt.
    """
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
