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


class Search(NamedTuple):
    size: int
    cells: Any
    positions: Any
    geometry: Geometry
    neighbours: Any
    matrix: Any
    quick: bool


@compiled
def descend_tours(
    tours: Any, geometry: Geometry, neighbours: Any, matrix: Any, cells: Any, scratch: Any, hurry: Any, quick: bool
) -> None:
    """Improve each row in place."""
    size = tours.shape[1]
    search = Search(size, cells, scratch[0], geometry, neighbours, matrix, quick)
    for row in range(len(tours)):
        for position in range(size):
            cells[2 * position + 2], search.positions[tours[row, position]] = tours[row, position], position
        pad(cells, size)
        improved = True
        while improved:
            improved = _pass(search, False, scratch[1], scratch[2], hurry)
            if quick:
                if len(matrix):
                    _pass(search, True, scratch[1], scratch[2], hurry)
                break
            improved = improved or (len(matrix) > 0 and _pass(search, True, scratch[1], scratch[2], hurry))
        for position in range(size):
            tours[row, position] = city_at(cells, position)


@compiled
def _pass(search: Search, wide: bool, queue: Any, queued: Any, hurry: Any) -> bool:
    """Try every city, and again those at the cuts of a move. Returns whether there was any move."""
    size, head, waiting, improved = search.size, 0, search.size, False
    for position in range(size):
        queue[position], queued[position] = city_at(search.cells, position), 1
    while waiting and not hurry[0]:
        city, head, waiting = queue[head], wrap(head + 1, size), waiting - 1
        queued[city] = 0
        kind, start, first, second = _improving_move(search, city, wide)
        if kind != NO_MOVE:
            improved = True
            for position in apply_move(search.cells, search.positions, size, kind, start, first, second):
                for end in (city_at(search.cells, position), city_at(search.cells, position + 1)):
                    if not queued[end]:
                        queue[wrap(head + waiting, size)], queued[end] = end, 1
                        waiting += 1
    return improved


@inlined
def _improving_move(search: Search, city: int, wide: bool) -> Any:
    origin = search.positions[city] + 0
    for direction in (1, -1):
        loose_end = city_at(search.cells, origin - direction)
        if wide and search.quick and search.matrix[city, loose_end] <= 2 * search.neighbours[city, -1, 1]:
            continue
        for index in range(search.size if wide else search.neighbours.shape[1]):
            if wide and search.matrix[city, index] > search.matrix[city, loose_end]:
                continue
            kind, cut, last_cut = _chain(
                search, origin, direction, index if wide else search.neighbours[city, index, 0]
            )
            if kind != NO_MOVE:
                return oriented(search.size, origin, direction < 0, kind, cut, last_cut)
    return NO_MOVE, 0, 0, 0


@compiled
def _chain(search: Search, origin: int, direction: int, joined: int) -> Any:
    """The first improving move that starts with this join, as a kind and the offsets of two cuts."""
    size, cells, positions, geometry = search.size, search.cells, search.positions, search.geometry
    join = wrap(direction * (positions[joined] - origin) + size, size)
    if not 2 <= join <= size - 2:
        return NO_MOVE, 0, 0
    city, loose_end = city_at(cells, origin), city_at(cells, origin - direction)
    first_cut, first_join = distance(geometry, loose_end, city), distance(geometry, city, joined)
    if first_join >= first_cut:
        return NO_MOVE, 0, 0
    for onward in (-1, 1):
        middle = city_at(cells, positions[joined] + onward * direction)
        cut = first_cut + distance(geometry, joined, middle)
        if onward < 0 and cut * (1 - _ROUNDING) > first_join + distance(geometry, middle, loose_end):
            return TURN_FIRST, join, join
        for rank in range(search.neighbours.shape[1]):
            rejoined = search.neighbours[middle, rank, 0]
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
