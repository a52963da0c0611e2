"""Sharing a batch between threads, each of which runs whole rounds with no return to Python."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.base import Batch, Ensemble, Ladders
from gpuanneal.backends.cpu.layouts import Layout
from gpuanneal.backends.cpu.state import PACK, ClusterTables, Leg, MeasureTables, Run
from gpuanneal.models import spins
from gpuanneal.native.routine import Bound, Routine
from gpuanneal.native.threads import Threads

LEAST_SHARE = 1 << 16  # Evaluations. Fewer take less time than the call from Python.

_run_rounds = Routine("gpuanneal.backends.cpu.rounds", "run_rounds")
_swap = Routine("gpuanneal.backends.cpu.exchange", "swap")
_cluster_moves = Routine("gpuanneal.backends.cpu.houdayer", "cluster_moves")
_measure = Routine("gpuanneal.backends.cpu.measure", "measure")


class CpuEnsemble(Ensemble):
    def __init__(self, batch: Batch, layout: Layout, threads: Threads) -> None:
        self._batch, self._layout, self._threads, rounds = batch, layout, threads, batch.rounds
        self._ladders, self._tallies = batch.first_ladders(), batch.first_tallies()
        self._rows = np.zeros(len(batch.starts), np.int32)
        self._clocks = batch.first_clocks()
        self._run = Run(
            self._rows, layout.state._replace(clocks=self._clocks), batch.step, batch.plan, rounds, self._ladders
        )
        # Each part of a round: its routine, its tables, and how often it is due.
        self._parts: list[tuple[Routine, Any, int]] = [(layout.routine, layout.tables, 1)]
        if rounds.houdayer:
            fields = spins.padded([model.fields for model in batch.models], batch.width)
            tables = ClusterTables(*spins.stack(batch.models, batch.width), fields, layout.is_packed)
            self._parts.append((_cluster_moves, tables, rounds.swap_every))
        if rounds.swap_every:
            self._parts.append((_swap, 0, rounds.swap_every))
        if rounds.measure_every:
            self._parts.append((_measure, self._measure_tables(), rounds.measure_every))
        self._idle: list[tuple[NDArray[np.int64], list[Bound]]] = []
        self._work(np.zeros(1, np.int64), 0, 0, False)

    def _measure_tables(self) -> MeasureTables:
        graphs = list(dict.fromkeys(model.graph for model in self._batch.models))
        ends = dict(zip(graphs, np.cumsum([graph.links for graph in graphs]).tolist(), strict=True))
        spans = [(ends[model.graph] - model.graph.links, ends[model.graph]) for model in self._batch.models]
        return MeasureTables(np.array(spans), np.concatenate([graph.edges for graph in graphs]), *self._tallies)

    def advance(self, rows: NDArray[np.int32], first: int, last: int, measuring: bool = False) -> None:
        # Shares shrink towards the end, so that threads finish together with few calls from Python. A
        # share takes all of the launch's steps: handing replicas between cores part-way costs more than it evens out.
        self._rows[: len(rows)] = rows
        shares, cuts = [], self._layout.cohorts(rows)
        work = len(rows) * (last - first) * self._batch.step.evaluations(self._batch.width)
        fewest = LEAST_SHARE * (len(cuts) - 1) // max(work, 1)
        while len(cuts) > 1:
            taken = max(fewest, -(-(len(cuts) - 1) // (2 * self._threads.count - 1)))
            shares.append(cuts[: taken + 1])
            cuts = cuts[taken:]
        self._threads.each(lambda share: self._work(share, first, last, measuring), shares)

    def _work(self, cuts: NDArray[np.int64], first: int, last: int, measuring: bool) -> None:
        try:
            bound = self._idle.pop()
        except IndexError:
            bound = self._bind()
        rounds = self._batch.rounds
        calls = bound[0][:-1] if rounds.measure_every and not measuring else bound[0]
        _run_rounds(calls, cuts, first, last, self._batch.stage_at(first), rounds.period(measuring))
        self._idle.append(bound)

    def _bind(self) -> tuple[NDArray[np.int64], list[Bound]]:
        """The parts of a round with scratch memory for one thread, and the table by which they are called."""
        between = 3 * self._batch.width + 32 * PACK if len(self._parts) > 1 else 0
        scratch = np.empty(max(self._layout.scratch, between) + 16, np.int32)
        aligned = scratch[-scratch.ctypes.data % 64 // 4 :]
        bound = [routine.bind(Leg(0, 0, 0, 0, 0), self._run, tables, aligned) for routine, tables, _ in self._parts]
        calls = [(call.entry, call.slots.ctypes.data, part[2]) for call, part in zip(bound, self._parts, strict=True)]
        return np.array(calls, np.int64), bound

    def energies(self, best: bool) -> NDArray[np.int64]:
        return (self._layout.state.best_energies if best else self._layout.state.energies).copy()

    def states(self, best: bool, rows: slice) -> NDArray[Any]:
        return self._layout.states(best, rows)

    def copy(self, sources: NDArray[np.int32], targets: NDArray[np.int32]) -> None:
        self._layout.copy(sources, targets)
        self._layout.state.energies[targets] = self._layout.state.energies[sources]

    def clocks(self) -> NDArray[np.float64]:
        return self._clocks.copy()

    def ladders(self) -> Ladders:
        return Ladders._make(array.copy() for array in self._ladders)

    def sums(self) -> NDArray[np.float64]:
        return self._tallies.sums.copy()

    def histogram(self) -> NDArray[np.uint32]:
        return self._tallies.histogram.copy()
