"""The steps and the operations for spins in plain NumPy."""

from __future__ import annotations

from gpuanneal.backends.reference.exchange import swap
from gpuanneal.backends.reference.kmc import full_kmc_step, kmc_step
from gpuanneal.backends.steps import CLUSTER_MOVE, CORRELATION, MEASUREMENT, SELECTION, SWAP, StepKind
from gpuanneal.kinds.spins.steps.chains import reference as chains
from gpuanneal.kinds.spins.steps.correlation import reference_correlator
from gpuanneal.kinds.spins.steps.flips import SpinReplica
from gpuanneal.kinds.spins.steps.grouped.reference import GroupReplica, multispin_sweep, shared_sweep
from gpuanneal.kinds.spins.steps.houdayer import reference_cluster_moves
from gpuanneal.kinds.spins.steps.kmc.reference_balanced import balanced_step
from gpuanneal.kinds.spins.steps.measurement import reference_measurement
from gpuanneal.kinds.spins.steps.metropolis.reference import sweep

STEPS = {
    StepKind.KMC: (SpinReplica, kmc_step),
    StepKind.BALANCED_KMC: (SpinReplica, balanced_step),
    StepKind.FULL_KMC: (SpinReplica, full_kmc_step),
    StepKind.METROPOLIS: (SpinReplica, sweep),
    StepKind.MULTISPIN: (GroupReplica, multispin_sweep),
    StepKind.SHARED_METROPOLIS: (GroupReplica, shared_sweep),
    StepKind.CHAINS: (chains.Chain, chains.sweep),
}
OPERATIONS = {
    CLUSTER_MOVE: reference_cluster_moves,
    SWAP: swap,
    MEASUREMENT: reference_measurement,
    SELECTION: chains.select,
    CORRELATION: reference_correlator,
}
