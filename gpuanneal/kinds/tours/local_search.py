"""Local search on a tour by 2-opt and 3-opt moves, with neighbour lists and a queue of cities to try.

The moves are those of the `near` step. Each is built as in Lin and Kernighan: cut an edge, join its end to a neighbour,
and stop as soon as the edges joined are longer than those cut. If there is a distance matrix, the first join may be to
any city, so that the result is fully 2-optimal.
"""

from __future__ import annotations

from typing import NamedTuple

from gpuanneal.arrays import Ints
from gpuanneal.kinds.tours.metrics import Geometry, distance
from gpuanneal.kinds.tours.routes import Tours
from gpuanneal.kinds.tours.tour_cells import (
    NO_MOVE,
    TURN_FIRST,
    TURN_NONE,
    TURN_SECOND,
    TURN_THIRD,
    MoveTuple,
    apply_move,
    city_at,
    oriented,
    pad,
    wrap,
)
from gpuanneal.native.compiler import compiled, inlined, routine
from gpuanneal.native.simd import item, lane_bits, load, set_item

_ROUNDING = 1e-14  # A gain must exceed this share of the edges cut, so that the descent ends.
_SCANNED = 16  # Distances compared at a time.


class Descent(NamedTuple):
    """A tour under local search, with its map's distances and neighbour lists."""

    size: int
    cells: Ints
    positions: Ints
    geometry: Geometry
    neighbours: Ints
    matrix: Ints
    unit: float  # The real length of 1 in the fixed-point distances.
    joins: Ints
    quick: bool


@routine
def descend_tours(
    tours: Tours,
    geometry: Geometry,
    neighbours: Ints,
    matrix: Ints,
    unit: float,
    cells: Ints,
    scratch: Ints,
    abort: Ints,
    quick: bool,
) -> None:
    """Improve each row of `tours` in place until it is a local minimum, or `abort[0]` is set.

    A `quick` descent makes one pass over the neighbour lists, and then one wide pass for the long edges alone. `cells`
    and `scratch` are working memory.
    """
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
def _pass(descent: Descent, wide: bool, queue: Ints, queued: Ints, abort: Ints) -> bool:
    """Try moves from every city, and again from the ends of each changed edge. Return whether any was made.

    In a `wide` pass the first join may be to any city, and not only to a listed neighbour.
    """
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
def improving_move(descent: Descent, city: int, wide: bool) -> tuple[MoveTuple, float]:
    """Return the first improving move that cuts an edge at `city`, and its gain. Its kind may be `NO_MOVE`."""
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
    """Put the neighbours of `city` within `reach` (if `wide`, all such cities) in `descent.joins`. Count them."""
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
def _chain(
    descent: Descent, origin: int, direction: int, joined: int, first_cut: float
) -> tuple[tuple[int, int, int], float]:
    """Find the first improving move that joins the city at `origin` to the city `joined`.

    Return its kind with the offsets of its two other cuts, and its gain. `first_cut` is the length of the first edge
    cut.
    """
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
def _transport(size: int, join: int, rejoin: int, onward: int, side: int) -> tuple[int, int, int]:
    """Return the kind and cut offsets of a 3-opt move, or `NO_MOVE` if it would not leave a single cycle.

    `join` and `rejoin` are the offsets of the two cities joined to. `onward` and `side` are 1 to cut the edge after
    that city, and -1 to cut the edge before it.
    """
    if onward > 0 and rejoin < join and rejoin + side >= 0:
        return (TURN_NONE, rejoin + 1, join + 1) if side > 0 else (TURN_THIRD, rejoin, join + 1)
    if onward < 0 and side > 0 and rejoin < join - 2:
        return TURN_FIRST, rejoin + 1, join
    if onward < 0 and side < 0 and join < rejoin < size - 1:
        return TURN_SECOND, join, rejoin
    return NO_MOVE, 0, 0
