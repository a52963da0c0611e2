"""A batch of a grouped step on the CPU."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch, StepTables, Totals
from gpuanneal.backends.cpu.runner import CycleRunner, Periodic, Stepper, aligned
from gpuanneal.backends.cpu.state import StepRange
from gpuanneal.backends.protocol import SpinView
from gpuanneal.backends.steps import CLUSTER_MOVE, MEASUREMENT, SWAP, StepKind
from gpuanneal.kinds.spins.steps.grouped import cpu_exchange, cpu_multispin, cpu_narrow, cpu_shared_metropolis, tables
from gpuanneal.kinds.spins.steps.grouped.columns import Columns
from gpuanneal.kinds.spins.steps.grouped.cpu_context import CHUNK, COUNTS, LANES, GroupContext
from gpuanneal.kinds.spins.steps.grouped.cpu_exchange import swap
from gpuanneal.kinds.spins.steps.grouped.cpu_houdayer import cluster_moves
from gpuanneal.kinds.spins.steps.grouped.cpu_measurement import MeasureTables, measure
from gpuanneal.kinds.spins.steps.grouped.cpu_multispin import sweep_4, sweep_6, sweep_8, sweep_any
from gpuanneal.kinds.spins.steps.grouped.group_ensemble import GroupEnsemble
from gpuanneal.native.compiler import Routine
from gpuanneal.native.threads import Threads
from gpuanneal.streams import RUN_SITES

_multispin_sweeps = {0: sweep_any, 4: sweep_4, 6: sweep_6, 8: sweep_8}
# Each operation's routine, and whether that reads the energies.
_OPERATIONS = {CLUSTER_MOVE: (cluster_moves, False), SWAP: (swap, True), MEASUREMENT: (measure, True)}


class Layout(NamedTuple):
    """The places of a batch's replicas in the multispin-coded words (`columns`), and the code that works on them.

    `sweeps` and `energies` are each a compiled routine with its tables.
    """

    columns: Columns
    sweeps: tuple[Routine, Any]
    energies: tuple[Routine, Any]
    scratch: int = 0  # The words of scratch memory that the sweeps need, if that is more than usual.


def _multispin(batch: Batch) -> Layout:
    columns = Columns(batch, LANES, 1)
    step_tables, degree = tables.multispin_tables(batch, columns), tables.unrolled_degree(batch)
    sweeps, scratch = _multispin_sweeps[degree], 0
    if degree and columns.bits <= cpu_narrow.BITS:
        step_tables = cpu_narrow.narrowed(step_tables, columns)
        sweeps, scratch = cpu_narrow.SWEEPS[degree], cpu_narrow.scratch_size(columns)
    step_tables = _aligned(step_tables)
    return Layout(columns, (sweeps, step_tables), (cpu_multispin.update_energies, step_tables), scratch)


def _shared_metropolis(batch: Batch) -> Layout:
    columns = Columns(batch, LANES, 1)
    real = _aligned(cpu_shared_metropolis.real_tables(batch, columns))
    return Layout(columns, (cpu_shared_metropolis.sweep, real), (cpu_shared_metropolis.update_energies, real))


_LAYOUTS = {StepKind.MULTISPIN: _multispin, StepKind.SHARED_METROPOLIS: _shared_metropolis}


def _aligned(arrays: Any) -> Any:
    """Return the named tuple `arrays` with each of its arrays aligned to a cache line."""
    return arrays._make(aligned(value) if _is_unaligned(value) else value for value in arrays)


def _is_unaligned(value: object) -> bool:
    return isinstance(value, np.ndarray) and not (value.flags.carray and value.ctypes.data % 64 == 0)


def _first_context(batch: Batch, columns: Columns) -> GroupContext:
    """Build the initial multispin-coded state of `batch`, and the tables that all its routines share."""
    order = columns.graph.order
    state = _aligned(tables.first_state(batch, columns))
    samples = tables.sample_tables(batch, columns)
    has_all_links = all(model.links == columns.graph.links for model in batch.models)
    counted_links = samples.linked[:, :0].copy() if has_all_links else samples.linked
    if not batch.cycle.find(CLUSTER_MOVE).every:  # Nothing else reads the links that every sample has.
        samples = samples._replace(linked=counted_links)
    return GroupContext(
        state=state,
        samples=_aligned(samples),
        order=order,
        offsets=order.neighbours * LANES,
        end_offsets=order.ends * LANES,
        wavefront=columns.graph.wavefront,
        plan=batch.plan,
        cycle=batch.cycle.shape,
        has_energies=np.zeros(columns.tiles, np.int8),
        counted_links=counted_links,
    )


def _operations(batch: Batch, layout: Layout, totals: Totals) -> list[Periodic]:
    """List the routines that run between sweeps: they record the best states, and make any swaps and measurements.

    The energies are worked out before whatever needs them, unless they are right already.
    """
    recording = (batch.plan.record_mask + 1, batch.plan.steps)
    operations = [Periodic(*layout.energies, *recording), Periodic(cpu_exchange.record, 0, *recording)]
    for operation in batch.cycle.operations:
        routine, needs_energies = _OPERATIONS[operation.name]
        operation_tables: object = 0
        if operation.name == MEASUREMENT:
            operation_tables = MeasureTables(operation.settings, tables.wave_tables(batch, layout.columns), *totals)
        if needs_energies:
            operations.append(Periodic(*layout.energies, operation.every, is_measurement=operation.is_measurement))
        operations.append(Periodic(routine, operation_tables, operation.every, is_measurement=operation.is_measurement))
    return operations


class CpuGroupEnsemble(GroupEnsemble):
    """A batch of multispin or shared Metropolis sweeps, loaded on the CPU.

    Its threads share out the tiles, each of which is the replicas that one SIMD vector of multispin-coded words holds.
    """

    def __init__(self, batch: Batch, threads: Threads) -> None:
        layout = _LAYOUTS[batch.step.kind](batch)
        super().__init__(batch, layout.columns)
        self._totals = batch.first_totals()
        context = _first_context(batch, layout.columns)
        self._state = context.state
        vectors = 2 * batch.width * bool(batch.cycle.operations) + CHUNK + (RUN_SITES + 2) * layout.columns.layers
        vectors += 8 * len(layout.columns.graph.order.run_starts)  # The seeds of two layers in a multispin sweep.
        scratch = max(LANES * vectors + 16 * COUNTS, layout.scratch)
        sweeps, update = (Stepper(routine, context, arrays) for routine, arrays in (layout.sweeps, layout.energies))
        self._runner = CycleRunner(sweeps, _operations(batch, layout, self._totals), context, scratch, threads)
        self._updater = CycleRunner(update, [], context, scratch, threads)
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
