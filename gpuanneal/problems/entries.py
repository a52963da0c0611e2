"""Coefficients from a dict, an array or a SciPy sparse matrix, as one list of (i, j, value)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal import checks
from gpuanneal.limits import MAX_SIZE


class CooMatrix(NamedTuple):
    """Entries of a square matrix of side `size`."""

    size: int
    rows: NDArray[Any]
    columns: NDArray[Any]
    values: NDArray[np.float64]

    def where(self, keep: NDArray[np.bool_]) -> CooMatrix:
        """The entries that a mask selects."""
        if keep.all():
            return self
        return CooMatrix(self.size, self.rows[keep], self.columns[keep], self.values[keep])

    def diagonal(self) -> NDArray[np.float64]:
        """The diagonal, as a dense vector."""
        own = self.where(self.rows == self.columns)
        return np.bincount(own.rows, own.values, self.size).astype(np.float64)

    def pairs(self) -> CooMatrix:
        """Off-diagonal entries with i < j, sorted, with (i, j) and (j, i) added and zeros left out."""
        _, rows, columns, values = self.where((self.rows != self.columns) & (self.values != 0))
        rises = (rows[1:] > rows[:-1]) | ((rows[1:] == rows[:-1]) & (columns[1:] > columns[:-1]))
        if rises.all() and (rows < columns).all():
            return CooMatrix(self.size, rows.astype(np.int32), columns.astype(np.int32), values.copy())
        keys = np.minimum(rows, columns).astype(np.int64) * self.size + np.maximum(rows, columns)
        if not (keys[1:] > keys[:-1]).all():
            order = np.argsort(keys, kind="stable")
            keys = keys[order]
            values = values[order]
            if (keys[2:] == keys[:-2]).any():  # A sum of three depends on its order, so fix that.
                values = values[np.lexsort((values, keys))]
            fresh = np.diff(keys, prepend=-1) != 0
            keys = keys[fresh]
            values = np.bincount(np.cumsum(fresh) - 1, values).astype(np.float64)
        rows, columns = np.divmod(keys, max(self.size, 1))
        return CooMatrix(self.size, rows.astype(np.int32), columns.astype(np.int32), values).where(values != 0)


def is_dict(source: Any) -> bool:
    """SciPy's DOK matrices are dicts too, but follow the rules of a matrix."""
    return isinstance(source, Mapping) and not hasattr(source, "tocoo")


def entries_of(name: str, source: Any) -> CooMatrix:
    """Every entry, as given."""
    if is_dict(source):
        for key in source:
            if not (isinstance(key, tuple) and len(key) == 2):
                raise TypeError(f"the keys of {name} must be pairs (i, j), not {key!r}")
        ends = np.array([index(name, i) for key in source for i in key], np.int64).reshape(-1, 2)
        values = np.array([checks.real(f"{name}[{key}]", value) for key, value in source.items()], np.float64)
        return CooMatrix(int(ends.max(initial=-1)) + 1, ends[:, 0], ends[:, 1], values)
    if hasattr(source, "tocoo"):
        size = checks.whole(f"the size of {name}", checks.square(name, source.shape), 0, MAX_SIZE)
        entries = source.tocoo()
        for place in np.flatnonzero(~np.isfinite(entries.data))[:1]:
            checks.real(f"{name}[{entries.row[place]}, {entries.col[place]}]", entries.data[place])
        return CooMatrix(size, entries.row, entries.col, checks.real_array(name, entries.data))
    matrix = checks.real_array(name, source)
    size = checks.square(name, matrix.shape)
    rows, columns = np.nonzero(matrix.reshape(size, size))
    return CooMatrix(size, rows, columns, matrix.reshape(size, size)[rows, columns])


def index(name: str, value: Any) -> int:
    """A variable's number."""
    if isinstance(value, str | tuple):
        raise TypeError(
            f"a variable in {name} must be a whole number, not {value!r}; "
            "for names, see labels, Ising.from_networkx and Ising.from_dimod"
        )
    return checks.whole(f"a variable in {name}", value, 0, MAX_SIZE - 1)


def undirected(name: str, source: Any, terms: CooMatrix) -> CooMatrix:
    """Each pair once: a dict's two directions add, and a matrix is triangular or symmetric."""
    if is_dict(source):
        return terms.pairs()
    upper = terms.where(terms.rows < terms.columns).pairs()
    lower = terms.where(terms.rows > terms.columns).pairs()
    if not (upper.values.size and lower.values.size):
        return upper if upper.values.size else lower
    keys = [side.rows.astype(np.int64) * terms.size + side.columns for side in (upper, lower)]
    either = keys[0] if np.array_equal(*keys) else np.union1d(*keys)
    above, below = np.zeros((2, len(either)))
    above[np.searchsorted(either, keys[0])] = upper.values
    below[np.searchsorted(either, keys[1])] = lower.values
    for place in np.flatnonzero(checks.differ(above, below))[:1]:
        i, j = divmod(int(either[place]), terms.size)
        raise ValueError(
            f"{name} must be symmetric or triangular, but [{i}, {j}] is {above[place]} and [{j}, {i}] is {below[place]}"
        )
    return upper
