"""What the two fixed-point models of a `Constrained` share: adaptive penalties for the hard constraints.

A replica's state is its values, followed by a penalty weight for each constraint. Moves are chosen by the objective
plus the weighted violation of the hard rows, and each replica adapts its weights as it goes, as in Morris's breakout
method. The energy has a large fixed penalty for each violated hard row instead, so that a replica's best state is its
best feasible one.
"""

from __future__ import annotations

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from gpuanneal import checks
from gpuanneal.arrays import Ints, Longs
from gpuanneal.kinds.constrained.integers import Integers
from gpuanneal.kinds.constrained.packing import LEAST_WEIGHT, BatchTables
from gpuanneal.kinds.constrained.problem import Constrained
from gpuanneal.native.compiler import inlined
from gpuanneal.native.simd import item
from gpuanneal.problems.base import Problem

MOST_WEIGHT = 1 << 28
MOST_DELTA = 1 << 29
# A penalty weight w changes by w >> shift. It rises while its row is violated, falls while all rows hold, and drifts
# down while only other rows are violated.
RISE_SHIFT, FALL_SHIFT, DRIFT_SHIFT = 4, 4, 10


class PenaltyModel(ABC):
    """The base of a `Constrained` problem in fixed point."""

    problem_type: ClassVar[type[Problem]] = Constrained
    state_type: ClassVar[type] = np.int32
    forms: ClassVar[tuple[str, ...]] = ("constrained", "integers")
    sites_a_record: ClassVar[int] = 1024  # A feasible state may last one step.

    problem: Constrained
    shift: int
    size: int  # Of a state, with its penalty weights.
    cells: int  # Of a replica's 32-bit working array, which starts with its state.
    total_count = 0  # Of a replica's 64-bit running sums.
    weights: Ints  # The initial penalty weights.
    is_hard: NDArray[np.bool_]  # Which of the weights adapt.
    packed: NDArray[np.integer]  # See `packing.py`.

    @abstractmethod
    def filled(self, states: Ints) -> tuple[Ints, Longs, Longs]:
        """Return the working array, the energy and the 64-bit running sums of a replica in each of the `states`."""

    def _header(self, rows: int, period: int, least_weight: int) -> list[int]:
        """Return the start of the header of `packed`, for weights that adapt once in `period` steps, a power of two."""
        barred_bits = min(max(math.frexp(8 * self.problem.core.most * math.ldexp(1, self.shift))[1], 1), 60)
        return [rows, period - 1, least_weight, barred_bits, 1 << min(61 - barred_bits, 30)]

    def with_weights(self, states: Ints) -> Ints:
        """Copy the `states`, with the initial penalty weight for each soft constraint and each that has none yet."""
        first = self.size - len(self.weights)
        weights = states[:, first : self.size]
        return np.hstack([states[:, :first], np.where(self.is_hard & (weights > 0), weights, self.weights)])

    @staticmethod
    def to_row(problem: Constrained) -> dict[str, Any]:
        rows = problem.core.rows
        encoding = problem.core.encoding
        pairs = problem.core.pairs
        return {
            "form": "integers" if isinstance(problem, Integers) else "constrained",
            **{"rows": pairs.rows, "columns": pairs.columns, "quadratic": pairs.values},
            **{"linear": problem.core.linear, "squares": problem.core.squares, "constant": problem.core.constant},
            **{"row_starts": rows.starts, "row_columns": rows.columns, "row_values": rows.values},
            **{"lower": rows.lower, "upper": rows.upper, "weights": rows.weights},
            **{"least": encoding.least, "most": encoding.most, "spins": encoding.are_spins},
            "maximize": problem.core.is_maximised,
            "row_labels": json.dumps(list(map(str, problem.core.row_labels)))
            if problem.core.row_labels != range(len(rows.lower))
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
        problem.core.mark_spins(np.array(row["spins"], bool).reshape(size))
        return Integers.of(problem) if row["form"] == "integers" else problem


@inlined
def adapted(packed: Ints | Longs, weight: int, is_broken: bool, is_any_broken: bool) -> int:
    """Return a hard constraint's next penalty `weight`: higher if it is violated, and otherwise lower."""
    fall = DRIFT_SHIFT if is_any_broken else FALL_SHIFT
    change = (weight >> RISE_SHIFT) + 1 if is_broken else -(weight >> fall)
    return int(min(max(weight + change, item(packed, LEAST_WEIGHT)), MOST_WEIGHT))


def loaded(models: Sequence[PenaltyModel], rows: Sequence[slice], states: Ints) -> tuple[Ints, Longs, BatchTables]:
    """Set up a batch of replicas in the given `states`. Return their working arrays, their energies, and the tables.

    `rows` has the slice of replicas that belongs to each of the `models`.
    """
    cells = np.zeros((len(states), max(model.cells for model in models)), np.int32)
    totals = np.zeros((len(states), max(model.total_count for model in models)), np.int64)
    energies = np.zeros(len(states), np.int64)
    for model, replicas in zip(models, rows, strict=True):
        filled = model.filled(states[replicas])
        cells[replicas, : model.cells], energies[replicas], totals[replicas, : model.total_count] = filled
    packed = [model.packed for model in models]
    starts = np.cumsum([0, *map(len, packed[:-1])], dtype=np.int64)
    return cells, energies, BatchTables(packed[0] if len(packed) == 1 else np.concatenate(packed), starts, totals)
