"""A quadratic objective under linear constraints."""

from __future__ import annotations

import copy
import functools
import itertools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpuanneal import checks, limits
from gpuanneal.arrays import Floats, Ints, States
from gpuanneal.kinds.constrained import cqm as dimod_models
from gpuanneal.kinds.constrained.bounds import can_break, tightened
from gpuanneal.kinds.constrained.choices import Choices
from gpuanneal.kinds.constrained.encoding import MOST_VALUE, Encoding
from gpuanneal.kinds.constrained.rows import Rows, checked_rows, per_entry
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.simd import item
from gpuanneal.native.sums import add_exactly
from gpuanneal.problems.base import Core, Problem
from gpuanneal.problems.entries import CooMatrix, entries_of
from gpuanneal.problems.labels import Labels, checked_labels

_LARGEST = 1e280


class Constrained(Problem):
    """Minimise or maximise c·x + xᵀQx + offset, subject to lower ≤ A x ≤ upper.

    Variables are 0 or 1, or whole numbers within bounds. A row is hard, or soft with a weight. A soft row's weight
    times its excess counts against the objective. A row of whole numbers must hold exactly. Any other may be
    exceeded by 1e-9 of its largest number, but by no more than 0.001 or a thousandth of its smallest coefficient.

    Args:
        linear: c, with an entry for each variable.
        quadratic: Q, as any square matrix, dense or sparse, or a dict {(i, j): value}.
        rows: A, as a dense or SciPy sparse matrix.
        lower: The rows' lower bounds: one number, or one for each. `-inf` is none.
        upper: Their upper bounds. For an equation, both are the same.
        weights: `inf` for a hard row, or else what a unit of its excess costs.
        bounds: The least and the most of every variable, or of each: (0, 1) by default.
            One may be infinite if the hard rows bound the variable.
        offset: The constant term.
        maximize: Seek the largest value.
        name: For summaries and plots.
        labels: A name for each variable.
        row_labels: A name for each row.

    Raises:
        ValueError: A number is not finite, a shape does not fit, or the problem is too large.
        TypeError: An argument is of the wrong kind.

    Examples:
        >>> knapsack = ga.Constrained([3, 4, 5], rows=[[2, 3, 4]], upper=5, maximize=True)
        >>> ga.solve(knapsack).problems[0].state.tolist()
        [1, 1, 0]
    """

    core: ConstrainedCore

    def __init__(
        self,
        linear: ArrayLike,
        quadratic: Any = None,
        *,
        rows: Any = None,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        weights: ArrayLike = np.inf,
        bounds: tuple[ArrayLike, ArrayLike] = (0, 1),
        offset: float = 0.0,
        maximize: bool = False,
        name: str = "model",
        labels: Any = None,
        row_labels: Any = None,
    ) -> None:
        linear = checks.real_array("linear", linear)
        if linear.ndim != 1:
            raise ValueError(f"linear must have one entry for each variable, not shape {linear.shape}")
        size = len(linear)
        terms = entries_of("quadratic", {} if quadratic is None else quadratic)
        if terms.size > size or (
            terms.size < size and hasattr(quadratic, "__len__") and not isinstance(quadratic, dict)
        ):
            raise ValueError(f"quadratic is for {terms.size:,} variables, but linear has {size:,}")
        limits.check_spins(size, len(terms.values))
        terms = terms._replace(size=size)
        labels = checked_labels(labels, size)
        rows = checked_rows(rows, size, lower, upper, weights)
        row_labels = checked_labels(row_labels, len(rows.lower), distinct=False)
        if not isinstance(bounds, tuple | list) or len(bounds) != 2:
            raise TypeError("bounds must be a pair: the least values, and the most")
        least, most = (per_entry("bounds", end, size) for end in bounds)
        if (are_open := np.maximum(np.abs(least), np.abs(most)) > MOST_VALUE).any():
            if (implied := tightened(rows, least, most)) is None:
                raise ValueError("no whole numbers within the bounds can keep all the hard rows")
            least, most = np.where(are_open, implied, [least, most])
        self.core = ConstrainedCore(
            name=str(name),
            labels=labels,
            linear=linear,
            squares=terms.diagonal(),
            pairs=terms.pairs(),
            rows=rows,
            row_labels=row_labels,
            encoding=Encoding(least, most, labels),
            constant=checks.real("offset", offset),
            is_maximised=checks.flag("maximize", maximize),
        )

    @classmethod
    def from_dimod(cls, cqm: Any, *, name: str = "cqm") -> Constrained:
        """Make a problem with the variables, the energies and the constraints of a dimod model.

        Args:
            cqm: A `dimod.ConstrainedQuadraticModel` of binary, spin and bounded integer variables.
            name: For summaries and plots.

        Returns:
            A problem whose labels are the model's.

        Raises:
            ValueError: It has a real or unbounded variable, a quadratic constraint, or a quadratic penalty.
            TypeError: `cqm` is no such model.

        Examples:
            >>> import dimod
            >>> cqm = dimod.CQM()
            >>> cqm.set_objective(-dimod.Integer("n", upper_bound=9))
            >>> _ = cqm.add_constraint(2 * dimod.Integer("n", upper_bound=9) <= 7)
            >>> ga.solve(ga.Constrained.from_dimod(cqm)).problems[0].answer
            {'n': 3}
        """
        arguments, are_spins = dimod_models.arguments_of(cqm)
        problem = cls(**arguments, name=name)
        problem.core.mark_spins(are_spins)
        return problem

    @property
    def size(self) -> int:
        """The number of variables."""
        return self.core.size

    @property
    def objective(self) -> str:
        """What `value` measures: "cost", to be minimised, or "value", to be maximised."""
        return self.core.objective

    def value(self, states: ArrayLike) -> Any:
        """Compute the objective of some states, with the cost of their soft rows.

        Args:
            states: One state, or a row for each.

        Returns:
            A float, or an array with one for each row. It is infinitely bad for a state that breaks a hard row.

        Raises:
            ValueError: A state has the wrong length or entries.
        """
        values = self.core.reported(self.core.graded(self.core.checked_states("state", states))[0])
        return values if np.ndim(states) == 2 else float(values[0])

    def broken_rows(self, state: ArrayLike) -> list[Hashable]:
        """List the labels of the hard rows that one state breaks.

        Raises:
            ValueError: The state has the wrong length or entries.

        Examples:
            >>> ga.Constrained([1, 1], rows=[[1, 1]], upper=1, row_labels=["room"]).broken_rows([1, 1])
            ['room']
        """
        return self.core.broken_rows(state)

    def __repr__(self) -> str:
        return f"<Constrained {self.name!r}: {self.size} variables, {len(self.core.rows.lower)} rows>"


@dataclass(eq=False, repr=False)
class ConstrainedCore(Core):
    """The objective, the rows and the bounds of a `Constrained`, and the encoding of its variables as bits."""

    name: str
    labels: Labels
    linear: Floats
    squares: Floats  # The coefficient of each variable's square.
    pairs: CooMatrix  # The coefficients of the products of two variables, sorted.
    rows: Rows
    row_labels: Labels
    encoding: Encoding
    is_maximised: bool
    constant: float = 0.0

    def __post_init__(self) -> None:
        self.pair_starts = np.searchsorted(self.pairs.rows, np.arange(self.size + 1, dtype=np.int32))  # [variable]
        for array in (self.linear, *self.pairs[1:], *self.rows):
            checks.frozen(array)
        if not self.most < _LARGEST:
            raise ValueError(f"the objective must stay below {_LARGEST:g} in size")

    def mark_spins(self, are_spins: NDArray[np.bool_]) -> None:
        """Mark some variables whose bounds are -1 and 1 as spins, which cannot be 0."""
        self.encoding = Encoding(self.encoding.least, self.encoding.most, self.labels, are_spins)

    def drop_labels(self) -> None:
        super().drop_labels()
        self.row_labels = range(len(self.row_labels))

    def broken_rows(self, state: ArrayLike) -> list[Hashable]:
        is_broken = self.graded(self.checked_states("state", state)[:1])[1]
        return [self.row_labels[row] for row in np.flatnonzero(is_broken).tolist()]

    @property
    def is_linear(self) -> bool:
        return not (len(self.pairs.values) or self.squares.any() or self.encoding.are_spins.any())

    @property
    def size(self) -> int:
        return len(self.linear)

    @property
    def objective(self) -> str:
        return "value" if self.is_maximised else "cost"

    @functools.cached_property
    def most(self) -> float:
        """A bound on the size of the objective."""
        reach = np.maximum(np.abs(self.encoding.least), np.abs(self.encoding.most)).astype(np.float64)
        rows = self.rows
        with np.errstate(over="ignore", invalid="ignore"):
            sums = np.bincount(rows.owners(), np.abs(rows.values) * reach[rows.columns], len(rows.lower))
            ends = np.abs(np.nan_to_num([rows.lower, rows.upper], posinf=0, neginf=0)).max(axis=0, initial=0)
            of_rows = ((sums + ends) * np.where(rows.is_hard, 0, rows.weights)).sum()
            of_pairs = (np.abs(self.pairs.values) * reach[self.pairs.rows] * reach[self.pairs.columns]).sum()
            total = ((np.abs(self.linear) + np.abs(self.squares) * reach) * reach).sum() + of_pairs + of_rows
        # A power of two, so that the order of the sums makes no difference.
        return 2.0 ** np.frexp(total + abs(self.constant))[1].item() if total < _LARGEST else np.inf

    def graded(self, states: NDArray[np.integer]) -> tuple[NDArray[np.float64], NDArray[np.int8]]:
        """Evaluate `states` given as the variables' values, with a finite penalty for each violated hard constraint.

        Return the objective values, and a mask of the hard constraints that the last state violates.
        """
        values = np.empty(len(states))
        is_broken = np.zeros(len(self.rows.lower), np.int8)
        terms = (self.pair_starts, *self.pairs[2:], self.linear, self.squares, self.constant)
        _evaluate(values, is_broken, np.ascontiguousarray(states, np.int32), terms, self.rows, self.sign, 4 * self.most)
        return values, is_broken

    def values(self, states: Ints) -> NDArray[np.float64]:
        return self.graded(self.external(states))[0]

    def reported(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.where(self.sign * values > 2 * self.most, self.sign * np.inf, values)

    def broken_by(self, state: NDArray[np.integer]) -> tuple[str, ...]:
        return tuple(map(str, self.broken_rows(state)))

    @functools.cached_property
    def choices(self) -> Choices:
        return Choices(self.encoding.rows_of_bits(self.rows), self.encoding.bits)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "choices"}

    @property
    def bytes(self) -> int:
        return 16 * len(self.pairs.values) + 12 * len(self.rows.values) + 40 * (self.size + len(self.rows.lower))

    def checked_states(self, name: str, states: ArrayLike) -> Ints:
        rows = checks.states(name, states, self.size)
        for row, place in np.argwhere(~self.encoding.allows(rows))[:1]:
            raise ValueError(
                f"{name} gives {self.labels[place]!r} the value {rows[row, place]:g}, which it cannot take"
            )
        return rows.astype(np.int32)

    def internal(self, name: str, states: ArrayLike) -> Ints:
        return self.from_external(self.checked_states(name, states))

    def from_external(self, states: NDArray[np.integer]) -> Ints:
        return self.choices.states_of(self.encoding.encoded(states))

    def external(self, states: NDArray[np.integer]) -> States:
        return self.encoding.decoded(self.choices.bits_of(states))


def within_bounds(problem: Constrained, least: ArrayLike, most: ArrayLike) -> Constrained | None:
    """Restrict `problem` to the bounds `least` and `most`, or return None if propagation shows it infeasible.

    The bounds are tightened as far as the rows allow, and rows that then always hold are dropped. `problem` itself
    is returned if nothing changes, or if it has spins.
    """
    core = problem.core
    if core.encoding.are_spins.any():
        return problem
    if (implied := tightened(core.rows, least, most)) is None:
        return None
    if all(map(np.array_equal, implied, (core.encoding.least, core.encoding.most))):
        return problem
    model = copy.copy(problem)
    model.core.encoding = Encoding(*implied, problem.labels)
    model.core.rows = core.rows.taken(is_kept := can_break(core.rows, *implied))
    model.core.row_labels = tuple(itertools.compress(core.row_labels, is_kept))
    vars(model.core).pop("most", None)
    return model


def with_tight_bounds(problem: Constrained) -> Constrained:
    """Return a copy with tightened bounds, or `problem` itself if none tightens or it is infeasible."""
    return within_bounds(problem, problem.core.encoding.least, problem.core.encoding.most) or problem


@routine
def _evaluate(
    out: Floats,
    is_broken: NDArray[np.int8],
    states: Ints,
    terms: tuple[NDArray[np.integer], Ints, Floats, Floats, Floats, float],
    rows: Rows,
    sign: int,
    barred: float,
) -> None:
    """Fill `out` with each state's objective, made worse by the penalty `barred` for each violated hard constraint.

    `is_broken` is left marking the hard constraints that the last state violates.
    """
    starts, seconds, products, linear, squares, constant = terms
    for replica in range(len(states)):
        state = states[replica]
        total = constant
        error = 0.0
        for first in range(len(linear)):
            if not state[first]:
                continue
            for pair in range(starts[first], starts[first + 1]):
                factor = item(state, first) * item(state, item(seconds, pair))
                if factor:
                    total, error = add_exactly(total, error, item(products, pair) * factor)
        for place in range(len(linear)):
            total, error = add_exactly(total, error, linear[place] * state[place])
            total, error = add_exactly(total, error, squares[place] * state[place] * state[place])
        broken = 0
        for row in range(len(is_broken)):
            excess = _excess(rows, row, state)
            is_broken[row] = excess > rows.tolerances[row] and rows.weights[row] > 1e308
            broken += is_broken[row]
            if excess > rows.tolerances[row] and not is_broken[row]:
                total, error = add_exactly(total, error, sign * rows.weights[row] * excess)
        out[replica] = total + error + sign * barred * broken


@inlined
def _excess(rows: Rows, row: int, state: Ints) -> float:
    total = 0.0
    error = 0.0
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        value = item(rows.values, entry)
        count = item(state, item(rows.columns, entry))
        if abs(value * count) >= 2.0**53 and rows.weights[row] > 1e308:
            # The whole product would be rounded. A product of 26 bits of the value with 15 bits of the count is exact.
            large = value * 134217729.0
            high = large - (large - value)
            low_count = count % 32768
            for part in (high, value - high):
                total, error = add_exactly(total, error, part * low_count)
                total, error = add_exactly(total, error, part * (count - low_count))
        else:
            total, error = add_exactly(total, error, value * count)
    return float(max(rows.lower[row] - total - error, total - rows.upper[row] + error))
