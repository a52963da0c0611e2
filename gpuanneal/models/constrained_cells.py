"""Moves on the cells of a `ConstrainedModel`. `backends/reference/constrained.py` is their specification.

A move gives one or two choices new values. So it clears two bits and sets two, of which any can be the null bit.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gpuanneal.models.constrained import (
    BARRED_BITS,
    BIT_COUNT,
    CHOICE_COUNT,
    CHOICES_AT,
    CONFLICTS_AT,
    MEMBERS_AT,
    MOST_COUNTED,
    OBJECTIVE_AT,
    ROW_COUNT,
    ROWS_AT,
)
from gpuanneal.models.constrained_tables import ROW_FIELDS, ROW_IS_HARD, ROW_LOWER, ROW_SHIFT, ROW_UPPER
from gpuanneal.native.compiler import inlined
from gpuanneal.native.simd import item, load, set_item, store
from gpuanneal.problems.choices import (
    CHOICE_FIELDS,
    CHOICE_SIZE,
    CHOICE_START,
    FAMILY_SIZE,
    FAMILY_START,
    IS_PERMUTATION,
)
from gpuanneal.streams import STIR

_LANES = 8
_NO_ROW = 1 << 31


class Replica(NamedTuple):
    """A model's packed arrays and a replica's cells, with where the parts of those cells start."""

    packed: Any
    cells: Any
    null: int
    weights: int
    fields: int
    conflicts: int
    sums: int
    counts: int  # Of the broken short rows, and then of the long ones.


class Move(NamedTuple):
    """New values for two choices. To change only one, both are the same, and the second's bits are null."""

    first: int
    first_value: int
    second: int
    second_value: int
    cleared: int
    set: int
    also_cleared: int
    also_set: int


class Change(NamedTuple):
    """What a move adds to the objective, to the weighted excess, and to the counts of broken rows."""

    objective: int
    penalty: int
    short: int
    long: int


@inlined
def replica_of(packed: Any, cells: Any) -> Replica:
    null = item(packed, BIT_COUNT)
    weights = item(packed, CHOICE_COUNT)
    fields = weights + 1 + item(packed, ROW_COUNT)
    sums = fields + 2 * (null + 1)
    return Replica(packed, cells, null, weights, fields, fields + null + 1, sums, sums + item(packed, ROW_COUNT))


@inlined
def entry(packed: Any, array: int, index: int) -> int:
    """An element of one of the packed arrays."""
    return int(item(packed, item(packed, array) + index))


@inlined
def about(packed: Any, choice: int, field: int) -> int:
    return int(entry(packed, CHOICES_AT, CHOICE_FIELDS * choice + field))


@inlined
def shift(replica: Replica, choice: int, value: int) -> Move:
    """The move that changes one choice."""
    members = item(replica.packed, MEMBERS_AT) + about(replica.packed, choice, CHOICE_START)
    cleared = item(replica.packed, members + item(replica.cells, choice))
    return Move(
        choice, value, choice, value, cleared, item(replica.packed, members + value), replica.null, replica.null
    )


@inlined
def exchange(replica: Replica, choice: int, other: int) -> Move:
    """The move in which two choices take each other's values."""
    one = shift(replica, choice, item(replica.cells, other))
    two = shift(replica, other, item(replica.cells, choice))
    return Move(choice, one.first_value, other, two.first_value, one.cleared, one.set, two.cleared, two.set)


@inlined
def _below(word: int, count: int) -> int:
    return (word & 0xFFFFFFFF) * count >> 32


@inlined
def proposed(replica: Replica, word: int) -> Move:
    packed = replica.packed
    choice = _below(word, replica.weights)
    second_word = word * STIR
    third_word = second_word * STIR
    family = about(packed, choice, FAMILY_SIZE)
    value = item(replica.cells, choice)
    other = choice
    if about(packed, choice, IS_PERMUTATION) or (family > 1 and third_word >> 31 & 1):
        other = about(packed, choice, FAMILY_START) + _below(second_word, family - 1)
        other += other >= choice
    elif family == 0 and entry(packed, ROWS_AT + 3, item(packed, ROW_COUNT)) and third_word >> 31 & 1:
        other = _partner(packed, choice, second_word, 2 * third_word)
    if item(replica.cells, other) != value:
        return exchange(replica, choice, other)
    new = _below(second_word, about(packed, choice, CHOICE_SIZE) - 1)
    return shift(replica, choice, new + (new >= value))


@inlined
def _partner(packed: Any, choice: int, row_word: int, word: int) -> int:
    """A free choice from one of the rows of a free choice, or else that one itself."""
    bit = entry(packed, MEMBERS_AT, about(packed, choice, CHOICE_START) + 1)
    start = entry(packed, ROWS_AT + 1, bit)
    count = entry(packed, ROWS_AT + 1, bit + 1) - start
    if not count:
        return choice
    row = entry(packed, ROWS_AT + 2, 2 * (start + _below(row_word, count)))
    start = entry(packed, ROWS_AT + 3, row)
    count = entry(packed, ROWS_AT + 3, row + 1) - start
    return int(entry(packed, ROWS_AT + 4, start + _below(word, count))) if count else choice


@inlined
def _coupling(replica: Replica, form: int, a: int, b: int) -> int:
    packed = replica.packed
    low = entry(packed, form + 1, a)
    high = entry(packed, form + 1, a + 1)
    if low == high or b == replica.null:
        return 0
    if high - low == replica.null:
        return int(entry(packed, form + 3, low + b))
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if entry(packed, form + 2, middle) <= b else (low, middle)
    return int(entry(packed, form + 3, low)) if entry(packed, form + 2, low) == b else 0


@inlined
def _form_change(replica: Replica, form: int, fields: int, move: Move) -> int:
    cells = replica.cells
    change = item(cells, fields + move.set) - item(cells, fields + move.cleared)
    if move.first != move.second:
        change += item(cells, fields + move.also_set) - item(cells, fields + move.also_cleared)
        if entry(replica.packed, form + 1, replica.null):
            change += _coupling(replica, form, move.cleared, move.also_cleared)
            change += _coupling(replica, form, move.set, move.also_set)
            if not about(replica.packed, move.first, IS_PERMUTATION):
                change -= _coupling(replica, form, move.cleared, move.also_set)
                change -= _coupling(replica, form, move.also_cleared, move.set)
    return int(change)


@inlined
def excess(packed: Any, row: int, total: int) -> int:
    at = item(packed, ROWS_AT) + ROW_FIELDS * row
    return int(max(max(item(packed, at + ROW_LOWER) - total, total - item(packed, at + ROW_UPPER)), 0))


@inlined
def _with_row(replica: Replica, change: Change, row: int, added: int) -> Change:
    packed = replica.packed
    total = item(replica.cells, replica.sums + row)
    before = excess(packed, row, total)
    after = excess(packed, row, total + added)
    weight = item(replica.cells, replica.weights + 1 + row)
    bits = entry(packed, ROWS_AT, ROW_FIELDS * row + ROW_SHIFT)
    cost = (after * weight >> bits) - (before * weight >> bits)
    is_hard = entry(packed, ROWS_AT, ROW_FIELDS * row + ROW_IS_HARD)
    broken = is_hard * (np.int64(after > 0) - np.int64(before > 0))
    return Change(
        change.objective + cost * (1 - is_hard), change.penalty + cost * is_hard, change.short, change.long + broken
    )


@inlined
def _span(packed: Any, bit: int) -> tuple[int, int]:
    entries = item(packed, ROWS_AT + 2)
    return entries + 2 * entry(packed, ROWS_AT + 1, bit), entries + 2 * entry(packed, ROWS_AT + 1, bit + 1)


@inlined
def _head(packed: Any, at: int, stop: int) -> int:
    """The row of a bit's next entry."""
    return int(item(packed, at)) if at < stop else _NO_ROW


@inlined
def change_of(replica: Replica, move: Move) -> Change:
    packed = replica.packed
    short = _form_change(replica, CONFLICTS_AT, replica.conflicts, move)
    objective = _form_change(replica, OBJECTIVE_AT, replica.fields, move)
    change = Change(objective, short * item(replica.cells, replica.weights), short, 0 * short)
    if replica.counts == replica.sums:
        return change
    if move.first == move.second and max(move.set, move.cleared) == replica.null:  # One bit needs no merging.
        start, stop = _span(packed, min(move.set, move.cleared))
        sign = 1 if move.cleared == replica.null else -1
        for at in range(start, stop, 2):
            change = _with_row(replica, change, item(packed, at), sign * item(packed, at + 1))
        return change
    a, a_stop = _span(packed, move.cleared)
    b, b_stop = _span(packed, move.set)
    c, c_stop = _span(packed, move.also_cleared)
    d, d_stop = _span(packed, move.also_set)
    while a < a_stop or b < b_stop or c < c_stop or d < d_stop:
        rows = _head(packed, a, a_stop), _head(packed, b, b_stop), _head(packed, c, c_stop), _head(packed, d, d_stop)
        row = min(rows)
        added = 0
        if rows[0] == row:
            added, a = added - item(packed, a + 1), a + 2
        if rows[1] == row:
            added, b = added + item(packed, b + 1), b + 2
        if rows[2] == row:
            added, c = added - item(packed, c + 1), c + 2
        if rows[3] == row:
            added, d = added + item(packed, d + 1), d + 2
        change = _with_row(replica, change, row, added)
    return change


@inlined
def _add_couplings(replica: Replica, form: int, fields: int, bit: int, sign: int) -> None:
    packed = replica.packed
    cells = replica.cells
    start = entry(packed, form + 1, bit)
    count = entry(packed, form + 1, bit + 1) - start
    sites = item(packed, form + 2) + start
    values = item(packed, form + 3) + start
    whole = count - count % _LANES if count == replica.null else 0
    for place in range(0, whole, _LANES):
        store(cells, fields + place, load(cells, fields + place, _LANES) + sign * load(packed, values + place, _LANES))
    for place in range(whole, count):
        site = fields + item(packed, sites + place)
        set_item(cells, site, item(cells, site) + sign * item(packed, values + place))


@inlined
def add_bit(replica: Replica, bit: int, sign: int) -> None:
    """Bring the fields and the sums up to date with a bit that was set or cleared."""
    for form, fields in ((np.int64(OBJECTIVE_AT), replica.fields), (np.int64(CONFLICTS_AT), replica.conflicts)):
        _add_couplings(replica, form, fields, bit, sign)
    start, stop = _span(replica.packed, bit)
    for at in range(start, stop, 2):
        row = replica.sums + item(replica.packed, at)
        set_item(replica.cells, row, item(replica.cells, row) + sign * item(replica.packed, at + 1))


@inlined
def barred_energy(replica: Replica) -> int:
    """The part of the energy that stands for the broken hard rows."""
    broken = item(replica.cells, replica.counts) + item(replica.cells, replica.counts + 1)
    return int(min(broken, item(replica.packed, MOST_COUNTED)) << item(replica.packed, BARRED_BITS))


@inlined
def apply(replica: Replica, move: Move, change: Change) -> int:
    """Make a move, and return the change of energy."""
    cells = replica.cells
    before = barred_energy(replica)
    set_item(cells, move.first, move.first_value)
    set_item(cells, move.second, move.second_value)
    sign = -1
    for bit in (move.cleared, move.set, move.also_cleared, move.also_set):
        if bit != replica.null:
            add_bit(replica, bit, sign)
        sign = -sign
    set_item(cells, replica.counts, item(cells, replica.counts) + change.short)
    set_item(cells, replica.counts + 1, item(cells, replica.counts + 1) + change.long)
    return int(change.objective + barred_energy(replica) - before)
