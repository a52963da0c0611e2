"""Sharing a batch between threads, each of which runs whole cycles with no return to Python."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch, Ladders
from gpuanneal.backends.cpu.layouts import Layout
from gpuanneal.backends.cpu.state import PACK, ClusterTables, Context, MeasureTables, StepRange
from gpuanneal.backends.protocol import Ensemble
from gpuanneal.models import spins
from gpuanneal.native.routine import Bound, Routine
from gpuanneal.native.threads import Threads

LEAST_TASK = 1 << 16  # Evaluations. Fewer take less time than the call from Python.

_run_rounds = Routine("gpuanneal.backends.cpu.cycles", "run_cycles")
_swap = Routine("gpuanneal.backends.cpu.exchange", "swap")
_cluster_moves = Routine("gpuanneal.backends.cpu.houdayer", "cluster_moves")
_measure = Routine("gpuanneal.backends.cpu.measure", "measure")


class _Part(NamedTuple):
    """A part of a cycle."""

    routine: Routine
    tables: Any
    interval: int  # In steps.


class CpuEnsemble(Ensemble):
    """A batch on the processor's cores."""

    def __init__(self, batch: Batch, layout: Layout, threads: Threads) -> None:
        self._batch = batch
        self._layout = layout
        self._threads = threads
        cycle = batch.cycle
        self._ladders = batch.first_ladders()
        self._totals = batch.first_totals()
        self._rows = np.zeros(len(batch.starts), np.int32)
        self._clocks = batch.first_clocks()
        self._context = Context(
            self._rows, layout.state._replace(clocks=self._clocks), batch.step, batch.plan, cycle, self._ladders
        )
        self._parts = [_Part(layout.routine, layout.tables, 1)]
        if cycle.houdayer:
            fields = spins.padded([model.fields for model in batch.models], batch.width)
            tables = ClusterTables(*spins.stack(batch.models, batch.width), fields, layout.is_packed)
            self._parts.append(_Part(_cluster_moves, tables, cycle.swap_every))
        if cycle.swap_every:
            self._parts.append(_Part(_swap, 0, cycle.swap_every))
        if cycle.measure_every:
            self._parts.append(_Part(_measure, self._measure_tables(), cycle.measure_every))
        self._idle: list[tuple[NDArray[np.int64], list[Bound]]] = []
        self._work(np.zeros(1, np.int64), 0, 0, False)

    def _measure_tables(self) -> MeasureTables:
        graphs = list(dict.fromkeys(model.graph for model in self._batch.models))
        ends = dict(zip(graphs, np.cumsum([graph.links for graph in graphs]).tolist(), strict=True))
        spans = [(ends[model.graph] - model.graph.links, ends[model.graph]) for model in self._batch.models]
        return MeasureTables(np.array(spans), np.concatenate([graph.edges for graph in graphs]), *self._totals)

    def advance(self, rows: NDArray[np.int32], first: int, last: int, measuring: bool = False) -> None:
        # Tasks shrink towards the end, so that threads finish together with few calls from Python. A
        # task takes all of the launch's steps: handing replicas between cores part-way costs more than it evens out.
        self._rows[: len(rows)] = rows
        tasks = []
        cuts = self._layout.chunks(rows)
        work = len(rows) * (last - first) * self._batch.step.evaluations(self._batch.width)
        fewest = LEAST_TASK * (len(cuts) - 1) // max(work, 1)
        while len(cuts) > 1:
            taken = max(fewest, -(-(len(cuts) - 1) // (2 * self._threads.count - 1)))
            tasks.append(cuts[: taken + 1])
            cuts = cuts[taken:]
        self._threads.each(lambda task: self._work(task, first, last, measuring), tasks)

    def _work(self, cuts: NDArray[np.int64], first: int, last: int, measuring: bool) -> None:
        try:
            bound = self._idle.pop()
        except IndexError:
            bound = self._bind()
        cycle = self._batch.cycle
        calls = bound[0][:-1] if cycle.measure_every and not measuring else bound[0]
        _run_rounds(calls, cuts, first, last, self._batch.stage_at(first), cycle.period(measuring))
        self._idle.append(bound)

    def _bind(self) -> tuple[NDArray[np.int64], list[Bound]]:
        """The parts of a cycle with scratch memory for one thread, and the table by which they are called."""
        between = 3 * self._batch.width + 32 * PACK if len(self._parts) > 1 else 0
        scratch = np.empty(max(self._layout.scratch, between) + 16, np.int32)
        aligned = scratch[-scratch.ctypes.data % 64 // 4 :]
        bound = []
        calls = []
        for part in self._parts:
            context = self._context if part is self._parts[0] else self._context._replace(settings=0)
            call = part.routine.bind(StepRange(0, 0, 0, 0, 0), context, part.tables, aligned)
            bound.append(call)
            calls.append((call.entry, call.slots.ctypes.data, part.interval))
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
        return self._totals.sums.copy()

    def histogram(self) -> NDArray[np.uint32]:
        return self._totals.histogram.copy()
