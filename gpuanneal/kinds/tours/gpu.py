"""The steps for tours as kernels."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.gpu.device import Placement
from gpuanneal.backends.gpu.kernel import uploaded
from gpuanneal.backends.gpu.replica_blocks import Loaded, ReplicaBlocks, kmc_variant
from gpuanneal.backends.gpu.source import SHAPES, Variant
from gpuanneal.backends.protocol import Ensemble
from gpuanneal.backends.steps import KmcStep, StepKind
from gpuanneal.kinds.tours.model import indexed, stack

_MOST_IN_SHARED = 1 << 16  # In shared memory, a city's number has 16 bits.


def _kmc(placement: Placement, batch: Batch) -> Ensemble:
    step = batch.step
    assert isinstance(step, KmcStep)
    if batch.width > _MOST_IN_SHARED:
        placement = placement._replace(in_shared=False)
    options = {"near_moves": step.near, "from_points": batch.layout == "points"}
    state_bytes = (8 if step.near and not options["from_points"] else 4) * batch.width
    variant, block = kmc_variant("tour_kmc", placement, batch, batch.width // 10, state_bytes, **options)
    positions, edges = indexed(batch.models, batch.rows, batch.starts)
    arrays = {"tours": batch.starts, "positions": positions, **stack(batch.models, batch.width)._asdict()}
    is_flat = not arrays["points"][..., 2:].any()
    arrays["points"] = np.pad(arrays["points"], [(0, 0), (0, 0), (0, 1)])
    arguments = uploaded(placement.device, arrays) | {"swap_moves": step.swaps, "is_flat": is_flat}
    loaded = Loaded(arguments["tours"], edges.sum(axis=1, dtype=np.int64), arguments, np.asarray)
    return ReplicaBlocks(placement.device, batch, variant, block, state_bytes, loaded)


STEPS = {StepKind.KMC: _kmc, StepKind.FULL_KMC: _kmc}
OPERATIONS: dict[str, Any] = {}
VARIANTS = [
    *(Variant("tour_kmc", "MANY_CANDIDATES", in_shared, full=True) for in_shared in (True, False)),
    *(
        Variant("tour_kmc", shape, in_shared, near_moves=near, from_points=points)
        for shape in SHAPES
        for in_shared, near, points in itertools.product((True, False), repeat=3)
    ),
]
