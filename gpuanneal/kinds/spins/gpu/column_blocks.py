"""A batch of a grouped step on a device, with one block for each column. See `kernels/column.cuh`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cycle import CLUSTER_MOVE, MEASUREMENT, SWAP
from gpuanneal.backends.gpu.device import Placement
from gpuanneal.backends.gpu.kernel import Kernel, plan_arguments, timetable, uploaded
from gpuanneal.backends.gpu.source import Variant
from gpuanneal.backends.protocol import Ensemble
from gpuanneal.kinds.spins.grouped import tables
from gpuanneal.kinds.spins.grouped.columns import Columns
from gpuanneal.kinds.spins.grouped.ensemble import GroupEnsemble
from gpuanneal.kinds.spins.grouped.tables import COLUMN_BIT_UNIT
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
    arrays = {"thresholds": own.thresholds, "least_energies": own.least_energies}
    arrays |= {"negative": own.negative.view(np.uint32), "bonds": bonds.view(np.uint32)}
    numbers = {"degree": columns.graph.degree, "coupling": own.coupling, "field": own.field}
    arguments = uploaded(placement.device, arrays) | numbers
    return ColumnBlocks(placement, batch, columns, couplings, "ising_multispin", arguments, degree=degree)


def shared_metropolis(placement: Placement, batch: Batch) -> Ensemble:
    columns = Columns(batch, 1, COLUMN_BIT_UNIT)
    couplings = tables.stacked_couplings(batch)
    own = tables.real_tables(batch, columns, couplings)
    arguments = uploaded(placement.device, {"up_energies": own.up_energies, "terms": own.terms})
    return ColumnBlocks(
        placement, batch, columns, couplings, "ising_shared", arguments | {"has_fields": own.has_fields}
    )


class ColumnBlocks(GroupEnsemble):
    """A batch in columns. One `kernel` takes the whole cycle, with its own `arguments` and `options`."""

    def __init__(
        self,
        placement: Placement,
        batch: Batch,
        columns: Columns,
        couplings: NDArray[np.int32],
        kernel: str,
        arguments: dict[str, Any],
        **options: int,
    ) -> None:
        super().__init__(batch, columns)
        if not batch.cycle.has_only(CLUSTER_MOVE, SWAP, MEASUREMENT):
            raise NotImplementedError(f"{kernel} lacks an operation of the cycle {batch.cycle.timing}")
        self._device = device = placement.device
        self._arrays: dict[str, Any] = {}
        for name, array in (tables.first_state(batch, columns)._asdict() | batch.first_totals()._asdict()).items():
            laid_out = array.swapaxes(1, 2) if name in _SPINS else array
            self._arrays[name] = device.upload(laid_out.view(np.uint32) if array.dtype == np.int32 else laid_out)

        # Two kinds of tally for each layer's energy, and for each measured pair four, and one for each wave.
        measurement = batch.cycle.measurement
        measured = columns.layers // (2 * batch.cycle.set_size) * len(measurement.measured)
        tallies = (GROUP_SIZE + 1) * max(2 * columns.layers, (4 + len(measurement.waves)) * measured)
        shared_bytes = 4 * (batch.width * columns.layers + tallies)
        variant = Variant(kernel, "SEVERAL_WARPS", placement.shares(shared_bytes), **options)
        arguments = plan_arguments(device, batch) | self._tables(couplings, tallies, variant.in_shared) | arguments
        self._kernel = Kernel(device, variant, shared_bytes * variant.in_shared, arguments)
        self._block = placement.even_block_for(int(np.diff(columns.graph.order.colour_starts).max()) * columns.layers)
        self._advance(0, 0, False)
        if not batch.restored:
            self._arrays["best_energies"] = device.upload(self._read("energies"))

    def _tables(self, couplings: NDArray[np.int32], tallies: int, in_shared: bool) -> dict[str, Any]:
        """The arguments in COLUMN_FIELDS that no launch changes."""
        columns = self._columns
        graph = columns.graph
        cycle = self._batch.cycle
        houdayer = cycle.find(CLUSTER_MOVE).every > 0
        samples = tables.sample_tables(self._batch, columns, couplings)
        waves = tables.wave_tables(self._batch, columns)
        arrays = {
            **samples._replace(linked=samples.linked.view(np.uint32))._asdict(),
            **graph.order._asdict(),
            **waves._asdict(),
            "measured": cycle.measurement.measured,
            "spilled_tallies": np.zeros(0 if in_shared else columns.tiles * tallies, np.int32),
            "clusters": np.zeros(columns.tiles * graph.size * (columns.layers // 2) * houdayer, np.uint32),
        }
        arrays["wave_values"] = arrays.pop("values")
        return uploaded(self._device, arrays) | {
            **{"size": graph.size, "links": graph.links, "colours": len(graph.order.colour_starts) - 1},
            **{"layers": columns.layers, "bits": columns.bits, "tally_count": tallies},
            **{"rungs": cycle.rungs, "houdayer": houdayer, "bins": cycle.measurement.bins},
            **{"places": len(cycle.measurement.measured), "wave_count": len(cycle.measurement.waves) // 2},
        }

    def _advance(self, first: int, last: int, measuring: bool) -> None:
        when = timetable(self._batch, first, last, True, measuring)
        self._kernel(self._columns.tiles, self._block, **when, **self._arrays)
        self._device.wait()

    def _set_running(self, words: NDArray[np.int32]) -> None:
        self._arrays["running"] = self._device.upload(words.view(np.uint32))

    def _read(self, name: str) -> NDArray[Any]:
        array = self._device.download(self._arrays[name], slice(None))
        return array.view(np.int32).swapaxes(1, 2) if name in _SPINS else array
