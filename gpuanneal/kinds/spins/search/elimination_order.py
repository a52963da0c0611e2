"""Orders in which to eliminate the spins of a graph, so that each depends on few of those that are left."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.simd import item, lane_min, load, minimum, set_item, trailing_zeros

WIDEST = 30  # The most spins on which one may depend.

_SPIN_BITS = 15  # A key is a spin's priority, followed by its number in this many bits.
_UNSEEN = 1 << 15  # In a breadth-first order, the priorities from here on are those of spins not yet reached.
_TAKEN = 0x7FFFFFFF
_LANES = 16


def scopes_of(ends: Ints, size: int, held: int, few_entries: float) -> tuple[Ints, int]:
    """Order all spins but `held` for elimination. Return a row for each turn, and the entries of all their tables.

    A row has the spin, then those on which its best sign depends, and then `size` as padding. If a row overflows, the
    count of entries is huge. The order is by minimum degree, which suits trees of cliques, unless only an order
    breadth first from a far end, which suits strips, has `few_entries`. There must be fewer than 32,768 spins.
    """
    ends = ends[(ends[:, 0] != held) & (ends[:, 1] != held)]

    def order_by(priorities: NDArray[np.integer], by_degree: bool, joins: bool) -> tuple[Ints, int]:
        keys = np.full(size + -size % _LANES, _TAKEN, np.int32)
        keys[:size] = priorities << _SPIN_BITS | np.arange(size)
        keys[held] = _TAKEN
        scopes = np.full((size - 1, WIDEST + 1), size, np.int32)
        adjacent = np.zeros((size, size + 63 >> 6), np.int64)
        return scopes, _take_in_turn(scopes, keys, adjacent, ends, by_degree, joins)

    of_degrees = order_by(np.bincount(ends.ravel(), minlength=size), True, True)
    if of_degrees[1] <= few_entries:
        return of_degrees
    priorities = np.full(size, _UNSEEN)
    reached = order_by(priorities, False, False)[0][:, 0]
    priorities[reached[::-1]] += np.arange(size - 1)  # The last spin that was reached in a component is a far end.
    of_strips = order_by(priorities, False, True)
    return of_strips if of_strips[1] <= few_entries else of_degrees


@routine
def _take_in_turn(
    scopes: Ints, keys: Ints, adjacent: NDArray[np.int64], ends: Ints, by_degree: bool, joins: bool
) -> int:
    """Fill `scopes` by taking the spin of the least key again and again, and return the entries of all their tables.

    A spin's priority is its degree, or else the turn at which it was reached. With `joins`, the neighbours of a spin
    that is taken become neighbours of each other, and a scope that is too wide ends the order with a huge count.
    `adjacent` is an empty matrix of bits.
    """
    words = adjacent.shape[1]
    for half in range(ends.size):
        _link(adjacent, item(ends, half), item(ends, half ^ 1))
    entries = 0
    for turn in range(len(scopes)):
        least = load(keys, 0, _LANES)
        for start in range(_LANES, len(keys), _LANES):
            least = minimum(least, load(keys, start, _LANES))
        spin = lane_min(least) & (1 << _SPIN_BITS) - 1
        set_item(keys, spin, _TAKEN)
        row = turn * (WIDEST + 1)
        set_item(scopes, row, spin)
        width = 0
        for word in range(words):
            bits = item(adjacent, spin * words + word)
            while bits:
                other = 64 * word + trailing_zeros(bits)
                bits &= bits - 1
                key = item(keys, other)
                if key == _TAKEN:
                    continue
                reached = min(key, turn << _SPIN_BITS | other)
                set_item(keys, other, key - (1 << _SPIN_BITS) if by_degree else reached)
                if joins:
                    width += 1
                    if width > WIDEST:
                        return 1 << 62
                    set_item(scopes, row + width, other)
        entries += 1 << width
        for first in range(row + 1, row + 1 + width):
            one = item(scopes, first)
            for second in range(row + 1, row + 1 + width):
                if second != first and _link(adjacent, one, item(scopes, second)) and by_degree:
                    set_item(keys, one, item(keys, one) + (1 << _SPIN_BITS))
    return entries


@inlined
def _link(adjacent: NDArray[np.int64], spin: int, other: int) -> bool:
    """Make `other` a neighbour of `spin`, and return whether it is a new one."""
    place = spin * adjacent.shape[1] + (other >> 6)
    old = item(adjacent, place)
    set_item(adjacent, place, old | 1 << (other & 63))
    return not old >> (other & 63) & 1
