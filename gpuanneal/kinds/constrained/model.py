"""A `Constrained` in fixed point, for moves between the choices of its bits.

A replica is a row of cells. In order, they hold: its internal state, which is its choices and penalty weights; the
local fields of the objective and of the conflicts (see `tables`); if the model `ejects`, each bit's rival; the sums of
the long rows; and the counts of violated short and long hard rows. A bit's rival is the sum of the numbers of the
choices that conflict with it. If there is just one such choice, a move that sets the bit also clears that one.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import NDArray

from gpuanneal import streams
from gpuanneal.arrays import Ints, Longs
from gpuanneal.kinds.constrained import tables
from gpuanneal.kinds.constrained.choices import CHOICE_SIZE, FAMILY_SIZE
from gpuanneal.kinds.constrained.descent import descend, fill_cells, sample_changes
from gpuanneal.kinds.constrained.integers import Integers
from gpuanneal.kinds.constrained.packing import CHOICE_HEADER, EXCHANGES, LEAST_WEIGHT
from gpuanneal.kinds.constrained.penalties import MOST_WEIGHT, PenaltyModel
from gpuanneal.kinds.constrained.problem import Constrained
from gpuanneal.kinds.constrained.stride_model import StrideModel
from gpuanneal.problems.model_protocol import Footprint, shift_for

OBJECTIVE_BITS = 24

_SAMPLED_MOVES = 2048
_HEAVY_ROWS = 4  # Soft rows are heavy if they multiply the spread of ΔE by this much.


class ConstrainedModel(PenaltyModel):
    """A `Constrained` problem with its coefficients rounded to fixed point, ready for annealing.

    `packed` is one integer array with all the tables that the Monte Carlo steps read, after a header of their offsets.
    """

    layout = "choices"
    packed: Ints

    def __init__(self, problem: Constrained) -> None:
        self.problem = problem
        self.choices = choices = problem._choices
        self.size = choices.width
        self.sign = problem._sign
        self.moves_exist = choices.count > 0
        objective = tables.levelled(tables.without_exclusive(tables.objective_of(problem), choices), choices)
        conflicts = tables.without_exclusive(
            tables.form_of(choices.short.taken(choices.short.is_hard), choices.bits), choices
        )
        pairs = conflicts.pairs.tocoo()
        self.ejects = bool(
            ((pairs.data > 0) & (choices.group_of[pairs.row] < 0) & (choices.group_of[pairs.col] < 0)).any()
        )
        self.cells = choices.width + (2 + self.ejects) * (choices.bits + 1) + len(choices.long.lower) + 2
        self.rows, units = tables.long_rows_of(choices)
        soft = np.where(choices.long.is_hard, 0.0, choices.long.weights)
        of_soft = np.bincount(
            choices.long.columns, np.abs(choices.long.values) * soft[choices.long.owners()], choices.bits
        )
        reach = objective.reach() + of_soft
        self.shift = shift_for(reach.max(initial=0), OBJECTIVE_BITS)
        scale = math.ldexp(1, self.shift)
        self.objective = tables.couplings_of(objective, scale)
        self.conflicts = tables.couplings_of(conflicts, 1.0)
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
        sample_changes(changes, self.packed, cells, streams.words(0, streams.CHOICE, 0, range(1), len(changes))[0])
        if not (sizes := sorted(abs(change) for change in changes.tolist() if change)):
            return None
        return math.sqrt(sum(size * size for size in sizes) / len(sizes)), sizes[len(sizes) // 50]

    def _keeps_soft_rows(self, states: NDArray[np.int32]) -> bool:
        rows = self.problem._rows
        soft = rows.taken(~rows.is_hard & (rows.lengths > 2))
        sums = soft.matrix(self.problem.size) @ self.problem._external(states)[0].astype(np.float64)
        return bool((np.maximum(soft.lower - sums, sums - soft.upper) <= soft.tolerances).all())

    @classmethod
    def of(cls, problem: Constrained, near_moves: bool) -> ConstrainedModel | StrideModel:
        """Build the model for the set of moves whose states the `problem` has."""
        return StrideModel(problem) if isinstance(problem, Integers) else cls(problem)

    @staticmethod
    def footprint(problem: Constrained) -> Footprint:
        if isinstance(problem, Integers):
            return StrideModel.footprint(problem)
        return Footprint(state=problem.size, replica=4 * problem.size, model=2 * problem._bytes)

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
        fill_cells(cells, energies := np.empty(len(states), np.int64), self.packed, self.first_conflicts)
        return cells, energies, np.zeros((len(states), 0), np.int64)

    def polished(self, states: Ints, abort: NDArray[np.int32]) -> Ints:
        """Return the local minimum that a descent reaches from each state.

        The descent puts feasibility before the objective, and uses the fixed-point coefficients.
        """
        cells = self.filled(states)[0]
        descend(cells, self.packed, abort)
        return cells[:, : self.size].copy()
