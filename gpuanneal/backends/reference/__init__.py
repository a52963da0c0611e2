"""Plain NumPy, one replica and one step at a time. This is the specification of the step."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.base import BALANCED_STEP, FULL_STEP, METROPOLIS_SWEEP, Backend, Batch, Ensemble, Ladders
from gpuanneal.backends.reference.balanced import balanced_step
from gpuanneal.backends.reference.clock import waiting_time
from gpuanneal.backends.reference.exchange import cluster_move, swap
from gpuanneal.backends.reference.ising import SpinReplica
from gpuanneal.backends.reference.kmc import kmc_step
from gpuanneal.backends.reference.measure import measure
from gpuanneal.backends.reference.metropolis import sweep
from gpuanneal.backends.reference.philox import Stream
from gpuanneal.backends.reference.tour import TourReplica
from gpuanneal.streams import CLUSTER, EXCHANGE


class ReferenceBackend(Backend):
    name = "reference"
    reason = "plain NumPy; the specification, and slow"
    batch_replicas = 64

    def start(self, batch: Batch) -> Ensemble:
        return _Replicas(batch)


class _Replicas(Ensemble):
    def __init__(self, batch: Batch) -> None:
        self._batch, plan = batch, batch.plan
        self._states = batch.starts.copy()
        kind = SpinReplica if batch.layout == "spins" else TourReplica
        self._replicas: list[Any] = [
            kind(
                batch.models[slot],
                self._states[row, : plan.sizes[slot]],
                Stream(plan.key0, plan.key1, int(plan.problems[slot]), int(plan.replicas[row])),
                batch.step,
            )
            for row, slot in enumerate(plan.slots)
        ]
        self._energies = np.array([replica.energy() for replica in self._replicas], np.int64)
        self._best_states, self._best_energies = batch.first_best(self._energies)
        self._ladders, self._tallies = batch.first_ladders(), batch.first_tallies()
        self._clocks = batch.first_clocks()

    def advance(self, rows: NDArray[np.int32], first: int, last: int, measuring: bool = False) -> None:
        rounds = self._batch.rounds
        for start, stop, swapping, measured in rounds.legs(first, last, measuring):
            self._steps(rows, start, stop)
            for row in rows[:: 2 * rounds.team] if swapping and rounds.houdayer else ():
                self._cluster_moves(row, stop // rounds.swap_every)
            for row in rows[:: rounds.team] if swapping else ():
                self._swap(row, stop // rounds.swap_every)
            for row in rows[:: 2 * rounds.team] if measured else ():
                self._measure(row)

    def _step(self, row: int, step: int) -> int:
        batch, replica = self._batch, self._replicas[row]
        slope = batch.plan.slopes[batch.plan.slots[row], batch.stage_at(step) + self._ladders.rungs[row]]
        if batch.step.kind == METROPOLIS_SWEEP:
            return sweep(replica, batch.step, slope, step)
        if batch.step.kind == FULL_STEP:
            wait = waiting_time(replica, batch.step, slope, step)
            self._clocks[row] += wait, wait * float(self._energies[row])
        return (balanced_step if batch.step.kind == BALANCED_STEP else kmc_step)(replica, batch.step, slope, step)

    def _steps(self, rows: NDArray[np.int32], first: int, last: int) -> None:
        plan = self._batch.plan
        for row in rows:
            for step in range(first, last):
                self._energies[row] += self._step(row, step)
                recorded = (step + 1) & plan.record_mask == 0 or step + 1 == plan.steps
                if recorded and self._energies[row] < self._best_energies[row]:
                    self._best_energies[row], self._best_states[row] = self._energies[row], self._states[row]

    def _swap(self, first: int, round_: int) -> None:
        slopes = self._batch.plan.slopes[self._batch.plan.slots[first]]
        words = self._replicas[first].stream.draw(EXCHANGE, round_, len(slopes))[0]
        swap(self._ladders, first, self._energies, slopes, words, round_ % 2)

    def _partners(self, first: int, place: int) -> NDArray[np.int32]:
        return self._ladders.holders[[first + place, first + self._batch.rounds.team + place]]

    def _cluster_moves(self, first: int, round_: int) -> None:
        for rung, word in enumerate(self._replicas[first].stream.draw(CLUSTER, round_, self._batch.rounds.team)[0]):
            a, b = self._partners(first, rung)
            gain = cluster_move(self._replicas[a], self._replicas[b], word)
            self._energies[[a, b]] += gain, -gain

    def _measure(self, first: int) -> None:
        rounds = self._batch.rounds
        for tally, place in enumerate(rounds.watched, first // (2 * rounds.team) * len(rounds.watched)):
            a, b = self._partners(first, place)
            measure(self._tallies, tally, rounds, self._replicas[a], self._replicas[b])

    def copy(self, sources: NDArray[np.int32], targets: NDArray[np.int32]) -> None:
        self._states[targets], self._energies[targets] = self._states[sources], self._energies[sources]

    def clocks(self) -> NDArray[np.float64]:
        return self._clocks.copy()

    def ladders(self) -> Ladders:
        return Ladders._make(array.copy() for array in self._ladders)

    def sums(self) -> NDArray[np.float64]:
        return self._tallies.sums.copy()

    def histogram(self) -> NDArray[np.uint32]:
        return self._tallies.histogram.copy()

    def energies(self, best: bool) -> NDArray[np.int64]:
        return (self._best_energies if best else self._energies).copy()

    def states(self, best: bool, rows: slice) -> NDArray[Any]:
        return (self._best_states if best else self._states)[rows].copy()
