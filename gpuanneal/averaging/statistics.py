"""Means and their errors. Sums run in order, so that no bit depends on how the values came in."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.engine.snapshot import inconsistent
from gpuanneal.results.data import Estimate
from gpuanneal.storage.tree import Tree

Floats = NDArray[np.float64]


def total(values: NDArray[Any], axis: int = 0) -> Floats:
    """A sum in a fixed order. That of `np.sum` depends on the shape and the processor."""
    parts = np.moveaxis(values, axis, 0)
    if len(parts) > 64:
        return np.cumsum(parts, axis=0, dtype=np.float64)[-1]
    return sum(parts, np.zeros(parts.shape[1:]))


def mean(values: NDArray[Any], axis: int = 0) -> Floats:
    return total(values, axis) / values.shape[axis]


def jackknife(function: Callable[..., Floats], *columns: Floats) -> Estimate:
    """A function of the means of some columns, with the error from leaving out one independent row at a time."""
    count = len(columns[0])
    totals = [total(column) for column in columns]
    others = function(*((whole - column) / (count - 1) for whole, column in zip(totals, columns, strict=True)))
    others -= mean(others)
    return Estimate(function(*(whole / count for whole in totals)), np.sqrt((count - 1) * mean(others * others)))


def by_temperature(function: Callable[..., Floats], *columns: Floats) -> Estimate:
    """The same bits as `jackknife`, for columns [row, temperature, ...]. With many rows it needs far less memory."""
    if len(columns[0]) < 1000:
        return jackknife(function, *columns)
    parts = [jackknife(function, *(c[:, t : t + 1] for c in columns)) for t in range(columns[0].shape[1])]
    return Estimate(np.concatenate([part.mean for part in parts]), np.concatenate([part.error for part in parts]))


class Running:
    """The mean and standard error of independent rows that are not kept."""

    def __init__(self) -> None:
        self.count = 0
        self._origin: Any = 0.0  # The first row. The rest are measured from it, so that no digits cancel.
        self._sum: Any = 0.0
        self._squares: Any = 0.0

    def to_tree(self) -> Tree:
        """Its state, under the keys of a run file."""
        arrays = {"origin": self._origin, "sum": self._sum, "squares": self._squares}
        return {"count": self.count, **{key: np.array(value) for key, value in arrays.items()}}

    @classmethod
    def from_tree(cls, tree: Tree) -> Running:
        running = cls()
        running.count = tree["count"]
        running._origin = tree["origin"]
        running._sum = tree["sum"]
        running._squares = tree["squares"]
        return running

    def add(self, rows: NDArray[Any]) -> None:
        if not self.count:
            self._origin, self._sum, self._squares = np.array(rows[0], np.float64), *np.zeros((2, *rows.shape[1:]))
        if not np.shape(self._origin) == np.shape(self._sum) == np.shape(self._squares) == rows.shape[1:]:
            raise inconsistent("running")
        offsets = rows - self._origin
        self._sum = total(np.concatenate([[self._sum], offsets]))
        self._squares = total(np.concatenate([[self._squares], offsets * offsets]))
        self.count += len(rows)

    def estimate(self) -> Estimate:
        scatter = np.maximum(self._squares - self._sum * self._sum / self.count, 0)
        return Estimate(
            self._origin + self._sum / self.count, np.sqrt(scatter / self.count / np.float64(self.count - 1))
        )

    def stands_out(self, chance: float) -> NDArray[np.bool_]:
        """Where the mean is further from zero than Student's t allows, but for this chance."""
        from scipy.special import stdtrit

        estimate = self.estimate()
        return np.abs(estimate.mean) > stdtrit(self.count - 1, 1 - chance / 2) * estimate.error
