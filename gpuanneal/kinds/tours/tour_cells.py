"""Moves on a tour held as cells: city, edge, city, edge, ...

The city at position p is cell 2p + 2, and the length of the edge after it is the next cell. So one
64-bit load gets a city's neighbour on either side along with the edge to it. The last pair is copied
before the first, and the first city after the last, so that such a load never wraps.
"""

from __future__ import annotations

from gpuanneal.arrays import Ints
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.simd import item, set_item

# Kinds of move. A swap exchanges the cities at `start` and `start + first`.
TURN_FIRST, TURN_SECOND, TURN_THIRD, TURN_NONE, SWAP, NO_MOVE = range(6)

MoveTuple = tuple[int, int, int, int]  # kind, start, first, second; see `tour_model.py`.


@inlined
def wrap(position: int, size: int) -> int:
    """Return `position` modulo `size`, for a position from 0 to below twice the size."""
    return position - size if position >= size else position


@inlined
def city_at(cells: Ints, position: int) -> int:
    """Return the city at a `position`, which may be from -1 to the tour's size."""
    return int(item(cells, 2 * position + 2))


@inlined
def pad(cells: Ints, size: int) -> None:
    """Refresh the wrap-around copies at both ends of a tour's array `cells` (city, edge length, city, ...).

    They let a read of the first or last city's neighbour go without a modulo.
    """
    cells[0], cells[1], cells[2 * size + 2] = cells[2 * size], cells[2 * size + 1], cells[2]


@inlined
def oriented(size: int, origin: int, backward: bool, kind: int, cut: int, last_cut: int) -> MoveTuple:
    """Convert a 2-opt or 3-opt move, given by offsets from tour position `origin`, to (kind, start, first, second).

    The move cuts before offsets 0, `cut` and `last_cut`, counted forward or `backward`. The result always counts
    forward: `first` and `second` are the lengths of the two segments from position `start`.
    """
    if not backward:
        return kind, origin, cut, last_cut - cut
    return kind ^ 1 if kind <= TURN_SECOND else kind, wrap(origin + 1 + size - last_cut, size), last_cut - cut, cut


@inlined
def _exchange(cells: Ints, positions: Ints, left: int, right: int) -> None:
    a = city_at(cells, left)
    b = city_at(cells, right)
    set_item(cells, 2 * left + 2, b)
    set_item(cells, 2 * right + 2, a)
    set_item(positions, b, left)
    set_item(positions, a, right)


@compiled
def _reverse(cells: Ints, positions: Ints, size: int, start: int, length: int) -> None:
    """Reverse the `length` cities from position `start`, together with the edges between them."""
    left = start
    right = wrap(start + length - 1, size)
    for _ in range(length >> 1):
        _exchange(cells, positions, left, right)
        right = right - 1 if right else size - 1
        edge = item(cells, 2 * left + 3)
        set_item(cells, 2 * left + 3, item(cells, 2 * right + 3))
        set_item(cells, 2 * right + 3, edge)
        left = wrap(left + 1, size)


@compiled
def apply_move(
    cells: Ints, positions: Ints, size: int, kind: int, start: int, first: int, second: int
) -> tuple[int, int, int, int]:
    """Apply a move as `reference.py` does, by up to three reversals that leave the longest segment in place.

    Return four positions, not always distinct. The length of the edge after each is stale, and the caller must renew
    it.
    """
    if kind == SWAP:
        other = wrap(start + first, size)
        _exchange(cells, positions, start, other)
        stale = (wrap(start + size - 1, size), start, wrap(other + size - 1, size), other)
    else:
        third = size - first - second
        if first >= second and first >= third:
            kept = 0
            start = wrap(start + first, size)
            x = second
            y = third
        elif second >= third:
            kept = 1
            start = wrap(start + first + second, size)
            x = third
            y = first
        else:
            kept = 2
            x = first
            y = second
        if kind != (kept + 1) % 3:
            _reverse(cells, positions, size, start, x)
        if kind != (kept + 2) % 3:
            _reverse(cells, positions, size, wrap(start + x, size), y)
        if kind != kept:
            _reverse(cells, positions, size, start, x + y)
        before = wrap(start + size - 1, size)
        stale = (before, wrap(before + (x if kind == kept else y), size), wrap(before + x + y, size), before)
    pad(cells, size)
    return stale
