"""A `Constrained` in fixed point, for moves between the choices of its bits.

A replica is a row of cells. In order, they hold: its internal state, which is its choices and penalty weights; the
local fields of the objective and of the conflicts (see `choice_tables.py`); if the model `ejects`, each bit's rival;
the sums of the long rows; and the counts of violated short and long hard rows. A bit's rival is the sum of the numbers
of the choices that conflict with it. If there is just one such choice, a move that sets the bit also clears that one.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import NDArray

from gpuanneal import streams
from gpuanneal.arrays import Ints, Longs
from gpuanneal.kinds.constrained.choice_moves import (
    LANES,
    Replica,
    about,
    add_bit,
    apply,
    barred_energy,
    changes_of,
    exchanges_or_shifts,
    proposed,
    replica_of,
)
from gpuanneal.kinds.constrained.choice_tables import (
    couplings_of,
    form_of,
    levelled,
    long_rows_of,
    objective_of,
    without_exclusive,
)
from gpuanneal.kinds.constrained.choices import CHOICE_SIZE, CHOICE_START, FAMILY_SIZE, FAMILY_START
from gpuanneal.kinds.constrained.integers import Integers
from gpuanneal.kinds.constrained.packing import (
    CHOICE_HEADER,
    CONFLICTS_AT,
    EXCHANGES,
    LEAST_WEIGHT,
    OBJECTIVE_AT,
    PERMUTED,
    ROW_FIELDS,
    ROW_IS_HARD,
    ROW_SHIFT,
    ROWS_AT,
    entry,
    excess,
)
from gpuanneal.kinds.constrained.penalties import MOST_WEIGHT, PenaltyModel
from gpuanneal.kinds.constrained.problem import Constrained
from gpuanneal.kinds.constrained.stride_model import StrideModel
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.gather import gather
from gpuanneal.native.simd import Vector, count_up, item, lane, lane_any, lane_min, load, minimum, store, view, where
from gpuanneal.problems.model_protocol import Footprint, shift_for

OBJECTIVE_BITS = 24

_SAMPLED_MOVES = 2048
_HEAVY_ROWS = 4  # Soft rows are heavy if they multiply the spread of ΔE by this much.
_MOST_EXCHANGES = 256  # The most exchanges that the descent tries for one choice.


class ChoiceModel(PenaltyModel):
    """A `Constrained` problem with its coefficients rounded to fixed point, ready for annealing.

    `packed` is one integer array with all the tables that the Monte Carlo steps read, after a header of their offsets.
    """

    layout = "choices"
    packed: Ints

    def __init__(self, problem: Constrained) -> None:
        self.problem = problem
        self.choices = choices = problem.core.choices
        self.size = choices.width
        self.sign = problem.core.sign
        self.moves_exist = choices.count > 0
        objective = levelled(without_exclusive(objective_of(problem), choices), choices)
        conflicts = without_exclusive(form_of(choices.short.taken(choices.short.is_hard), choices.bits), choices)
        pairs = conflicts.pairs.tocoo()
        self.ejects = bool(
            ((pairs.data > 0) & (choices.group_of[pairs.row] < 0) & (choices.group_of[pairs.col] < 0)).any()
        )
        self.cells = choices.width + (2 + self.ejects) * (choices.bits + 1) + len(choices.long.lower) + 2
        self.rows, units = long_rows_of(choices)
        soft = np.where(choices.long.is_hard, 0.0, choices.long.weights)
        of_soft = np.bincount(
            choices.long.columns, np.abs(choices.long.values) * soft[choices.long.owners()], choices.bits
        )
        reach = objective.reach() + of_soft
        self.shift = shift_for(reach.max(initial=0), OBJECTIVE_BITS)
        scale = math.ldexp(1, self.shift)
        self.objective = couplings_of(objective, scale)
        self.conflicts = couplings_of(conflicts, 1.0)
        self.first_conflicts = round(conflicts.constant)
        self.constant = self.sign * objective.constant
        self.rounding_error = (2 * objective.pairs.nnz + choices.bits + 2 * len(choices.long.values)) / 2
        self._lost = np.count_nonzero(objective.linear) - np.count_nonzero(self.objective.linear)
        self._lost += objective.pairs.nnz - np.count_nonzero(self.objective.values) // 2
        self.weights = np.append(0, np.rint(soft * units * scale)).astype(np.int32)
        self._lost += np.count_nonzero(soft) - np.count_nonzero(self.weights)
        self.is_hard = np.append(True, choices.long.is_hard)
        self.packed = self._pack()
        self._spread, self._last_beta = self._scales()
        self.weights[self.is_hard] = min(max(round(self._spread), 1 << 8), MOST_WEIGHT)
        self.packed[LEAST_WEIGHT] = self.weights[0] >> 6

    def _pack(self) -> NDArray[np.int32]:
        choices = self.choices
        arrays = [choices.table, choices.members, *self.objective, *self.conflicts, *self.rows]
        ends = np.cumsum([CHOICE_HEADER, *(array.size for array in arrays)])
        if ends[-1] >= 1 << 31:
            raise ValueError(f"{self.problem.name} has too many coefficients")
        period = max(16, 1 << (choices.width // 16).bit_length())
        counts = self._header(len(choices.long.lower), period, 0)
        counts += [choices.count, choices.bits, choices.permuted, choices.first_free]
        exchanges = (choices.table[:, FAMILY_SIZE] > 1).any() or len(self.rows.partners) > 0 or self.ejects
        has_conflicts = self.conflicts.linear.any() or len(self.conflicts.values) > 0
        header = np.array([*counts, exchanges, has_conflicts, self.ejects, choices.grid_size, *ends[:-1]], np.int32)
        return np.concatenate([header, *(array.ravel() for array in arrays)])

    def _scales(self) -> tuple[float, float]:
        """Return the spread of ΔE, from which an anneal starts, and the β at which it ends, both in fixed point.

        Soft constraints with large weights swamp the objective in a random state. So the objective alone sets the last
        β, and the spread too if a descent can satisfy those constraints.
        """
        start = self.random_states(0, 0, range(1))
        cells = self.filled(start)[0]
        spread, small = self._typical_changes(cells[0]) or (2.0**16, 2.0**16)
        first_spread = spread
        if self.weights.any():
            cells[:, self.choices.count : self.size] = 0
            if (light := self._typical_changes(cells[0])) and _HEAVY_ROWS * light[0] < spread:
                spread, small = light
                if self._keeps_soft_rows(self.polished(start, np.zeros(1, np.int32))):
                    first_spread = spread
        return first_spread, max(100 / spread, 3 / small)

    def _typical_changes(self, cells: NDArray[np.int32]) -> tuple[float, float] | None:
        """Return the root mean square and the 2nd percentile of sampled nonzero |ΔE|, or None if all are 0."""
        changes = np.zeros(_SAMPLED_MOVES if self.moves_exist else 0, np.int64)
        _sample_changes(changes, self.packed, cells, streams.words(0, streams.CHOICE, 0, range(1), len(changes))[0])
        if not (sizes := sorted(abs(change) for change in changes.tolist() if change)):
            return None
        return math.sqrt(sum(size * size for size in sizes) / len(sizes)), sizes[len(sizes) // 50]

    def _keeps_soft_rows(self, states: NDArray[np.int32]) -> bool:
        rows = self.problem.core.rows
        soft = rows.taken(~rows.is_hard & (rows.lengths > 2))
        sums = soft.matrix(self.problem.size) @ self.problem.core.external(states)[0].astype(np.float64)
        return bool((np.maximum(soft.lower - sums, sums - soft.upper) <= soft.tolerances).all())

    @classmethod
    def of(cls, problem: Constrained, near_moves: bool) -> ChoiceModel | StrideModel:
        """Build the model for the set of moves whose states the `problem` has."""
        return StrideModel(problem) if isinstance(problem, Integers) else cls(problem)

    @staticmethod
    def footprint(problem: Constrained) -> Footprint:
        if isinstance(problem, Integers):
            return StrideModel.footprint(problem)
        return Footprint(state=problem.size, replica=4 * problem.size, model=2 * problem.core.bytes)

    @property
    def bytes(self) -> int:
        return 4 * self.packed.nbytes

    @property
    def replica_bytes(self) -> int:
        return 4 * (self.cells + 3 * self.size)

    @functools.cached_property
    def longest_row(self) -> int:
        """The most local fields of one quadratic form, or the most constraint sums, that one bit's flip must update."""
        starts = (self.objective.starts, self.conflicts.starts, self.rows.entry_starts)
        return max(int(np.diff(row_starts).max()) for row_starts in starts)

    def warnings(self) -> list[str]:
        lost = f"{self._lost:,} coefficients are too small beside the largest for the fixed-point steps to see"
        return [f"{self.problem.name}: {lost}; the reported values use them all"] * bool(self._lost)

    def neighbourhood_size(self) -> int:
        return len(self.choices.members) - self.choices.count

    def default_steps(self) -> int:
        return max(1000, min(100 * self.neighbourhood_size(), max(1_000_000, 10 * self.neighbourhood_size())))

    def default_betas(self, evaluations: int) -> tuple[float, float]:
        return math.ldexp(3 / self._spread, self.shift), math.ldexp(self._last_beta, self.shift)

    def step_effort(self, candidates: int) -> float:
        """Estimate the seconds that a step with so many `candidates` takes on one core of a nominal machine."""
        bits = max(self.choices.bits, 1)
        entries = len(self.rows.entries) / bits
        of_candidate = 12 + 15 * entries if self.packed[EXCHANGES] else 4 + 5 * entries
        if self.choices.first_free:
            of_candidate = 20 + 25 * entries
        of_move = 0.2 * (len(self.objective.values) + len(self.conflicts.values)) / bits
        return 1e-9 * (100 + of_move + candidates * of_candidate)

    def random_states(self, seed: int, problem: int, replicas: range) -> Ints:
        return self.choices.random_states(seed, problem, replicas)

    def are_states(self, rows: Ints) -> bool:
        ranked = np.array(rows)
        self.choices.rank_permutations(ranked, rows)
        beyond = np.append(self.choices.table[:, CHOICE_SIZE], np.full(len(self.weights), MOST_WEIGHT + 1))
        return bool(((rows >= 0) & (rows < beyond) & (rows == ranked)).all())

    def filled(self, states: Ints) -> tuple[Ints, Longs, Longs]:
        cells = np.zeros((len(states), self.cells), np.int32)
        cells[:, : self.size] = self.with_weights(states)
        _fill_cells(cells, energies := np.empty(len(states), np.int64), self.packed, self.first_conflicts)
        return cells, energies, np.zeros((len(states), 0), np.int64)

    def polished(self, states: Ints, abort: NDArray[np.int32]) -> Ints:
        """Return the local minimum that a descent reaches from each state.

        The descent puts feasibility before the objective, and uses the fixed-point coefficients.
        """
        cells = self.filled(states)[0]
        _descend(cells, self.packed, abort)
        return cells[:, : self.size].copy()


@routine
def _fill_cells(all_cells: Ints, energies: Longs, packed: Ints, first_conflicts: int) -> None:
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
def _sample_changes(changes: Longs, packed: Ints, cells: Ints, words: NDArray[np.uint32]) -> None:
    """Fill `changes` with the objective's change under the move that each of the random `words` proposes."""
    replica = replica_of(packed, cells)
    for at in range(0, len(changes), LANES):
        store(changes, at, changes_of(replica, proposed(replica, view(load(words, at, LANES), np.uint32)), LANES)[0])


@routine
def _descend(all_cells: Ints, packed: Ints, abort: Ints) -> None:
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
