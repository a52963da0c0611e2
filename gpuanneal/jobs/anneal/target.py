"""Stopping a problem at a target, at the same step whatever the backend and the batch.

A problem's replicas count as running in cohorts, one after another. The first cohort in which a
replica has reached the target stops at that check, and later cohorts count as never started.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch
from gpuanneal.engine.observer import Replicas
from gpuanneal.engine.snapshot import BatchSnapshot
from gpuanneal.problems.precision import rounding_of


class Target:
    """The test of whether the replicas of one batch have reached the target value, so that they can stop early.

    A problem's replicas stop in cohorts, which are consecutive groups of a fixed size. `reached` marks the first
    replica of each cohort that hit the target. `kept` is False for the replicas of later cohorts, which are left out of
    the result.
    """

    def __init__(
        self, target: float | tuple[float, ...], batch: Batch, replicas: Replicas, snapshot: BatchSnapshot
    ) -> None:
        self._values = [target[span.number] if isinstance(target, tuple) else target for span in snapshot.spans]
        self._batch = batch
        self._replicas = replicas
        plan = batch.plan
        self._cohorts = [span.unit for span in snapshot.spans]
        self.interval = max(plan.record_mask + 1, min(1024, 1 << max(0, plan.steps.bit_length() - 7)))
        self.reached = snapshot.restore("reached", np.zeros(len(replicas.slots), bool))
        self.kept = snapshot.restore("kept", np.ones(len(replicas.slots), bool))
        # A replica's exact value is computed only once its fixed-point energy falls below this bound.
        near = [
            model.sign * (value - model.constant) + 1e-14 * (abs(value) + abs(model.constant))
            for value, model in zip(self._values, batch.models, strict=True)
        ]
        bounds = [
            gap * math.ldexp(1, model.shift) + model.rounding_error + 1
            for gap, model in zip(near, batch.models, strict=True)
        ]
        self._bounds = np.array(bounds)[replicas.slots]

    def check(self, running: NDArray[np.bool_]) -> None:
        """Stop the replicas that are no longer needed because one has reached the target, by clearing `running` flags.

        These are its cohort (the consecutive replicas that stop together) and all later replicas of the same problem.
        """
        batch = self._batch
        replicas = self._replicas
        energies = replicas.energies(best=True)
        for row in np.flatnonzero(running & (energies < self._bounds)).tolist():
            if not running[row]:
                continue
            slot = int(replicas.slots[row])
            model = batch.models[slot]
            rows = replicas.of_slot[slot]
            core = model.problem.core
            value = core.values(replicas.states(True, row, row + 1)[:, : model.size])[0]
            self._bounds[row] = energies[row]
            if model.sign * (value - self._values[slot]) <= rounding_of(self._values[slot], core.constant):
                first = row - (row - rows.start) % self._cohorts[slot]
                running[first : rows.stop] = False
                self.kept[first + self._cohorts[slot] : rows.stop] = False
                self.reached[first] = True
