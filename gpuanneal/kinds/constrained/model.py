"""A `Constrained` in fixed point.

A replica is a row of cells. In order, they hold: its internal state, which is its choices and penalty weights; the
local fields of the objective and of the conflicts (see `tables`); if the model `ejects`, each bit's rival; the sums of
the long rows; and the counts of violated short and long hard rows. A bit's rival is the sum of the numbers of the
choices that conflict with it. If there is just one such choice, a move that sets the bit also clears that one.

Moves are chosen by the objective plus the weighted violation of the hard rows, and each replica adapts its weights as
it goes, as in Morris's breakout method. The energy has a large fixed penalty for each violated hard row instead, so
that a replica's best state is its best feasible one.
"""

from __future__ import annotations

import functools
import json
import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal import checks, streams
from gpuanneal.arrays import Ints
from gpuanneal.kinds.constrained import tables
from gpuanneal.kinds.constrained.choices import CHOICE_SIZE, FAMILY_SIZE
from gpuanneal.kinds.constrained.problem import Constrained
from gpuanneal.native.routine import Routine
from gpuanneal.problems.base import Problem
from gpuanneal.problems.model_protocol import Footprint, shift_for

OBJECTIVE_BITS = 24
MOST_WEIGHT = 1 << 28
MOST_DELTA = 1 << 29
# A penalty weight w changes by w >> shift. It rises while its row is violated, falls while all rows hold, and drifts
# down while only other rows are violated.
RISE_SHIFT, FALL_SHIFT, DRIFT_SHIFT = 4, 4, 10

# A model's header: its numbers, and then where each of its arrays starts.
CHOICE_COUNT, BIT_COUNT, ROW_COUNT, ADAPT_MASK, LEAST_WEIGHT, BARRED_BITS, MOST_COUNTED = range(7)
PERMUTED, FIRST_FREE = 7, 8  # Choices in permutations come first, and free bits last.
EXCHANGES, HAS_CONFLICTS, EJECTS = range(9, 12)  # Flags.
GRID_SIZE = 12  # The size of every choice, if all are one family whose members are the bits in order. Otherwise 0.
CHOICES_AT, MEMBERS_AT, OBJECTIVE_AT, CONFLICTS_AT, ROWS_AT, HEADER_FIELDS = 13, 14, 15, 19, 23, 28

_MOVES = "gpuanneal.kinds.constrained.descent"
_fill_cells, _sample_changes, _descend = (Routine(_MOVES, name) for name in ("fill_cells", "sample_changes", "descend"))
_SAMPLED_MOVES = 2048
_HEAVY_ROWS = 4  # Soft rows are heavy if they multiply the spread of ΔE by this much.


class ConstrainedTables(NamedTuple):
    """The constant coefficient arrays of a batch's models, concatenated in `packed`, and where each one `starts`."""

    packed: NDArray[np.int32]
    starts: NDArray[np.int64]  # [slot]


class ConstrainedModel:
    """A `Constrained` problem with its coefficients rounded to fixed point, ready for annealing.

    `packed` is one integer array with all the tables that the Monte Carlo steps read, after a header of their offsets.
    """

    problem_type: ClassVar[type[Problem]] = Constrained
    state_type: ClassVar[type] = np.int32
    forms: ClassVar[tuple[str, ...]] = ("constrained",)
    sites_a_record: ClassVar[int] = 1024  # A feasible state may last one step.
    layout = "choices"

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
        self.barred_bits = min(max(math.frexp(8 * problem._most * scale)[1], 1), 60)
        self.weights = np.append(0, np.rint(soft * units * scale)).astype(np.int32)
        self._lost += np.count_nonzero(soft) - np.count_nonzero(self.weights)
        self._is_hard = np.append(True, choices.long.is_hard)
        self.packed = self._pack()
        self._spread, self._last_beta = self._scales()
        self.weights[self._is_hard] = min(max(round(self._spread), 1 << 8), MOST_WEIGHT)
        self.packed[LEAST_WEIGHT] = self.weights[0] >> 6

    def _pack(self) -> NDArray[np.int32]:
        choices = self.choices
        arrays = [choices.table, choices.members, *self.objective, *self.conflicts, *self.rows]
        ends = np.cumsum([HEADER_FIELDS, *(array.size for array in arrays)])
        if ends[-1] >= 1 << 31:
            raise ValueError(f"{self.problem.name} has too many coefficients")
        period = max(16, 1 << (choices.width // 16).bit_length())
        counts = [choices.count, choices.bits, len(choices.long.lower), period - 1, 0, self.barred_bits]
        counts += [1 << min(61 - self.barred_bits, 30), choices.permuted, choices.first_free]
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
        rows = self.problem._rows
        soft = rows.taken(~rows.is_hard & (rows.lengths > 2))
        sums = soft.matrix(self.problem.size) @ self.problem._external(states)[0].astype(np.float64)
        return bool((np.maximum(soft.lower - sums, sums - soft.upper) <= soft.tolerances).all())

    @classmethod
    def of(cls, problem: Constrained, near_moves: bool) -> ConstrainedModel:
        return cls(problem)

    @staticmethod
    def footprint(problem: Constrained) -> Footprint:
        return Footprint(state=problem.size, replica=4 * problem.size, model=2 * problem._bytes)

    @staticmethod
    def to_row(problem: Constrained) -> dict[str, Any]:
        rows = problem._rows
        encoding = problem._encoding
        return {
            "form": "constrained",
            **{"rows": problem._pairs.rows, "columns": problem._pairs.columns, "quadratic": problem._pairs.values},
            **{"linear": problem._linear, "squares": problem._squares, "constant": problem._constant},
            **{"row_starts": rows.starts, "row_columns": rows.columns, "row_values": rows.values},
            **{"lower": rows.lower, "upper": rows.upper, "weights": rows.weights},
            **{"least": encoding.least, "most": encoding.most, "spins": encoding.are_spins},
            "maximize": problem._is_maximised,
            "row_labels": json.dumps(list(map(str, problem._row_labels)))
            if problem._row_labels != range(len(rows.lower))
            else None,
        }

    @staticmethod
    def from_row(row: dict[str, Any]) -> Constrained:
        from scipy import sparse

        size = len(row["linear"])
        ends = [np.append(row[side], np.arange(size)) for side in ("rows", "columns")]
        matrix = sparse.csr_array((row["row_values"], row["row_columns"], row["row_starts"]), (len(row["lower"]), size))
        matrix.check_format()
        problem = Constrained(
            row["linear"],
            sparse.coo_array((np.append(row["quadratic"], row["squares"]), tuple(ends)), (size, size)),
            rows=matrix,
            **{name: row[name] for name in ("lower", "upper", "weights", "name")},
            maximize=bool(row.get("maximize")),
            bounds=(row["least"], row["most"]),
            offset=checks.real("constant", row["constant"]),
            row_labels=json.loads(row.get("row_labels") or "null"),
        )
        return problem._with_spins(np.array(row["spins"], bool).reshape(size))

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

    def with_weights(self, states: NDArray[np.int32]) -> NDArray[np.int32]:
        """Copy the `states`, with the initial penalty weight for each soft constraint and each that has none yet."""
        weights = states[:, self.choices.count : self.size]
        return np.hstack(
            [states[:, : self.choices.count], np.where(self._is_hard & (weights > 0), weights, self.weights)]
        )

    def filled(self, states: NDArray[np.int32]) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
        """Return the working array (state, local fields and constraint sums) and the energy of each state."""
        cells = np.zeros((len(states), self.cells), np.int32)
        cells[:, : self.size] = self.with_weights(states)
        _fill_cells(cells, energies := np.empty(len(states), np.int64), self.packed, self.first_conflicts)
        return cells, energies

    def polished(self, states: Ints, abort: NDArray[np.int32]) -> Ints:
        """Return the local minimum that a descent reaches from each state.

        The descent puts feasibility before the objective, and uses the fixed-point coefficients.
        """
        cells, _ = self.filled(states)
        _descend(cells, self.packed, abort)
        return cells[:, : self.size].copy()


def loaded(
    models: Sequence[ConstrainedModel], rows: Sequence[slice], states: NDArray[np.int32]
) -> tuple[NDArray[np.int32], NDArray[np.int64], ConstrainedTables]:
    """Set up a batch of replicas in the given `states`. Return their working arrays, their energies, and the tables.

    A working array has the state, local fields and constraint sums. The tables hold the coefficients of all the
    `models`, and `rows` has the slice of replicas that belongs to each.
    """
    cells = np.zeros((len(states), max(model.cells for model in models)), np.int32)
    energies = np.zeros(len(states), np.int64)
    for model, model_rows in zip(models, rows, strict=True):
        cells[model_rows, : model.cells], energies[model_rows] = model.filled(states[model_rows])
    packed = [model.packed for model in models]
    starts = np.cumsum([0, *map(len, packed[:-1])], dtype=np.int64)
    return cells, energies, ConstrainedTables(packed[0] if len(packed) == 1 else np.concatenate(packed), starts)
