"""Dividing problems times replicas into batches that fit memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends import fixed
from gpuanneal.backends.base import Backend, Batch, Plan
from gpuanneal.driver.setup import Setup, cohort_size, record_interval
from gpuanneal.models import Model
from gpuanneal.schedule import stage_ends


class Share(NamedTuple):
    """Consecutive replicas of one problem."""

    number: int
    model: Model
    betas: NDArray[np.float64]
    replicas: range


@dataclass
class _Waiting:
    shares: list[Share] = field(default_factory=list)
    replicas: int = 0
    bytes: int = 0


def divide(
    setup: Setup,
    models: Iterable[tuple[int, Model]],
    backend: Backend,
    most_replicas: int,
    is_done: Callable[[int], bool],
) -> Iterator[list[Share]]:
    """The shares of each batch. Models are made as they are needed, and dropped once they have run.

    Problems wait for others with the same layout, steps and record interval, which are then also
    within a factor of two in size. A problem's replicas come in order, until `is_done` says so.
    """
    waiting: dict[Any, _Waiting] = {}
    for number, model in models:
        key = (model.layout, model.moves_exist, setup.steps_for(model), record_interval(model.size))
        betas, each = setup.betas_for(model), backend.replica_bytes(model, setup.step)
        unit, given = 1 if setup.target is None else cohort_size(model), 0
        while given < setup.replicas and not is_done(number):
            group = waiting.setdefault(key, _Waiting())
            group.bytes += min(model.bytes + betas.nbytes, backend.batch_bytes // 2)
            room = min(most_replicas - group.replicas, (backend.batch_bytes - group.bytes) // each)
            taken = min(setup.replicas - given, max(unit, room // unit * unit))
            group.shares.append(Share(number, model, betas, range(given, given + taken)))
            given, group.replicas, group.bytes = given + taken, group.replicas + taken, group.bytes + taken * each
            if given < setup.replicas or taken >= room:
                yield waiting.pop(key).shares
        while sum(group.bytes for group in waiting.values()) > backend.batch_bytes:
            yield waiting.pop(max(waiting, key=lambda other: waiting[other].bytes)).shares
    while waiting:
        yield waiting.pop(next(iter(waiting))).shares


def assemble(setup: Setup, shares: list[Share]) -> Batch:
    """The batch of some shares that `divide` put together."""
    models = [share.model for share in shares]
    counts = [len(share.replicas) for share in shares]
    rows = [slice(end - count, end) for end, count in zip(np.cumsum(counts).tolist(), counts, strict=True)]
    width = max(model.size for model in models)
    starts = np.zeros((sum(counts), width), np.int8 if models[0].layout == "spins" else np.int32)
    for share, own in zip(shares, rows, strict=True):
        starts[own, : share.model.size] = setup.starts_for(share.number, share.model, share.replicas)
    steps = setup.steps_for(models[0])
    plan = Plan(
        key0=setup.seed & 0xFFFFFFFF,
        key1=setup.seed >> 32,
        steps=steps,
        record_mask=record_interval(width) - 1,
        stage_ends=stage_ends(setup.schedule.stages, steps),
        slopes=np.array([fixed.slopes(share.betas, share.model.shift) for share in shares]),
        sizes=np.array([model.size for model in models], np.int32),
        problems=np.array([share.number for share in shares], np.int32),
        slots=np.repeat(np.arange(len(shares), dtype=np.int32), counts),
        replicas=np.concatenate(
            [np.arange(share.replicas.start, share.replicas.stop, dtype=np.int32) for share in shares]
        ),
    )
    return Batch(setup.step, plan, models, rows, starts)
