"""Metropolis sweeps with many replicas in a block. See `kernels/ising_packed.cu`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.gpu.device import Placement
from gpuanneal.backends.gpu.replica_blocks import Loaded, ReplicaBlocks
from gpuanneal.backends.gpu.source import MAX_BLOCK, Variant
from gpuanneal.backends.gpu.timetable import Timetable
from gpuanneal.backends.steps import SweepStep
from gpuanneal.models import spins
from gpuanneal.streams import RUN_SITES

_WARP = 32
_LONGEST_ROW = 17  # Beyond this, updating the fields at each flip costs less than summing them at each site.
_MOST_SITES = 1 << 22
_LEAST_THREADS = 8  # For each block that the device can hold. With fewer, a block for each replica fills it better.


def suits(placement: Placement, batch: Batch) -> bool:
    """Whether a batch of Metropolis sweeps should have this layout."""
    assert isinstance(batch.step, SweepStep)
    class_ends = batch.models[0].graph.class_ends
    if placement.packed is False or batch.step.random_order or not 0 < batch.width <= _MOST_SITES:
        return False
    if not all(np.array_equal(model.graph.class_ends, class_ends) for model in batch.models):
        return False
    is_sparse = max(model.longest_row for model in batch.models) <= _LONGEST_ROW
    threads = len(batch.starts) * _runs_of_a_colour(batch)
    return placement.packed or (is_sparse and threads >= _LEAST_THREADS * placement.device.resident_blocks)


def _runs_of_a_colour(batch: Batch) -> int:
    return int(-(-batch.width // (batch.models[0].graph.colours * RUN_SITES)))


def _terms(model: spins.SpinModel, pairs: int, layers: int) -> NDArray[np.int32]:
    """[position, pair, place or increment]: the rows at one length, each with the site itself first."""
    owners = np.repeat(np.arange(model.size, dtype=np.int32), np.diff(model.row_starts))
    entries = np.lexsort((model.sites != owners, owners))
    terms = np.zeros((model.size, pairs, 2), np.int32)
    terms[:, :, 0] = np.arange(model.size)[:, None] * layers
    terms[owners, np.arange(len(owners)) - model.row_starts[owners]] = np.column_stack(
        [model.sites[entries] * layers, model.increments[entries]]
    )
    return terms[model.graph.order]


class PackedBlocks(ReplicaBlocks):
    """A batch whose blocks make their own swaps and measurements, if those fit in one and no clusters move."""

    def __init__(self, placement: Placement, batch: Batch, loaded: Loaded) -> None:
        coupled = batch.cycle.coupled_rows
        self._is_fused = coupled <= (placement.block or MAX_BLOCK) and not batch.cycle.houdayer
        unit = coupled if self._is_fused else 1
        self._layers = max(1, _WARP // unit) * unit
        block = placement.even_block_for(self._layers * _runs_of_a_colour(batch))
        variant = Variant("ising_packed", "SEVERAL_WARPS", placement.shares(self._layers * batch.width))
        super().__init__(placement.device, batch, variant, max(block, -(-self._layers // _WARP) * _WARP), loaded)

    def _load_kernels(self, variant: Variant) -> None:
        batch = self._batch
        assert isinstance(batch.step, SweepStep)
        cycle = batch.cycle
        models = batch.models
        upload = self._device.upload
        block_bytes = self._layers * batch.width
        self._launch = self._device.launcher(variant, block_bytes * variant.in_shared)
        self._timetable = Timetable(self._device, batch)
        all_up = np.ones((len(models), batch.width), np.int8)
        up_words = spins.encoded(models, [slice(slot, slot + 1) for slot in range(len(models))], all_up)[0]
        up_words = np.take_along_axis(up_words, np.array([model.graph.order for model in models]), axis=1)
        pairs = -(-max(model.longest_row for model in models) // 4) * 4
        terms = np.array([_terms(model, pairs, self._layers) for model in models])
        spill = np.zeros(0 if variant.in_shared else -(-len(batch.starts) // self._layers) * block_bytes, np.uint8)
        self._arguments = [
            *map(np.int32, (self._layers, batch.width, batch.step.acceptance)),
            *self._keys,
            np.int32(batch.plan.scaled_betas.shape[1]),
            self._scaled_betas,
            *self._addresses[1:],
            np.int32(pairs // 2),
            *map(upload, (terms, up_words, models[0].graph.class_ends.astype(np.int32))),
            *self._loaded.couplings,
            self._loaded.states,
            self._loaded.best_states,
            self._energies,
            self._best_energies,
            upload(spill),
            np.int32(cycle.set_size),
            *self._ladders,
            *self._measure_arguments(),
        ]
        if not self._is_fused:
            self._load_kernels_between_steps()

    def _queue_steps(self, listed: Any, first: int, last: int, measuring: bool = False) -> None:
        when = self._timetable.arguments(first, last, self._is_fused, measuring)
        blocks = -(-len(listed) // self._layers)
        self._launch(blocks, self._block, [*when, listed, np.int32(len(listed)), *self._arguments])

    def advance(self, rows: NDArray[np.int32], first: int, last: int, measuring: bool = False) -> None:
        if self._is_fused:
            self._queue_steps(self._device.upload(rows), first, last, measuring)
            self._device.wait()
        else:
            super().advance(rows, first, last, measuring)
