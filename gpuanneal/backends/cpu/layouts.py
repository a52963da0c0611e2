"""How a batch lies in memory, and the routine that steps it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.base import BALANCED_STEP, FULL_STEP, KMC_STEP, METROPOLIS_SWEEP, Batch, spins_of
from gpuanneal.backends.cpu.state import LANES, TOUR_LANES, State, SweepTables
from gpuanneal.models import spins, tours
from gpuanneal.native.routine import Routine
from gpuanneal.streams import RUN_SITES

_MODULES = {KMC_STEP: "ising", BALANCED_STEP: "balanced", METROPOLIS_SWEEP: "metropolis", FULL_STEP: "all_flips"}
_SPIN_STEPS = {kind: Routine(f"gpuanneal.backends.cpu.{module}", "advance") for kind, module in _MODULES.items()}
_TOUR_STEPS = {kind: Routine("gpuanneal.backends.cpu.tour", f"advance_{kind}") for kind in ("near", "uniform", "full")}
NONE = np.zeros(0, np.int32)


class Layout(ABC):
    routine: Routine
    state: State
    tables: Any
    scratch: int  # How many 32-bit words the routine needs.
    together = 1  # Rows that should go to one thread.
    is_packed = False

    def cohorts(self, rows: NDArray[np.int32]) -> NDArray[np.int64]:
        """Where the list may be cut, with both its ends."""
        return np.append(np.arange(0, len(rows), self.together), len(rows))

    @abstractmethod
    def states(self, best: bool, rows: slice) -> NDArray[Any]: ...

    def copy(self, sources: NDArray[np.int32], targets: NDArray[np.int32]) -> None:
        self.state.cells[targets] = self.state.cells[sources]


def inseparable(batch: Batch) -> int:
    """Rows that act on each other between steps."""
    return batch.rounds.team * (2 if batch.rounds.houdayer or batch.rounds.measure_every else 1)


def _scratch_for_candidates(batch: Batch) -> int:
    """For `choice.scratch_in`."""
    return 10 * (batch.step.candidates + 3 * TOUR_LANES)


class WordRows(Layout):
    """A row of words for each spin replica. Any replicas can share a vector."""

    def __init__(self, batch: Batch) -> None:
        cells, energies = batch.encoded_spins()
        origins = np.arange(len(cells), dtype=np.int32) * np.int32(batch.width)
        best = batch.first_best(energies)
        self.state = State(cells, NONE[None], origins, np.ones_like(origins), energies, *best)
        self.routine, self.tables = _SPIN_STEPS[batch.step.kind], spins.stack(batch.models, batch.width)
        if batch.step.kind == METROPOLIS_SWEEP:
            orders = spins.padded([model.graph.order for model in batch.models], batch.width)
            self.tables = SweepTables._make((*self.tables, orders))
        self.scratch, unit = LANES * (8 * batch.step.candidates + 16 + RUN_SITES), inseparable(batch)
        # As many whole units as leave the fewest lanes idle.
        self.together = min(range(unit, max(unit, 4 * LANES) + 1, unit), key=lambda rows: -rows % LANES / rows)
        if batch.step.kind == FULL_STEP:
            self.scratch, self.together = _scratch_for_candidates(batch), 1

    def states(self, best: bool, rows: slice) -> NDArray[Any]:
        return self.state.best_states[rows].copy() if best else spins_of(self.state.cells[rows])


class TourRows(Layout):
    """City, edge, city, edge, ... with room for a copy of the last pair before and the first after."""

    def __init__(self, batch: Batch) -> None:
        positions, edges = batch.indexed_tours()
        cells, energies = np.zeros((len(edges), 2 * batch.width + 4), np.int32), edges.sum(axis=1, dtype=np.int64)
        cells[:, 2:-2:2], cells[:, 3:-2:2] = batch.starts, edges
        self.state = State(cells, positions, NONE, NONE, energies, *batch.first_best(energies))
        self.routine = _TOUR_STEPS["full" if batch.step.kind == FULL_STEP else "near" if batch.step.near else "uniform"]
        self.tables = tours.stack(batch.models, batch.width)
        self.scratch = _scratch_for_candidates(batch)

    def states(self, best: bool, rows: slice) -> NDArray[Any]:
        return (self.state.best_states[rows] if best else self.state.cells[rows, 2:-2:2]).copy()
