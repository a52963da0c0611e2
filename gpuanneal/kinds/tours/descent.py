"""Reversals and transports, for as long as one shortens the tour.

These are the chains of the `near` moves, tried in turn and cut short when a join is longer than what
has been gained. Where there is a table of distances, the first join may be to any city, so that no
reversal at all is left that would help.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from gpuanneal.kinds.tours.cells import apply_move, city_at, oriented, pad, wrap
from gpuanneal.kinds.tours.metrics import Geometry
from gpuanneal.kinds.tours.model import NO_MOVE, TURN_FIRST, TURN_NONE, TURN_SECOND, TURN_THIRD
from gpuanneal.kinds.tours.values import distance
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.simd import item, lane_bits, load, set_item

_ROUNDING = 1e-14  # A gain must exceed this share of the edges cut, so that the descent ends.
_SCANNED = 16  # Distances compared at a time.


class Descent(NamedTuple):
    """A tour under descent, with its map."""

    size: int
    cells: Any
    positions: Any
    geometry: Geometry
    neighbours: Any
    matrix: Any
    unit: float  # Of the fixed-point distances.
    joins: Any
    quick: bool


@compiled
def descend_tours(
    tours: Any,
    geometry: Geometry,
    neighbours: Any,
    matrix: Any,
    unit: float,
    cells: Any,
    scratch: Any,
    abort: Any,
    quick: bool,
) -> None:
    """Improve each row in place."""
    size = tours.shape[1]
    descent = Descent(size, cells, scratch[0], geometry, neighbours, matrix, unit, scratch[3], quick)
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
        kind, start, first, second = improving_move(descent, city, wide)[0]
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
def improving_move(descent: Descent, city: int, wide: bool) -> Any:
    """The first improving move that starts at a `city`, and its gain."""
    origin = item(descent.positions, city)
    for direction in (1, -1):
        loose_end = city_at(descent.cells, origin - direction)
        first_cut = distance(descent.geometry, loose_end, city)
        reach = descent.matrix[city, loose_end] if len(descent.matrix) else int(first_cut / descent.unit) + 1
        if wide and descent.quick and reach <= 2 * descent.neighbours[city, -1, 1]:
            continue
        for place in range(_list_joins(descent, city, reach, wide)):
            (kind, cut, last_cut), gain = _chain(descent, origin, direction, item(descent.joins, place), first_cut)
            if kind != NO_MOVE:
                return oriented(descent.size, origin, direction < 0, kind, cut, last_cut), gain
    return (NO_MOVE, 0, 0, 0), 0.0


@inlined
def _list_joins(descent: Descent, city: int, reach: int, wide: bool) -> int:
    """List and count the neighbours within a fixed-point distance of a city, or if `wide` all such cities."""
    size = descent.size
    count = 0
    if not wide:
        for rank in range(descent.neighbours.shape[1]):
            set_item(descent.joins, count, descent.neighbours[city, rank, 0])
            count += descent.neighbours[city, rank, 1] <= reach
        return count
    for start in range(0, size, _SCANNED):
        if start + _SCANNED > size or lane_bits(load(descent.matrix, city * size + start, _SCANNED) <= reach):
            for other in range(start, min(start + _SCANNED, size)):
                set_item(descent.joins, count, other)
                count += item(descent.matrix, city * size + other) <= reach
    return count


@inlined
def _chain(descent: Descent, origin: int, direction: int, joined: int, first_cut: float) -> Any:
    """The first improving move that starts with this join, as a kind and the offsets of two cuts, and its gain."""
    size = descent.size
    cells = descent.cells
    positions = descent.positions
    geometry = descent.geometry
    ranks = descent.neighbours.shape[1]
    join = wrap(direction * (item(positions, joined) - origin) + size, size)
    if not 2 <= join <= size - 2:
        return (NO_MOVE, 0, 0), 0.0
    loose_end = city_at(cells, origin - direction)
    first_join = distance(geometry, city_at(cells, origin), joined)
    if first_join >= first_cut:
        return (NO_MOVE, 0, 0), 0.0
    for onward in (-1, 1):
        middle = city_at(cells, item(positions, joined) + onward * direction)
        cut = first_cut + distance(geometry, joined, middle)
        if onward < 0 and cut * (1 - _ROUNDING) > first_join + distance(geometry, middle, loose_end):
            return (TURN_FIRST, join, join), cut - first_join - distance(geometry, middle, loose_end)
        for entry in range(2 * ranks * middle, 2 * ranks * (middle + 1), 2):
            # The fixed-point length, less one unit, is below the exact one, and takes no time to find.
            if first_join + (item(descent.neighbours, entry + 1) - 1) * descent.unit > cut:
                continue
            rejoined = item(descent.neighbours, entry)
            rejoin = wrap(direction * (item(positions, rejoined) - origin) + size, size)
            for side in (1, -1):
                move = _transport(size, join, rejoin, onward, side)
                if move[0] != NO_MOVE:
                    added = first_join + distance(geometry, middle, rejoined)
                    last = city_at(cells, item(positions, rejoined) + side * direction)
                    removed = cut + distance(geometry, rejoined, last)
                    if added < cut and removed * (1 - _ROUNDING) > added + distance(geometry, last, loose_end):
                        return move, removed - added - distance(geometry, last, loose_end)
    return (NO_MOVE, 0, 0), 0.0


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
