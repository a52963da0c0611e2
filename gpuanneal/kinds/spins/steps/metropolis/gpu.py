"""Metropolis sweeps on a GPU.

A thread block has one replica in `kernels/ising_metropolis.cu`, and many in `kernels/ising_packed.cu`.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.gpu.device import Placement
from gpuanneal.backends.gpu.kernel import timetable, uploaded
from gpuanneal.backends.gpu.replica_blocks import Loaded, ReplicaBlocks
from gpuanneal.backends.gpu.source import MAX_BLOCK, Variant
from gpuanneal.backends.protocol import Ensemble
from gpuanneal.backends.steps import MEASUREMENT, SWAP, Operation, SweepStep
from gpuanneal.kinds.spins import spin_model as spins
from gpuanneal.kinds.spins.steps.flips import longest_row, uploaded_words
from gpuanneal.kinds.spins.steps.measurement import measurement_arguments
from gpuanneal.streams import RUN_SITES

PACKED_VARIANT = Variant("ising_packed")

_WARP = 32
_LONGEST_ROW = 17  # Beyond this, updating the fields at each flip costs less than summing them at each site.
_MOST_SITES = 1 << 22
_LEAST_THREADS = 8  # For each block that the device can hold. With fewer, a block for each replica fills it better.

_FEWEST_OF_A_COLOUR = 16  # With fewer sites of a colour on average, a sweep takes its sites in turn.


def load_metropolis(placement: Placement, batch: Batch) -> Ensemble:
    assert isinstance(batch.step, SweepStep)
    device = placement.device
    loaded = uploaded_words(device, batch)
    if _suits_packing(placement, batch):
        return PackedBlocks(placement, batch, loaded)
    of_a_colour = min(model.size // model.graph.colours for model in batch.models)
    in_turn = of_a_colour < _FEWEST_OF_A_COLOUR or batch.step.random_order
    block = placement.block_for(max(1, longest_row(batch) // 4) if in_turn else of_a_colour // 4)
    variant = Variant("ising_metropolis", in_turn=in_turn)
    orders = spins.padded([model.graph.order for model in batch.models], batch.width)
    class_ends = spins.padded([model.graph.class_ends for model in batch.models], batch.width)
    loaded.arguments.update(uploaded(device, {"orders": orders, "class_ends": class_ends}))
    return ReplicaBlocks(device, batch, variant, block, 0, loaded)


def _suits_packing(placement: Placement, batch: Batch) -> bool:
    """Tell whether a `batch` of Metropolis sweeps should run with many replicas in each thread block."""
    assert isinstance(batch.step, SweepStep)
    class_ends = batch.models[0].graph.class_ends
    if placement.packed is False or batch.step.random_order or not 0 < batch.width <= _MOST_SITES:
        return False
    if not all(np.array_equal(model.graph.class_ends, class_ends) for model in batch.models):
        return False
    is_sparse = max(model.longest_row for model in batch.models) <= _LONGEST_ROW
    threads = batch.row_count * _runs_of_a_colour(batch)
    return placement.packed or (is_sparse and threads >= _LEAST_THREADS * placement.device.resident_blocks)


def _runs_of_a_colour(batch: Batch) -> int:
    return int(-(-batch.width // (batch.models[0].graph.colours * RUN_SITES)))


def _terms(model: spins.SpinModel, pairs: int, layers: int) -> NDArray[np.int32]:
    """Return the model's neighbour lists in the order of a sweep, each padded to `pairs` entries, for the GPU.

    An entry is a neighbour's offset (its site times `layers`, the replicas in a thread block) and the increment to its
    stored local field on a flip. The first entry of each list is the site itself.
    """
    owners = np.repeat(np.arange(model.size, dtype=np.int32), np.diff(model.row_starts))
    entries = np.lexsort((model.sites != owners, owners))
    terms = np.zeros((model.size, pairs, 2), np.int32)
    terms[:, :, 0] = np.arange(model.size)[:, None] * layers
    terms[owners, np.arange(len(owners)) - model.row_starts[owners]] = np.column_stack(
        [model.sites[entries] * layers, model.increments[entries]]
    )
    return terms[model.graph.order]


class PackedBlocks(ReplicaBlocks):
    """A batch of Metropolis sweeps on a GPU, with many replicas in each thread block.

    The kernel also makes the swaps and the measurements, if the replicas that interact fit one block and the cycle has
    no other operation.
    """

    def __init__(self, placement: Placement, batch: Batch, loaded: Loaded) -> None:
        device = placement.device
        models = batch.models
        coupled = batch.cycle.coupled_rows
        self._is_fused = coupled <= (placement.block or MAX_BLOCK) and batch.cycle.has_only(SWAP, MEASUREMENT)
        unit = coupled if self._is_fused else 1
        self._layers = layers = max(1, _WARP // unit) * unit
        block = max(placement.even_block_for(layers * _runs_of_a_colour(batch)), -(-layers // _WARP) * _WARP)

        all_up = np.ones((len(models), batch.width), np.int8)
        up_words = spins.encoded(models, [slice(slot, slot + 1) for slot in range(len(models))], all_up)[0]
        pairs = -(-max(model.longest_row for model in models) // 4) * 4
        arrays = {
            "up_words": np.take_along_axis(up_words, np.array([model.graph.order for model in models]), axis=1),
            "terms": np.array([_terms(model, pairs, layers) for model in models]),
            "class_ends": models[0].graph.class_ends.astype(np.int32),
            "spin_bytes": np.zeros((-(-batch.row_count // layers), batch.width, layers), np.uint8),
        }
        loaded.arguments.update(uploaded(device, arrays), layers=layers, size=batch.width, fours=pairs // 2)
        loaded.arguments.update(measurement_arguments(device, batch.cycle.measurement))
        super().__init__(device, batch, PACKED_VARIANT, block, 0, loaded)

    def _separate_operations(self) -> tuple[Operation, ...]:
        return () if self._is_fused else self.batch.cycle.operations

    def _queue_steps(self, listed: Any, first: int, last: int, measuring: bool = False) -> None:
        when = timetable(self.batch, first, last, self._is_fused, measuring)
        self._kernel(-(-len(listed) // self._layers), self._block, rows=listed, count=len(listed), **when)

    def advance(self, rows: NDArray[np.int32], first: int, last: int, measuring: bool = False) -> None:
        if self._is_fused:
            self._queue_steps(self.device.upload(rows), first, last, measuring)
            self.device.wait()
        else:
            super().advance(rows, first, last, measuring)
