"""A model of integer variables in fixed point.

A move adds a step of random size, a "stride", to one variable. Half of the moves are transfers: they also change a
second variable in one of the first's rows, by the amount that best preserves that row's sum. Hard rows have penalty
weights that adapt, as in `kinds.constrained`.

A replica's cells are its state. Its `totals` are 64 bits wide: the objective's slope along each variable, the sum of
each row, the objective, and the count of violated hard rows. The slopes and the objective have FINE_BITS more bits than
a ΔE.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal import streams
from gpuanneal.arrays import Floats, Ints
from gpuanneal.kinds.constrained.model import MOST_WEIGHT, ConstrainedModel
from gpuanneal.kinds.integers.problem import Integers, multiplied_spans, refuse_bounds
from gpuanneal.native.routine import Routine
from gpuanneal.problems.base import Problem
from gpuanneal.problems.model_protocol import Footprint, shift_for

FINE_BITS = 12
ADAPT_STEPS = 16
_UNIT_BITS = 22  # Of the largest change of the objective in a stride of 1.
_TOTAL_BITS = 42  # Of its whole range, at most.
_SUM_BITS = 30
_WIDE = 1 << 16  # A narrower variable is not what takes the objective's bits.
_TOLERANCE = 0.01  # Of the rounding of squares and products.

# The header of the packed arrays: the model's numbers, and where each array starts.
VARIABLES, ROWS, MOVABLE, FAINTEST_WEIGHT, BROKEN_BITS, MOST_BROKEN, HAS_PRODUCTS = range(7)
MOVABLE_AT, SPANS_AT, SQUARES_AT, PRODUCTS_AT, COLUMNS_AT, BY_COLUMN_AT, STARTS_AT, BY_ROW_AT, LIMITS_AT = range(7, 16)
HEADER = 16
# The columns of `limits`. A row's cost is its violation times its weight, shifted right.
LOWER, UPPER, SHIFT, IS_HARD, LIMIT_FIELDS = range(5)

_descend = Routine("gpuanneal.kinds.integers.steps", "descend")


class IntegerTables(NamedTuple):
    """The constant coefficient arrays of a batch's models, concatenated in `packed`, and its replicas' running sums.

    `totals` has for each replica the objective's gradient, the constraint sums, the objective, and the number of
    violated hard constraints.
    """

    packed: NDArray[np.int64]
    packed_starts: NDArray[np.int64]
    totals: NDArray[np.int64]


class IntegerModel:
    """A model of integer variables under linear constraints, rounded to fixed point and ready for annealing.

    It holds the constraint matrix twice. An entry of `by_column` is a constraint and a coefficient, and one of `by_row`
    is a variable and a coefficient.
    """

    problem_type: ClassVar[type[Problem]] = Integers
    state_type: ClassVar[type] = np.int32
    forms: ClassVar[tuple[str, ...]] = ("integers",)
    sites_a_record: ClassVar[int] = 1024
    layout = "integers"

    def __init__(self, problem: Integers) -> None:
        self.problem = problem
        self.sign = problem._sign
        self.variables = problem.size
        self.spans = problem._encoding.most - problem._encoding.least
        self.movable = np.flatnonzero(self.spans)
        self.moves_exist = len(self.movable) > 0
        rows = problem._rows
        self.size = self.variables + len(rows.lower)
        units = self._round_rows()
        soft = np.where(rows.is_hard, 0.0, rows.weights)
        self._round_objective(np.bincount(rows.columns, np.abs(rows.values) * soft[rows.owners()], self.variables))
        self.rounding_error = 1 + len(rows.lower) + float(self.spans.sum()) ** 2 / 2**FINE_BITS
        self.broken_bits = min(max(math.frexp(8 * problem._most * math.ldexp(1, self.shift))[1], 1), 60)
        self.most_broken = 1 << min(61 - self.broken_bits, 30)

        slopes = (
            self.linear + (self.products @ (self.spans // 2) if self.products.size else 0) + self.squares * self.spans
        )
        self._changes = np.sort(np.abs(slopes[self.movable]) >> FINE_BITS)
        self._changes = self._changes[self._changes > 0] if self._changes.any() else np.array([1 << _UNIT_BITS])
        first_weight = min(max(int(self._changes[-1]), 1 << 8), MOST_WEIGHT)
        self.faintest_weight = first_weight >> 8
        of_soft = np.minimum(np.rint(soft * units * math.ldexp(1, self.shift)), MOST_WEIGHT)
        self.weights = np.where(rows.is_hard, first_weight, of_soft).astype(np.int32)
        self.packed = self._pack()
        self.longest_row = max(
            int(np.diff(self.column_starts).max(initial=0)), self.variables * bool(self.products.size)
        )

    def _round_rows(self) -> NDArray[np.float64]:
        """Put the constraints in fixed point.

        Return, for each, the violation in the user's units at which its penalty equals its weight.
        """
        rows, least = self.problem._rows, self.problem._encoding.least
        owners, count, spans = rows.owners(), len(rows.lower), self.spans[rows.columns]
        fixed = np.bincount(owners, rows.values * least[rows.columns], count)
        reach = np.bincount(owners, np.abs(rows.values) * spans, count)
        scales = np.ldexp(1.0, _SUM_BITS - np.frexp(reach)[1])
        values = np.rint(exact := rows.values * scales[owners] * (spans > 0)).astype(np.int64)
        ends = np.clip(np.array([rows.lower - fixed, rows.upper - fixed]) * scales, -(2.0**31), 2.0**31)
        # A sum that keeps a row exactly must keep it here too.
        slack = (np.bincount(owners, np.abs(values - exact) * spans, count) + rows.tolerances * scales) * rows.is_hard
        shifts = np.maximum(np.frexp(rows.largest(np.abs(values)))[1] - 1, 0)
        limits = [np.ceil(ends[0] - slack), np.floor(ends[1] + slack), shifts, rows.is_hard]
        self.limits = np.column_stack(limits).astype(np.int64)
        owners, columns, values = (array[values != 0] for array in (owners, rows.columns, values))
        order = np.argsort(columns, kind="stable")
        self.by_row, self.by_column = np.column_stack([columns, values]), np.column_stack([owners, values])[order]
        self.row_starts = np.searchsorted(owners, np.arange(count + 1))
        self.column_starts = np.searchsorted(columns[order], np.arange(self.variables + 1))
        return np.ldexp(1 / scales, shifts)

    def _round_objective(self, of_soft: NDArray[np.number]) -> None:
        """Put the objective in fixed point, as a function of each variable's distance from its lower bound.

        `of_soft` is the most that changing each variable by 1 can cost in the soft constraints.
        """
        problem, size = self.problem, self.variables
        least = problem._encoding.least.astype(np.float64)
        _, firsts, seconds, values = problem._pairs
        ends, others, both = np.append(firsts, seconds), np.append(seconds, firsts), np.append(values, values)
        of_pairs = np.bincount(ends, both * least[others], size)
        self.constant = problem._constant + math.fsum(
            (problem._linear + problem._squares * least + of_pairs / 2) * least
        )
        can_move = self.spans > 0
        linear = (problem._linear + 2 * problem._squares * least + of_pairs) * can_move
        squares, both = problem._squares * can_move, both * can_move[ends] * can_move[others]
        reach = np.abs(linear) + 2 * np.abs(squares) * self.spans + of_soft * can_move
        reach += np.bincount(ends, np.abs(both) * self.spans[others], size)
        self.shift = min(
            shift_for(reach.max(initial=0), _UNIT_BITS), shift_for(math.fsum(reach * self.spans), _TOTAL_BITS)
        )
        scale = math.ldexp(self.sign, self.shift + FINE_BITS)
        self.linear, self.squares = (
            np.rint(coefficients * scale).astype(np.int64) for coefficients in (linear, squares)
        )
        self.products = np.zeros((size, size) if len(both) else (0, 0), np.int64)
        self.products[ends, others] = np.rint(both * scale)
        self._check_bounds(reach, np.append(squares, both) * scale)

    def _check_bounds(self, reach: Floats, quadratic: Floats) -> None:
        """Refuse squared or multiplied variables whose bounds are so wide that rounding would hide the objective.

        `reach` is the most that changing each variable by 1 can change the cost. `quadratic` has the quadratic
        coefficients, scaled to fixed point but not yet rounded.
        """
        if multiplied_spans(self.problem).max(initial=0) < _WIDE:
            return
        is_blurred = np.abs(quadratic - np.rint(quadratic)).sum() > _TOLERANCE * np.abs(quadratic).sum()
        if is_blurred or math.ldexp(np.median(reach[reach > 0]), self.shift) < 2:
            refuse_bounds(self.problem)

    def _pack(self) -> NDArray[np.int64]:
        arrays = [self.movable, self.spans, self.squares, self.products, self.column_starts, self.by_column]
        arrays += [self.row_starts, self.by_row, self.limits]
        counts = [self.variables, len(self.limits), len(self.movable), self.faintest_weight, self.broken_bits]
        starts = np.cumsum([HEADER, *(array.size for array in arrays[:-1])])
        header = [*counts, self.most_broken, self.products.size > 0, *starts]
        return np.concatenate([np.array(header), *(array.ravel() for array in arrays)]).astype(np.int64)

    @classmethod
    def of(cls, problem: Integers, near_moves: bool) -> IntegerModel:
        return cls(problem)

    @staticmethod
    def footprint(problem: Integers) -> Footprint:
        products = 16 * problem.size**2 * bool(len(problem._pairs.values))
        return Footprint(state=4 * problem.size, replica=12 * problem.size, model=4 * problem._bytes + products)

    @staticmethod
    def to_row(problem: Integers) -> dict[str, Any]:
        return ConstrainedModel.to_row(problem) | {"form": "integers"}

    @staticmethod
    def from_row(row: dict[str, Any]) -> Integers:
        return Integers.of(ConstrainedModel.from_row(row))

    @property
    def bytes(self) -> int:
        return 3 * self.packed.nbytes

    @property
    def replica_bytes(self) -> int:
        return 20 * self.size

    def warnings(self) -> list[str]:
        return []

    def neighbourhood_size(self) -> int:
        return int(2 * np.frexp(self.spans)[1].sum())

    def default_steps(self) -> int:
        return max(1000, min(100 * self.neighbourhood_size(), 1_000_000))

    def default_betas(self, evaluations: int) -> tuple[float, float]:
        """Choose the first and last β of an anneal.

        The first accepts a typical change of a variable by 1, and the last resolves the objective's small slopes and
        its curvature.
        """
        curvatures = np.sort(self.squares[self.squares > 0]) >> FINE_BITS
        small = min([self._changes[len(self._changes) // 10], *curvatures[len(curvatures) // 2 :][:1]])
        usual = self._changes[len(self._changes) // 2]
        return math.ldexp(1 / int(usual), self.shift), math.ldexp(30 / max(int(small), 1), self.shift)

    def random_states(self, seed: int, problem: int, replicas: range) -> Ints:
        words = streams.words(seed, streams.START, problem, replicas, self.variables).astype(np.int64)
        return np.pad((words * (self.spans + 1) >> 32).astype(np.int32), ((0, 0), (0, len(self.limits))))

    def are_states(self, rows: Ints) -> bool:
        return bool(((rows >= 0) & (rows <= np.append(self.spans, np.full(len(self.limits), MOST_WEIGHT)))).all())

    def with_weights(self, states: NDArray[np.int32]) -> NDArray[np.int32]:
        """Copy the `states`, with the initial penalty weight for each soft constraint and each that has none yet."""
        weights = states[:, self.variables : self.size]
        is_adapted = (self.limits[:, IS_HARD] == 1) & (weights > 0)
        return np.hstack([states[:, : self.variables], np.where(is_adapted, weights, self.weights)])

    def totals_of(self, states: NDArray[np.int32]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Compute from scratch the running sums and the energy of a replica in each of the `states`.

        The sums are the objective's gradient, the constraint sums, the objective, and the number of violated hard
        constraints.
        """
        values = states[:, : self.variables].astype(np.int64)
        of_pairs = values @ self.products if self.products.size else 0 * values
        running = np.cumsum(np.pad(values[:, self.by_row[:, 0]] * self.by_row[:, 1], ((0, 0), (1, 0))), axis=1)
        sums = np.diff(running[:, self.row_starts], axis=1)
        lower, upper, shifts, is_hard = self.limits.T
        excess = np.maximum(np.maximum(lower - sums, sums - upper), 0)
        objective = ((self.linear + self.squares * values) * values).sum(axis=1) + (of_pairs * values).sum(axis=1) // 2
        objective += (excess * self.weights * (1 - is_hard) >> shifts).sum(axis=1) << FINE_BITS
        broken = np.count_nonzero(excess * is_hard, axis=1)
        energies = (objective >> FINE_BITS) + (np.minimum(broken, self.most_broken) << self.broken_bits)
        return np.column_stack([self.linear + of_pairs, sums, objective, broken]), energies

    def polished(self, states: Ints, abort: NDArray[np.int32]) -> Ints:
        """Run local search from each state, in fixed point, until no move of size 1 helps or 100 sweeps are done."""
        cells = self.with_weights(states)
        _descend(cells, np.ascontiguousarray(self.totals_of(cells)[0]), self.packed, abort)
        return cells


def loaded(
    models: Sequence[IntegerModel], rows: Sequence[slice], states: NDArray[np.int32]
) -> tuple[NDArray[np.int32], NDArray[np.int64], IntegerTables]:
    """Set up a batch of replicas. Return their `states` with penalty weights filled in, their energies, and the tables.

    The tables hold the coefficients of all the `models` and the replicas' running sums. `rows` has the slice of
    replicas that belongs to each model.
    """
    cells = np.zeros(states.shape, np.int32)
    totals, energies = np.zeros((len(states), states.shape[1] + 2), np.int64), np.zeros(len(states), np.int64)
    for model, model_rows in zip(models, rows, strict=True):
        cells[model_rows, : model.size] = model.with_weights(states[model_rows])
        totals[model_rows, : model.size + 2], energies[model_rows] = model.totals_of(cells[model_rows])
    starts = np.cumsum([0, *(len(model.packed) for model in models[:-1])], dtype=np.int64)
    return cells, energies, IntegerTables(np.concatenate([model.packed for model in models]), starts, totals)
