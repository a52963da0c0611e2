"""Reversals and transports, for as long as one shortens the tour.

These are the chains of the `near` moves, tried in turn and cut short when a join is longer than what
has been gained. Where there is a table of distances, the first join may be to any city, so that no
reversal at all is left that would help.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from gpuanneal.models.tour_cells import apply_move, city_at, oriented, pad, wrap
from gpuanneal.models.tours import NO_MOVE, TURN_FIRST, TURN_NONE, TURN_SECOND, TURN_THIRD
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.problems.metrics import Geometry
from gpuanneal.problems.values import distance

_ROUNDING = 1e-14  # A gain must exceed this share of the edges cut, so that the descent ends.


class Descent(NamedTuple):
    """A tour under descent, with its map."""

    size: int
    cells: Any
    positions: Any
    geometry: Geometry
    neighbours: Any
    matrix: Any
    quick: bool


@compiled
def descend_tours(
    tours: Any, geometry: Geometry, neighbours: Any, matrix: Any, cells: Any, scratch: Any, abort: Any, quick: bool
) -> None:
    """Improve each row in place."""
    size = tours.shape[1]
    descent = Descent(size, cells, scratch[0], geometry, neighbours, matrix, quick)
    for row in range(len(tours)):
        for position in range(size):
            cells[2 * position + 2] = tours[row, position]
            descent.positions[tours[row, position]] = position
        pad(cells, size)
        improved = True
        while improved:
            improved = _pass(descent, False, scratch[1], scratch[2], abort)
            if quick:
                if len(matrix):
                    _pass(descent, True, scratch[1], scratch[2], abort)
                break
            improved = improved or (len(matrix) > 0 and _pass(descent, True, scratch[1], scratch[2], abort))
        for position in range(size):
            tours[row, position] = city_at(cells, position)


@compiled
def _pass(descent: Descent, wide: bool, queue: Any, queued: Any, abort: Any) -> bool:
    """Try every city, and again those at the cuts of a move. Returns whether there was any move."""
    size = descent.size
    head = 0
    waiting = descent.size
    improved = False
    for position in range(size):
        queue[position] = city_at(descent.cells, position)
        queued[position] = 1
    while waiting and not abort[0]:
        city = queue[head]
        head = wrap(head + 1, size)
        waiting = waiting - 1
        queued[city] = 0
        kind, start, first, second = _improving_move(descent, city, wide)
        if kind != NO_MOVE:
            improved = True
            for position in apply_move(descent.cells, descent.positions, size, kind, start, first, second):
                for end in (city_at(descent.cells, position), city_at(descent.cells, position + 1)):
                    if not queued[end]:
                        queue[wrap(head + waiting, size)] = end
                        queued[end] = 1
                        waiting += 1
    return improved


@inlined
def _improving_move(descent: Descent, city: int, wide: bool) -> Any:
    origin = descent.positions[city] + 0
    for direction in (1, -1):
        loose_end = city_at(descent.cells, origin - direction)
        if wide and descent.quick and descent.matrix[city, loose_end] <= 2 * descent.neighbours[city, -1, 1]:
            continue
        for index in range(descent.size if wide else descent.neighbours.shape[1]):
            if wide and descent.matrix[city, index] > descent.matrix[city, loose_end]:
                continue
            kind, cut, last_cut = _chain(
                descent, origin, direction, index if wide else descent.neighbours[city, index, 0]
            )
            if kind != NO_MOVE:
                return oriented(descent.size, origin, direction < 0, kind, cut, last_cut)
    return NO_MOVE, 0, 0, 0


@compiled
def _chain(descent: Descent, origin: int, direction: int, joined: int) -> Any:
    """The first improving move that starts with this join, as a kind and the offsets of two cuts."""
    size = descent.size
    cells = descent.cells
    positions = descent.positions
    geometry = descent.geometry
    join = wrap(direction * (positions[joined] - origin) + size, size)
    if not 2 <= join <= size - 2:
        return NO_MOVE, 0, 0
    city = city_at(cells, origin)
    loose_end = city_at(cells, origin - direction)
    first_cut = distance(geometry, loose_end, city)
    first_join = distance(geometry, city, joined)
    if first_join >= first_cut:
        return NO_MOVE, 0, 0
    for onward in (-1, 1):
        middle = city_at(cells, positions[joined] + onward * direction)
        cut = first_cut + distance(geometry, joined, middle)
        if onward < 0 and cut * (1 - _ROUNDING) > first_join + distance(geometry, middle, loose_end):
            return TURN_FIRST, join, join
        for rank in range(descent.neighbours.shape[1]):
            rejoined = descent.neighbours[middle, rank, 0]
            rejoin = wrap(direction * (positions[rejoined] - origin) + size, size)
            added = first_join + distance(geometry, middle, rejoined)
            for side in (1, -1):
                move = _transport(size, join, rejoin, onward, side)
                if added < cut and move[0] != NO_MOVE:
                    last = city_at(cells, positions[rejoined] + side * direction)
                    removed = cut + distance(geometry, rejoined, last)
                    if removed * (1 - _ROUNDING) > added + distance(geometry, last, loose_end):
                        return move
    return NO_MOVE, 0, 0


@inlined
def _transport(size: int, join: int, rejoin: int, onward: int, side: int) -> Any:
    """The move that cuts on these sides of the two joins, if that leaves one cycle."""
    if onward > 0 and rejoin < join and rejoin + side >= 0:
        return (TURN_NONE, rejoin + 1, join + 1) if side > 0 else (TURN_THIRD, rejoin, join + 1)
    if onward < 0 and side > 0 and rejoin < join - 2:
        return TURN_FIRST, rejoin + 1, join
    if onward < 0 and side < 0 and join < rejoin < size - 1:
        return TURN_SECOND, join, rejoin
    return NO_MOVE, 0, 0
