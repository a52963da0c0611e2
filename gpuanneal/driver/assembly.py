"""Putting a batch together."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends import fixed
from gpuanneal.backends.base import METROPOLIS_SWEEP, Batch, Plan
from gpuanneal.driver.setup import Setup, record_interval, rungs_of
from gpuanneal.models import Model
from gpuanneal.schedule import stage_ends

_HARDLY_EVER = 1 << 30


class Share(NamedTuple):
    """Consecutive replicas of one problem."""

    number: int
    model: Model
    betas: NDArray[np.float64]
    replicas: range


def assemble(setup: Setup, shares: list[Share]) -> Batch:
    """The batch of some shares that `divide` put together."""
    models, betas = [share.model for share in shares], len(shares[0].betas)
    rounds, steps = setup.rounds_for(models[0], betas), setup.steps_for(models[0])
    rungs, width = rungs_of(rounds), max(model.size for model in models)
    counts = [len(share.replicas) * rungs for share in shares]
    rows = [slice(end - count, end) for end, count in zip(np.cumsum(counts).tolist(), counts, strict=True)]
    starts = np.zeros((sum(counts), width), np.int8 if models[0].layout == "spins" else np.int32)
    for share, own in zip(shares, rows, strict=True):
        starts[own, : share.model.size] = setup.starts_for(share.number, share.model, share.replicas, rungs)
    slots = np.repeat(np.arange(len(shares), dtype=np.int32), counts)
    offsets = np.array([share.replicas.start * rungs - own.start for share, own in zip(shares, rows, strict=True)])
    recorded = _HARDLY_EVER if setup.survey else 1 if setup.step.kind == METROPOLIS_SWEEP else record_interval(width)
    plan = Plan(
        key0=setup.seed & 0xFFFFFFFF,
        key1=setup.seed >> 32,
        steps=steps,
        record_mask=recorded - 1,
        stage_ends=stage_ends(1 if rounds.swap_every else betas, steps),
        slopes=fixed.slopes(np.array([share.betas for share in shares]), np.array([[m.shift] for m in models])),
        sizes=np.array([model.size for model in models], np.int32),
        problems=np.array([share.number for share in shares], np.int32),
        slots=slots,
        replicas=(np.arange(len(slots)) + offsets[slots]).astype(np.int32),
    )
    return Batch(setup.step_for(models[0]), plan, models, rows, starts, rounds)
