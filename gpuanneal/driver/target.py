"""Stopping a problem at a target, at the same step whatever the backend and the batch.

A problem's replicas count as running in cohorts, one after another. The first cohort in which a
replica has reached the target stops at that check, and later cohorts count as never started.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.base import Batch, Ensemble
from gpuanneal.driver.setup import cohort_size


class Target:
    """The rule for one batch."""

    def __init__(self, value: float, batch: Batch) -> None:
        self._value, self._batch, plan = value, batch, batch.plan
        self.interval = max(plan.record_mask + 1, min(1024, 1 << max(0, plan.steps.bit_length() - 7)))
        self.reached: set[int] = set()  # Slots.
        self.kept = np.ones(len(plan.slots), bool)
        # A row is worth an exact look once its fixed-point energy is below this.
        near = [
            model.sign * (value - model.constant) + 1e-14 * (abs(value) + abs(model.constant)) for model in batch.models
        ]
        bounds = [
            gap * math.ldexp(1, model.shift) + model.rounding_error + 1
            for gap, model in zip(near, batch.models, strict=True)
        ]
        self._bounds = np.array(bounds)[plan.slots]

    def check(self, ensemble: Ensemble, running: NDArray[np.bool_]) -> None:
        """Clear the `running` flags of the cohorts that are to stop."""
        batch, energies = self._batch, ensemble.energies(best=True)
        for row in np.flatnonzero(running & (energies < self._bounds)).tolist():
            if not running[row]:
                continue
            slot = int(batch.plan.slots[row])
            model, rows = batch.models[slot], batch.rows[slot]
            value = model.problem._values(ensemble.states(True, slice(row, row + 1))[:, : model.size])[0]
            self._bounds[row] = energies[row]
            if model.sign * (value - self._value) <= 1e-15 * abs(self._value):
                first = row - (row - rows.start) % cohort_size(model)
                running[first : rows.stop] = False
                self.kept[first + cohort_size(model) : rows.stop] = False
                self.reached.add(slot)
