"""The coefficients of a `Constrained` in fixed point, over its bits.

A row of one or two bits is a quadratic function of them. A soft one joins the objective. The hard ones together
make a second quadratic form, the conflicts, which counts those that are broken. Longer rows keep running sums.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats, Ints, Longs
from gpuanneal.kinds.constrained.choices import CHOICE_START, FAMILY_SIZE, Choices
from gpuanneal.kinds.constrained.problem import Constrained
from gpuanneal.kinds.constrained.rows import Rows
from gpuanneal.native.compiler import inlined, routine

if TYPE_CHECKING:
    from scipy.sparse import csr_array


SUM_BITS = 29
# A row of couplings that reaches at least 1 / this of the bits is padded to all, and then needs no search.
_FULL_ROW = 8
_FULL_TABLE = 32  # All rows are padded if they are few and together fill at least 1 / this of the table.


class Form(NamedTuple):
    """A quadratic function of the bits. `pairs` is a sorted SciPy CSR matrix of the terms above the diagonal."""

    constant: float
    linear: NDArray[np.float64]
    pairs: csr_array

    def plus(self, other: Form) -> Form:
        pairs = self.pairs + other.pairs if other.pairs.nnz else self.pairs
        return Form(self.constant + other.constant, self.linear + other.linear, pairs)

    @property
    def upper(self) -> tuple[Longs, Ints, Floats]:
        """The arrays of `pairs`, for compiled code."""
        return self.pairs.indptr.astype(np.int64), self.pairs.indices.astype(np.int32, copy=False), self.pairs.data

    def reach(self) -> NDArray[np.float64]:
        """Return, for each bit, the most by which its flip can change the function."""
        _add_sizes(sums := np.zeros(len(self.linear)), self.upper)
        return np.abs(self.linear) + sums


class Couplings(NamedTuple):
    """A quadratic function of the bits in fixed point: `linear` terms, and a symmetric coupling matrix in CSR form.

    One more, empty row belongs to the dummy bit that stands for no bit.
    """

    linear: Ints
    starts: Ints
    sites: Ints
    values: Ints


class LongRows(NamedTuple):
    """The constraints on more than two bits, in fixed point. Each replica keeps a running sum for each of them.

    `table` has their bounds, `entries` each bit's coefficients, and `partners` the variables that a move may exchange
    within a constraint.
    """

    table: Ints
    entry_starts: Ints  # [bit]
    entries: Ints  # [entry] -> row, coefficient
    partner_starts: Ints  # [row]
    partners: Ints  # The free choices of each row in which two bits are worth exchanging.


def objective_of(problem: Constrained) -> Form:
    """Return the objective to minimise as a quadratic form in the bits, with the soft constraints on up to two bits."""
    from scipy import sparse

    size = problem.size
    core = problem.core
    sign = core.sign
    _, _, columns, values = core.pairs
    pairs = sparse.csr_array((sign * values, columns, core.pair_starts.astype(np.int32)), (size, size))
    linear = sign * core.linear
    squares = sign * core.squares
    constant = sign * core.constant
    if not (encoding := core.encoding).is_binary:
        twice = pairs + pairs.T + sparse.dia_array((2 * squares[None], [0]), (size, size))  # x'Qx is half of x'(this)x.
        worths = encoding.matrix()
        at_least = twice @ encoding.least.astype(np.float64)
        constant += math.fsum((linear + at_least / 2) * encoding.least)
        linear = worths.T @ (linear + at_least)
        twice = worths.T @ twice @ worths
        pairs = sparse.triu(twice, 1, "csr").sorted_indices()
        squares = twice.diagonal() / 2
    objective = Form(constant, linear + squares, pairs)
    short = core.choices.short
    return objective.plus(form_of(short.taken(~short.is_hard), encoding.bits))


def form_of(short: Rows, bits: int) -> Form:
    """Express the penalties of constraints on up to two bits (`short`) as a quadratic form.

    A hard constraint costs 1 if it is violated.
    """
    from scipy import sparse

    places = [np.where(short.lengths > side, short.starts[:-1] + side, -1) for side in (0, 1)]
    first, second = (np.append(short.columns, bits)[entries] for entries in places)
    a, b = (np.append(short.values, 0.0)[entries] for entries in places)

    def cost(total: Floats | float) -> Any:
        excess = np.maximum(short.lower - total, total - short.upper)
        is_broken = excess > short.tolerances
        return is_broken * np.where(short.is_hard, 1.0, np.nan_to_num(short.weights, posinf=0) * np.maximum(excess, 0))

    neither, only_first, only_second = cost(0.0), cost(a), cost(b)
    linear = np.bincount(first, only_first - neither, bits + 1) + np.bincount(second, only_second - neither, bits + 1)
    both = (cost(a + b) - only_first) - (only_second - neither)
    pairs = sparse.csr_array((both, (first, second)), (bits + 1, bits + 1))[:bits, :bits]
    return Form(
        math.fsum(neither), linear[:bits].astype(np.float64), sparse.triu(pairs + pairs.T, 1, "csr").sorted_indices()
    )


def without_exclusive(form: Form, choices: Choices) -> Form:
    """Drop from a `form` the couplings between bits of one one-hot group, which are never set together."""
    pairs = form.pairs.copy()
    for group_of in (choices.group_of, choices.crossing_of):
        if (group_of >= 0).any():
            groups = group_of.astype(np.int32)
            of_rows = np.where(groups < 0, np.int32(-2), groups).repeat(np.diff(pairs.indptr))
            pairs.data[of_rows == groups[pairs.indices]] = 0
    pairs.eliminate_zeros()
    return form._replace(pairs=pairs)


def levelled(form: Form, choices: Choices) -> Form:
    """Move the least linear coefficient of each one-hot group into the constant, where it costs no precision."""
    for group_of in (choices.group_of, choices.crossing_of):
        least = np.full(group_of.max(initial=0) + 2, np.inf)
        np.minimum.at(least, group_of, form.linear)
        least[np.isinf(least)] = least[-1] = 0
        form = form._replace(constant=form.constant + math.fsum(least), linear=form.linear - least[group_of])
    return form


def couplings_of(form: Form, scale: float) -> Couplings:
    bits = len(form.linear)
    pairs = form.pairs
    lengths = np.diff(pairs.indptr) + np.bincount(pairs.indices, minlength=bits)
    is_full = (lengths * _FULL_ROW > bits) | (bits * bits < min(2 * pairs.nnz * _FULL_TABLE, 1 << 22))
    starts = np.concatenate([[0], np.cumsum(np.where(is_full, bits, lengths))])
    if starts[-1] >= 1 << 29:
        raise ValueError(f"{pairs.nnz:,} couplings between the bits are too many")
    linear = np.append(np.rint(form.linear * scale), 0).astype(np.int32)
    sites, values = np.zeros((2, starts[-1]), np.int32)
    table = Couplings(linear, np.append(starts, starts[-1]).astype(np.int32), sites, values)
    _fill_couplings(table, starts[:-1].astype(np.int32), form.upper, scale)
    return table


def long_rows_of(choices: Choices) -> tuple[LongRows, NDArray[np.float64]]:
    """Put the constraints on more than two bits in fixed point, and return their tables.

    Also return, for each, the violation in the user's units at which its penalty equals its weight.
    """
    rows = _without_big_m(choices.long)
    count = len(rows.lower)
    owners = rows.owners()
    reach = np.bincount(owners, np.abs(rows.values), count)
    ends = np.clip([rows.lower, rows.upper], -2 * reach, 2 * reach)  # A row beyond that is always or never broken.
    scales = _scales(reach)
    values = np.rint(exact := rows.values * scales[owners])
    # A sum that keeps a row exactly must keep it here too.
    slack = np.bincount(owners, np.abs(values - exact), count) + rows.tolerances * scales
    lower = np.where(rows.is_hard, np.ceil(ends[0] * scales - slack), np.rint(ends[0] * scales))
    upper = np.where(rows.is_hard, np.floor(ends[1] * scales + slack), np.rint(ends[1] * scales))
    shifts = np.frexp(rows.largest(np.abs(values)))[1] - 1
    by_bit = np.argsort(rows.columns, kind="stable")

    free = np.flatnonzero(choices.table[:, FAMILY_SIZE] == 0)
    choice_of = np.full(choices.bits, -1)
    choice_of[choices.members[choices.table[free, CHOICE_START] + 1]] = free
    is_partner = (choice_of[rows.columns] >= 0) & ~_are_clauses(rows)[owners]
    long_rows = LongRows(
        table=np.column_stack([lower, upper, shifts, rows.is_hard]).astype(np.int32),
        entry_starts=np.searchsorted(rows.columns[by_bit], np.arange(choices.bits + 2)).astype(np.int32),
        entries=np.column_stack([owners[by_bit], values[by_bit]]).astype(np.int32),
        partner_starts=np.searchsorted(owners[is_partner], np.arange(count + 1)).astype(np.int32),
        partners=choice_of[rows.columns[is_partner]].astype(np.int32),
    )
    return long_rows, np.ldexp(1 / scales, shifts)


def _scales(reach: NDArray[np.number]) -> NDArray[np.float64]:
    """Return the power of two that scales each row to fixed point, given the sum `reach` of its magnitudes."""
    return np.ldexp(1.0, SUM_BITS - 2 - np.frexp(reach)[1])


def _without_big_m(rows: Rows) -> Rows:
    """Reduce "big M" coefficients where fixed point would otherwise round a row's other coefficients away.

    A hard row with one bound can be exceeded by some amount at most. Any coefficient of that size or more decides the
    row alone, so cutting it to that size keeps the same states.
    """
    owners = rows.owners()
    count = len(rows.lower)
    finest = np.where(rows.has_whole_values, 1.0, rows.smallest() / 1024)
    is_blurred = finest * _scales(np.bincount(owners, np.abs(rows.values), count)) < 1
    signs = np.where(np.isinf(rows.lower), 1.0, -1.0)  # They turn each row into one with an upper bound.
    values = rows.values * signs[owners]
    bounds = np.where(signs > 0, rows.upper, -rows.lower)
    most_excess = np.bincount(owners, np.maximum(values, 0), count) - bounds
    is_cut = (
        is_blurred & rows.is_hard & (np.isinf(rows.lower) != np.isinf(rows.upper)) & (most_excess > rows.tolerances)
    )
    limit = np.where(is_cut, most_excess, np.inf)[owners]
    bounds = bounds - np.bincount(owners, np.maximum(values - limit, 0), count)
    return rows._replace(
        values=np.clip(values, -limit, limit) * signs[owners],
        lower=np.where(is_cut & (signs < 0), -bounds, rows.lower),
        upper=np.where(is_cut & (signs > 0), bounds, rows.upper),
    )


def _are_clauses(rows: Rows) -> NDArray[np.bool_]:
    """Return a mask of the rows that, like SAT clauses, only one setting of their bits violates."""
    owners = rows.owners()
    least, most = (np.bincount(owners, end(rows.values, 0), len(rows.lower)) for end in (np.minimum, np.maximum))
    smallest = rows.smallest()
    return np.array((rows.lower <= least + smallest) & (rows.upper >= most - smallest) & (rows.lower < rows.upper))


@routine
def _add_sizes(sums: Floats, upper: tuple[Longs, Ints, Floats]) -> None:
    """Add each coupling's magnitude to the `sums` of both its bits. `upper` is a CSR matrix's three arrays."""
    starts, columns, values = upper
    for row in range(len(sums)):
        for entry in range(starts[row], starts[row + 1]):
            sums[row] += abs(values[entry])
            sums[columns[entry]] += abs(values[entry])


@routine
def _fill_couplings(table: Couplings, cursors: Ints, upper: tuple[Longs, Ints, Floats], scale: float) -> None:
    """Fill the symmetric coupling `table` from its `upper` triangle in CSR form, multiplied by `scale` and rounded.

    `cursors` holds the next free index in each row of the table, and starts at the rows' first indices.
    """
    starts, columns, values = upper
    bits = len(cursors)
    for row in range(bits):
        if table.starts[row + 1] - table.starts[row] == bits:
            for site in range(bits):
                table.sites[table.starts[row] + site] = site
        for entry in range(starts[row], starts[row + 1]):
            value = np.rint(values[entry] * scale)
            _put(table, cursors, row, columns[entry], value)
            _put(table, cursors, columns[entry], row, value)


@inlined
def _put(table: Couplings, cursors: Ints, row: int, site: int, value: float) -> None:
    """Store one coupling: at its `site` in a dense row, or at the row's cursor in a sparse one."""
    if table.starts[row + 1] - table.starts[row] == len(cursors):
        table.values[table.starts[row] + site] = value
    else:
        table.sites[cursors[row]] = site
        table.values[cursors[row]] = value
        cursors[row] += 1
