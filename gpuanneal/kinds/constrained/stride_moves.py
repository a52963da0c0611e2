"""Strides and transfers, compiled. `reference.py` specifies them."""

from __future__ import annotations

from typing import NamedTuple

from gpuanneal.arrays import Ints, Longs
from gpuanneal.backends.cpu.choice import Address, Scratch
from gpuanneal.backends.cpu.kmc import kmc_walker
from gpuanneal.backends.cpu.state import NARROW, Context, StepRange
from gpuanneal.kinds.constrained import packing as at
from gpuanneal.kinds.constrained.packing import entry, excess
from gpuanneal.kinds.constrained.penalties import MOST_DELTA, adapted
from gpuanneal.native.compiler import compiled, inlined, routine
from gpuanneal.native.philox import draw, store_block
from gpuanneal.native.simd import count_up, filled, item, set_item
from gpuanneal.streams import STRIDE

_NO_ROW = 1 << 40


class _Replica(NamedTuple):
    packed: Longs
    cells: Ints
    totals: Longs
    size: int  # The variables. After them come the rows' weights among the cells, and their sums among the totals.
    end: int  # Where the objective is among the totals, and after it the count of broken rows.


class _Move(NamedTuple):
    """Two variables and their changes. The second change is 0 if there is only one."""

    first: int
    change: int
    second: int
    other_change: int


@inlined
def _replica_of(packed: Longs, cells: Ints, totals: Longs) -> _Replica:
    size = item(packed, at.VARIABLES)
    return _Replica(packed, cells, totals, size, size + item(packed, at.ROW_COUNT))


@inlined
def _limits_at(replica: _Replica, row: int) -> int:
    return int(item(replica.packed, at.LIMITS_AT) + at.ROW_FIELDS * row)


@inlined
def _proposed(replica: _Replica, a: int, b: int, c: int, d: int) -> _Move:
    packed = replica.packed
    first = entry(packed, at.MOVABLE_AT, a * item(packed, at.MOVABLE) >> 32)
    value, span = item(replica.cells, first), entry(packed, at.SPANS_AT, first)
    bits = 1
    while span >> bits:
        bits += 1
    least = 1 << ((c & 0xFFFF) * bits >> 16) * (b >> 1 & 1)
    stride = least + (b >> 3 & least - 1)
    rises = (value == 0) | ((value < span) & (b & 1 != 0))
    change = min(stride, span - value) if rises else -min(stride, value)
    start, stop = entry(packed, at.COLUMNS_AT, first), entry(packed, at.COLUMNS_AT, first + 1)
    if not b >> 2 & 1 or start == stop:
        return _Move(first, change, first, 0)
    place = 2 * (start + ((c >> 16) * (stop - start) >> 16))
    row, added = entry(packed, at.BY_COLUMN_AT, place), change * entry(packed, at.BY_COLUMN_AT, place + 1)
    start, stop = entry(packed, at.STARTS_AT, row), entry(packed, at.STARTS_AT, row + 1)
    place = 2 * (start + (d * (stop - start) >> 32))
    second, theirs = entry(packed, at.BY_ROW_AT, place), entry(packed, at.BY_ROW_AT, place + 1)
    size = int(float(abs(added) + (abs(theirs) >> 1)) / float(abs(theirs)))
    other = item(replica.cells, second)
    wanted = min(max(other + (-size if (added > 0) == (theirs > 0) else size), 0), entry(packed, at.SPANS_AT, second))
    return _Move(first, change, second, 0 if second == first else wanted - other)


@inlined
def _alone(replica: _Replica, variable: int, change: int) -> int:
    curve = entry(replica.packed, at.SQUARES_AT, variable) * (2 * item(replica.cells, variable) + change)
    return int(change * (item(replica.totals, variable) + curve))


@inlined
def _weighed(replica: _Replica, move: _Move) -> tuple[int, int, int]:
    """Return what a `move` adds to the objective, to the hard constraints' penalty, and to the number violated."""
    packed = replica.packed
    first, change, second, other_change = move
    objective = _alone(replica, first, change) + _alone(replica, second, other_change)
    if item(packed, at.HAS_PRODUCTS):
        objective += entry(packed, at.PRODUCTS_AT, first * replica.size + second) * change * other_change
    ours, our_stop = entry(packed, at.COLUMNS_AT, first), entry(packed, at.COLUMNS_AT, first + 1)
    theirs = entry(packed, at.COLUMNS_AT, second)
    their_stop = entry(packed, at.COLUMNS_AT, second + 1) if other_change else theirs
    penalty = broken = 0
    while ours < our_stop or theirs < their_stop:  # The two columns are merged, so that each row is charged once.
        our_row = entry(packed, at.BY_COLUMN_AT, 2 * ours) if ours < our_stop else _NO_ROW
        their_row = entry(packed, at.BY_COLUMN_AT, 2 * theirs) if theirs < their_stop else _NO_ROW
        row = min(our_row, their_row)
        added = change * entry(packed, at.BY_COLUMN_AT, 2 * ours + 1) * (our_row == row)
        added += other_change * entry(packed, at.BY_COLUMN_AT, 2 * theirs + 1) * (their_row == row)
        ours += our_row == row
        theirs += their_row == row
        limits, total = _limits_at(replica, row), item(replica.totals, replica.size + row)
        before, after = excess(packed, limits, total), excess(packed, limits, total + added)
        weight = item(replica.cells, replica.size + row)
        shift = item(packed, limits + at.ROW_SHIFT)
        cost = (after * weight >> shift) - (before * weight >> shift)
        if item(packed, limits + at.ROW_IS_HARD):
            penalty += cost
            broken += min(after, 1) - min(before, 1)
        else:
            objective += cost << at.FINE_BITS
    return objective, penalty, broken


@inlined
def _energy(replica: _Replica) -> int:
    broken = min(item(replica.totals, replica.end + 1), item(replica.packed, at.MOST_COUNTED))
    return int((item(replica.totals, replica.end) >> at.FINE_BITS) + (broken << item(replica.packed, at.BARRED_BITS)))


@compiled
def _made(replica: _Replica, move: _Move) -> int:
    """Make a move, and return the change of energy."""
    packed, totals = replica.packed, replica.totals
    before = _energy(replica)
    objective, _, broken = _weighed(replica, move)
    totals[replica.end] += objective
    totals[replica.end + 1] += broken
    for variable, change in ((move.first, move.change), (move.second, move.other_change)):
        replica.cells[variable] += change
        if change and item(packed, at.HAS_PRODUCTS):
            row = item(packed, at.PRODUCTS_AT) + variable * replica.size
            for other in range(replica.size):
                set_item(totals, other, item(totals, other) + change * item(packed, row + other))
        for place in range(entry(packed, at.COLUMNS_AT, variable), entry(packed, at.COLUMNS_AT, variable + 1)):
            added = change * entry(packed, at.BY_COLUMN_AT, 2 * place + 1)
            totals[replica.size + entry(packed, at.BY_COLUMN_AT, 2 * place)] += added
    return _energy(replica) - before


@inlined
def _load(context: Context, tables: at.BatchTables, slot: int, row: int, scratch: Scratch) -> _Replica:
    return _replica_of(tables.packed[tables.packed_starts[slot] :], context.state.cells[row], tables.totals[row])


@inlined
def _candidate(replica: _Replica, scratch: Scratch, number: int) -> _Move:
    words, span = scratch.words, scratch.span
    a, b = item(words, number) & 0xFFFFFFFF, item(words, span + number) & 0xFFFFFFFF
    c, d = item(words, 2 * span + number) & 0xFFFFFFFF, item(words, 3 * span + number) & 0xFFFFFFFF
    return _proposed(replica, a, b, c, d)


@inlined
def _propose(replica: _Replica, context: Context, address: Address, step: int, resumed: bool, scratch: Scratch) -> None:
    plan, index = context.plan, count_up(NARROW)
    for first in range(0, context.settings.candidates, NARROW):
        block = draw(plan.key0, plan.key1, STRIDE, filled(index, address.problem), address.replica, step, index + first)
        store_block(scratch.words, first, scratch.span, block)
    for number in range(context.settings.candidates):
        objective, penalty, _ = _weighed(replica, _candidate(replica, scratch, number))
        set_item(scratch.deltas, number, max(min((objective >> at.FINE_BITS) + penalty, MOST_DELTA), -MOST_DELTA))


@inlined
def _apply(replica: _Replica, step: int, winner: int, scratch: Scratch) -> int:
    return _made(replica, _candidate(replica, scratch, winner))


@inlined
def _record(replica: _Replica, best: Ints) -> None:
    for place in range(replica.end):
        best[place] = replica.cells[place]


@inlined
def _adapt(replica: _Replica, step: int) -> None:
    packed, cells, totals = replica.packed, replica.cells, replica.totals
    if (step + 1) & item(packed, at.ADAPT_MASK):
        return
    is_any_broken = item(totals, replica.end + 1) > 0
    for place in range(replica.size, replica.end):
        limits = _limits_at(replica, place - replica.size)
        if item(packed, limits + at.ROW_IS_HARD):
            is_broken = excess(packed, limits, item(totals, place)) > 0
            set_item(cells, place, adapted(packed, item(cells, place), is_broken, is_any_broken))


_advance = kmc_walker(_load, _propose, _apply, _record, after_step=_adapt)


@routine
def advance(todo: StepRange, context: Context, tables: object, memory: Ints) -> None:
    """Take KMC steps of constrained models by strides."""
    _advance(todo, context, tables, memory)


@routine
def descend(all_cells: Ints, all_totals: Longs, packed: Longs, abort: Ints) -> None:
    """Run local search on each replica, by moves that add to or subtract from its integer variables.

    A move must violate no more constraints, and must lower their violation or else the objective. Its size starts at 1,
    and doubles for as long as it gains.
    """
    for number in range(len(all_cells)):
        replica = _replica_of(packed, all_cells[number], all_totals[number])
        sweeps_left = 100
        has_moved = True
        while has_moved and sweeps_left and not abort[0]:
            has_moved = False
            sweeps_left -= 1
            for trial in range(2 * replica.size):
                variable, change = trial >> 1, 1 - 2 * (trial & 1)
                while 0 <= replica.cells[variable] + change <= entry(packed, at.SPANS_AT, variable):
                    objective, penalty, broken = _weighed(replica, _Move(variable, change, variable, 0))
                    if broken > 0 or penalty > 0 or (penalty == 0 and objective >= 0):
                        break
                    _made(replica, _Move(variable, change, variable, 0))
                    has_moved = True
                    change *= 2
