"""Ground states by variable elimination, for graphs that are small or have a low treewidth.

Eliminating a spin adds up the tables of energies that depend on it (its bucket), and keeps the least over its two
signs. Where the sum would be too wide, the bucket is split into mini-buckets, which may each choose their own sign
(Dechter and Rish). That gives a lower bound from far smaller tables, with which a branch and bound finds the optimum.
If it takes too long, wider tables are tried. At the full width nothing is split, and the search never turns back.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuanneal.arrays import Floats, Ints
from gpuanneal.kinds.spins.search.elimination_order import WIDEST, scopes_of
from gpuanneal.kinds.spins.search.weighted_graph import Graph
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.compiler import compiled, inlined, routine
from gpuanneal.native.simd import filled, item, lane, load, set_item, store, trailing_zeros

MOST_ENUMERATED = 25  # Spins, counting the one that stands for the fields.
MOST_SPINS = 20_000
MOST_ENTRIES = 1 << 25  # Of all the tables together, at the full width.
SECONDS_AN_ENTRY = 1e-8
SECONDS_A_SPIN = 4e-6  # The time to find an order of elimination, or to find that there is none.

_HIGH_DEGREE = 24
_WIDTHS = (15, 17)  # Those that are tried before the full width.
_WORTH_A_TRY = 32  # Times the most entries.
_FEW_EDGES = 256
_SPLITS = 3  # A bucket has room for this many tables of the full size that a width allows.
_ENTRIES_A_NODE = 8  # The search gives up after a node for this many entries of room.
_BLOCK_BITS = 7  # A table is filled in blocks, each of all the states of this many spins.
_EDGE = np.array([-1.0, 1.0, 1.0, -1.0])
_ROW = WIDEST + 1


class _Tables(NamedTuple):
    """Tables of energies: one for each edge, and then one for each mini-bucket. Spins are numbered by their turn.

    A table is in the bucket of its earliest spin. Its index has a bit for each of its spins, the earliest lowest, which
    is set if the spin is down. Lists of tables are linked by `following`, and end with -1.
    """

    scopes: Ints  # [turn] -> that spin, and in rising order those on which it depends at the full width
    made: Ints  # [turn] -> the first table that its mini-buckets made
    buckets: Ints  # [turn] -> a list of the tables that wait for it
    turns: Ints  # [table] -> its bucket
    masks: Ints  # [table] -> a bit for each of its spins in its bucket's scope
    members: Ints  # [table] -> a list of the tables from which it was made
    following: Ints
    starts: Ints  # [table] -> its place in `energies`
    energies: Floats


def ground_state(graph: Graph, most_entries: float) -> Spins | None:
    """Find a ground state, or return None. It is always found if the full tables have at most `most_entries` entries.

    A small, sparse graph whose tables are somewhat larger gets one bounded search, which may give up.
    """
    size = len(graph.spins)
    degrees = np.bincount(graph.ends.ravel(), minlength=size)
    if size > MOST_SPINS or len(graph.ends) > _HIGH_DEGREE * size or degrees.min() > _HIGH_DEGREE:
        return None
    held = int(degrees.argmax())  # Flipping all spins changes nothing, so this one can stay up.
    scopes, entries = scopes_of(graph.ends, size, held, most_entries)
    if entries <= most_entries:
        widths = [*_WIDTHS, WIDEST]
    elif entries <= _WORTH_A_TRY * most_entries and len(graph.ends) <= min(4 * size, _FEW_EDGES):
        widths = list(_WIDTHS[:1])
    else:
        return None
    turns = np.full(size + 1, size, np.int32)
    turns[scopes[:, 0]] = np.arange(size - 1)
    turns[held] = size - 1
    scopes, ends = np.sort(turns[scopes]), np.sort(turns[graph.ends])
    full_widths = np.count_nonzero(scopes[:, 1:] < size, axis=1)
    # With weights of one size and even degrees, energies differ by multiples of four weights.
    sizes = np.abs(graph.weights)
    least_gain = 3 * float(sizes[0]) if len(sizes) and not (np.ptp(sizes) or (degrees & 1).any()) else 0.0
    for width in widths:
        room = min(entries, _SPLITS * int((1 << np.minimum(full_widths, width)).sum()))
        if width < WIDEST and 2 * room > entries:
            continue
        tables = _tables_of(scopes, ends, graph.weights, room)
        if _eliminate(tables, width, np.empty(2 << _BLOCK_BITS), np.empty(1 << _BLOCK_BITS, np.int32)):
            best, is_down = np.zeros((2, size), np.int32)
            if _search(best, tables, size + room // _ENTRIES_A_NODE, least_gain, is_down, np.empty(size)):
                return (1 - 2 * best[turns[:size]]).astype(np.int8)
    return None


def _tables_of(scopes: Ints, ends: Ints, weights: Floats, room: int) -> _Tables:
    """Make a table of each edge, and leave `room` for the entries of those that elimination makes."""
    edges, size = len(ends), len(scopes)
    turns, masks, members, following, starts = np.empty((5, edges + 8 * size + 1), np.int32)
    turns[:edges] = ends[:, 0]
    masks[:edges] = 1 | 1 << (scopes[ends[:, 0]] == ends[:, 1:]).argmax(axis=1)  # No scope has the held spin.
    starts[: edges + 1] = np.arange(0, 4 * edges + 1, 4)
    energies = np.empty(4 * edges + room)
    energies[: 4 * edges] = (weights[:, None] * _EDGE).ravel()
    made, buckets = np.full(size + 1, edges, np.int32), np.full(size, -1, np.int32)
    return _Tables(scopes, made, buckets, turns, masks, members, following, starts, energies)


@routine
def _eliminate(tables: _Tables, width: int, sums: Floats, offsets: Ints) -> bool:
    """Eliminate the spins in turn, with tables of at most `width` spins. Return False if they run out of room."""
    count = item(tables.made, 0)
    for table in range(count):
        _push(tables.buckets, item(tables.turns, table), table, tables.following)
    for turn in range(len(tables.buckets)):
        while item(tables.buckets, turn) >= 0:
            mask = _split_off(tables, turn, count, width)
            end = item(tables.starts, count) + (1 << _count_of(mask) - 1)
            if count + 2 > len(tables.starts) or end > len(tables.energies):
                return False
            set_item(tables.starts, count + 1, end)
            if mask > 1:  # Else the table is a constant.
                _fill(tables, count, mask, sums, offsets)
                _hand_on(tables, count, turn, mask - 1)
            count += 1
        set_item(tables.made, turn + 1, count)
    return True


@inlined
def _push(heads: Ints, head: int, table: int, following: Ints) -> None:
    set_item(following, table, item(heads, head))
    set_item(heads, head, table)


@inlined
def _count_of(mask: int) -> int:
    count = 0
    while mask:
        mask &= mask - 1
        count += 1
    return count


@inlined
def _split_off(tables: _Tables, turn: int, made: int, width: int) -> int:
    """Move as many tables as fit the `width` from a bucket to the members of `made`. Return the mask of their spins.

    The mask grows by the table that shares the most spins with it, and of those by the largest.
    """
    set_item(tables.members, made, -1)
    mask, grown = 0, 1
    while grown != mask:
        mask, most = grown, 0
        table = item(tables.buckets, turn)
        set_item(tables.buckets, turn, -1)
        while table >= 0:
            following, spins = item(tables.following, table), item(tables.masks, table)
            if spins & ~mask:
                _push(tables.buckets, turn, table, tables.following)
                score = _ROW * _count_of(spins & mask) + _count_of(spins)
                if score > most and _count_of(spins | mask) <= width + 1:
                    most, grown = score, spins | mask
            else:
                _push(tables.members, made, table, tables.following)
            table = following
    return mask


@compiled
def _fill(tables: _Tables, made: int, mask: int, sums: Floats, offsets: Ints) -> None:
    """Fill the table `made` with the sum of its members, at the better sign of the first spin of their `mask`."""
    start, end = item(tables.starts, made), item(tables.starts, made + 1)
    block = min(end - start, 1 << _BLOCK_BITS)
    for first in range(0, end - start, block):
        for place in range(2 * block):
            set_item(sums, place, 0.0)
        table = item(tables.members, made)
        while table >= 0:
            # Each spin of the new table has a stride in the member, which is 0 if the member lacks it.
            base, stride, span, rest = item(tables.starts, table), 2, 1, mask - 1
            set_item(offsets, 0, 0)
            while rest:
                step = stride if item(tables.masks, table) & rest & -rest else 0
                for place in range(span if span < block else 0):
                    set_item(offsets, span + place, item(offsets, place) + step)
                base += step if first & span else 0
                stride, span, rest = stride + step, 2 * span, rest & rest - 1
            for place in range(block):
                store(sums, 2 * place, load(sums, 2 * place, 2) + load(tables.energies, base + item(offsets, place), 2))
            table = item(tables.following, table)
        for place in range(block):
            set_item(tables.energies, start + first + place, min(item(sums, 2 * place), item(sums, 2 * place + 1)))


@inlined
def _hand_on(tables: _Tables, table: int, turn: int, mask: int) -> None:
    """Put a new `table`, of the spins that `mask` picks from the scope of `turn`, into the bucket of the earliest."""
    bucket = item(tables.scopes, turn * _ROW + trailing_zeros(mask))
    new_mask = 0
    for place in range(_ROW):
        if mask and item(tables.scopes, bucket * _ROW + place) == item(
            tables.scopes, turn * _ROW + trailing_zeros(mask)
        ):
            new_mask |= 1 << place
            mask &= mask - 1
    set_item(tables.masks, table, new_mask)
    _push(tables.buckets, bucket, table, tables.following)


@routine
def _search(best: Ints, tables: _Tables, nodes: int, least_gain: float, is_down: Ints, others: Floats) -> bool:
    """Assign the spins from the last turn to the first by branch and bound, and leave the lowest state in `best`.

    Return whether that took at most `nodes`. A bound is counted from that of the whole graph, and is the sum of what
    the mini-buckets lose by the signs so far. `others` has the bound of each spin's other sign, until that is tried.
    A state counts as lower only by more than `least_gain`.
    """
    size = len(tables.buckets)
    turn, bound, lowest = size, 0.0, np.inf
    for _ in range(nodes):
        turn -= 1
        up, down = _losses(tables, turn, is_down)
        set_item(is_down, turn, down < up)
        set_item(others, turn, bound + max(up, down))
        bound += min(up, down)
        if turn == 0 and bound < lowest:
            lowest = bound - least_gain
            for spin in range(size):
                set_item(best, spin, item(is_down, spin))
        if bound >= lowest:
            while turn < size and (turn == 0 or item(others, turn) >= lowest):
                turn += 1
            if turn == size:
                return True
            bound = item(others, turn)
            set_item(others, turn, np.inf)
            set_item(is_down, turn, 1 - item(is_down, turn))
    return False


@inlined
def _losses(tables: _Tables, turn: int, is_down: Ints) -> tuple[float, float]:
    """Return what the mini-buckets of `turn` lose, beside their own best signs, if its spin is up and if it is down."""
    up = down = 0.0
    for made in range(item(tables.made, turn), item(tables.made, turn + 1)):
        total = filled(load(tables.energies, 0, 2), 0.0)
        table = item(tables.members, made)
        while table >= 0:
            place, stride, rest = item(tables.starts, table), 2, item(tables.masks, table) - 1
            while rest:
                place += stride * item(is_down, item(tables.scopes, turn * _ROW + trailing_zeros(rest)))
                stride, rest = 2 * stride, rest & rest - 1
            total += load(tables.energies, place, 2)
            table = item(tables.following, table)
        up += max(lane(total, 0) - lane(total, 1), 0.0)
        down += max(lane(total, 1) - lane(total, 0), 0.0)
    return up, down
