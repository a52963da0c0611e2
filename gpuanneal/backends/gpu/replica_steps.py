"""For each step that gives a replica a block: the kernel's variant, its block size and its own arguments."""

from __future__ import annotations

import numpy as np

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.gpu import packed_blocks
from gpuanneal.backends.gpu.device import Device, Placement
from gpuanneal.backends.gpu.replica_blocks import Loaded, ReplicaBlocks
from gpuanneal.backends.gpu.source import Variant
from gpuanneal.backends.protocol import Ensemble
from gpuanneal.backends.steps import KmcStep, StepKind, SweepStep
from gpuanneal.models import constrained, spins, tours

_FEWEST_OF_A_COLOUR = 16  # With fewer sites of a colour on average, a sweep goes in turn.


def spin_kmc(placement: Placement, batch: Batch) -> Ensemble:
    variant, block = _kmc_variant("ising_kmc", placement, batch, _longest_row(batch))
    return ReplicaBlocks(placement.device, batch, variant, block, _load_spins(placement.device, batch))


def balanced_kmc(placement: Placement, batch: Batch) -> Ensemble:
    variant, block = _kmc_variant("ising_balanced", placement, batch, _longest_row(batch))
    return ReplicaBlocks(placement.device, batch, variant, block, _load_spins(placement.device, batch))


def tour_kmc(placement: Placement, batch: Batch) -> Ensemble:
    assert isinstance(batch.step, KmcStep)
    variant, block = _kmc_variant("tour_kmc", placement, batch, batch.width // 32)
    variant = variant._replace(near_moves=batch.step.near, from_points=batch.layout == "points")
    variant = variant._replace(in_shared=variant.in_shared and placement.shares(variant.site_bytes * batch.width))
    loaded = _load_tours(placement.device, batch)
    loaded.arguments.extend([np.int32(batch.step.swaps), np.int32(batch.step.reversals)])
    return ReplicaBlocks(placement.device, batch, variant, block, loaded)


def constrained_kmc(placement: Placement, batch: Batch) -> Ensemble:
    variant, block = _kmc_variant("constrained_kmc", placement, batch, _longest_row(batch))
    upload = placement.device.upload
    cells, energies, tables = constrained.loaded(batch.models, batch.rows, batch.starts)
    states = upload(cells)
    best_states = upload(_best_states(batch))
    arguments = [states, best_states, np.int32(count := cells.shape[1]), upload(tables.packed), upload(tables.starts)]
    loaded = Loaded(states, best_states, energies, arguments, [], lambda own: own[:, : batch.width].copy(), count)
    return ReplicaBlocks(
        placement.device, batch, variant._replace(in_shared=placement.shares(4 * count)), block, loaded
    )


def metropolis(placement: Placement, batch: Batch) -> Ensemble:
    assert isinstance(batch.step, SweepStep)
    if packed_blocks.suits(placement, batch):
        return packed_blocks.PackedBlocks(placement, batch, _load_spins(placement.device, batch))
    of_a_colour = min(model.size // model.graph.colours for model in batch.models)
    in_turn = of_a_colour < _FEWEST_OF_A_COLOUR or batch.step.random_order
    block = placement.block_for(max(1, _longest_row(batch) // 4) if in_turn else of_a_colour // 4)
    variant = Variant("ising_metropolis", _shape(block), _in_shared(placement, batch), in_turn=in_turn)
    loaded = _load_spins(placement.device, batch)
    orders = spins.padded([model.graph.order for model in batch.models], batch.width)
    class_ends = spins.padded([model.graph.class_ends for model in batch.models], batch.width)
    loaded.arguments.extend(map(placement.device.upload, (orders, class_ends)))
    loaded.arguments.extend([np.int32(batch.step.acceptance), np.int32(batch.step.random_order)])
    return ReplicaBlocks(placement.device, batch, variant, block, loaded)


def _kmc_variant(kernel: str, placement: Placement, batch: Batch, touched: int) -> tuple[Variant, int]:
    """The variant and the block size, for moves that touch so many sites."""
    assert isinstance(batch.step, KmcStep)
    # Beside a thread for each candidate, there should be enough to make a big move in a few passes.
    block = placement.block_for(max(batch.step.candidates, min(touched // 8, 128)))
    full = batch.step.kind == StepKind.FULL_KMC
    shape = "MANY_CANDIDATES" if full or batch.step.candidates > block else _shape(block)
    return Variant(kernel, shape, _in_shared(placement, batch), full=full), block


def _shape(block: int) -> str:
    return "ONE_WARP" if block == 32 else "SEVERAL_WARPS"


def _in_shared(placement: Placement, batch: Batch) -> bool:
    return placement.shares(4 * batch.width) and batch.width <= 1 << 16


def _longest_row(batch: Batch) -> int:
    return int(max(model.longest_row for model in batch.models))


def _best_states(batch: Batch) -> np.ndarray:
    return batch.restored.best_states if batch.restored else batch.starts


def _load_spins(device: Device, batch: Batch) -> Loaded:
    words, energies = spins.encoded(batch.models, batch.rows, batch.starts)
    states = device.upload(words)
    best_states = device.upload(_best_states(batch))
    couplings = [device.upload(table) for table in spins.stack(batch.models, batch.width)]
    return Loaded(states, best_states, energies, [states, best_states, *couplings], couplings, spins.spins_of)


def _load_tours(device: Device, batch: Batch) -> Loaded:
    positions, edges = tours.indexed(batch.models, batch.rows, batch.starts)
    states = device.upload(batch.starts)
    best_states = device.upload(_best_states(batch))
    tables = [device.upload(np.asarray(table)) for table in tours.stack(batch.models, batch.width)]
    arguments = [states, device.upload(positions), best_states, *tables]
    return Loaded(states, best_states, edges.sum(axis=1, dtype=np.int64), arguments, [], np.asarray)
