"""A batch of a grouped step on the CPU."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch, StepTables, Totals
from gpuanneal.backends.cpu.runner import CycleRunner, Part, aligned, compile_ahead
from gpuanneal.backends.cpu.state import StepRange
from gpuanneal.backends.cycle import CLUSTER_MOVE, MEASUREMENT, SWAP
from gpuanneal.backends.protocol import SpinView
from gpuanneal.backends.steps import StepKind
from gpuanneal.kinds.spins.cpu.grouped.coarse import coarse_tables
from gpuanneal.kinds.spins.cpu.grouped.context import BIT_UNIT, CHUNK, COUNTS, LANES, GroupContext, MeasureTables
from gpuanneal.kinds.spins.grouped import tables
from gpuanneal.kinds.spins.grouped.columns import Columns
from gpuanneal.kinds.spins.grouped.ensemble import GroupEnsemble
from gpuanneal.native.routine import Routine
from gpuanneal.native.threads import Threads
from gpuanneal.streams import RUN_SITES

_multispin_sweeps = {
    degree: Routine("gpuanneal.kinds.spins.cpu.grouped.multispin", f"sweep_{degree or 'any'}")
    for degree in (0, *tables.UNROLLED_DEGREES)
}
_multispin_energies = Routine("gpuanneal.kinds.spins.cpu.grouped.multispin", "update_energies")
_real_sweeps = Routine("gpuanneal.kinds.spins.cpu.grouped.real", "sweep")
_real_energies = Routine("gpuanneal.kinds.spins.cpu.grouped.real", "update_energies")
_record = Routine("gpuanneal.kinds.spins.cpu.grouped.exchange", "record")
_swap = Routine("gpuanneal.kinds.spins.cpu.grouped.exchange", "swap")
_cluster_moves = Routine("gpuanneal.kinds.spins.cpu.grouped.houdayer", "cluster_moves")
_measure = Routine("gpuanneal.kinds.spins.cpu.grouped.measure", "measure")
# Each operation's routine, and whether that reads the energies.
_OPERATIONS = {CLUSTER_MOVE: (_cluster_moves, False), SWAP: (_swap, True), MEASUREMENT: (_measure, True)}


class Layout(NamedTuple):
    """The places of a batch's replicas in the multispin-coded words (`columns`), and the code that works on them.

    `sweeps` and `energies` are each a compiled routine with its tables.
    """

    columns: Columns
    sweeps: tuple[Routine, Any]
    energies: tuple[Routine, Any]


def _multispin(batch: Batch) -> Layout:
    columns = Columns(batch, LANES, 1)
    step_tables = _aligned(tables.multispin_tables(batch, columns))
    sweeps = _multispin_sweeps[tables.unrolled_degree(batch)]
    return Layout(columns, (sweeps, step_tables), (_multispin_energies, step_tables))


def _shared_metropolis(batch: Batch) -> Layout:
    columns = Columns(batch, LANES, BIT_UNIT)
    exact = _aligned(tables.real_tables(batch, columns))
    return Layout(columns, (_real_sweeps, coarse_tables(batch, columns, exact)), (_real_energies, exact))


_LAYOUTS = {StepKind.MULTISPIN: _multispin, StepKind.SHARED_METROPOLIS: _shared_metropolis}


def _aligned(arrays: Any) -> Any:
    """Return the named tuple `arrays` with each of its arrays aligned to a cache line."""
    return arrays._make(aligned(value) if isinstance(value, np.ndarray) else value for value in arrays)


def _cycle_parts(batch: Batch, layout: Layout, totals: Totals) -> list[Part]:
    """Build the initial multispin-coded state of `batch`, and list the compiled routines that take turns on it.

    They sweep, update the energies, record the best states, and make any cluster moves, swaps and measurements.
    """
    columns, sweeps, energies = layout
    cycle = batch.cycle
    order = columns.graph.order
    state = _aligned(tables.first_state(batch, columns))
    samples = _aligned(tables.sample_tables(batch, columns))
    unknown = np.zeros(columns.tiles, np.int8)
    context = GroupContext(state, samples, order, order.neighbours * LANES, batch.plan, cycle.shape, unknown)

    # The energies are worked out before whatever needs them, unless they are right already.
    update = Part(energies[0], context, energies[1])
    recording = (batch.plan.record_mask + 1, batch.plan.steps)
    parts = [Part(sweeps[0], context, sweeps[1]), Part(energies[0], context, energies[1], *recording)]
    parts.append(Part(_record, context, 0, *recording))
    for operation in cycle.operations:
        routine, needs_energies = _OPERATIONS[operation.name]
        operation_tables: Any = 0
        if operation.name == MEASUREMENT:
            operation_tables = MeasureTables(operation.settings, tables.wave_tables(batch, columns), *totals)
        due: dict[str, Any] = {"interval": operation.every, "is_measurement": operation.is_measurement}
        if needs_energies:
            parts.append(update._replace(**due))
        parts.append(Part(routine, context, operation_tables, **due))
    return parts


def compile_for(batch: Batch) -> None:
    """Start compiling, in the background, the routines that batches like this one need."""
    compile_ahead(_cycle_parts(batch, _LAYOUTS[batch.step.kind](batch), batch.first_totals()))


class CpuGroupEnsemble(GroupEnsemble):
    """A batch of multispin or shared Metropolis sweeps, loaded on the CPU.

    Its threads share out the tiles, each of which is the replicas that one SIMD vector of multispin-coded words holds.
    """

    def __init__(self, batch: Batch, threads: Threads) -> None:
        layout = _LAYOUTS[batch.step.kind](batch)
        super().__init__(batch, layout.columns)
        self._totals = batch.first_totals()
        parts = _cycle_parts(batch, layout, self._totals)
        update = Part(layout.energies[0], parts[0].context, layout.energies[1])
        self._state = update.context.state
        graph = layout.columns.graph
        vectors = 2 * batch.width + CHUNK + graph.degree + RUN_SITES * layout.columns.layers
        vectors += 4 * len(graph.order.run_starts)
        self._runner = CycleRunner(parts, LANES * vectors + 16 * COUNTS, threads)
        self._updater = CycleRunner([update], LANES * vectors + 16 * COUNTS, threads)
        if not batch.restored:
            self._state.best_energies[:] = self._read("energies")

    @property
    def kind_tables(self) -> StepTables:
        return self.batch.kind.cpu()

    def _run(self, runner: CycleRunner, first: int, last: int, period: int, measuring: bool) -> None:
        tiles = self._columns.tiles
        steps = StepRange(first, last, self.batch.stage_at(first), 0, tiles)
        runner.run(np.arange(tiles + 1), steps, period, measuring, self._state.spins.size * (last - first))

    def _advance(self, first: int, last: int, measuring: bool) -> None:
        period = self.batch.cycle.period(measuring)
        record_interval = self.batch.plan.record_mask + 1
        if first // record_interval != (last - 1) // record_interval:
            period = math.gcd(period, record_interval)
        self._run(self._runner, first, last, period, measuring)

    def spin_view(self) -> SpinView:
        return self._columns.spin_view(self._state.spins.reshape(-1))

    def _set_running(self, words: NDArray[np.int32]) -> None:
        self._state.running[:] = words

    def _read(self, name: str) -> NDArray[Any]:
        if name == "energies":
            self._run(self._updater, 0, 0, 1, False)
        return getattr(self._totals if name in self._totals._fields else self._state, name)
