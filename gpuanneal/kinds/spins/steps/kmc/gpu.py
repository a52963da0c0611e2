"""KMC for spins on a GPU. See `kernels/ising_kmc.cu` and `kernels/ising_balanced.cu`."""

from __future__ import annotations

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.gpu.device import Placement
from gpuanneal.backends.gpu.replica_blocks import ONE_EACH, QUICKEST, ReplicaBlocks, kmc_variant, kmc_variants
from gpuanneal.backends.protocol import Ensemble
from gpuanneal.backends.steps import KmcStep, StepKind
from gpuanneal.kinds.spins.steps.flips import longest_row, uploaded_words

KMC_VARIANTS = {
    StepKind.KMC: kmc_variants("ising_kmc", QUICKEST, ONE_EACH),
    StepKind.BALANCED_KMC: kmc_variants("ising_balanced", ONE_EACH),
    StepKind.FULL_KMC: kmc_variants("ising_kmc", full=True),
}
BARRED_VARIANTS = kmc_variants("ising_kmc", QUICKEST, ONE_EACH, barred=True)


def load_kmc(placement: Placement, batch: Batch) -> Ensemble:
    assert isinstance(batch.step, KmcStep)
    variants = BARRED_VARIANTS if batch.step.barred else KMC_VARIANTS[batch.step.kind]
    variant, block = kmc_variant(variants, placement, batch, longest_row(batch), 4 * batch.width)
    return ReplicaBlocks(
        placement.device, batch, variant, block, 4 * batch.width, uploaded_words(placement.device, batch)
    )
