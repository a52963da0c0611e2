"""Plain NumPy, one replica and one step at a time. This is the specification of the step."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch, Ladders
from gpuanneal.backends.protocol import Backend, Ensemble, StepTable, implementation
from gpuanneal.backends.reference.balanced import balanced_step
from gpuanneal.backends.reference.clock import waiting_time
from gpuanneal.backends.reference.constrained import ConstrainedReplica, adapting_step
from gpuanneal.backends.reference.exchange import cluster_move, swap
from gpuanneal.backends.reference.grouped import GroupReplica, multispin_sweep, shared_sweep
from gpuanneal.backends.reference.ising import SpinReplica
from gpuanneal.backends.reference.kmc import kmc_step
from gpuanneal.backends.reference.measure import measure
from gpuanneal.backends.reference.metropolis import sweep
from gpuanneal.backends.reference.philox import Stream
from gpuanneal.backends.reference.tour import TourReplica
from gpuanneal.backends.steps import KmcStep, StepKind
from gpuanneal.streams import CLUSTER, EXCHANGE


def _full_kmc_step(replica: Any, settings: KmcStep, scaled_beta: np.float32, step: int) -> int:
    """Advance the replica's clock, and then jump."""
    wait = waiting_time(replica, settings, scaled_beta, step)
    replica.clock += wait, wait * float(replica.energy())
    return kmc_step(replica, settings, scaled_beta, step)


# The class of a replica, and the function that takes one step and returns the change of energy.
STEPS: StepTable[tuple[type, Callable[..., int]]] = {
    ("spins", StepKind.KMC): (SpinReplica, kmc_step),
    ("spins", StepKind.BALANCED_KMC): (SpinReplica, balanced_step),
    ("spins", StepKind.FULL_KMC): (SpinReplica, _full_kmc_step),
    ("spins", StepKind.METROPOLIS): (SpinReplica, sweep),
    ("spins", StepKind.MULTISPIN): (GroupReplica, multispin_sweep),
    ("spins", StepKind.SHARED_METROPOLIS): (GroupReplica, shared_sweep),
    ("tours", StepKind.KMC): (TourReplica, kmc_step),
    ("tours", StepKind.FULL_KMC): (TourReplica, _full_kmc_step),
    ("constrained models", StepKind.KMC): (ConstrainedReplica, adapting_step),
}


class ReferenceBackend(Backend):
    name = "reference"
    reason = "plain NumPy; the specification, and slow"
    batch_replicas = 64

    def start(self, batch: Batch) -> Ensemble:
        return _Replicas(batch)


class _Replicas(Ensemble):
    def __init__(self, batch: Batch) -> None:
        replica_type, self._take_step = implementation(STEPS, batch)
        plan = batch.plan
        self._batch = batch
        self._states = batch.starts.copy()
        self._clocks = batch.first_clocks()
        self._replicas: list[Any] = []
        for row, slot in enumerate(plan.slots):
            stream = Stream(plan.key0, plan.key1, int(plan.problems[slot]), int(plan.replicas[row]))
            replica = replica_type(batch.models[slot], self._states[row, : plan.sizes[slot]], stream, batch.step)
            replica.clock = self._clocks[row]
            self._replicas.append(replica)
        self._energies = np.array([replica.energy() for replica in self._replicas], np.int64)
        self._best_states, self._best_energies = batch.first_best(self._energies)
        self._ladders = batch.first_ladders()
        self._totals = batch.first_totals()

    def advance(self, rows: NDArray[np.int32], first: int, last: int, measuring: bool = False) -> None:
        cycle = self._batch.cycle
        for stretch in cycle.stretches(first, last, measuring):
            self._steps(rows, stretch.first, stretch.last)
            if stretch.swaps and cycle.houdayer:
                for row in rows[:: 2 * cycle.set_size]:
                    self._cluster_moves(row, stretch.last // cycle.swap_every)
            if stretch.swaps:
                for row in rows[:: cycle.set_size]:
                    self._swap(row, stretch.last // cycle.swap_every)
            if stretch.measures:
                for row in rows[:: 2 * cycle.set_size]:
                    self._measure(row)

    def _step(self, row: int, step: int) -> int:
        batch = self._batch
        scaled_beta = batch.plan.scaled_betas[batch.plan.slots[row], batch.stage_at(step) + self._ladders.rungs[row]]
        return self._take_step(self._replicas[row], batch.step, scaled_beta, step)

    def _steps(self, rows: NDArray[np.int32], first: int, last: int) -> None:
        plan = self._batch.plan
        for row in rows:
            for step in range(first, last):
                self._energies[row] += self._step(row, step)
                recorded = (step + 1) & plan.record_mask == 0 or step + 1 == plan.steps
                if recorded and self._energies[row] < self._best_energies[row]:
                    self._best_energies[row], self._best_states[row] = self._energies[row], self._states[row]

    def _swap(self, first: int, cycle_number: int) -> None:
        scaled_betas = self._batch.plan.scaled_betas[self._batch.plan.slots[first]]
        words = self._replicas[first].stream.draw(EXCHANGE, cycle_number, len(scaled_betas))[0]
        swap(self._ladders, first, self._energies, scaled_betas, words, cycle_number % 2)
        if self._batch.step.kind.is_grouped:  # The rows keep their rungs, and the states move.
            rows = np.arange(first, first + len(scaled_betas))
            for array in (self._states, self._energies, self._ladders.end_visits):
                array[rows] = array[self._ladders.row_at[rows]]
            self._ladders.row_at[rows], self._ladders.rungs[rows] = rows, rows - first

    def _partners(self, first: int, place: int) -> NDArray[np.int32]:
        return self._ladders.row_at[[first + place, first + self._batch.cycle.set_size + place]]

    def _cluster_moves(self, first: int, cycle_number: int) -> None:
        for rung, word in enumerate(
            self._replicas[first].stream.draw(CLUSTER, cycle_number, self._batch.cycle.set_size)[0]
        ):
            a, b = self._partners(first, rung)
            gain = cluster_move(self._replicas[a], self._replicas[b], word)
            self._energies[[a, b]] += gain, -gain

    def _measure(self, first: int) -> None:
        cycle = self._batch.cycle
        for total_row, place in enumerate(cycle.measured, first // (2 * cycle.set_size) * len(cycle.measured)):
            a, b = self._partners(first, place)
            measure(self._totals, total_row, cycle, self._replicas[a], self._replicas[b])

    def copy(self, sources: NDArray[np.int32], targets: NDArray[np.int32]) -> None:
        self._states[targets], self._energies[targets] = self._states[sources], self._energies[sources]

    def clocks(self) -> NDArray[np.float64]:
        return self._clocks.copy()

    def ladders(self) -> Ladders:
        return Ladders._make(array.copy() for array in self._ladders)

    def sums(self) -> NDArray[np.float64]:
        return self._totals.sums.copy()

    def histogram(self) -> NDArray[np.uint32]:
        return self._totals.histogram.copy()

    def energies(self, best: bool) -> NDArray[np.int64]:
        return (self._best_energies if best else self._energies).copy()

    def states(self, best: bool, rows: slice) -> NDArray[Any]:
        return (self._best_states if best else self._states)[rows].copy()
