"""The compiled loops behind `ConstrainedModel`: setting up replicas, sampling ΔE, and local search."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints, Longs
from gpuanneal.kinds.constrained.cells import Replica, add_bit, apply, barred_energy, entry, excess, replica_of
from gpuanneal.kinds.constrained.choices import CHOICE_START, FAMILY_START
from gpuanneal.kinds.constrained.moves import LANES, about, changes_of, exchanges_or_shifts, proposed
from gpuanneal.kinds.constrained.packing import (
    CONFLICTS_AT,
    OBJECTIVE_AT,
    PERMUTED,
    ROW_FIELDS,
    ROW_IS_HARD,
    ROW_SHIFT,
    ROWS_AT,
)
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.gather import gather
from gpuanneal.native.simd import Vector, count_up, item, lane, lane_any, lane_min, load, minimum, store, view, where

_MOST_EXCHANGES = 256  # The most exchanges that the descent tries for one choice.


@routine
def fill_cells(all_cells: Ints, energies: Longs, packed: Ints, first_conflicts: int) -> None:
    """Compute each replica's energy, and the local fields and constraint sums in its state array in `all_cells`.

    Those fields and sums must be 0 on entry.
    """
    for number in range(len(all_cells)):
        cells = all_cells[number]
        replica = replica_of(packed, cells)
        for bit in range(replica.null):
            cells[replica.fields + bit] = entry(packed, OBJECTIVE_AT, bit)
            cells[replica.conflicts + bit] = entry(packed, CONFLICTS_AT, bit)
        cells[replica.counts] = first_conflicts
        energy = 0
        for row in range(replica.counts - replica.sums):
            at = item(packed, ROWS_AT) + ROW_FIELDS * row
            if item(packed, at + ROW_IS_HARD):
                cells[replica.counts + 1] += excess(packed, at, 0) > 0
            else:
                energy += excess(packed, at, 0) * cells[replica.weights + 1 + row] >> item(packed, at + ROW_SHIFT)
        for choice in range(replica.weights):
            energy += add_bit(replica, choice, 1)
        energies[number] = energy + barred_energy(replica)


@routine
def sample_changes(changes: Longs, packed: Ints, cells: Ints, words: NDArray[np.uint32]) -> None:
    """Fill `changes` with the objective's change under the move that each of the random `words` proposes."""
    replica = replica_of(packed, cells)
    for at in range(0, len(changes), LANES):
        store(changes, at, changes_of(replica, proposed(replica, view(load(words, at, LANES), np.uint32)), LANES)[0])


@routine
def descend(all_cells: Ints, packed: Ints, abort: Ints) -> None:
    """Run local search on each replica's state array in `all_cells`, until no move improves it.

    A move improves if it lowers the weighted violation of the hard constraints, or keeps that and lowers the cost.
    """
    for number in range(len(all_cells)):
        replica = replica_of(packed, all_cells[number])
        improved = True
        while improved and not abort[0]:
            improved = False
            for first in range(0, replica.weights, LANES):
                improved |= _improve(replica, minimum(first + count_up(LANES), replica.weights - 1))


@inlined
def _improve(replica: Replica, choice: Vector) -> bool:
    """Make improving moves of the categorical variables `choice`, one in each SIMD lane. Return whether any was made.

    Each variable tries its other values, and then exchanging values with similar variables.
    """
    packed = replica.packed
    size = about(packed, choice, CHOICE_START)[1]
    start, family = about(packed, choice, FAMILY_START)
    shifts = where(choice < item(packed, PERMUTED), 0, size - 1)
    trials = shifts + where(family > 0, minimum(family - 1, _MOST_EXCHANGES), 0)
    improved = False
    trial = 0
    while lane_any(trial < trials):
        value = gather(replica.cells, choice)
        new = value + where(trial < shifts, trial + 1, 1)
        other = choice + where((trial >= shifts) & (trial < trials), trial - shifts + 1, 0)
        other -= where(other >= start + family, family, 0)
        moves = exchanges_or_shifts(replica, choice, value, other, new - where(new >= size, size, 0))
        objective, penalty = changes_of(replica, moves, LANES)
        is_better = (trial < trials) & ((penalty < 0) | ((penalty == 0) & (objective < 0)))
        if lane_any(is_better):
            which = lane_min(where(is_better, count_up(LANES), LANES))
            apply(replica, lane(moves.first, which), lane(moves.second, which), lane(moves.after, which))
            improved = True
        else:
            trial += 1
    return improved
