"""Iterated local search: a double-bridge kick among nearby positions and a descent, undone if the tour got longer."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.kinds.tours.local_search import Descent, improving_move
from gpuanneal.kinds.tours.metrics import Geometry, distance
from gpuanneal.kinds.tours.routes import Tours
from gpuanneal.kinds.tours.tour_cells import NO_MOVE, TURN_NONE, apply_move, city_at, pad, wrap
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.rng import draw_below
from gpuanneal.native.simd import item, set_item

_LONGEST_STRETCH = 25
_FARTHEST = 1000  # A move that turns more cities round is made only if it pays for the kick.
_MOST_MOVES = 50


@routine
def kick(
    tour: Tours,
    first: int,
    last: int,
    tables: tuple[Geometry, Ints, Ints, float],
    cells: Ints,
    scratch: Ints,
    rng: NDArray[np.uint64],
) -> None:
    """Run iterated local search on `tour` in place, with a double-bridge kick at each position from `first` to `last`.

    `last` is excluded, and positions are modulo the tour's size, which must be over a hundred. `tables` holds the
    geometry, neighbours, matrix and unit of a `Descent`.
    """
    size = len(tour)
    geometry, neighbours, matrix, unit = tables
    descent = Descent(size, cells, scratch[0], geometry, neighbours, matrix, unit, scratch[1], True)
    queue, queued, stretches = scratch[2], scratch[3], scratch[4]
    for position in range(size):
        cells[2 * position + 2] = tour[position]
        descent.positions[tour[position]] = position
        queued[position] = 0
    pad(cells, size)
    for number in range(first, last):
        start = number % size
        b = 1 + draw_below(rng, _LONGEST_STRETCH)
        c = 1 + draw_below(rng, _LONGEST_STRETCH)
        d = 1 + draw_below(rng, _LONGEST_STRETCH)
        gain = _edges(descent, start, b, c, d)
        apply_move(cells, descent.positions, size, TURN_NONE, start, b, c + d)
        apply_move(cells, descent.positions, size, TURN_NONE, start, c, d)
        gain -= _edges(descent, start, d, c, b)
        waiting = 0
        for offset in (0, d, d + c, d + c + b):
            waiting = _enqueue(descent, wrap(wrap(start + offset, size) + size - 1, size), queue, queued, waiting)
        stretches[0], stretches[1] = start, b + c + d
        moves = 1
        while waiting:
            waiting -= 1
            city = item(queue, waiting)
            set_item(queued, city, 0)
            (kind, at, x, y), saving = improving_move(descent, city, False)
            moved = size - max(max(x, y), size - x - y)
            if kind != NO_MOVE and moves < _MOST_MOVES and (moved < _FARTHEST or gain + saving > 0):
                gain += saving
                stale = apply_move(cells, descent.positions, size, kind, at, x, y)
                stretches[2 * moves], stretches[2 * moves + 1] = wrap(stale[0] + 1, size), moved
                moves += 1
                for position in stale[:3]:
                    waiting = _enqueue(descent, position, queue, queued, waiting)
        _settle(descent, tour, stretches, moves, gain >= 0)


@inlined
def _edges(descent: Descent, start: int, a: int, b: int, c: int) -> float:
    """Return the length of the four edges that bound segments of `a`, `b` and `c` cities from `start`."""
    total = 0.0
    for offset in (0, a, a + b, a + b + c):
        position = wrap(start + offset, descent.size)
        total += distance(descent.geometry, city_at(descent.cells, position - 1), city_at(descent.cells, position))
    return total


@inlined
def _enqueue(descent: Descent, position: int, queue: Ints, queued: Ints, waiting: int) -> int:
    """Queue both ends of the edge after `position`, and return the new number of cities `waiting`."""
    for city in (city_at(descent.cells, position), city_at(descent.cells, position + 1)):
        set_item(queue, waiting, city)
        waiting += 1 - item(queued, city)
        set_item(queued, city, 1)
    return waiting


@inlined
def _settle(descent: Descent, tour: Tours, stretches: Ints, moves: int, keeps: bool) -> None:
    """Accept or undo one kick and descent of iterated local search, which changed some `stretches` of positions.

    If `keeps`, they are copied from the working tour in `descent` to `tour`, and otherwise restored from it.
    """
    for move in range(moves):
        for place in range(stretches[2 * move], stretches[2 * move] + stretches[2 * move + 1]):
            position = wrap(place, descent.size)
            if keeps:
                set_item(tour, position, city_at(descent.cells, position))
            else:
                set_item(descent.cells, 2 * position + 2, item(tour, position))
                set_item(descent.positions, item(tour, position), position)
    pad(descent.cells, descent.size)
