"""Dividing the replicas of all problems into batches that fit in memory."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.protocol import Backend
from gpuanneal.engine.assembly import ReplicaRange
from gpuanneal.engine.pilot import betas_for
from gpuanneal.engine.setup import Setup
from gpuanneal.problems.model_protocol import Model
from gpuanneal.streams import BLOCK_SIZE, MAX_REPLICAS


@dataclass
class BatchLimits:
    """Upper limits on the size of a batch. They can shrink during a run."""

    replicas: int
    rows: int
    bytes: int
    samples: int  # Under a grouped step.


@dataclass
class _OpenBatch:
    """A batch that is still being filled."""

    ranges: list[ReplicaRange] = field(default_factory=list)
    rows: int = 0
    bytes: int = 0


class _Shape(NamedTuple):
    """What batching needs to know of a problem: its values of β, its memory, and how many replicas must run together.

    Problems with the same `key` can share a batch.
    """

    betas: NDArray[np.float64]
    rungs: int
    is_grouped: bool
    unit: int
    model_bytes: int
    replica_bytes: int
    key: int


def divide(
    setup: Setup,
    wanted: Iterable[tuple[int, Model, range]],
    backend: Backend,
    limits: BatchLimits,
    is_unstarted: Callable[[int, int], bool],
) -> Iterator[list[ReplicaRange]]:
    """Group the `wanted` (problem number, model, replicas) into batches, and yield the ranges of each batch.

    A batch holds problems with the same layout, steps and cycle, within a factor of two in size. A problem's replicas
    are taken in order, for as long as the next one `is_unstarted`. A model is dropped once it has run.
    """
    waiting: dict[int, _OpenBatch] = {}
    keys: dict[Hashable, int] = {}  # Numbers are far quicker to look up than the settings that they stand for.
    shape = None
    for number, model, replicas in wanted:
        if shape is None or setup.shared_graph is None:  # Samples on one graph all have one shape.
            shape = _shape_of(setup, number, model, backend, keys)
        betas, rungs, is_grouped, unit, model_bytes, replica_bytes, key = shape

        start = replicas.start
        while start < replicas.stop and is_unstarted(number, start):
            batch = waiting.get(key) or waiting.setdefault(key, _OpenBatch())
            batch.bytes += min(model_bytes, limits.bytes // 2)
            free_rows = min(limits.rows, limits.replicas * rungs) - batch.rows
            fitting = min(free_rows // rungs, (limits.bytes - batch.bytes) // replica_bytes)
            taken = min(replicas.stop - start, max(unit, fitting // unit * unit))
            batch.ranges.append(ReplicaRange(number, model, betas, range(start, start + taken)))
            batch.rows += taken * rungs
            batch.bytes += taken * replica_bytes
            start += taken
            if start < replicas.stop or taken + unit > fitting:
                yield waiting.pop(key).ranges
        # A batch that took in part of the next block of samples would fill its words poorly.
        if is_grouped and (number + 1) % BLOCK_SIZE == 0 and (filled := waiting.get(key)):
            with_next_block = filled.bytes * (1 + BLOCK_SIZE / len(filled.ranges))
            if (number + 1) % limits.samples == 0 or with_next_block > limits.bytes:
                yield waiting.pop(key).ranges
        while sum([batch.bytes for batch in waiting.values()]) > limits.bytes:
            yield waiting.pop(max(waiting, key=lambda other: waiting[other].bytes)).ranges
    while waiting:
        yield waiting.pop(next(iter(waiting))).ranges


def _shape_of(setup: Setup, number: int, model: Model, backend: Backend, keys: dict[Hashable, int]) -> _Shape:
    betas = betas_for(setup, number, model)
    cycle = setup.cycle_for(model, len(betas))
    step = setup.method.step_for(model)
    unit = setup.batch_unit(model, cycle)
    _check_indices(setup, model, unit, cycle.rungs)
    size_class = max(model.size // 16, 1).bit_length()  # Models of one class have the same record interval.
    key = model.layout, model.moves_exist, step, setup.steps_for(model), size_class, len(betas), cycle.timing
    replica_bytes = cycle.rungs * backend.replica_bytes(model, step)
    if setup.measurements:
        replica_bytes += setup.measurements.replica_bytes(cycle)
    return _Shape(
        betas,
        cycle.rungs,
        step.kind.is_grouped,
        unit,
        model.bytes + betas.nbytes,
        replica_bytes,
        keys.setdefault(key, len(keys)),
    )


def _check_indices(setup: Setup, model: Model, unit: int, rungs: int) -> None:
    """Raise ValueError if there are too many replicas for the random streams, or too many sites for 32-bit indices.

    `unit` replicas must run together, each at `rungs` temperatures.
    """
    if setup.replicas * rungs > MAX_REPLICAS:
        raise ValueError(f"{setup.replicas:,} ladders of {rungs:,} rungs are more than {MAX_REPLICAS:,} replicas")
    if unit * rungs * model.size >= 2**31:
        raise ValueError(
            f"{unit * rungs:,} replicas of {model.problem.name} would have to run together, and "
            f"{(2**31 - 1) // model.size:,} is the most for its {model.size:,} sites"
        )
