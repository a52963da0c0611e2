"""The steps and the operations for spins as kernels."""

from __future__ import annotations

from gpuanneal.backends.gpu.replica_blocks import swaps
from gpuanneal.backends.gpu.source import Variant
from gpuanneal.backends.steps import CLUSTER_MOVE, CORRELATION, MEASUREMENT, SWAP, StepKind
from gpuanneal.kinds.spins.steps.chains.gpu import ChainBlocks
from gpuanneal.kinds.spins.steps.correlation import CORRELATE, gpu_correlator
from gpuanneal.kinds.spins.steps.grouped.gpu import SHARED_TERMS, multispin, shared_metropolis
from gpuanneal.kinds.spins.steps.grouped.tables import UNROLLED_DEGREES
from gpuanneal.kinds.spins.steps.houdayer import gpu_cluster_moves
from gpuanneal.kinds.spins.steps.kmc.gpu import BARRED_VARIANTS, KMC_VARIANTS, load_kmc
from gpuanneal.kinds.spins.steps.measurement import gpu_measurement
from gpuanneal.kinds.spins.steps.metropolis.gpu import PACKED_VARIANT, load_metropolis

STEPS = {
    **dict.fromkeys(KMC_VARIANTS, load_kmc),
    StepKind.METROPOLIS: load_metropolis,
    StepKind.MULTISPIN: multispin,
    StepKind.SHARED_METROPOLIS: shared_metropolis,
    StepKind.CHAINS: ChainBlocks,
}
OPERATIONS = {CLUSTER_MOVE: gpu_cluster_moves, SWAP: swaps, MEASUREMENT: gpu_measurement, CORRELATION: gpu_correlator}
VARIANTS = [
    *(variant for variants in (*KMC_VARIANTS.values(), BARRED_VARIANTS) for variant in variants),
    *(Variant("ising_metropolis", in_turn=in_turn) for in_turn in (False, True)),
    PACKED_VARIANT,
    *(Variant("ising_chains", is_narrow=is_narrow) for is_narrow in (False, True)),
    *(Variant("ising_shared", in_shared=in_shared) for in_shared in (True, False)),
    *(
        Variant("ising_multispin", in_shared=in_shared, degree=degree, by_rung=by_rung)
        for in_shared, by_rung in ((True, False), (False, False), (True, True))
        for degree in (0, *UNROLLED_DEGREES)
    ),
    Variant("houdayer"),
    Variant("measure"),
    SHARED_TERMS,
    CORRELATE,
]
