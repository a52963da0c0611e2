"""The interface to HiGHS: a linear model in the units in which it is handed over, and what a bound there proves.

HiGHS's tolerances are absolute, and it drops small entries. So it never sees the user's units or constants. Each
variable is counted from its bound nearest to 0. The objective and each row are divided by their common divisor, if
they have one, and then by a power of two. Every state that our exact rows pass keeps the rows in these units.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpuanneal.arrays import Floats
from gpuanneal.kinds.constrained.problem import Constrained
from gpuanneal.kinds.constrained.rows import Rows
from gpuanneal.problems.precision import ROUNDING, common_divisors, divisor_of, negligible_beside

if TYPE_CHECKING:
    from highspy import HighsLp, HighsSolution

_FEWEST_FOR_CORES = 1000  # Variables. A smaller model is quick as a whole.
_CORE_SHARES = (0.1, 0.2, 0.4)  # Of the variables.
_ZERO_COST = 1e-7
_BASE = 1024.0  # Of the digits into which a row of large whole numbers is split.
_TOLERANCE = 1e-6  # HiGHS's own, for rows, for whole numbers and for the gap.
_WIDEST_ROW = 1e6  # With coefficients further apart, its tolerances can hide a term, so its bound is not used.
_LARGEST_SUM = 2.0**32  # Beyond this, a row's rounding nears that tolerance, and HiGHS cuts off feasible states.
_LARGEST = 2.0**48  # It refuses larger entries.
_LEAST_GAP = 1e-3  # In these units, the smallest gap that matters is no smaller than about this.


class LinearModel:
    """Minimise `costs` · y under the `rows`. After the variables, y has each soft row's shortfall, and its excess."""

    def __init__(self, problem: Constrained) -> None:
        core = problem.core
        encoding = core.encoding
        self.size = problem.size
        self._origin = np.clip(0, encoding.least, encoding.most)
        self.least, self.most = encoding.least - self._origin, encoding.most - self._origin
        reach = np.maximum(np.abs(encoding.least), np.abs(encoding.most))
        self._whole_rows, self._is_whole = _in_whole_numbers(core.rows, self._origin, reach)
        sizes, smallest = self._whole_rows.largest(np.abs(self._whole_rows.values)), self._whole_rows.smallest()
        is_kept = (self._is_whole & (sizes <= _WIDEST_ROW)) | (sizes == 0)
        units = np.where(is_kept, 1.0, _power_of_two(np.maximum(smallest, sizes / _LARGEST)))
        self.rows = _widened(_divided(self._whole_rows, units))
        self._has_narrow_rows = bool((sizes < _WIDEST_ROW * smallest).all() and encoding.bits)

        self._soft = soft = self.rows.taken(~self.rows.is_hard)
        linear = core.sign * core.linear
        self._constant = math.fsum([core.sign * core.constant, *(linear * self._origin)[self._origin != 0]])
        costs = np.concatenate([np.where(self.least < self.most, linear, 0), soft.weights, soft.weights])
        largest = float(np.abs(costs).max(initial=0))
        divisor = divisor_of(costs) if largest else 1.0
        self._has_step = largest < _LARGEST * divisor and bool((is_kept & self._is_whole)[~self.rows.is_hard].all())
        if self._has_step:  # Large costs are made smaller, as far as leaves the step well above HiGHS's tolerance.
            self._least_gap = float(
                _power_of_two(np.clip(_WIDEST_ROW * divisor / max(largest, divisor), _LEAST_GAP, 1))
            )
            self._unit = divisor / self._least_gap
            self.costs = np.rint(costs / divisor) * self._least_gap
        else:
            negligible = min(negligible_beside(costs), divisor or math.inf, largest or 1.0)
            self._unit = float(_power_of_two(max(negligible / _LEAST_GAP, largest / _LARGEST)))
            self._least_gap = negligible / self._unit
            self.costs = costs / self._unit
        # HiGHS takes a cost below its tolerance for 0, however wide the variable is.
        of_variables = np.abs(self.costs[: self.size])
        unseen = math.fsum((of_variables * (self.most - self.least))[of_variables < _TOLERANCE])
        self._doubt = 2 * _TOLERANCE + unseen + 2.0**-51 * largest / self._unit

    def columns_of(self, state: NDArray[np.integer]) -> Floats:
        """Convert a user's `state` to the MIP's variables: its shifted values, then soft constraints' violations."""
        moved = (state - self._origin).astype(np.float64)
        sums = self._soft.matrix(self.size) @ moved
        return np.concatenate([moved, np.maximum([self._soft.lower - sums, sums - self._soft.upper], 0).ravel()])

    def state_of(self, columns: ArrayLike) -> NDArray[np.int64]:
        """Convert values of the MIP's variables to the nearest user's state, by rounding and clipping to bounds."""
        moved = np.clip(np.rint(np.array(columns)[: self.size]), self.least, self.most)
        return np.array(moved + self._origin, np.int64)

    def cost_of(self, state: NDArray[np.integer]) -> float:
        return math.fsum(self.costs * self.columns_of(state))

    def is_trusted(self, cost: float) -> bool:
        """Say whether HiGHS's arithmetic is precise enough for all the states that cost no more than `cost`."""
        costs = self.costs[: self.size]
        room = cost - math.fsum(np.minimum(costs * self.least, costs * self.most))
        spans = np.divide(room, np.abs(costs), out=np.full(self.size, np.inf), where=costs != 0)
        least = np.where(costs < 0, np.maximum(self.least, self.most - spans), self.least)
        most = np.where(costs > 0, np.minimum(self.most, self.least + spans), self.most)
        sums = abs(self.rows.matrix(self.size)) @ np.maximum(np.abs(least), np.abs(most))
        return self._has_narrow_rows and bool(sums.max(initial=0) < _LARGEST_SUM)

    def is_refuted(self, bound: float, cost: float) -> bool:
        """Say whether a feasible state of some `cost` lies below HiGHS's `bound`, which shows that HiGHS has erred."""
        return self._safe(bound) > cost

    def is_proof(self, bound: float, cost: float) -> bool:
        """Say whether the gap is below the objective's smallest step, or is negligible if there is no such step."""
        return bound == cost == math.inf or cost - self._safe(bound) < self._least_gap

    def user_bound(self, bound: float) -> float:
        """Return a `bound` in the user's units, for the objective with the sign that makes it one to minimise."""
        return self._constant + self._unit * self._safe(bound)

    def _safe(self, bound: float) -> float:
        """Lower `bound` by what HiGHS's tolerances and rounding may have added, then round up to a whole step."""
        if math.isinf(bound):
            return bound
        lowered = bound - self._doubt - 2 * ROUNDING * abs(bound)
        return math.ceil(lowered / self._least_gap) * self._least_gap if self._has_step else lowered

    def fine_inequalities(self, largest: float) -> Iterator[tuple[NDArray[np.int32], Floats, float]]:
        """Yield the columns, a and b of each hard a · y ≤ b in whole numbers that has an entry above `largest`."""
        rows = self._whole_rows
        for row in np.flatnonzero(self._is_whole & rows.is_hard & (rows.largest(np.abs(rows.values)) > largest)):
            entries = slice(rows.starts[row], rows.starts[row + 1])
            for sign, bound in ((1, rows.upper[row]), (-1, rows.lower[row])):
                if math.isfinite(bound):
                    yield rows.columns[entries], sign * rows.values[entries], sign * bound


def _in_whole_numbers(
    rows: Rows, origin: NDArray[np.int64], reach: NDArray[np.int64]
) -> tuple[Rows, NDArray[np.bool_]]:
    """Rewrite the linear constraints `rows` in the variables x - `origin`, and scale them to integers where possible.

    Each is divided by the common divisor of its coefficients, if there is one. `reach` is each variable's largest |x|,
    which bounds the rounding error. Return the new constraints, and a mask of those with integer coefficients and
    bounds.
    """

    def sums(terms: Floats) -> Floats:
        return np.array(np.bincount(rows.owners(), terms, len(rows.lower)), np.float64)

    divisors = common_divisors(rows.values, rows.starts)
    has_divisor = divisors > 0
    is_exact = rows.has_whole_values & has_divisor
    rows = _divided(rows, np.where(has_divisor, divisors, 1.0))
    values = np.where(has_divisor.repeat(rows.lengths), np.rint(rows.values), rows.values)
    terms = values * origin[rows.columns].astype(np.float64)
    moved, of_moved = sums(terms), sums(np.abs(terms))
    rounding = np.where(has_divisor & (of_moved < 2.0**53), 0, 2.0**-52 * rows.lengths * of_moved)
    rounding += np.where(has_divisor & ~is_exact, 2 * ROUNDING * sums(np.abs(values) * reach[rows.columns]), 0)
    allowed = rows.tolerances + rounding
    lower, upper = rows.lower - moved, rows.upper - moved
    least, most = np.ceil(lower - allowed), np.floor(upper + allowed)
    # A soft row charges for the distance to its bound, so that cannot be moved to the next whole number.
    is_whole = has_divisor & (rows.is_hard | ((least <= lower + allowed) & (most >= upper - allowed) & (allowed < 0.5)))
    lower, upper = np.where(is_whole, [least, most], [lower, upper])
    return rows._replace(values=values, lower=lower, upper=upper, tolerances=allowed * ~is_whole), is_whole


def _divided(rows: Rows, units: Floats) -> Rows:
    """Rescale each linear constraint in `rows`, by dividing its coefficients and bounds by its entry of `units`.

    The penalty weights of soft constraints are multiplied by the same numbers, so that a violation costs what it did.
    """
    return rows._replace(
        values=rows.values / units.repeat(rows.lengths),
        lower=rows.lower / units,
        upper=rows.upper / units,
        weights=rows.weights * units,
        tolerances=rows.tolerances / units,
    )


def _widened(rows: Rows) -> Rows:
    """Move the bounds of the hard rows out by their tolerances, where HiGHS's own tolerance does not cover those."""
    margins = np.where(rows.is_hard & (rows.tolerances > _TOLERANCE / 10), rows.tolerances, 0)
    return rows._replace(lower=rows.lower - margins, upper=rows.upper + margins)


def _power_of_two(sizes: ArrayLike) -> Floats:
    """Return the largest power of two that is not above each size."""
    return np.array(np.ldexp(0.5, np.frexp(sizes)[1]))


def solver_for(model: LinearModel, **options: Any) -> Any:
    """Return a silent, single-threaded HiGHS solver that holds `model`, or None if HiGHS refuses the model."""
    import highspy

    solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    for option, value in {"output_flag": False, "threads": 1, **options}.items():
        solver.setOptionValue(option, value)
    return None if solver.passModel(_model_of(model)) == highspy.HighsStatus.kError else solver


def add_digit_rows(solver: Any, model: LinearModel) -> bool:
    """State each row of large whole numbers again digit by digit, with carries. Return whether there was any.

    HiGHS takes 0.9999999 for 1, so it lets a row with entries of 10⁷ be exceeded by 1. It holds small digits exactly.
    """
    import highspy

    for columns, values, bound in model.fine_inequalities(_BASE):
        while np.abs(values).max() > _BASE:
            carry = solver.getNumCol()
            solver.addVar(-np.inf, np.inf)
            solver.changeColIntegrality(carry, highspy.HighsVarType.kInteger)
            columns = np.append(columns, np.int32(carry))
            high, high_bound = np.rint(values / _BASE), np.rint(bound / _BASE)
            low = np.append(values - _BASE * high, -_BASE)
            solver.addRow(-np.inf, bound - _BASE * high_bound, len(columns), columns, low)
            values, bound = np.append(high, 1), high_bound
        solver.addRow(-np.inf, bound, len(columns), columns, values)
    return bool(solver.getNumCol() > len(model.costs))


def has_cores(model: LinearModel) -> bool:
    """Return whether `model` suits the core heuristic, which fixes most variables at their LP values.

    It needs at least `_FEWEST_FOR_CORES` variables, and at least two for each constraint. Half or more of them then lie
    at a bound in the LP relaxation.
    """
    return model.size >= max(_FEWEST_FOR_CORES, 2 * len(model.rows.lower))


def outside_cores(relaxed: HighsSolution, size: int) -> Iterator[tuple[NDArray[np.int32], NDArray[np.float64]]]:
    """Yield, for growing core problems, the variables to fix and their values in the `relaxed` LP solution.

    A core has the variables with the least reduced costs. The others seldom leave their bounds in a good state.
    """
    costs, values = np.abs(relaxed.col_dual[:size]), np.rint(relaxed.col_value[:size])
    for limit in np.unique(np.quantile(costs, _CORE_SHARES).clip(_ZERO_COST)):
        fixed = np.flatnonzero(costs > limit).astype(np.int32)
        if 2 * len(fixed) >= size:
            yield fixed, values[fixed]


def _model_of(model: LinearModel) -> HighsLp:
    """Convert `model` to a `HighsLp`. Each soft row gets two continuous slack columns."""
    import highspy
    from scipy import sparse

    rows = model.rows
    soft = np.flatnonzero(~rows.is_hard)
    slack = sparse.csr_array((np.ones(len(soft)), (soft, np.arange(len(soft)))), (len(rows.lower), len(soft)))
    matrix = sparse.hstack([rows.matrix(model.size), slack, -slack], format="csc")
    lp: Any = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = model.costs
    lp.col_lower_ = np.append(model.least, np.zeros(2 * len(soft)))
    lp.col_upper_ = np.append(model.most, np.full(2 * len(soft), np.inf))
    lp.row_lower_, lp.row_upper_ = rows.lower, rows.upper
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    kinds = highspy.HighsVarType
    lp.integrality_ = [kinds.kInteger] * model.size + [kinds.kContinuous] * (2 * len(soft))
    return lp
