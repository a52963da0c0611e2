"""How a batch lies in memory, and the routine that steps it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu.state import LANES, TOUR_LANES, State, SweepTables
from gpuanneal.backends.steps import KmcStep
from gpuanneal.models import spins, tours
from gpuanneal.native.routine import Routine
from gpuanneal.streams import RUN_SITES

NONE = np.zeros(0, np.int32)

_spin_kmc = Routine("gpuanneal.backends.cpu.ising", "advance")
_balanced_kmc = Routine("gpuanneal.backends.cpu.balanced", "advance")
_all_flips = Routine("gpuanneal.backends.cpu.all_flips", "advance")
_word_sweeps = Routine("gpuanneal.backends.cpu.metropolis", "advance")
_near_moves = Routine("gpuanneal.backends.cpu.tour", "advance_near")
_uniform_moves = Routine("gpuanneal.backends.cpu.tour", "advance_uniform")
_all_swaps = Routine("gpuanneal.backends.cpu.tour", "advance_full")


class Layout(ABC):
    """A batch in memory, with the routine that steps it and that routine's tables."""

    routine: Routine
    state: State
    tables: Any
    scratch: int  # How many 32-bit words the routine needs.
    chunk_rows = 1  # Rows that should go to one thread.
    is_packed = False

    def chunks(self, rows: NDArray[np.int32]) -> NDArray[np.int64]:
        """Where the list may be cut, with both its ends."""
        return np.append(np.arange(0, len(rows), self.chunk_rows), len(rows))

    @abstractmethod
    def states(self, best: bool, rows: slice) -> NDArray[Any]: ...

    def copy(self, sources: NDArray[np.int32], targets: NDArray[np.int32]) -> None:
        self.state.cells[targets] = self.state.cells[sources]


class WordRows(Layout):
    """A row of words for each spin replica. Any replicas can share a vector."""

    def __init__(self, batch: Batch, routine: Routine, candidates: int) -> None:
        cells, energies = spins.encoded(batch.models, batch.rows, batch.starts)
        origins = np.arange(len(cells), dtype=np.int32) * np.int32(batch.width)
        self.state = State(cells, NONE[None], origins, np.ones_like(origins), energies, *batch.first_best(energies))
        self.routine = routine
        self.tables = spins.stack(batch.models, batch.width)
        self.scratch = LANES * (8 * candidates + 16 + RUN_SITES)
        coupled = batch.cycle.coupled_rows
        counts = range(coupled, max(coupled, 4 * LANES) + 1, coupled)
        self.chunk_rows = min(counts, key=lambda rows: -rows % LANES / rows)  # It leaves the fewest lanes idle.

    def states(self, best: bool, rows: slice) -> NDArray[Any]:
        return self.state.best_states[rows].copy() if best else spins.spins_of(self.state.cells[rows])


class TourRows(Layout):
    """A row for each tour: city, edge, city, edge, ... with a copy of the last pair before and the first after."""

    def __init__(self, batch: Batch, routine: Routine) -> None:
        positions, edges = tours.indexed(batch.models, batch.rows, batch.starts)
        energies = edges.sum(axis=1, dtype=np.int64)
        cells = np.zeros((len(edges), 2 * batch.width + 4), np.int32)
        cells[:, 2:-2:2] = batch.starts
        cells[:, 3:-2:2] = edges
        self.state = State(cells, positions, NONE, NONE, energies, *batch.first_best(energies))
        self.routine = routine
        self.tables = tours.stack(batch.models, batch.width)
        self.scratch = _scratch_for_choice(batch)

    def states(self, best: bool, rows: slice) -> NDArray[Any]:
        return (self.state.best_states[rows] if best else self.state.cells[rows, 2:-2:2]).copy()


def _kmc_settings(batch: Batch) -> KmcStep:
    assert isinstance(batch.step, KmcStep)
    return batch.step


def _scratch_for_choice(batch: Batch) -> int:
    """The words that `choice.scratch_in` needs."""
    return 10 * (_kmc_settings(batch).candidates + 3 * TOUR_LANES)


def spin_kmc(batch: Batch) -> Layout:
    return WordRows(batch, _spin_kmc, _kmc_settings(batch).candidates)


def balanced_kmc(batch: Batch) -> Layout:
    return WordRows(batch, _balanced_kmc, _kmc_settings(batch).candidates)


def all_flips(batch: Batch) -> Layout:
    layout = WordRows(batch, _all_flips, candidates=0)
    layout.scratch = _scratch_for_choice(batch)
    layout.chunk_rows = 1
    return layout


def word_sweeps(batch: Batch) -> Layout:
    layout = WordRows(batch, _word_sweeps, candidates=0)
    orders = spins.padded([model.graph.order for model in batch.models], batch.width)
    layout.tables = SweepTables._make((*layout.tables, orders))
    return layout


def tour_kmc(batch: Batch) -> Layout:
    return TourRows(batch, _near_moves if _kmc_settings(batch).near else _uniform_moves)


def all_swaps(batch: Batch) -> Layout:
    return TourRows(batch, _all_swaps)
