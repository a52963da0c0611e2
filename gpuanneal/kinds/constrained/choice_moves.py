"""The moves between choices, compiled: proposing one in each SIMD lane, finding its ΔE, and making it.

A "choice" is a categorical variable: a one-hot group of bits, or a single free bit. A move gives new values to one or
two. So it clears two bits and sets two, of which any can be the null bit, a dummy that stands for no bit.
`reference.py` specifies the moves.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuanneal.arrays import Ints
from gpuanneal.kinds.constrained.choices import CHOICE_FIELDS, CHOICE_START, FAMILY_START
from gpuanneal.kinds.constrained.packing import (
    BARRED_BITS,
    BIT_COUNT,
    CHOICE_COUNT,
    CHOICES_AT,
    CONFLICTS_AT,
    EJECTS,
    EXCHANGES,
    FIRST_FREE,
    GRID_SIZE,
    HAS_CONFLICTS,
    MEMBERS_AT,
    MOST_COUNTED,
    OBJECTIVE_AT,
    PERMUTED,
    ROW_COUNT,
    ROW_FIELDS,
    ROW_IS_HARD,
    ROW_LOWER,
    ROW_SHIFT,
    ROWS_AT,
    entry,
    excess,
)
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.gather import gather, gather_pairs
from gpuanneal.native.philox import below
from gpuanneal.native.simd import (
    Vector,
    convert,
    count_up,
    filled,
    item,
    lane,
    lane_any,
    load,
    maximum,
    minimum,
    set_item,
    store,
    view,
    where,
)
from gpuanneal.streams import STIR

_FIELD_LANES = 8  # Local fields that are updated at once.
LANES = 32  # Each gather waits for the one before, so a single register's lanes would leave the processor idle.
_NO_ROW = 0x7FFFFFFF


class Replica(NamedTuple):
    """A constrained model's constant tables (`packed`) and one replica's state array (`cells`).

    `cells` starts with the variables' values. `null` is the index of the dummy bit that stands for no bit. The other
    fields are the offsets in `cells` of the penalty weights, local fields, constraint sums and so on.
    """

    packed: Ints
    cells: Ints
    null: int
    weights: int
    fields: int
    conflicts: int
    rivals: int
    sums: int
    counts: int  # Of the broken short rows, and then of the long ones.


@inlined
def replica_of(packed: Ints, cells: Ints) -> Replica:
    null = item(packed, BIT_COUNT)
    weights = item(packed, CHOICE_COUNT)
    fields = weights + 1 + item(packed, ROW_COUNT)
    rivals = fields + 2 * (null + 1)
    sums = rivals + (null + 1) * item(packed, EJECTS)
    return Replica(
        packed, cells, null, weights, fields, fields + null + 1, rivals, sums, sums + item(packed, ROW_COUNT)
    )


@inlined
def member(replica: Replica, choice: int) -> int:
    """Return the bit that the categorical variable `choice` now sets, or the dummy `replica.null` if it sets none."""
    start = entry(replica.packed, CHOICES_AT, CHOICE_FIELDS * choice + CHOICE_START)
    return int(entry(replica.packed, MEMBERS_AT, start + item(replica.cells, choice)))


@inlined
def _add_couplings(replica: Replica, form: int, fields: int, bit: int, factor: int) -> None:
    packed = replica.packed
    cells = replica.cells
    start = entry(packed, form + 1, bit)
    count = entry(packed, form + 1, bit + 1) - start
    sites = item(packed, form + 2) + start
    values = item(packed, form + 3) + start
    whole = count - count % _FIELD_LANES if count == replica.null else 0
    for place in range(0, whole, _FIELD_LANES):
        store(
            cells,
            fields + place,
            load(cells, fields + place, _FIELD_LANES) + factor * load(packed, values + place, _FIELD_LANES),
        )
    for place in range(whole, count):
        site = fields + item(packed, sites + place)
        set_item(cells, site, item(cells, site) + factor * item(packed, values + place))


@compiled
def add_bit(replica: Replica, choice: int, sign: int) -> int:
    """Add (`sign` 1) or remove (-1) the bit that variable `choice` sets, in the local fields and constraint sums.

    Return the objective's change.
    """
    bit = member(replica, choice)
    if bit == replica.null:
        return 0
    packed = replica.packed
    cells = replica.cells
    change = sign * item(cells, replica.fields + bit)
    set_item(cells, replica.counts, item(cells, replica.counts) + sign * item(cells, replica.conflicts + bit))
    _add_couplings(replica, OBJECTIVE_AT, replica.fields, bit, sign)
    _add_couplings(replica, CONFLICTS_AT, replica.conflicts, bit, sign)
    if replica.rivals < replica.sums:
        _add_couplings(replica, CONFLICTS_AT, replica.rivals, bit, sign * choice)
    table = item(packed, ROWS_AT)
    entries = item(packed, ROWS_AT + 2)
    broken = item(cells, replica.counts + 1)
    for place in range(entry(packed, ROWS_AT + 1, bit), entry(packed, ROWS_AT + 1, bit + 1)):
        row = item(packed, entries + 2 * place)
        at = table + ROW_FIELDS * row
        before = excess(packed, at, item(cells, replica.sums + row))
        total = item(cells, replica.sums + row) + sign * item(packed, entries + 2 * place + 1)
        set_item(cells, replica.sums + row, total)
        after = excess(packed, at, total)
        if item(packed, at + ROW_IS_HARD):
            broken += min(after, 1) - min(before, 1)
        else:
            weight = item(cells, replica.weights + 1 + row)
            change += (after * weight >> item(packed, at + ROW_SHIFT)) - (
                before * weight >> item(packed, at + ROW_SHIFT)
            )
    set_item(cells, replica.counts + 1, broken)
    return int(change)


@inlined
def barred_energy(replica: Replica) -> int:
    """Return the part of a replica's energy that penalises infeasibility.

    It is a large constant for each violated hard constraint, up to a limit on their count.
    """
    broken = item(replica.cells, replica.counts) + item(replica.cells, replica.counts + 1)
    return int(min(broken, item(replica.packed, MOST_COUNTED)) << item(replica.packed, BARRED_BITS))


@inlined
def apply(replica: Replica, first: int, second: int, value: int) -> int:
    """Give the categorical variable `first` a new `value`, and return the change of energy.

    If `second` is another variable, it takes the first's old value, which makes the move an exchange.
    """
    change = -barred_energy(replica)
    choice = first
    for _ in range(1 + (first != second)):
        before = item(replica.cells, choice)
        change += add_bit(replica, choice, -1)
        set_item(replica.cells, choice, value)
        change += add_bit(replica, choice, 1)
        choice, value = second, before
    return int(change + barred_energy(replica))


class Moves(NamedTuple):
    """A move in each lane: the categorical variable `first` goes from the value `before` to `after`.

    If `second` is another variable, it goes the other way.
    """

    first: Vector
    second: Vector
    before: Vector
    after: Vector


class Bits(NamedTuple):
    """The indices of the binary variables that each lane's move clears and sets: at most two of each.

    A move changes one categorical variable, or exchanges the values of two. Unused entries hold the dummy null bit.
    """

    cleared: Vector
    set: Vector
    also_cleared: Vector
    also_set: Vector


@inlined
def about(packed: Ints, choice: Vector, field: int) -> tuple[Vector, Vector]:
    """Return the start and the size of each categorical variable `choice`, if `field` is `CHOICE_START`.

    With `FAMILY_START`, return those of its family: the variables with which it can exchange values.
    """
    size = item(packed, GRID_SIZE)
    if size and field == CHOICE_START:
        return choice * size, filled(choice, size)
    if size:
        return filled(choice, 0), filled(choice, item(packed, CHOICE_COUNT))
    return gather_pairs(packed, item(packed, CHOICES_AT) + field + CHOICE_FIELDS * choice)


@inlined
def exchanges_or_shifts(replica: Replica, choice: Vector, value: Vector, other: Vector, new: Vector) -> Moves:
    """Build a move of the categorical variable `choice`, whose value is `value`, in each SIMD lane.

    It exchanges values with the variable `other` if they differ, and otherwise takes the value `new`.
    """
    theirs = gather(replica.cells, other)
    differ = theirs != value
    return Moves(choice, where(differ, other, choice), value, where(differ, theirs, new))


@inlined
def proposed(replica: Replica, words: Vector) -> Moves:
    """Decode a candidate move from the random word in each SIMD lane: a variable's new value, or an exchange of two."""
    packed = replica.packed
    choice = below(words, replica.weights)
    value = gather(replica.cells, choice)
    second_words = words * STIR
    new = 1 - value
    other = choice
    exchanges = view(second_words * STIR, np.int32) < 0
    is_free = choice >= item(packed, FIRST_FREE)
    bit = choice  # Of a free choice.
    if item(packed, FIRST_FREE):
        start, size = about(packed, choice, CHOICE_START)
        new = below(second_words, size - 1)
        new += where(new >= value, 1, 0)
        family_start, family = about(packed, choice, FAMILY_START)
        other = family_start + below(second_words, family - 1)
        other += where(other >= choice, 1, 0)
        other = where((choice < item(packed, PERMUTED)) | (exchanges & (family > 1)), other, choice)
        if item(packed, FIRST_FREE) < replica.weights:
            bit = _members(packed, start + 1)
    if not item(packed, EXCHANGES):
        return Moves(choice, choice, value, new)
    if entry(packed, ROWS_AT + 3, item(packed, ROW_COUNT)):
        other = where(exchanges & is_free, _partners(packed, choice, bit, second_words), other)
    if item(packed, EJECTS):
        rival = gather(replica.cells, replica.rivals + bit)
        has_rival = is_free & (value == 0) & (gather(replica.cells, replica.conflicts + bit) == 1)
        other = where(has_rival & (rival >= item(packed, FIRST_FREE)) & (rival < replica.weights), rival, other)
    return exchanges_or_shifts(replica, choice, value, other, new)


@inlined
def _partners(packed: Ints, choice: Vector, bit: Vector, words: Vector) -> Vector:
    """Draw, for each `choice` (a bit in no one-hot group), a partner from a random constraint on its `bit`.

    With none, return `choice` itself.
    """
    start, stop = gather_pairs(packed, item(packed, ROWS_AT + 1) + bit)
    has_rows = start < stop
    row = gather(packed, where(has_rows, item(packed, ROWS_AT + 2) + 2 * (start + below(words, stop - start)), 0))
    start, stop = gather_pairs(packed, item(packed, ROWS_AT + 3) + where(has_rows, row, 0))
    has_partners = has_rows & (start < stop)
    place = item(packed, ROWS_AT + 4) + start + below(words * STIR * 2, stop - start)
    return where(has_partners, gather(packed, where(has_partners, place, 0)), choice)


@inlined
def _bits_of(replica: Replica, moves: Moves) -> Bits:
    null = filled(moves.first, replica.null)
    is_pair = moves.first != moves.second
    if not item(replica.packed, FIRST_FREE):  # Each choice is its bit, and a move clears at most one and sets one.
        second = where(is_pair, moves.second, null)
        sets = moves.after == 1
        return Bits(where(sets, second, moves.first), where(sets, moves.first, second), null, null)
    first = about(replica.packed, moves.first, CHOICE_START)[0]
    second = about(replica.packed, moves.second, CHOICE_START)[0]
    return Bits(
        _members(replica.packed, first + moves.before),
        _members(replica.packed, first + moves.after),
        where(is_pair, _members(replica.packed, second + moves.after), null),
        where(is_pair, _members(replica.packed, second + moves.before), null),
    )


@inlined
def _members(packed: Ints, places: Vector) -> Vector:
    return places if item(packed, GRID_SIZE) else gather(packed, item(packed, MEMBERS_AT) + places)


@inlined
def _couplings(replica: Replica, form: int, a: Vector, b: Vector) -> Vector:
    """Look up the coupling of bits `a` and `b` in a quadratic `form`, by binary search where a row is sparse."""
    packed = replica.packed
    if entry(packed, form + 1, replica.null) == replica.null * replica.null:  # Every row is full.
        is_pair = (a != replica.null) & (b != replica.null)
        return where(is_pair, gather(packed, where(is_pair, item(packed, form + 3) + a * replica.null + b, 0)), 0)
    low, high = gather_pairs(packed, item(packed, form + 1) + a)
    is_there = (low < high) & (b != replica.null)
    is_sparse = is_there & (high - low != replica.null)
    place = low + b
    if lane_any(is_sparse):
        sites = item(packed, form + 2)
        high = where(is_sparse, high, low)
        while lane_any(high - low > 1):
            middle = (low + high) >> 1
            is_beyond = gather(packed, sites + middle) > b
            low, high = where(is_beyond, low, middle), where(is_beyond, middle, high)
        place = where(is_sparse, where(gather(packed, sites + low) == b, low, -1), place)
        is_there &= place >= 0
    return where(is_there, gather(packed, where(is_there, item(packed, form + 3) + place, 0)), 0)


@inlined
def _form_changes(replica: Replica, form: int, fields: int, bits: Bits) -> Vector:
    """Return the change of a quadratic `form` under each move, from its local `fields` and the bits' couplings."""
    packed = replica.packed
    cells = replica.cells
    change = gather(cells, fields + bits.set) - gather(cells, fields + bits.cleared)
    pairs = range(4, 4 + item(packed, EXCHANGES))
    if item(packed, FIRST_FREE):
        change += gather(cells, fields + bits.also_set) - gather(cells, fields + bits.also_cleared)
        pairs = range(2 if item(packed, PERMUTED) == replica.weights else 4)  # Bits of one column have no coupling.
    if entry(packed, form + 1, replica.null):
        for pair in pairs:
            first = bits.set if pair & 1 else bits.cleared
            second = bits.set if pair == 4 else bits.also_set if 0 < pair < 3 else bits.also_cleared
            term = _couplings(replica, form, first, second)
            change += term if pair < 2 else 0 - term
    return change


@inlined
def _next_entries(packed: Ints, start: Vector, stop: Vector) -> tuple[Vector, Vector]:
    """Read the next nonzero of a bit's column of the constraint matrix, at index `start`, in each SIMD lane.

    Return its constraint and its coefficient. The constraint is `_NO_ROW` once `stop` is reached.
    """
    is_left = start < stop
    if not lane_any(is_left):
        return filled(start, _NO_ROW), start
    row, value = gather_pairs(packed, where(is_left, item(packed, ROWS_AT + 2) + 2 * start, 0))
    return where(is_left, row, _NO_ROW), value


@inlined
def _widened(numbers: Vector) -> Vector:
    return convert(view(numbers, np.uint32), np.uint64)


@inlined
def _row_changes(replica: Replica, row: Vector, added: Vector) -> tuple[Vector, Vector]:
    """Return how the penalty of each constraint `row` changes if its sum grows by `added`, and whether it is hard."""
    at = item(replica.packed, ROWS_AT) + ROW_FIELDS * row
    lower, upper = gather_pairs(replica.packed, at + ROW_LOWER)
    shift, is_hard = gather_pairs(replica.packed, at + ROW_SHIFT)
    total = gather(replica.cells, replica.sums + row)
    weight = _widened(gather(replica.cells, replica.weights + 1 + row))
    before = _widened(maximum(maximum(lower - total, total - upper), 0)) * weight >> _widened(shift)
    after = _widened(maximum(maximum(lower - total - added, total + added - upper), 0)) * weight >> _widened(shift)
    return view(after - before, np.int64), is_hard != 0


@inlined
def changes_of(replica: Replica, moves: Moves, count: int) -> tuple[Vector, Vector]:
    """Return what each of the first `count` moves adds to the objective and to the hard constraints' penalty."""
    packed = replica.packed
    bits = _bits_of(replica, moves)
    objective = convert(_form_changes(replica, OBJECTIVE_AT, replica.fields, bits), np.int64)
    penalty = filled(objective, 0)
    if item(packed, HAS_CONFLICTS):
        conflicts = _form_changes(replica, CONFLICTS_AT, replica.conflicts, bits)
        penalty = convert(conflicts, np.int64) * item(replica.cells, replica.weights)
    if not item(packed, ROW_COUNT):
        return objective, penalty
    if item(packed, EXCHANGES) or item(packed, FIRST_FREE):
        return _with_merged_rows(replica, bits, objective, penalty)
    for which in range(min(count, LANES)):
        total, hard = _flip_costs(replica, lane(moves.first, which))
        objective += where(count_up(LANES) == which, filled(objective, total - hard), 0)
        penalty += where(count_up(LANES) == which, filled(objective, hard), 0)
    return objective, penalty


@inlined
def _flip_costs(replica: Replica, bit: int) -> tuple[int, int]:
    """Return how flipping `bit` changes the penalties of constraints on over two bits, and the hard ones' part of that.

    The bit must be in no one-hot group.
    """
    packed = replica.packed
    sign = 1 - 2 * item(replica.cells, bit)
    entries = item(packed, ROWS_AT + 2)
    total = hard = 0
    for place in range(entry(packed, ROWS_AT + 1, bit), entry(packed, ROWS_AT + 1, bit + 1)):
        row = item(packed, entries + 2 * place)
        at = item(packed, ROWS_AT) + ROW_FIELDS * row
        before = item(replica.cells, replica.sums + row)
        after = before + sign * item(packed, entries + 2 * place + 1)
        weight = item(replica.cells, replica.weights + 1 + row)
        shift = item(packed, at + ROW_SHIFT)
        cost = (excess(packed, at, after) * weight >> shift) - (excess(packed, at, before) * weight >> shift)
        total += cost
        hard += cost * item(packed, at + ROW_IS_HARD)
    return total, hard


@inlined
def _with_merged_rows(replica: Replica, bits: Bits, objective: Vector, penalty: Vector) -> tuple[Vector, Vector]:
    """Add each move's change in the penalties of the constraints on over two bits, and return the two new sums.

    Soft constraints add to `objective`, and hard ones to `penalty`. The sorted constraint lists of the move's `bits`
    are merged, so that a constraint on several of them is charged once.
    """
    packed = replica.packed
    starts = item(packed, ROWS_AT + 1)
    a, a_stop = gather_pairs(packed, starts + bits.cleared)
    b, b_stop = gather_pairs(packed, starts + bits.set)
    c, c_stop = gather_pairs(packed, starts + bits.also_cleared)
    d, d_stop = gather_pairs(packed, starts + bits.also_set)
    while lane_any((a < a_stop) | (b < b_stop) | (c < c_stop) | (d < d_stop)):
        a_row, a_value = _next_entries(packed, a, a_stop)
        b_row, b_value = _next_entries(packed, b, b_stop)
        c_row, c_value = _next_entries(packed, c, c_stop)
        d_row, d_value = _next_entries(packed, d, d_stop)
        row = minimum(minimum(a_row, b_row), minimum(c_row, d_row))
        row = where(row == _NO_ROW, 0, row)
        added = where(b_row == row, b_value, 0) + where(d_row == row, d_value, 0)
        added -= where(a_row == row, a_value, 0) + where(c_row == row, c_value, 0)
        a, b = a + where(a_row == row, 1, 0), b + where(b_row == row, 1, 0)
        c, d = c + where(c_row == row, 1, 0), d + where(d_row == row, 1, 0)
        cost, is_hard = _row_changes(replica, row, added)
        penalty += where(is_hard, cost, 0)
        objective += where(is_hard, 0, cost)
    return objective, penalty
