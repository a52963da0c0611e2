"""The steps and the operations for spins on the CPU."""

from __future__ import annotations

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu import CpuBackend
from gpuanneal.backends.cpu.ensemble import in_layout, swaps
from gpuanneal.backends.protocol import Ensemble
from gpuanneal.backends.steps import CLUSTER_MOVE, CORRELATION, MEASUREMENT, SELECTION, SWAP, StepKind
from gpuanneal.kinds.spins.steps.chains.cpu import ChainPacks, selection
from gpuanneal.kinds.spins.steps.chains.cpu_bundles import ChainBundles
from gpuanneal.kinds.spins.steps.correlation import cpu_correlator
from gpuanneal.kinds.spins.steps.houdayer import cpu_cluster_moves
from gpuanneal.kinds.spins.steps.kmc.cpu import load_kmc
from gpuanneal.kinds.spins.steps.kmc.cpu_balanced import balanced_kmc
from gpuanneal.kinds.spins.steps.kmc.cpu_one_replica import all_flips
from gpuanneal.kinds.spins.steps.measurement import cpu_measurement
from gpuanneal.kinds.spins.steps.metropolis.cpu_packed import load_metropolis


def _grouped(backend: CpuBackend, batch: Batch) -> Ensemble:
    from gpuanneal.kinds.spins.steps.grouped.cpu import CpuGroupEnsemble

    return CpuGroupEnsemble(batch, backend.threads)


STEPS = {
    StepKind.KMC: load_kmc,
    StepKind.BALANCED_KMC: in_layout(balanced_kmc),
    StepKind.FULL_KMC: in_layout(all_flips),
    StepKind.METROPOLIS: load_metropolis,
    StepKind.MULTISPIN: _grouped,
    StepKind.SHARED_METROPOLIS: _grouped,
    StepKind.CHAINS: in_layout(lambda batch: ChainBundles(batch) if batch.models[0].is_narrow else ChainPacks(batch)),
}
OPERATIONS = {
    CLUSTER_MOVE: cpu_cluster_moves,
    SWAP: swaps,
    MEASUREMENT: cpu_measurement,
    SELECTION: selection,
    CORRELATION: cpu_correlator,
}
