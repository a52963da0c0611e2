"""What `solve` and the dimod sampler do with a batch: they take one state of every row, and nothing else."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal import stopwatch
from gpuanneal.driver.book import Record
from gpuanneal.driver.flight import Flight
from gpuanneal.driver.parcel import Arrays
from gpuanneal.driver.watch import Watch
from gpuanneal.models import Model
from gpuanneal.native.threads import Threads


class Gatherer(NamedTuple):
    """The `Duty` of one problem's anneal. Its steps end by a time on the stopwatch."""

    deadline: float = math.inf
    best: bool = True  # Or else the last states.

    def meet(self, model: Model) -> None:
        """Any will do."""

    def attend(self, flight: Flight, threads: Threads) -> _Gathering:
        return _Gathering(flight, *self)


class _Gathering:
    measuring = improves = False

    def __init__(self, flight: Flight, deadline: float, best: bool) -> None:
        self._flight, self._deadline, self._best = flight, deadline, best

    def visit(self, step: int) -> int:
        if stopwatch.now() > self._deadline:
            self._flight.running[:] = False
        return self._flight.batch.plan.steps

    def arrays(self) -> Arrays:
        return {}

    def records(self) -> list[Record]:
        flight, (number, first) = self._flight, self._flight.parcel.key
        record = {
            "states": flight.ensemble.states(self._best, slice(None)),
            "energies": flight.ensemble.energies(self._best),
            "evaluations": int(flight.steps_done.sum()) * flight.batch.step.evaluations(flight.batch.width),
        }
        return [{"number": number, "first": first, "count": flight.parcel.replicas, **record}]

    def improve(self, records: list[Record], watch: Watch) -> bool:
        return True


def lowest_first(records: list[Record]) -> NDArray[Any]:
    """The states of some records."""
    ordered = sorted(records, key=lambda record: record["first"])
    states, energies = (np.concatenate([record[name] for record in ordered]) for name in ("states", "energies"))
    return states[np.argsort(energies, kind="stable")]
