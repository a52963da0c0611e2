"""The steps and the operations for spins in plain NumPy."""

from __future__ import annotations

from gpuanneal.backends.cycle import CLUSTER_MOVE, CORRELATION, MEASUREMENT, SELECTION, SWAP
from gpuanneal.backends.reference.exchange import swap
from gpuanneal.backends.reference.kmc import full_kmc_step, kmc_step
from gpuanneal.backends.steps import StepKind
from gpuanneal.kinds.spins.chains import reference as chains
from gpuanneal.kinds.spins.correlation.reference import correlator
from gpuanneal.kinds.spins.reference.balanced import balanced_step
from gpuanneal.kinds.spins.reference.grouped import GroupReplica, multispin_sweep, shared_sweep
from gpuanneal.kinds.spins.reference.houdayer import cluster_moves
from gpuanneal.kinds.spins.reference.measure import measure
from gpuanneal.kinds.spins.reference.metropolis import sweep
from gpuanneal.kinds.spins.reference.replica import SpinReplica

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
    CLUSTER_MOVE: cluster_moves,
    SWAP: swap,
    MEASUREMENT: measure,
    SELECTION: chains.select,
    CORRELATION: correlator,
}
