"""The first arguments of the kernels that make their own swaps and measurements. See `kernels/timetable.cuh`."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.gpu.device import Device


class Timetable:
    """When a batch records, swaps and measures."""

    def __init__(self, device: Device, batch: Batch) -> None:
        self._batch = batch
        self._fixed = [np.int64(batch.plan.steps), np.uint32(batch.plan.record_mask)]
        self._stage_ends = device.upload(batch.plan.stage_ends)

    def arguments(self, first: int, last: int, swapping: bool, measuring: bool) -> list[Any]:
        """TIMETABLE_PARAMETERS for one launch."""
        swap_every = self._batch.cycle.swap_every * swapping
        measure_every = self._batch.cycle.measure_every * measuring
        next_cycle = first // max(swap_every, 1) + 1
        next_measurement = (first // max(measure_every, 1) + 1) * measure_every
        due = map(np.int64, (next_cycle, swap_every, next_measurement, measure_every))
        steps = [np.int64(first), np.int64(last), np.int32(self._batch.stage_at(first))]
        return [*steps, *due, *self._fixed, self._stage_ends]
