"""The steps and the operations for spins as kernels."""

from __future__ import annotations

import functools

import numpy as np

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cycle import CLUSTER_MOVE, CORRELATION, MEASUREMENT, SWAP, Operation
from gpuanneal.backends.gpu.device import Device, Placement
from gpuanneal.backends.gpu.kernel import uploaded
from gpuanneal.backends.gpu.replica_blocks import Loaded, OperationLaunch, ReplicaBlocks, kmc_variant, shape_of, swaps
from gpuanneal.backends.gpu.source import SHAPES, Variant
from gpuanneal.backends.protocol import Ensemble
from gpuanneal.backends.steps import KmcStep, StepKind, SweepStep
from gpuanneal.kinds.spins import model as spins
from gpuanneal.kinds.spins.chains.gpu import ChainBlocks
from gpuanneal.kinds.spins.correlation.gpu import CORRELATE, correlator
from gpuanneal.kinds.spins.gpu import column_blocks, packed_blocks
from gpuanneal.kinds.spins.grouped.tables import UNROLLED_DEGREES

_FEWEST_OF_A_COLOUR = 16  # With fewer sites of a colour on average, a sweep takes its sites in turn.


def _loaded(device: Device, batch: Batch) -> Loaded:
    words, energies = spins.encoded(batch.models, batch.rows, batch.starts)
    arguments = uploaded(device, {"words": words, **spins.stack(batch.models, batch.width)._asdict()})
    return Loaded(arguments["words"], energies, arguments, spins.spins_of)


def _longest_row(batch: Batch) -> int:
    return int(max(model.longest_row for model in batch.models))


def _kmc(kernel: str, placement: Placement, batch: Batch) -> Ensemble:
    assert isinstance(batch.step, KmcStep)
    barred = batch.step.barred > 0
    variant, block = kmc_variant(kernel, placement, batch, _longest_row(batch), 4 * batch.width, barred=barred)
    return ReplicaBlocks(placement.device, batch, variant, block, 4 * batch.width, _loaded(placement.device, batch))


def _metropolis(placement: Placement, batch: Batch) -> Ensemble:
    assert isinstance(batch.step, SweepStep)
    device = placement.device
    loaded = _loaded(device, batch)
    if packed_blocks.suits(placement, batch):
        return packed_blocks.PackedBlocks(placement, batch, loaded)
    of_a_colour = min(model.size // model.graph.colours for model in batch.models)
    in_turn = of_a_colour < _FEWEST_OF_A_COLOUR or batch.step.random_order
    block = placement.block_for(max(1, _longest_row(batch) // 4) if in_turn else of_a_colour // 4)
    variant = Variant("ising_metropolis", shape_of(block), placement.shares(4 * batch.width), in_turn=in_turn)
    orders = spins.padded([model.graph.order for model in batch.models], batch.width)
    class_ends = spins.padded([model.graph.class_ends for model in batch.models], batch.width)
    loaded.arguments.update(uploaded(device, {"orders": orders, "class_ends": class_ends}))
    return ReplicaBlocks(device, batch, variant, block, 4 * batch.width, loaded)


def _cluster_moves(device: Device, batch: Batch, operation: Operation) -> OperationLaunch:
    scratch = device.upload(np.zeros(batch.starts.shape, np.int32))
    return OperationLaunch(Variant("houdayer"), batch.cycle.set_size, batch.width // 8, {"scratch": scratch})


def _measurement(device: Device, batch: Batch, operation: Operation) -> OperationLaunch:
    arguments = packed_blocks.measurement_arguments(device, operation.settings)
    return OperationLaunch(Variant("measure"), arguments["places"], batch.width // 8, arguments)


STEPS = {
    StepKind.KMC: functools.partial(_kmc, "ising_kmc"),
    StepKind.BALANCED_KMC: functools.partial(_kmc, "ising_balanced"),
    StepKind.FULL_KMC: functools.partial(_kmc, "ising_kmc"),
    StepKind.METROPOLIS: _metropolis,
    StepKind.MULTISPIN: column_blocks.multispin,
    StepKind.SHARED_METROPOLIS: column_blocks.shared_metropolis,
    StepKind.CHAINS: ChainBlocks,
}
OPERATIONS = {CLUSTER_MOVE: _cluster_moves, SWAP: swaps, MEASUREMENT: _measurement, CORRELATION: correlator}


def _variants(in_shared: bool) -> list[Variant]:
    return [
        *(Variant(kernel, shape, in_shared) for kernel in ("ising_kmc", "ising_balanced") for shape in SHAPES),
        *(Variant("ising_kmc", shape, in_shared, barred=1) for shape in SHAPES),
        Variant("ising_kmc", "MANY_CANDIDATES", in_shared, full=True),
        *(Variant("ising_metropolis", shape, in_shared, in_turn=turn) for shape in SHAPES[:2] for turn in (0, 1)),
        *(Variant(kernel, in_shared=in_shared) for kernel in ("ising_packed", "ising_shared")),
        *(Variant("ising_chains", in_shared=in_shared, is_narrow=narrow) for narrow in (0, 1)),
        *(Variant("ising_multispin", in_shared=in_shared, degree=degree) for degree in (0, *UNROLLED_DEGREES)),
    ]


VARIANTS = [
    *_variants(in_shared=True),
    *_variants(in_shared=False),
    *(Variant("ising_multispin", in_shared=True, degree=degree, by_rung=True) for degree in (0, *UNROLLED_DEGREES)),
    Variant("houdayer"),
    Variant("measure"),
    column_blocks.SHARED_TERMS,
    CORRELATE,
]
