"""The memory layout of a batch on the CPU, and the routine that advances it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu.state import CANDIDATE_LANES, SPARE_VECTORS, State
from gpuanneal.backends.steps import KmcStep
from gpuanneal.native.compiler import Routine

NONE = np.zeros(0, np.int32)


class Layout(ABC):
    """The arrays that hold a batch's replicas on the CPU, with the compiled Monte Carlo routine and its tables."""

    routine: Routine
    state: State
    tables: Any
    scratch: int  # How many 32-bit words the routine needs.
    chunk_rows = 1  # Rows that should go to one thread.
    is_packed = False

    def chunks(self, rows: NDArray[np.int32]) -> NDArray[np.int64]:
        """Return the indices at which `rows` may be split between threads, including 0 and `len(rows)`."""
        return np.append(np.arange(0, len(rows), self.chunk_rows), len(rows))

    def energies(self, best: bool) -> NDArray[np.int64]:
        return (self.state.best_energies if best else self.state.energies).copy()

    @abstractmethod
    def states(self, best: bool, rows: slice) -> NDArray[Any]: ...

    def copy(self, sources: NDArray[np.int32], targets: NDArray[np.int32]) -> None:
        self.state.cells[targets] = self.state.cells[sources]


def kmc_settings(batch: Batch) -> KmcStep:
    assert isinstance(batch.step, KmcStep)
    return batch.step


def scratch_for_choice(batch: Batch) -> int:
    """Return the 32-bit words of scratch memory in which a KMC step chooses among one replica's candidate moves.

    It includes the spare vectors that tour moves need.
    """
    return (10 + SPARE_VECTORS) * (kmc_settings(batch).candidates + 3 * CANDIDATE_LANES)
