"""The state array ("cells") of a replica of a `ConstrainedModel`, and its update when a variable takes a new value.

A "choice" is a categorical variable: a one-hot group of bits, or a single free bit.
"""

from __future__ import annotations

from typing import NamedTuple

from gpuanneal.arrays import Ints, Longs
from gpuanneal.kinds.constrained.choices import CHOICE_FIELDS, CHOICE_START
from gpuanneal.kinds.constrained.packing import (
    BARRED_BITS,
    BIT_COUNT,
    CHOICE_COUNT,
    CHOICES_AT,
    CONFLICTS_AT,
    EJECTS,
    LEAST_WEIGHT,
    MEMBERS_AT,
    MOST_COUNTED,
    OBJECTIVE_AT,
    ROW_COUNT,
    ROW_FIELDS,
    ROW_IS_HARD,
    ROW_LOWER,
    ROW_SHIFT,
    ROW_UPPER,
    ROWS_AT,
)
from gpuanneal.kinds.constrained.penalties import DRIFT_SHIFT, FALL_SHIFT, MOST_WEIGHT, RISE_SHIFT
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.simd import item, load, set_item, store

_LANES = 8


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
def entry(packed: Ints | Longs, array: int, index: int) -> int:
    """Return element `index` of the packed array whose start is in the header field `array`."""
    return int(item(packed, item(packed, array) + index))


@inlined
def member(replica: Replica, choice: int) -> int:
    """Return the bit that the categorical variable `choice` now sets, or the dummy `replica.null` if it sets none."""
    start = entry(replica.packed, CHOICES_AT, CHOICE_FIELDS * choice + CHOICE_START)
    return int(entry(replica.packed, MEMBERS_AT, start + item(replica.cells, choice)))


@inlined
def excess(packed: Ints | Longs, row_at: int, total: int) -> int:
    """Return how far the sum `total` lies outside the bounds of the constraint stored at `row_at` in `packed`."""
    return int(max(max(item(packed, row_at + ROW_LOWER) - total, total - item(packed, row_at + ROW_UPPER)), 0))


@inlined
def adapted(packed: Ints | Longs, weight: int, is_broken: bool, is_any_broken: bool) -> int:
    """Return a hard constraint's next penalty `weight`: higher if it is violated, and otherwise lower."""
    fall = DRIFT_SHIFT if is_any_broken else FALL_SHIFT
    change = (weight >> RISE_SHIFT) + 1 if is_broken else -(weight >> fall)
    return int(min(max(weight + change, item(packed, LEAST_WEIGHT)), MOST_WEIGHT))


@inlined
def _add_couplings(replica: Replica, form: int, fields: int, bit: int, factor: int) -> None:
    packed = replica.packed
    cells = replica.cells
    start = entry(packed, form + 1, bit)
    count = entry(packed, form + 1, bit + 1) - start
    sites = item(packed, form + 2) + start
    values = item(packed, form + 3) + start
    whole = count - count % _LANES if count == replica.null else 0
    for place in range(0, whole, _LANES):
        store(
            cells, fields + place, load(cells, fields + place, _LANES) + factor * load(packed, values + place, _LANES)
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
