"""The `Ensemble` of the grouped steps, which unpacks its columns into rows for the engine."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch, Ladders
from gpuanneal.backends.protocol import Ensemble
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.kinds.spins.steps.grouped.columns import Columns


class GroupEnsemble(Ensemble):
    """The base class, for CPU and GPU, of a loaded batch of multispin or shared Metropolis sweeps.

    It unpacks the multispin-coded arrays into a state and an energy for each replica.
    """

    def __init__(self, batch: Batch, columns: Columns) -> None:
        self.batch = batch
        self._columns = columns
        self._unpacked: dict[bool, NDArray[np.int8]] = {}  # The best or the present states, until the next launch.
        self._running_rows = np.arange(batch.row_count, dtype=np.int32)

    @abstractmethod
    def _read(self, name: str) -> NDArray[Any]:
        """Fetch the array `name`, such as "spins" or "energies", from the backend. The caller must not change it."""

    @abstractmethod
    def _set_running(self, words: NDArray[np.int32]) -> None: ...

    @abstractmethod
    def _advance(self, first: int, last: int, measuring: bool) -> None: ...

    def advance(self, rows: NDArray[np.int32], first: int, last: int, measuring: bool = False) -> None:
        if not np.array_equal(rows, self._running_rows):
            self._running_rows = rows.copy()
            self._set_running(self._columns.packed_flags(rows))
        self._unpacked.clear()
        self._advance(first, last, measuring)

    def energies(self, best: bool) -> NDArray[np.int64]:
        return self._columns.unpacked_values(self._read("best_energies" if best else "energies"))

    def states(self, best: bool, rows: slice) -> Spins:
        if rows == slice(None):
            return self._columns.unpacked_spins(self._read("best_spins" if best else "spins"))
        if best not in self._unpacked:  # A target asks for one row after another.
            self._unpacked[best] = self.states(best, slice(None))
        return self._unpacked[best][rows].copy()

    def copy(self, sources: NDArray[np.int32], targets: NDArray[np.int32]) -> None:
        raise NotImplementedError("population annealing cannot wrap a grouped step")

    def clocks(self) -> NDArray[np.float64]:
        return self.batch.first_clocks()

    def ladders(self) -> Ladders:
        swaps = self._columns.unpacked_values(self._read("swaps"))
        end_visits = self._columns.unpacked_values(self._read("end_visits"))
        return self.batch.first_ladders()._replace(swaps=swaps, end_visits=end_visits)

    def _copy_of(self, name: str) -> NDArray[Any]:
        return self._read(name).copy()

    def sums(self) -> NDArray[np.float64]:
        return self._copy_of("sums")

    def histogram(self) -> NDArray[np.uint32]:
        return self._copy_of("histogram")
