"""The steps and the operations for polynomials as kernels."""

from __future__ import annotations

import numpy as np

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.gpu.device import Placement
from gpuanneal.backends.gpu.kernel import uploaded
from gpuanneal.backends.gpu.replica_blocks import QUICKEST, Loaded, ReplicaBlocks, kmc_variant, kmc_variants
from gpuanneal.backends.gpu.source import Variant
from gpuanneal.backends.protocol import Ensemble
from gpuanneal.backends.steps import CORRELATION, MEASUREMENT, SWAP, KmcStep, StepKind
from gpuanneal.kinds.polynomials.polynomial_model import stack
from gpuanneal.kinds.spins import gpu as spins
from gpuanneal.kinds.spins.spin_model import SpinTables, encoded, spins_of

_KMC = kmc_variants("polynomial", QUICKEST, barred=True)
_SWEEPS = Variant("polynomial", in_turn=True)


def _blocks(placement: Placement, batch: Batch) -> Ensemble:
    state_bytes = 4 * batch.width
    longest = max(model.longest_row for model in batch.models)
    if isinstance(batch.step, KmcStep):
        variant, block = kmc_variant(_KMC, placement, batch, longest, state_bytes)
    else:
        variant, block = _SWEEPS, placement.block_for(max(1, longest))
    words, energies = encoded(batch.models, batch.rows, batch.starts)
    tables = stack(batch.models, batch.width)
    no_links = SpinTables(np.zeros_like(tables.term_starts), *np.zeros((2, 1), np.int32))  # For a measurement.
    arguments = uploaded(placement.device, {"words": words, **tables._asdict(), **no_links._asdict()})
    loaded = Loaded(arguments["words"], energies, arguments, spins_of)
    return ReplicaBlocks(placement.device, batch, variant, block, state_bytes, loaded)


STEPS = dict.fromkeys((StepKind.KMC, StepKind.METROPOLIS), _blocks)
OPERATIONS = {name: spins.OPERATIONS[name] for name in (SWAP, MEASUREMENT, CORRELATION)}
VARIANTS = [*_KMC, _SWEEPS]
