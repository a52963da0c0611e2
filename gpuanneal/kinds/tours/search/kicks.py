"""Iterated local search: a double bridge among a few consecutive cities, a descent, and undoing both if they lost."""

from __future__ import annotations

from typing import Any

from gpuanneal.kinds.tours.cells import apply_move, city_at, pad, wrap
from gpuanneal.kinds.tours.descent import Descent, improving_move
from gpuanneal.kinds.tours.model import NO_MOVE, TURN_NONE
from gpuanneal.kinds.tours.values import distance
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.rng import draw_below
from gpuanneal.native.simd import item, set_item

_LONGEST_STRETCH = 25
_FARTHEST = 1000  # A move that turns more cities round is made only if it pays for the kick.
_MOST_MOVES = 50


@compiled
def kick(tour: Any, first: int, last: int, tables: Any, cells: Any, scratch: Any, rng: Any) -> None:
    """Kick the tour at each of these positions, taken round it. It must have over a hundred cities."""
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
    """The total length of the edges before and after three stretches."""
    total = 0.0
    for offset in (0, a, a + b, a + b + c):
        position = wrap(start + offset, descent.size)
        total += distance(descent.geometry, city_at(descent.cells, position - 1), city_at(descent.cells, position))
    return total


@inlined
def _enqueue(descent: Descent, position: int, queue: Any, queued: Any, waiting: int) -> int:
    """Both ends of the edge after a position."""
    for city in (city_at(descent.cells, position), city_at(descent.cells, position + 1)):
        set_item(queue, waiting, city)
        waiting += 1 - item(queued, city)
        set_item(queued, city, 1)
    return waiting


@inlined
def _settle(descent: Descent, tour: Any, stretches: Any, moves: int, keeps: bool) -> None:
    """Copy the stretches that changed to the tour, or back from it."""
    for move in range(moves):
        for place in range(stretches[2 * move], stretches[2 * move] + stretches[2 * move + 1]):
            position = wrap(place, descent.size)
            if keeps:
                set_item(tour, position, city_at(descent.cells, position))
            else:
                set_item(descent.cells, 2 * position + 2, item(tour, position))
                set_item(descent.positions, item(tour, position), position)
    pad(descent.cells, descent.size)
