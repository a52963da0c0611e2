"""Compiled loops behind `ConstrainedModel`."""

from __future__ import annotations

from typing import Any

from gpuanneal.models.constrained import CONFLICTS_AT, MEMBERS_AT, OBJECTIVE_AT, ROWS_AT
from gpuanneal.models.constrained_cells import (
    Replica,
    about,
    add_bit,
    apply,
    barred_energy,
    change_of,
    entry,
    excess,
    exchange,
    proposed,
    replica_of,
    shift,
)
from gpuanneal.models.constrained_tables import ROW_FIELDS, ROW_IS_HARD, ROW_SHIFT
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.simd import item
from gpuanneal.problems.choices import CHOICE_SIZE, CHOICE_START, FAMILY_SIZE, FAMILY_START, IS_PERMUTATION

_MOST_EXCHANGES = 256  # That the descent tries for one choice.


@compiled
def fill_cells(all_cells: Any, energies: Any, packed: Any, first_conflicts: int) -> None:
    """Fill in each replica's cells after its state, which start at 0, and its energy."""
    for number in range(len(all_cells)):
        cells = all_cells[number]
        replica = replica_of(packed, cells)
        for bit in range(replica.null):
            cells[replica.fields + bit] = entry(packed, OBJECTIVE_AT, bit)
            cells[replica.conflicts + bit] = entry(packed, CONFLICTS_AT, bit)
        energy = 0
        cells[replica.counts] = first_conflicts
        for choice in range(replica.weights):
            bit = entry(packed, MEMBERS_AT, about(packed, choice, CHOICE_START) + cells[choice])
            energy += cells[replica.fields + bit]
            cells[replica.counts] += cells[replica.conflicts + bit]
            add_bit(replica, bit, 1)
        for row in range(replica.counts - replica.sums):
            beyond = excess(packed, row, item(cells, replica.sums + row))
            if entry(packed, ROWS_AT, ROW_FIELDS * row + ROW_IS_HARD):
                cells[replica.counts + 1] += beyond > 0
            else:
                energy += beyond * cells[replica.weights + 1 + row] >> entry(
                    packed, ROWS_AT, ROW_FIELDS * row + ROW_SHIFT
                )
        energies[number] = energy + barred_energy(replica)


@compiled
def sample_changes(changes: Any, packed: Any, cells: Any, words: Any) -> None:
    """The objective's change in the move that each word proposes."""
    replica = replica_of(packed, cells)
    for place in range(len(changes)):
        changes[place] = change_of(replica, proposed(replica, item(words, place))).objective


@compiled
def descend(all_cells: Any, packed: Any, abort: Any) -> None:
    """Make moves for as long as one lessens the hard rows' weighted excess, or keeps that and lowers the objective."""
    for number in range(len(all_cells)):
        replica = replica_of(packed, all_cells[number])
        improved = True
        while improved and not abort[0]:
            improved = False
            for choice in range(replica.weights):
                improved |= _improve(replica, choice)


@inlined
def _improve(replica: Replica, choice: int) -> bool:
    packed = replica.packed
    values = 0 if about(packed, choice, IS_PERMUTATION) else about(packed, choice, CHOICE_SIZE)
    family = about(packed, choice, FAMILY_SIZE)
    start = about(packed, choice, FAMILY_START)
    improved = False
    for trial in range(values + min(family, _MOST_EXCHANGES)):
        if trial < values:
            move = shift(replica, choice, trial)
        else:
            move = exchange(replica, choice, start + (choice - start + trial - values) % family)
        if move.set != move.cleared:
            change = change_of(replica, move)
            if change.penalty < 0 or (change.penalty == 0 and change.objective < 0):
                apply(replica, move, change)
                improved = True
    return improved
