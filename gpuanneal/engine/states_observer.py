"""The observer that returns one state of every row, for `solve` and the dimod sampler."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.engine.active_batch import ActiveBatch
from gpuanneal.engine.observer import BatchObserver
from gpuanneal.engine.work_queue import Record
from gpuanneal.native.threads import Threads


@dataclass(frozen=True, eq=False, kw_only=True)
class StatesRecord(Record):
    """The states and fixed-point energies of consecutive replicas, at every temperature of a tempering ladder."""

    states: NDArray[Any]
    energies: NDArray[np.int64]

    def _fields_of(self, start: int, stop: int) -> dict[str, Any]:
        rungs = len(self.states) // self.count
        rows = slice(start * rungs, stop * rungs)
        return {"states": self.states[rows], "energies": self.energies[rows]}


class StatesObserver(BatchObserver):
    """A collector of each replica's state from a batch: its best if `best` is set, and otherwise its last."""

    def __init__(self, active: ActiveBatch, threads: Threads, best: bool) -> None:
        self._active = active
        self._best = best

    def visit(self, step: int) -> int:
        return self._active.batch.plan.steps

    def records(self) -> list[StatesRecord]:
        active = self._active
        states, energies = active.ensemble.states(self._best, slice(None)), active.ensemble.energies(self._best)
        return [
            StatesRecord(
                number=replica_range.number,
                first=replica_range.replicas.start,
                count=len(replica_range.replicas),
                evaluations=int(active.steps_done[rows].sum())
                * active.batch.step.evaluations(replica_range.model.size),
                states=states[rows, : replica_range.model.size],
                energies=energies[rows],
            )
            for replica_range, rows in zip(active.ranges, active.batch.rows, strict=True)
        ]


def joined(records: list[StatesRecord]) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """Concatenate the states and the energies of `records`, in the order of their replicas."""
    ordered = sorted(records, key=lambda record: record.key)
    return np.concatenate([r.states for r in ordered]), np.concatenate([r.energies for r in ordered])
