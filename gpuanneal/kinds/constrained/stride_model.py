"""A `Constrained` in fixed point, for moves that add to its integer variables.

A move adds a step of random size, a "stride", to one variable. Half of the moves are transfers: they also change a
second variable in one of the first's rows, by the amount that best preserves that row's sum.

A replica's cells are its state. Its `totals` are 64 bits wide: the objective's slope along each variable, the sum of
each row, the objective, and the count of violated hard rows.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from gpuanneal import streams
from gpuanneal.arrays import Floats, Ints, Longs
from gpuanneal.kinds.constrained.integers import Integers, multiplied_spans, refuse_bounds
from gpuanneal.kinds.constrained.packing import BARRED_BITS, FINE_BITS, MOST_COUNTED, STRIDE_HEADER
from gpuanneal.kinds.constrained.penalties import MOST_WEIGHT, PenaltyModel
from gpuanneal.kinds.constrained.stride_moves import descend
from gpuanneal.problems.model_protocol import Footprint, shift_for

_ADAPT_STEPS = 16
_UNIT_BITS = 22  # Of the largest change of the objective in a stride of 1.
_TOTAL_BITS = 42  # Of its whole range, at most.
_SUM_BITS = 30
_WIDE = 1 << 16  # A narrower variable is not what takes the objective's bits.
_TOLERANCE = 0.01  # Of the rounding of squares and products.


class StrideModel(PenaltyModel):
    """A model of integer variables under linear constraints, rounded to fixed point and ready for annealing.

    It holds the constraint matrix twice. An entry of `by_column` is a constraint and a coefficient, and one of `by_row`
    is a variable and a coefficient.
    """

    layout = "integers"
    packed: Longs

    def __init__(self, problem: Integers) -> None:
        self.problem = problem
        self.sign = problem.core.sign
        self.variables = problem.size
        self.spans = problem.core.encoding.most - problem.core.encoding.least
        self.movable = np.flatnonzero(self.spans)
        self.moves_exist = len(self.movable) > 0
        rows = problem.core.rows
        self.size = self.cells = self.variables + len(rows.lower)
        self.total_count = self.size + 2
        self.is_hard = rows.is_hard
        units = self._round_rows()
        soft = np.where(rows.is_hard, 0.0, rows.weights)
        self._round_objective(np.bincount(rows.columns, np.abs(rows.values) * soft[rows.owners()], self.variables))
        self.rounding_error = 1 + len(rows.lower) + float(self.spans.sum()) ** 2 / 2**FINE_BITS

        slopes = (
            self.linear + (self.products @ (self.spans // 2) if self.products.size else 0) + self.squares * self.spans
        )
        self._changes = np.sort(np.abs(slopes[self.movable]) >> FINE_BITS)
        self._changes = self._changes[self._changes > 0] if self._changes.any() else np.array([1 << _UNIT_BITS])
        first_weight = min(max(int(self._changes[-1]), 1 << 8), MOST_WEIGHT)
        of_soft = np.minimum(np.rint(soft * units * math.ldexp(1, self.shift)), MOST_WEIGHT)
        self.weights = np.where(rows.is_hard, first_weight, of_soft).astype(np.int32)
        self.packed = self._pack(first_weight >> 8)
        self.longest_row = max(
            int(np.diff(self.column_starts).max(initial=0)), self.variables * bool(self.products.size)
        )

    def _round_rows(self) -> NDArray[np.float64]:
        """Put the constraints in fixed point.

        Return, for each, the violation in the user's units at which its penalty equals its weight.
        """
        rows, least = self.problem.core.rows, self.problem.core.encoding.least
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
        core = problem.core
        least = core.encoding.least.astype(np.float64)
        _, firsts, seconds, values = core.pairs
        ends, others, both = np.append(firsts, seconds), np.append(seconds, firsts), np.append(values, values)
        of_pairs = np.bincount(ends, both * least[others], size)
        self.constant = core.constant + math.fsum((core.linear + core.squares * least + of_pairs / 2) * least)
        can_move = self.spans > 0
        linear = (core.linear + 2 * core.squares * least + of_pairs) * can_move
        squares, both = core.squares * can_move, both * can_move[ends] * can_move[others]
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

    def _pack(self, least_weight: int) -> NDArray[np.int64]:
        arrays = [self.movable, self.spans, self.squares, self.products, self.column_starts, self.by_column]
        arrays += [self.row_starts, self.by_row, self.limits]
        header = self._header(len(self.limits), _ADAPT_STEPS, least_weight)
        header += [self.variables, len(self.movable), self.products.size > 0]
        header += np.cumsum([STRIDE_HEADER, *(array.size for array in arrays[:-1])]).tolist()
        return np.concatenate([np.array(header), *(array.ravel() for array in arrays)]).astype(np.int64)

    @classmethod
    def of(cls, problem: Integers, near_moves: bool) -> StrideModel:
        return cls(problem)

    @staticmethod
    def footprint(problem: Integers) -> Footprint:
        products = 16 * problem.size**2 * bool(len(problem.core.pairs.values))
        return Footprint(state=4 * problem.size, replica=12 * problem.size, model=4 * problem.core.bytes + products)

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

    def filled(self, states: Ints) -> tuple[Ints, Longs, Longs]:
        cells = self.with_weights(states)
        totals, energies = self.totals_of(cells)
        return cells, energies, totals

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
        energies = (objective >> FINE_BITS) + (
            np.minimum(broken, self.packed[MOST_COUNTED]) << self.packed[BARRED_BITS]
        )
        return np.column_stack([self.linear + of_pairs, sums, objective, broken]), energies

    def polished(self, states: Ints, abort: NDArray[np.int32]) -> Ints:
        """Run local search from each state, in fixed point, until no move of size 1 helps or 100 sweeps are done."""
        cells, _, totals = self.filled(states)
        descend(cells, np.ascontiguousarray(totals), self.packed, abort)
        return cells
