"""The step for models with constraints as kernels, one for each set of moves."""

from __future__ import annotations

from typing import Any

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.gpu.device import Placement
from gpuanneal.backends.gpu.kernel import uploaded
from gpuanneal.backends.gpu.replica_blocks import QUICKEST, Loaded, ReplicaBlocks, kmc_variant, kmc_variants
from gpuanneal.backends.protocol import Ensemble
from gpuanneal.backends.steps import StepKind
from gpuanneal.kinds.constrained.penalties import loaded

_CHOICES = kmc_variants("constrained_kmc", QUICKEST)
_STRIDES = kmc_variants("integer_kmc")  # This keeps each replica in global memory.


def _kmc(placement: Placement, batch: Batch) -> Ensemble:
    cells, energies, tables = loaded(batch.models, batch.rows, batch.starts)
    arrays = {"all_cells": cells, "packed": tables.packed, "packed_starts": tables.packed_starts}
    if batch.layout == "integers":
        variants, state_bytes, arrays["totals"] = _STRIDES, 0, tables.totals
    else:
        variants, state_bytes = _CHOICES, cells[0].nbytes
    touched = max(model.longest_row for model in batch.models)
    variant, block = kmc_variant(variants, placement, batch, touched, state_bytes)
    arguments = uploaded(placement.device, arrays) | {"cell_count": cells.shape[1]}
    replicas = Loaded(arguments["all_cells"], energies, arguments, lambda rows: rows[:, : batch.width].copy())
    return ReplicaBlocks(placement.device, batch, variant, block, state_bytes, replicas)


STEPS = {StepKind.KMC: _kmc}
OPERATIONS: dict[str, Any] = {}
VARIANTS = [*_CHOICES, *_STRIDES]
