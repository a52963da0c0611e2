"""A batch on the CPU, with a row or a lane for each replica."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch, Ladders
from gpuanneal.backends.cpu.layouts import Layout
from gpuanneal.backends.cpu.runner import CycleRunner, Part
from gpuanneal.backends.cpu.state import PACK, ClusterTables, Context, MeasureTables, StepRange
from gpuanneal.backends.protocol import Ensemble
from gpuanneal.models import spins
from gpuanneal.native.routine import Routine
from gpuanneal.native.threads import Threads

_swap = Routine("gpuanneal.backends.cpu.exchange", "swap")
_cluster_moves = Routine("gpuanneal.backends.cpu.houdayer", "cluster_moves")
_measure = Routine("gpuanneal.backends.cpu.measure", "measure")


class CpuEnsemble(Ensemble):
    """A batch on the processor's cores, in the layout that a function gives it."""

    def __init__(self, lay_out: Callable[[Batch], Layout], batch: Batch, threads: Threads) -> None:
        cycle = batch.cycle
        self._batch = batch
        self._layout = layout = lay_out(batch)
        self._ladders = batch.first_ladders()
        self._totals = batch.first_totals()
        self._rows = np.zeros(len(batch.starts), np.int32)
        self._clocks = batch.first_clocks()
        context = Context(self._rows, layout.state._replace(clocks=self._clocks), 0, batch.plan, cycle, self._ladders)
        parts = [Part(layout.routine, context._replace(settings=batch.step), layout.tables)]
        if cycle.houdayer:
            fields = spins.padded([model.fields for model in batch.models], batch.width)
            tables = ClusterTables(*spins.stack(batch.models, batch.width), fields, layout.is_packed)
            parts.append(Part(_cluster_moves, context, tables, cycle.swap_every))
        if cycle.swap_every:
            parts.append(Part(_swap, context, 0, cycle.swap_every))
        if cycle.measure_every:
            parts.append(Part(_measure, context, self._measure_tables(), cycle.measure_every, is_measurement=True))
        between_steps = 3 * batch.width + 32 * PACK if len(parts) > 1 else 0
        self._runner = CycleRunner(parts, max(layout.scratch, between_steps), threads)

    def _measure_tables(self) -> MeasureTables:
        graphs = list(dict.fromkeys(model.graph for model in self._batch.models))
        ends = dict(zip(graphs, np.cumsum([graph.links for graph in graphs]).tolist(), strict=True))
        spans = [(ends[model.graph] - model.graph.links, ends[model.graph]) for model in self._batch.models]
        return MeasureTables(np.array(spans), np.concatenate([graph.edges for graph in graphs]), *self._totals)

    def advance(self, rows: NDArray[np.int32], first: int, last: int, measuring: bool = False) -> None:
        batch = self._batch
        self._rows[: len(rows)] = rows
        steps = StepRange(first, last, batch.stage_at(first), 0, len(rows))
        evaluations = len(rows) * (last - first) * batch.step.evaluations(batch.width)
        self._runner.run(self._layout.chunks(rows), steps, batch.cycle.period(measuring), measuring, evaluations)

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
