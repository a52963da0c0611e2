"""How a job looks at a running batch between launches: its hooks, and views of the batch's ladders."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.protocol import Ensemble
from gpuanneal.engine.active_batch import ActiveBatch
from gpuanneal.engine.control import RunControl
from gpuanneal.engine.snapshot import Arrays
from gpuanneal.native.threads import Threads


class BatchObserver(ABC):
    """The hooks by which a job looks at a running batch of replicas at chosen steps, and collects its output."""

    measuring = False  # Whether the next launch is to take measurements.
    has_postprocessing = False
    first_stride = 1.0  # Steps that are known to be quick enough for the first launch.

    @abstractmethod
    def visit(self, step: int) -> int:
        """Do what is due at `step`, and return the next step to visit. A second visit at one step does nothing."""

    @abstractmethod
    def records(self) -> list[Any]:
        """Return the batch's `Record`s so far. The batch can continue afterwards."""

    def arrays(self) -> Arrays:
        """Return copies of the arrays that the observer needs to resume. It gets them back in the batch's `origin`."""
        return {}

    def postprocess(self, records: list[Any], control: RunControl) -> bool:
        """Improve `records` in place after the last step. Return whether there was time to finish."""
        return True


# A factory holds no results, and can be pickled for a worker.
ObserverFactory = Callable[[ActiveBatch, Threads], BatchObserver]


class SwapStatistics(NamedTuple):
    """How well each ladder has mixed."""

    rates: NDArray[np.float64]  # [ladder, gap]: the fraction of swaps accepted.
    round_trips: NDArray[np.int64]  # [ladder]: of all its rows together.

    @classmethod
    def of(cls, batch: Batch, ensemble: Ensemble, steps_done: NDArray[np.int64]) -> SwapStatistics:
        ladders = ensemble.ladders()
        rungs = batch.cycle.rungs
        # Cycles count from 1, and a gap is offered a swap in those of its own parity.
        offers = (steps_done[::rungs, None] // batch.cycle.swap_every + np.arange(rungs - 1) % 2) // 2
        with np.errstate(invalid="ignore"):
            rates = ladders.swaps.reshape(-1, rungs)[:, :-1] / offers
        trips = (np.maximum(ladders.end_visits - 1, 0) // 2).reshape(-1, rungs).sum(axis=1)
        return cls(rates, trips * (rungs > 1))


class Replicas:
    """A view of a batch in which each parallel-tempering ladder counts as one replica, as it does for the user.

    Its best state is the best at any temperature, and its current state is that at the coldest.
    """

    def __init__(self, batch: Batch, ensemble: Ensemble) -> None:
        self._ensemble = ensemble
        self.rungs = batch.cycle.rungs
        self.slots = batch.plan.slots[:: self.rungs]
        self.of_slot = [slice(rows.start // self.rungs, rows.stop // self.rungs) for rows in batch.rows]

    def _rows(self, best: bool) -> NDArray[np.integer]:
        first_rows = self.rungs * np.arange(len(self.slots))
        if self.rungs == 1:
            return first_rows
        if best:
            return first_rows + self._ensemble.energies(True).reshape(-1, self.rungs).argmin(axis=1)
        return self._ensemble.ladders().row_at[first_rows + self.rungs - 1]

    def energies(self, best: bool) -> NDArray[np.int64]:
        return self._ensemble.energies(best)[self._rows(best)]

    def states(self, best: bool, start: int, stop: int) -> NDArray[Any]:
        states = self._ensemble.states(best, slice(start * self.rungs, stop * self.rungs))
        return states if self.rungs == 1 else states[self._rows(best)[start:stop] - start * self.rungs]
