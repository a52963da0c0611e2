"""Linear constraints, lower ≤ A x ≤ upper, with a weight for each."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpuanneal import checks, limits
from gpuanneal.arrays import Floats
from gpuanneal.problems.entries import checked_sparse
from gpuanneal.problems.precision import common_divisors

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LARGEST = 1e150
_MOST_STEPS = 1e8  # A coefficient with more digits, such as 0.333333333, may stand for a fraction.


class Rows(NamedTuple):
    """Linear constraints lower ≤ A x ≤ upper, with A in CSR form with sorted columns.

    Each row also has a feasibility tolerance and a penalty weight, which is `inf` for a hard constraint.
    """

    starts: NDArray[np.int64]
    columns: NDArray[np.int32]
    values: NDArray[np.float64]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    weights: NDArray[np.float64]
    tolerances: NDArray[np.float64]

    @classmethod
    def of(cls, matrix: csr_array, lower: Floats, upper: Floats, weights: Floats, tolerances: Floats) -> Rows:
        """Make rows from a SciPy CSR `matrix`, which is put in canonical form in place."""
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return cls(
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.int32),
            matrix.data,
            lower,
            upper,
            weights,
            tolerances,
        )

    @property
    def is_hard(self) -> NDArray[np.bool_]:
        return np.isinf(self.weights)

    @property
    def lengths(self) -> NDArray[np.int64]:
        return np.diff(self.starts)

    def owners(self) -> NDArray[np.int64]:
        """Return the row number of each entry."""
        return np.repeat(np.arange(len(self.lower)), self.lengths)

    def largest(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return each row's maximum of `values`, which has a number of at least 0 for each entry."""
        return np.where(self.lengths > 0, np.maximum.reduceat(np.append(values, 0), self.starts)[:-1], 0)

    def smallest(self) -> NDArray[np.float64]:
        """Return the magnitude of each row's smallest coefficient, or a huge number for an empty row."""
        return 1 / np.maximum(self.largest(1 / np.maximum(np.abs(self.values), 1e-300)), 1e-300)

    @property
    def has_whole_values(self) -> NDArray[np.bool_]:
        return np.array(self.largest(self.values != np.floor(self.values)) == 0)

    def matrix(self, size: int) -> csr_array:
        from scipy import sparse

        return sparse.csr_array((self.values, self.columns, self.starts), (len(self.lower), size))

    def taken(self, is_kept: NDArray[np.bool_]) -> Rows:
        entries = is_kept.repeat(self.lengths)
        starts = np.append(0, np.cumsum(self.lengths[is_kept]))
        return Rows(starts, self.columns[entries], self.values[entries], *(per_row[is_kept] for per_row in self[3:]))


def per_entry(name: str, given: ArrayLike, count: int, infinite: int = 0) -> NDArray[np.float64]:
    """Check `given`, which is one number or a list of them, and return an array of `count` floats.

    `infinite` is the sign of infinity that is allowed, or 0 for both.
    """
    array = np.asarray(given)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    if array.shape not in ((), (count,)):
        raise ValueError(f"{name} must be one number or {count:,} of them, not of shape {array.shape}")
    values = np.array(np.broadcast_to(array, count), np.float64)
    for place in np.flatnonzero(np.isnan(values) | (np.isinf(values) & (np.sign(values) == -infinite)))[:1]:
        raise ValueError(f"{name}[{place}] cannot be {values[place]}")
    return values


def checked_rows(matrix: Any, size: int, lower: ArrayLike, upper: ArrayLike, weights: ArrayLike) -> Rows:
    from scipy import sparse

    if hasattr(matrix, "tocoo"):
        matrix = checked_sparse("rows", matrix)
        _refuse_rounding(matrix.data, lower, upper)
    else:
        _refuse_rounding(matrix, lower, upper)
        matrix = checks.real_array("rows", [] if matrix is None else matrix)
        matrix = matrix.reshape(0, size) if matrix.shape == (0,) else matrix
    if len(matrix.shape) != 2 or matrix.shape[1] != size:
        raise ValueError(f"rows must have a column for each of the {size:,} variables, not shape {matrix.shape}")
    matrix = sparse.csr_array(matrix, copy=True)
    limits.check_spins(count := matrix.shape[0], matrix.nnz)
    matrix.data = checks.real_array("the entries of rows", matrix.data)
    ends = per_entry("lower", lower, count, -1), per_entry("upper", upper, count, 1)
    rows = Rows.of(matrix, *ends, per_entry("weights", weights, count, 1), np.zeros(0))
    for row in np.flatnonzero(rows.lower > rows.upper)[:1]:
        raise ValueError(
            f"row {row} has the lower bound {rows.lower[row]:g}, above its upper bound {rows.upper[row]:g}"
        )
    for row in np.flatnonzero(rows.weights < 0)[:1]:
        raise ValueError(f"weights[{row}] must be at least 0, not {rows.weights[row]:g}")
    if count and np.isinf(ends).all():
        raise ValueError("the rows have no bounds; give lower, upper or both")
    sizes = np.max([rows.largest(np.abs(rows.values)), *np.abs(np.nan_to_num(ends, posinf=0, neginf=0))], axis=0)
    if sizes.max(initial=0) >= _LARGEST:
        raise ValueError(f"the rows' coefficients and bounds must be smaller than {_LARGEST:g}")
    return rows._replace(tolerances=_tolerances(rows, sizes))


def _tolerances(rows: Rows, sizes: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return each row's feasibility tolerance, which covers rounding. `sizes` has each row's largest number.

    A row of whole numbers allows none. Any other allows 1e-9 of its size, but beside a "big M" that would hide its
    other terms. So it allows no more than a thousandth of those, unless floats of its size cannot be that precise.
    If its numbers are short decimals, every sum either meets the bound or misses it by their common divisor. It then
    allows a part of that, which covers the rounding at large values of the variables, and lets no other state pass.
    """
    is_whole = rows.has_whole_values & (rows.lower == np.floor(rows.lower)) & (rows.upper == np.floor(rows.upper))
    most = np.maximum(1e-3 * np.minimum(rows.smallest(), 1), 2.0**-50 * sizes)
    tolerances = np.minimum(1e-9 * sizes, most)
    if not is_whole.all():
        divisors = common_divisors(rows.values, rows.starts)
        is_short = rows.largest(np.abs(rows.values)) < _MOST_STEPS * divisors
        steps = np.where(is_short, divisors, 1.0)
        of_steps = np.maximum(np.minimum(steps / 16, most), 2.0**-50 * sizes)
        ends = np.nan_to_num([rows.lower, rows.upper], posinf=0, neginf=0)
        misses = np.abs(ends - steps * np.rint(ends / steps)).max(axis=0)
        tolerances = np.where(is_short & (misses <= np.minimum(tolerances, of_steps) / 2), of_steps, tolerances)
    return np.where(is_whole, 0.0, tolerances)


def _refuse_rounding(*numbers: Any) -> None:
    """Refuse an integer that no float holds, since its row would then not be the one that was meant."""
    for given in numbers:
        large: list[int] = []
        with contextlib.suppress(ValueError):  # A ragged matrix gets its own error.
            array = np.asarray(given)
            if array.dtype.kind in "iuO" or (isinstance(given, list | tuple) and array.dtype.kind == "f"):
                # NumPy has already rounded the integers of a list that also holds a float.
                entries = array if array.dtype.kind in "iu" else np.array(given, object)
                entries = entries.ravel() if array.dtype.kind == "O" else entries[np.abs(array) >= 2**53]
                large = [int(entry) for entry in entries if isinstance(entry, int | np.integer)]
        for number in [number for number in large if abs(number) < _LARGEST and number != float(number)][:1]:
            raise ValueError(
                f"{number} in the rows has more than 53 bits, so its row cannot be held exactly; "
                "divide the row by a common factor, or give the number as a float if it may be rounded"
            )
