"""Nagata's "block2" strategy: choosing many AB-cycles at once, so that a child takes a whole region from the mate.

Going along the member, each change between an edge that is removed and a differing edge that stays can break off a
subtour. The number of those changes is the block's border, and a tabu search minimises it.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.kinds.tours.search.ab_cycles import cut_between
from gpuanneal.kinds.tours.search.crossover_arrays import Blocks, Cycles
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.rng import draw_below, word
from gpuanneal.native.simd import item, set_item
from gpuanneal.native.sorting import sort

_PATIENCE = 20
_LONGEST_BAR = 10


@compiled
def connect(blocks: Blocks, cycles: Cycles, count: int, positions: Ints) -> None:
    """Build the graph of the first `count` AB-cycles, and sort them by falling size in `blocks.by_size`."""
    owners = blocks.owners
    filled = blocks.gains
    listed = 0
    for position in range(len(positions)):
        set_item(owners, position, -1)
    for cycle in range(count):
        start = item(cycles.starts, cycle)
        stop = item(cycles.starts, cycle + 1)
        blocks.starts[cycle] = start
        filled[cycle] = start
        blocks.by_size[cycle] = (start - stop) << 32 | cycle
        for place in range(start, stop, 2):
            set_item(owners, cut_between(positions, item(cycles.cities, place), item(cycles.cities, place + 1)), cycle)
    sort(blocks.by_size, count)
    for position in range(len(positions)):
        owner = item(owners, position)
        set_item(owners, listed, owner)
        listed += owner >= 0
    for place in range(listed):
        a = item(owners, place)
        b = item(owners, place - 1 if place else listed - 1)
        if a != b:
            blocks.others[filled[a]] = b
            blocks.others[filled[b]] = a
            filled[a] += 1
            filled[b] += 1
    for cycle in range(count):
        blocks.stops[cycle] = filled[cycle]


@compiled
def choose(blocks: Blocks, cycles: Cycles, count: int, centre: int, rng: NDArray[np.uint64]) -> int:
    """Choose by tabu search a set (block) of AB-cycles around the cycle `centre` that should leave few subtours.

    Put it in `cycles.chosen`, and return its size.
    """
    for cycle in range(count):
        blocks.inside[cycle] = 0
        blocks.barred_until[cycle] = 0
        blocks.gains[cycle] = blocks.starts[cycle] - blocks.stops[cycle]
    border = _toggle(blocks, centre)
    for entry in range(blocks.starts[centre], blocks.stops[centre]):
        other = item(blocks.others, entry)
        if not blocks.inside[other] and _size(cycles, other) < _size(cycles, centre) and word(rng) & 1:
            border += _toggle(blocks, other)
    least = border
    chosen = _list_inside(blocks, cycles, count)
    turn = 0
    improved = 0
    while turn - improved < _PATIENCE:
        turn += 1
        cycle = _best_change(blocks, count, centre, turn, border - least, draw_below(rng, count))
        if cycle >= 0:
            border += _toggle(blocks, cycle)
            blocks.barred_until[cycle] = turn + 1 + draw_below(rng, _LONGEST_BAR)
        if border < least:
            least = border
            chosen = _list_inside(blocks, cycles, count)
            improved = turn
    return chosen


@inlined
def _size(cycles: Cycles, cycle: int) -> int:
    return int(item(cycles.starts, cycle + 1) - item(cycles.starts, cycle))


@inlined
def _best_change(blocks: Blocks, count: int, centre: int, turn: int, record: int, first: int) -> int:
    """Return the AB-cycle whose entry into or exit from the chosen set (block) most shrinks its border, or else -1.

    The border counts the places where applying the set may break off a subtour. Only cycles that are inside, or touch
    one that is, are tried. A tabu cycle may move if it gains more than `record`. The random index `first` breaks ties.
    """
    best = -1 << 62
    for cycle in range(count):
        gain = item(blocks.gains, cycle)
        near = (item(blocks.inside, cycle) != 0) | (gain > item(blocks.starts, cycle) - item(blocks.stops, cycle))
        allowed = near & (cycle != centre) & ((item(blocks.barred_until, cycle) < turn) | (gain > record))
        best = max(best, gain << 32 | (cycle < first) << 31 | cycle if allowed else -1 << 62)
    return -1 if best == -1 << 62 else best & 0x7FFFFFFF


@inlined
def _toggle(blocks: Blocks, cycle: int) -> int:
    """Move an AB-cycle into or out of the set that a crossover will apply, and return the growth of the set's border.

    The border counts the places where applying the set may break off a subtour.
    """
    growth = -item(blocks.gains, cycle)
    inside = 1 - item(blocks.inside, cycle)
    blocks.inside[cycle] = inside
    blocks.gains[cycle] = growth
    for entry in range(blocks.starts[cycle], blocks.stops[cycle]):
        other = item(blocks.others, entry)
        set_item(blocks.gains, other, item(blocks.gains, other) + (-2 if item(blocks.inside, other) == inside else 2))
    return int(growth)


@inlined
def _list_inside(blocks: Blocks, cycles: Cycles, count: int) -> int:
    chosen = 0
    for cycle in range(count):
        set_item(cycles.chosen, chosen, cycle)
        chosen += item(blocks.inside, cycle)
    return chosen
