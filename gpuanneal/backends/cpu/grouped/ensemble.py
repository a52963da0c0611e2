"""A batch of a grouped step on the CPU."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu.grouped.coarse import coarse_tables
from gpuanneal.backends.cpu.grouped.context import BIT_UNIT, CHUNK, COUNTS, LANES, GroupContext, MeasureTables
from gpuanneal.backends.cpu.runner import CycleRunner, Part, aligned
from gpuanneal.backends.cpu.state import StepRange
from gpuanneal.backends.grouped import tables
from gpuanneal.backends.grouped.columns import Columns
from gpuanneal.backends.grouped.ensemble import GroupEnsemble
from gpuanneal.backends.protocol import Ensemble
from gpuanneal.native.routine import Routine
from gpuanneal.native.threads import Threads
from gpuanneal.streams import RUN_SITES

_multispin_sweeps = {
    degree: Routine("gpuanneal.backends.cpu.grouped.multispin", f"sweep_{degree or 'any'}")
    for degree in (0, *tables.UNROLLED_DEGREES)
}
_multispin_energies = Routine("gpuanneal.backends.cpu.grouped.multispin", "update_energies")
_real_sweeps = Routine("gpuanneal.backends.cpu.grouped.real", "sweep")
_real_energies = Routine("gpuanneal.backends.cpu.grouped.real", "update_energies")
_record = Routine("gpuanneal.backends.cpu.grouped.exchange", "record")
_swap = Routine("gpuanneal.backends.cpu.grouped.exchange", "swap")
_cluster_moves = Routine("gpuanneal.backends.cpu.grouped.houdayer", "cluster_moves")
_measure = Routine("gpuanneal.backends.cpu.grouped.measure", "measure")


def multispin(batch: Batch, threads: Threads) -> Ensemble:
    columns = Columns(batch, LANES, 1)
    couplings = tables.stacked_couplings(batch)
    own = _aligned(tables.multispin_tables(batch, columns, couplings))
    sweeps = _multispin_sweeps[tables.unrolled_degree(batch)]
    return CpuGroupEnsemble(batch, columns, couplings, (sweeps, own), (_multispin_energies, own), threads)


def shared_metropolis(batch: Batch, threads: Threads) -> Ensemble:
    columns = Columns(batch, LANES, BIT_UNIT)
    couplings = tables.stacked_couplings(batch)
    own = _aligned(tables.real_tables(batch, columns, couplings))
    sweeps = (_real_sweeps, coarse_tables(batch, columns, own))
    return CpuGroupEnsemble(batch, columns, couplings, sweeps, (_real_energies, own), threads)


def _aligned(arrays: Any) -> Any:
    """A named tuple with each of its arrays on a cache line."""
    return arrays._make(aligned(value) if isinstance(value, np.ndarray) else value for value in arrays)


class CpuGroupEnsemble(GroupEnsemble):
    """A batch in tiles, with a step's routine and tables for its `sweeps`, and those for its `energies`."""

    def __init__(
        self,
        batch: Batch,
        columns: Columns,
        couplings: NDArray[np.int32],
        sweeps: tuple[Routine, Any],
        energies: tuple[Routine, Any],
        threads: Threads,
    ) -> None:
        super().__init__(batch, columns)
        cycle = batch.cycle
        order = columns.graph.order
        self._state = _aligned(tables.first_state(batch, columns))
        self._totals = batch.first_totals()
        samples = _aligned(tables.sample_tables(batch, columns, couplings))
        unknown = np.zeros(columns.tiles, np.int8)
        context = GroupContext(self._state, samples, order, order.neighbours * LANES, batch.plan, cycle, unknown)

        # The energies are worked out before whatever needs them, unless they are right already.
        update = Part(energies[0], context, energies[1])
        recording = (batch.plan.record_mask + 1, batch.plan.steps)
        parts = [Part(sweeps[0], context, sweeps[1]), Part(energies[0], context, energies[1], *recording)]
        parts.append(Part(_record, context, 0, *recording))
        if cycle.houdayer:
            parts.append(Part(_cluster_moves, context, 0, cycle.swap_every))
        if cycle.swap_every:
            parts += [update._replace(interval=cycle.swap_every), Part(_swap, context, 0, cycle.swap_every)]
        if cycle.measure_every:
            measured = MeasureTables(tables.wave_tables(batch, columns), *self._totals)
            parts.append(update._replace(interval=cycle.measure_every, is_measurement=True))
            parts.append(Part(_measure, context, measured, cycle.measure_every, is_measurement=True))
        vectors = (
            2 * batch.width + CHUNK + columns.graph.degree + RUN_SITES * columns.layers + 4 * len(order.run_starts)
        )
        self._runner = CycleRunner(parts, LANES * vectors + 16 * COUNTS, threads)
        self._updater = CycleRunner([update], LANES * vectors + 16 * COUNTS, threads)
        if not batch.restored:
            self._state.best_energies[:] = self._read("energies")

    def _run(self, runner: CycleRunner, first: int, last: int, period: int, measuring: bool) -> None:
        tiles = self._columns.tiles
        steps = StepRange(first, last, self._batch.stage_at(first), 0, tiles)
        runner.run(np.arange(tiles + 1), steps, period, measuring, self._state.spins.size * (last - first))

    def _advance(self, first: int, last: int, measuring: bool) -> None:
        period = self._batch.cycle.period(measuring)
        record_interval = self._batch.plan.record_mask + 1
        if first // record_interval != (last - 1) // record_interval:
            period = math.gcd(period, record_interval)
        self._run(self._runner, first, last, period, measuring)

    def _set_running(self, words: NDArray[np.int32]) -> None:
        self._state.running[:] = words

    def _read(self, name: str) -> NDArray[Any]:
        if name == "energies":
            self._run(self._updater, 0, 0, 1, False)
        return getattr(self._totals if name in self._totals._fields else self._state, name)
