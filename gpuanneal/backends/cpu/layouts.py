"""How a batch lies in memory, and the routine that steps it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu.state import LANES, SPARE_VECTORS, TOUR_LANES, KmcTables, State, SweepTables
from gpuanneal.backends.steps import KmcStep
from gpuanneal.models import constrained, spins, tours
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
    """A row for each tour: city, edge, city, edge, ... with a copy of the last pair before and the first after.

    In a long run on one map, the cities are numbered along a tour. The distances between near ones then share
    cache lines.
    """

    def __init__(self, batch: Batch, routine: Routine) -> None:
        positions, edges = tours.indexed(batch.models, batch.rows, batch.starts)
        energies = edges.sum(axis=1, dtype=np.int64)
        best_states, best_energies = batch.first_best(energies)
        self.tables = tours.stack(batch.models, batch.width)
        self._cities = None  # By their numbers here.
        starts = batch.starts
        is_long = len(starts) * batch.plan.steps > batch.width**2
        if is_long and len(batch.models) == 1 and batch.layout == "matrix":
            self._cities = cities = starts[0].copy()
            numbers = positions[0].copy()
            starts, best_states, positions = numbers[starts], numbers[best_states], positions.take(cities, axis=1)
            self.tables.matrices[0] = self.tables.matrices[0][cities].take(cities, axis=1)
            self.tables.neighbours[0] = self.tables.neighbours[0][cities]
            self.tables.neighbours[..., 0] = numbers[self.tables.neighbours[..., 0]]
        cells = np.zeros((len(edges), 2 * batch.width + 4), np.int32)
        cells[:, 2:-2:2] = starts
        cells[:, 3:-2:2] = edges
        self.state = State(cells, positions, NONE, NONE, energies, best_states, best_energies)
        self.routine = routine
        self.scratch = _scratch_for_choice(batch)

    def states(self, best: bool, rows: slice) -> NDArray[Any]:
        held = self.state.best_states[rows] if best else self.state.cells[rows, 2:-2:2]
        return held.copy() if self._cities is None else self._cities[held]


class ChoiceRows(Layout):
    """A row of cells for each replica of a model with constraints."""

    routine = Routine("gpuanneal.backends.cpu.constrained", "advance")

    def __init__(self, batch: Batch) -> None:
        cells, energies, self.tables = constrained.loaded(batch.models, batch.rows, batch.starts)
        self.state = State(cells, NONE[None], NONE, NONE, energies, *batch.first_best(energies))
        self.scratch = _scratch_for_choice(batch)
        self._width = batch.width

    def states(self, best: bool, rows: slice) -> NDArray[Any]:
        return (self.state.best_states if best else self.state.cells)[rows, : self._width].copy()


def _kmc_settings(batch: Batch) -> KmcStep:
    assert isinstance(batch.step, KmcStep)
    return batch.step


def _scratch_for_choice(batch: Batch) -> int:
    """The words that `choice.scratch_in` needs, and after those the spare ones of a tour."""
    return (10 + SPARE_VECTORS) * (_kmc_settings(batch).candidates + 3 * TOUR_LANES)


def spin_kmc(batch: Batch) -> Layout:
    layout = WordRows(batch, _spin_kmc, _kmc_settings(batch).candidates)
    layout.tables = KmcTables._make((*layout.tables, _level_bits(batch.models)))
    return layout


def _level_bits(models: Sequence[spins.SpinModel]) -> int:
    """See `KmcTables`. Couplings of ±1 on a lattice have few enough levels."""
    multiples = widest = 0
    for model in models:
        couplings = model.increments >> 2
        # A site's ΔE is ± twice its field with all spins up, less multiples of 4 J.
        up_fields = np.add.reduceat(couplings, model.row_starts[:-1]) + model.fields
        reach = np.add.reduceat(np.abs(couplings), model.row_starts[:-1]) + np.abs(model.fields)
        multiples |= 4 * int(np.bitwise_or.reduce(couplings)) | 2 * int(np.bitwise_or.reduce(up_fields))
        widest = max(widest, 4 * int(reach.max(initial=0)))
        if widest >= LANES * (multiples & -multiples) > 0:
            return 0
    return max((multiples & -multiples).bit_length() - 1, 0)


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
