"""The binary encoding of bounded integers. A variable is its lower bound plus the worth of each bit that is set."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from gpuanneal.kinds.constrained.rows import Rows
from gpuanneal.problems.labels import Labels

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_VALUE = 1 << 30


class Encoding:
    """The bits of each variable. They are worth 1, 2, 4 and so on, and the last just reaches the upper bound."""

    def __init__(
        self,
        least: NDArray[np.number],
        most: NDArray[np.number],
        labels: Labels,
        are_spins: NDArray[np.bool_] | None = None,
    ) -> None:
        for place in np.flatnonzero(np.maximum(np.abs(least), np.abs(most)) > MOST_VALUE)[:1]:
            raise ValueError(
                f"the variable {labels[place]!r} is unbounded, even by its rows; give it bounds within ±{MOST_VALUE:,}"
            )
        self.least = np.ceil(least).astype(np.int64)
        self.most = np.floor(most).astype(np.int64)
        for place in np.flatnonzero(self.least > self.most)[:1]:
            raise ValueError(f"the variable {labels[place]!r} has no whole number within its bounds")
        self.are_spins = np.zeros(len(least), bool) if are_spins is None else are_spins
        spans = (self.most - self.least) >> self.are_spins
        counts = np.frexp(spans)[1]
        self.bits = int(counts.sum())
        self._owners = np.repeat(np.arange(len(counts)), counts)
        self._powers = np.arange(self.bits) - (np.cumsum(counts) - counts)[self._owners]
        self._is_last = self._powers == counts[self._owners] - 1
        self._worths = np.where(self._is_last, spans[self._owners] + 1 - (1 << self._powers), 1 << self._powers)
        self.is_binary = not self.least.any() and bool((self.most == 1).all())

    def matrix(self) -> csr_array:
        """Return the sparse matrix [variable, bit] of what each bit adds to its variable."""
        from scipy import sparse

        worths = (self._worths << self.are_spins[self._owners]).astype(np.float64)
        return sparse.csr_array((worths, (self._owners, np.arange(self.bits))), (len(self.least), self.bits))

    def rows_of_bits(self, rows: Rows) -> Rows:
        if self.is_binary:
            return rows
        matrix = rows.matrix(len(self.least))
        fixed = np.bincount(rows.owners(), rows.values * self.least[rows.columns], len(rows.lower))
        return Rows.of(matrix @ self.matrix(), rows.lower - fixed, rows.upper - fixed, rows.weights, rows.tolerances)

    def allows(self, states: NDArray[np.float64]) -> NDArray[np.bool_]:
        return (states >= self.least) & (states <= self.most) & ((states - self.least) % (1 + self.are_spins) == 0)

    def decoded(self, bits: NDArray[np.int8]) -> NDArray[np.integer]:
        return bits if self.is_binary else np.ascontiguousarray((self.matrix() @ bits.T).T + self.least, np.int32)

    def encoded(self, states: NDArray[np.integer]) -> NDArray[np.int8]:
        if self.is_binary:
            return states.astype(np.int8)
        left = (states - self.least) >> self.are_spins
        owners = self._owners[self._is_last]
        is_high = left[:, owners] >> self._powers[self._is_last] > 0
        left[:, owners] -= is_high * self._worths[self._is_last]
        bits: NDArray[np.int8] = (left[:, self._owners] >> self._powers & 1).astype(np.int8)
        bits[:, self._is_last] = is_high
        return bits
