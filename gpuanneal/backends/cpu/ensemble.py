"""A batch on the CPU, with a row or a lane for each replica."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch, StepTables, Totals
from gpuanneal.backends.cpu import CpuBackend
from gpuanneal.backends.cpu.exchange import swap
from gpuanneal.backends.cpu.layouts import Layout
from gpuanneal.backends.cpu.runner import CycleRunner, Periodic, Stepper
from gpuanneal.backends.cpu.state import PACK, Context, StepRange
from gpuanneal.backends.protocol import Ensemble, HostEnsemble, SpinView, operation_of
from gpuanneal.backends.steps import Operation
from gpuanneal.native.compiler import Routine
from gpuanneal.native.threads import Threads


def in_layout(lay_out: Callable[[Batch], Layout]) -> Callable[[CpuBackend, Batch], Ensemble]:
    """Return a function that loads a batch on the CPU, in the memory layout that `lay_out` builds for it.

    It is an entry of `STEPS`, the table of update rules, for a rule that needs nothing but its layout.
    """
    return lambda backend, batch: CpuEnsemble(lay_out(batch), batch, backend.threads)


def swaps(batch: Batch, layout: Layout, operation: Operation, totals: Totals) -> tuple[Routine, int]:
    """Return the routine for replica exchange, as an entry of `OPERATIONS`.

    It needs only energies, so suits any kind.
    """
    return swap, 0


class CpuEnsemble(HostEnsemble):
    """A batch of replicas loaded on the CPU, whose threads run its Monte Carlo steps, swaps and measurements."""

    def __init__(self, layout: Layout, batch: Batch, threads: Threads) -> None:
        super().__init__(batch)
        self._layout = layout
        self._rows = np.zeros(batch.row_count, np.int32)
        state = layout.state._replace(clocks=self.row_clocks)
        context = Context(self._rows, state, 0, batch.plan, batch.cycle.shape, self.row_ladders)
        step = Stepper(layout.routine, context._replace(settings=batch.step), layout.tables)
        operations = []
        for operation in batch.cycle.operations:
            routine, tables = operation_of(self.kind_tables, operation)(batch, layout, operation, self.totals)
            operations.append(Periodic(routine, tables, operation.every, is_measurement=operation.is_measurement))
        for_operations = 3 * batch.width + 32 * PACK if batch.cycle.operations else 0
        self._runner = CycleRunner(step, operations, context, max(layout.scratch, for_operations), threads)

    @property
    def kind_tables(self) -> StepTables:
        return self.batch.kind.cpu()

    def advance(self, rows: NDArray[np.int32], first: int, last: int, measuring: bool = False) -> None:
        batch = self.batch
        self._rows[: len(rows)] = rows
        steps = StepRange(first, last, batch.stage_at(first), 0, len(rows))
        evaluations = len(rows) * (last - first) * batch.step.evaluations(batch.width)
        self._runner.run(self._layout.chunks(rows), steps, batch.cycle.period(measuring), measuring, evaluations)

    def energies(self, best: bool) -> NDArray[np.int64]:
        return self._layout.energies(best)

    def states(self, best: bool, rows: slice) -> NDArray[Any]:
        return self._layout.states(best, rows)

    def spin_view(self) -> SpinView:
        state = self._layout.state
        places = np.arange(self.batch.width, dtype=np.int32)
        return SpinView(state.cells.reshape(-1), state.origins.astype(np.int64), state.bits, places)

    def copy(self, sources: NDArray[np.int32], targets: NDArray[np.int32]) -> None:
        self._layout.copy(sources, targets)
        self._layout.state.energies[targets] = self._layout.state.energies[sources]
