"""A batch of a grouped step on a device, with one block for each column. See `kernels/column.cuh`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.gpu.device import Placement
from gpuanneal.backends.gpu.source import COLUMN_BIT_UNIT, Variant
from gpuanneal.backends.gpu.timetable import Timetable
from gpuanneal.backends.grouped import tables
from gpuanneal.backends.grouped.columns import Columns
from gpuanneal.backends.grouped.ensemble import GroupEnsemble
from gpuanneal.backends.protocol import Ensemble
from gpuanneal.streams import GROUP_SIZE

_SPINS = ("spins", "best_spins")  # On the device, these are [column, position, layer].


def multispin(placement: Placement, batch: Batch) -> Ensemble:
    columns = Columns(batch, 1, 1)
    couplings = tables.stacked_couplings(batch)
    own = tables.multispin_tables(batch, columns, couplings)
    degree = tables.unrolled_degree(batch)
    bonds = np.zeros((*own.entry_negative.shape[:2], 2 if degree else 4), np.int32)
    bonds[..., 0] = 4 * columns.layers * columns.graph.order.neighbours.astype(np.int64)
    bonds[..., 1:2] = own.entry_negative
    if not degree:
        bonds[..., 2:3] = own.entry_linked
    arrays: list[Any] = [own.thresholds, own.least_energies, own.negative.view(np.uint32), bonds.view(np.uint32)]
    numbers = (np.int32(columns.graph.degree), np.int64(own.coupling), np.int64(own.field))
    variant = Variant("ising_multispin", "SEVERAL_WARPS", True, degree=degree)
    return ColumnBlocks(
        placement, batch, columns, couplings, variant, [*numbers, *map(placement.device.upload, arrays)]
    )


def shared_metropolis(placement: Placement, batch: Batch) -> Ensemble:
    columns = Columns(batch, 1, COLUMN_BIT_UNIT)
    couplings = tables.stacked_couplings(batch)
    own = tables.real_tables(batch, columns, couplings)
    arguments = [np.int32(own.has_fields), placement.device.upload(own.up_energies), placement.device.upload(own.terms)]
    return ColumnBlocks(placement, batch, columns, couplings, Variant("ising_shared", "SEVERAL_WARPS", True), arguments)


class ColumnBlocks(GroupEnsemble):
    """A batch in columns. The step's kernel takes its own `arguments` after COLUMN_FIELDS."""

    def __init__(
        self,
        placement: Placement,
        batch: Batch,
        columns: Columns,
        couplings: NDArray[np.int32],
        variant: Variant,
        arguments: list[Any],
    ) -> None:
        super().__init__(batch, columns)
        self._device = device = placement.device
        self._timetable = Timetable(device, batch)
        state = tables.first_state(batch, columns)
        self._arrays: dict[str, Any] = {}
        for name, array in (state._asdict() | batch.first_totals()._asdict()).items():
            laid_out = array.swapaxes(1, 2) if name in _SPINS else array
            self._arrays[name] = device.upload(laid_out.view(np.uint32) if array.dtype == np.int32 else laid_out)

        # Two kinds of tally for each layer's energy, and for each measured pair four, and one for each wave.
        measured = columns.layers // (2 * batch.cycle.set_size) * len(batch.cycle.measured)
        tallies = (GROUP_SIZE + 1) * max(2 * columns.layers, (4 + len(batch.cycle.waves)) * measured)
        shared_bytes = 4 * (batch.width * columns.layers + tallies)
        in_shared = placement.shares(shared_bytes)
        self._launch = device.launcher(variant._replace(in_shared=in_shared), shared_bytes * in_shared)
        self._block = placement.even_block_for(int(np.diff(columns.graph.order.colour_starts).max()) * columns.layers)
        self._before_state = self._shape_arguments(tallies, in_shared)
        self._after_state = [*self._table_arguments(couplings), self._arrays["sums"], self._arrays["histogram"]]
        self._after_state += arguments
        self._advance(0, 0, False)
        if not batch.restored:
            self._arrays["best_energies"] = device.upload(self._read("energies"))

    def _shape_arguments(self, tallies: int, in_shared: bool) -> list[Any]:
        batch = self._batch
        columns = self._columns
        cycle = batch.cycle
        graph = columns.graph
        counts = (graph.size, columns.layers, columns.bits, graph.links, len(graph.order.colour_starts) - 1)
        ladder = (batch.plan.scaled_betas.shape[1], cycle.rungs, cycle.set_size, cycle.houdayer)
        spilled_tallies = np.zeros(0 if in_shared else columns.tiles * tallies, np.int32)
        clusters = np.zeros(columns.tiles * graph.size * (columns.layers // 2) * cycle.houdayer, np.uint32)
        return [
            *map(np.int32, (*counts, *ladder)),
            *map(np.uint32, (batch.plan.key0, batch.plan.key1)),
            np.int32(tallies),
            *map(self._device.upload, (spilled_tallies, clusters)),
        ]

    def _table_arguments(self, couplings: NDArray[np.int32]) -> list[Any]:
        upload = self._device.upload
        cycle = self._batch.cycle
        samples = tables.sample_tables(self._batch, self._columns, couplings)
        return [
            *map(upload, samples._replace(linked=samples.linked.view(np.uint32))),
            *map(upload, self._columns.graph.order[1:]),
            np.int32(len(cycle.measured)),
            upload(cycle.measured),
            np.int32(len(cycle.waves) // 2),
            *map(upload, tables.wave_tables(self._batch, self._columns)),
            np.int32(cycle.bins),
        ]

    def _advance(self, first: int, last: int, measuring: bool) -> None:
        state = [self._arrays[name] for name in tables.GroupState._fields]
        when = self._timetable.arguments(first, last, True, measuring)
        self._launch(self._columns.tiles, self._block, [*when, *self._before_state, *state, *self._after_state])
        self._device.wait()

    def _set_running(self, words: NDArray[np.int32]) -> None:
        self._arrays["running"] = self._device.upload(words.view(np.uint32))

    def _read(self, name: str) -> NDArray[Any]:
        array = self._device.download(self._arrays[name], slice(None))
        return array.view(np.int32).swapaxes(1, 2) if name in _SPINS else array
