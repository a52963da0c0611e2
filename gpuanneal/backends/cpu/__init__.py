"""The CPU backend: Numba, vectorised and threaded."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.base import Backend, Batch, Ensemble, spins_of
from gpuanneal.models import spins, tours
from gpuanneal.native.routine import Routine, register_lanes
from gpuanneal.native.threads import Threads

LANES = register_lanes()  # Spin replicas that step together.
TOUR_LANES = 32  # Tour candidates that are drawn together.

_LEAST_SHARE = 1 << 16  # Candidates. Fewer take less time than the call from Python.

_advance_spins = Routine("gpuanneal.backends.cpu.ising", "advance")
_advance_tours = {near: Routine("gpuanneal.backends.cpu.tour", f"advance_{near}") for near in ("near", "uniform")}


class State(NamedTuple):
    """A row for each replica. `cells` has a spin replica's words, or a tour's cities and edges."""

    cells: NDArray[np.int32]
    positions: NDArray[np.int32]
    energies: NDArray[np.int64]
    best_states: NDArray[Any]
    best_energies: NDArray[np.int64]


class CpuBackend(Backend):
    name = "cpu"
    first_launch_candidates = _LEAST_SHARE

    def __init__(self, threads: Threads) -> None:
        self._threads = threads
        self.reason = f"{threads.count} thread{'s' * (threads.count > 1)}"
        self.batch_bytes = min(max(2, threads.count) << 27, 1 << 32)  # Words are indexed by 32 bits.
        self.batch_replicas, self.saturating_replicas = 256 * threads.count, 2 * LANES * threads.count

    def start(self, batch: Batch) -> Ensemble:
        return _Lanes(batch, self._threads)


class _Lanes(Ensemble):
    def __init__(self, batch: Batch, threads: Threads) -> None:
        self._batch, self._threads = batch, threads
        candidates = batch.step.candidates
        self._tables: spins.SpinTables | tours.TourTables
        if batch.layout == "spins":
            cells, energies = batch.encoded_spins()
            positions = np.zeros((0, 0), np.int32)
            self._routine, self._tables = _advance_spins, spins.stack(batch.models, batch.width)
            self._group, self._scratch = LANES, LANES * (8 * candidates + 16)
        else:
            positions, edges = batch.indexed_tours()
            cells, energies = _interleaved(batch, edges), edges.sum(axis=1, dtype=np.int64)
            self._routine = _advance_tours["near" if batch.step.near else "uniform"]
            self._tables = tours.stack(batch.models, batch.width)
            self._group, self._scratch = 1, 12 * (candidates + 2 * TOUR_LANES)
        self._state = State(cells, positions, energies, batch.starts.copy(), energies.copy())
        self._run(np.zeros(0, np.int32), 0, 0)

    def advance(self, rows: NDArray[np.int32], first: int, last: int) -> None:
        # Shares shrink towards the end, so that threads finish together with few calls from Python. A
        # share takes all of the launch's steps: handing replicas between cores part-way costs more than it evens out.
        shares, groups = [], -(-len(rows) // self._group)
        fewest = _LEAST_SHARE // (self._group * (last - first) * self._batch.step.candidates)
        while groups:
            taken = min(groups, max(fewest, -(-groups // (2 * self._threads.count - 1))))
            shares.append(rows[: taken * self._group])
            rows, groups = rows[taken * self._group :], groups - taken
        self._threads.each(lambda share: self._run(share, first, last), shares)

    def _run(self, rows: NDArray[np.int32], first: int, last: int) -> None:
        batch, scratch = self._batch, np.empty(self._scratch + 16, np.int32)
        aligned = scratch[-scratch.ctypes.data % 64 // 4 :]
        self._routine(
            self._state, self._tables, batch.step, batch.plan, rows, first, last, batch.stage_at(first), aligned
        )

    def energies(self, best: bool) -> NDArray[np.int64]:
        return (self._state.best_energies if best else self._state.energies).copy()

    def states(self, best: bool, rows: slice) -> NDArray[Any]:
        if best:
            return self._state.best_states[rows].copy()
        cells = self._state.cells[rows]
        return spins_of(cells) if self._batch.layout == "spins" else cells[:, 2:-2:2].copy()


def _interleaved(batch: Batch, edges: NDArray[np.int32]) -> NDArray[np.int32]:
    """City, edge, city, edge, ... with room for a copy of the last pair before and the first after."""
    cells = np.zeros((len(edges), 2 * batch.width + 4), np.int32)
    cells[:, 2:-2:2], cells[:, 3:-2:2] = batch.starts, edges
    return cells
