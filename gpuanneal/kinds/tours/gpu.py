"""The steps for tours as kernels."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.gpu.device import Placement
from gpuanneal.backends.gpu.kernel import uploaded
from gpuanneal.backends.gpu.replica_blocks import QUICKEST, SHARED, Loaded, ReplicaBlocks, kmc_variant, kmc_variants
from gpuanneal.backends.protocol import Ensemble
from gpuanneal.backends.steps import KmcStep, StepKind
from gpuanneal.kinds.tours.tour_model import indexed, stack

_MOST_IN_SHARED = 1 << 16  # In shared memory, a city's number has 16 bits.
_FULL_KMC = kmc_variants("tour_kmc", full=True)
# By whether the moves are near ones, and whether distances come from points. The paper's moves on a large map reverse
# thousands of cities, which takes several warps.
_KMC = {
    (True, False): kmc_variants("tour_kmc", QUICKEST, near_moves=True),
    (True, True): kmc_variants("tour_kmc", QUICKEST, near_moves=True, from_points=True),
    (False, False): kmc_variants("tour_kmc", QUICKEST),
    (False, True): kmc_variants("tour_kmc", SHARED, from_points=True),
}


def _kmc(placement: Placement, batch: Batch) -> Ensemble:
    step = batch.step
    assert isinstance(step, KmcStep)
    if batch.width > _MOST_IN_SHARED:
        placement = placement._replace(in_shared=False)
    from_points = batch.layout == "points"
    assert not (from_points and step.kind == StepKind.FULL_KMC), "a map with no matrix has too many neighbours"
    variants = _FULL_KMC if step.kind == StepKind.FULL_KMC else _KMC[step.near, from_points]
    state_bytes = (8 if step.near and not from_points else 4) * batch.width
    moved = batch.width // (80 if step.near else 10)  # About how many cities a move takes elsewhere.
    variant, block = kmc_variant(variants, placement, batch, moved, state_bytes)
    positions, edges = indexed(batch.models, batch.rows, batch.starts)
    arrays = {"tours": batch.starts, "positions": positions, **stack(batch.models, batch.width)._asdict()}
    is_flat = not arrays["points"][..., 2:].any()
    arrays["points"] = np.pad(arrays["points"], [(0, 0), (0, 0), (0, 1)])
    arguments = uploaded(placement.device, arrays) | {"swap_moves": step.swaps, "is_flat": is_flat}
    loaded = Loaded(arguments["tours"], edges.sum(axis=1, dtype=np.int64), arguments, np.asarray)
    return ReplicaBlocks(placement.device, batch, variant, block, state_bytes, loaded)


STEPS = {StepKind.KMC: _kmc, StepKind.FULL_KMC: _kmc}
OPERATIONS: dict[str, Any] = {}
VARIANTS = [variant for variants in (_FULL_KMC, *_KMC.values()) for variant in variants]
