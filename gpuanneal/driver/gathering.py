"""What `solve` does with a batch: it takes every row's best state, and nothing else."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal import stopwatch
from gpuanneal.driver.loop import Flight
from gpuanneal.driver.watch import Watch
from gpuanneal.models import Model


class Gatherer:
    """A `Collector` for one problem, and the `Errand` of each of its batches in turn."""

    measuring = False
    _flight: Flight

    def __init__(self, seconds: float) -> None:
        """The steps end after so many seconds."""
        self._deadline = stopwatch.now() + seconds
        self.evaluations, self._states, self._energies = 0, list[NDArray[Any]](), list[NDArray[np.int64]]()

    def meet(self, number: int, model: Model) -> None:
        """Its warnings are of no use here, since recombining works with the exact coefficients."""

    def is_done(self, number: int) -> bool:
        return False

    def attend(self, flight: Flight) -> Gatherer:
        self._flight = flight
        return self

    def visit(self, step: int) -> int:
        if stopwatch.now() > self._deadline:
            self._flight.running[:] = False
        return self._flight.batch.plan.steps

    def store(self, stopped: str | None) -> None:
        flight = self._flight
        self._states.append(flight.ensemble.states(True, slice(None)))
        self._energies.append(flight.ensemble.energies(best=True))
        self.evaluations += int(flight.steps_done.sum()) * flight.batch.step.evaluations(flight.batch.width)

    def improve(self, watch: Watch) -> None:
        """That is for the caller."""

    def states(self) -> NDArray[Any]:
        """The lowest first."""
        return np.concatenate(self._states)[np.argsort(np.concatenate(self._energies), kind="stable")]
