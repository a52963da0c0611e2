"""Plain NumPy, one replica and one step at a time. This is the specification of the step."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.base import Backend, Batch, Ensemble
from gpuanneal.backends.reference.ising import SpinReplica
from gpuanneal.backends.reference.kmc import kmc_step
from gpuanneal.backends.reference.philox import Stream
from gpuanneal.backends.reference.tour import TourReplica


class ReferenceBackend(Backend):
    name = "reference"
    reason = "plain NumPy; the specification, and slow"
    batch_replicas = 64

    def start(self, batch: Batch) -> Ensemble:
        return _Replicas(batch)


class _Replicas(Ensemble):
    def __init__(self, batch: Batch) -> None:
        self._batch, plan = batch, batch.plan
        self._states, self._best_states = batch.starts.copy(), batch.starts.copy()
        kind = SpinReplica if batch.layout == "spins" else TourReplica
        self._replicas = [
            kind(
                batch.models[slot],
                self._states[row, : plan.sizes[slot]],
                Stream(plan.key0, plan.key1, int(plan.problems[slot]), int(plan.replicas[row])),
                batch.step,
            )
            for row, slot in enumerate(plan.slots)
        ]
        self._energies = np.array([replica.energy() for replica in self._replicas], np.int64)
        self._best_energies = self._energies.copy()

    def advance(self, rows: NDArray[np.int32], first: int, last: int) -> None:
        plan = self._batch.plan
        for row in rows:
            for step in range(first, last):
                slope = plan.slopes[plan.slots[row], self._batch.stage_at(step)]
                self._energies[row] += kmc_step(self._replicas[row], self._batch.step, slope, step)
                recorded = (step + 1) & plan.record_mask == 0 or step + 1 == plan.steps
                if recorded and self._energies[row] < self._best_energies[row]:
                    self._best_energies[row], self._best_states[row] = self._energies[row], self._states[row]

    def energies(self, best: bool) -> NDArray[np.int64]:
        return (self._best_energies if best else self._energies).copy()

    def states(self, best: bool, rows: slice) -> NDArray[Any]:
        return (self._best_states if best else self._states)[rows].copy()
