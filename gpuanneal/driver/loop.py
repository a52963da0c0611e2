"""Running batches to their end, in launches short enough to stop between."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gpuanneal import stopwatch
from gpuanneal.backends.base import Backend, Batch, Ensemble
from gpuanneal.driver.assembly import Share, assemble
from gpuanneal.driver.batching import divide
from gpuanneal.driver.resampling import Populations
from gpuanneal.driver.setup import Setup
from gpuanneal.driver.watch import Watch
from gpuanneal.methods import Population
from gpuanneal.models import Model


class Flight(NamedTuple):
    """A batch under way. A row whose `running` flag is cleared takes no more steps."""

    setup: Setup
    shares: list[Share]
    batch: Batch
    ensemble: Ensemble
    populations: Populations | None
    running: NDArray[np.bool_]
    steps_done: NDArray[np.int64]


class Errand(Protocol):
    """What a job wants of one batch."""

    measuring: bool

    def visit(self, step: int) -> int:
        """Do what is due at this step, and return the next at which something may be."""

    def store(self, stopped: str | None) -> None:
        """Keep the answers. Ctrl-C waits for this. `stopped` says why the batch was cut short, if it was."""

    def improve(self, watch: Watch) -> None:
        """Whatever else there is time for."""


class Collector(Protocol):
    """Where a job's answers gather."""

    def meet(self, number: int, model: Model) -> None: ...

    def is_done(self, number: int) -> bool:
        """Whether a problem needs no more replicas."""

    def attend(self, flight: Flight) -> Errand: ...


class Driver:
    """One run."""

    def __init__(self, setup: Setup, backend: Backend, watch: Watch, collector: Collector) -> None:
        self.setup, self.backend, self.watch, self.collector = setup, backend, watch, collector
        self.stepping_seconds = 0.0
        self.shows_progress = True

    def run(self, models: Iterable[tuple[int, Model]], most_rows: int) -> None:
        """Run the numbered models. The first batch always starts, so that there is an answer."""
        first = True
        for shares in divide(self.setup, self._until_stopped(models), self.backend, most_rows, self.collector.is_done):
            if first or not self.watch.reason_to_stop():
                self._run_batch(shares)
            first = False
            if self.watch.reason_to_stop():
                return

    def _until_stopped(self, models: Iterable[tuple[int, Model]]) -> Iterator[tuple[int, Model]]:
        for number, model in models:
            self.collector.meet(number, model)
            yield number, model
            if self.watch.reason_to_stop():
                return

    def _run_batch(self, shares: list[Share]) -> None:
        setup, batch = self.setup, assemble(self.setup, shares)
        ensemble, count = self.backend.start(batch), len(batch.starts)
        populations = Populations(setup, shares, batch, ensemble) if isinstance(setup.method, Population) else None
        flight = Flight(setup, shares, batch, ensemble, populations, np.ones(count, bool), np.zeros(count, np.int64))
        errand = self.collector.attend(flight)
        with self.watch.holding_answers():
            errand.store(self._advance(flight, errand))
        errand.improve(self.watch)

    def _advance(self, flight: Flight, errand: Errand) -> str | None:
        """Returns why the batch was cut short, if it was."""
        setup, batch, running, steps = self.setup, flight.batch, flight.running, flight.batch.plan.steps
        each_step = len(running) * batch.step.evaluations(batch.width or 1)
        stride, step = max(1.0, self.backend.first_launch_candidates / each_step), 0
        before = self.watch.done
        part = sum(len(share.replicas) for share in flight.shares) / (setup.replicas * len(setup.problems))
        while True:
            last = min(steps, errand.visit(step))
            if flight.populations:
                last = min(last, flight.populations.visit(step, running))
            finished = step == steps or not running.any()
            if self.shows_progress:
                self.watch.done = before + part * (1.0 if finished else step / steps)
            if finished or (stopped := self.watch.reason_to_stop()):
                return None if finished else stopped
            if batch.models[0].moves_exist:
                last = min(last, step + int(stride))
                stride = self._launch(flight, step, last, errand.measuring, stride)
                flight.steps_done[running] = last
            step = last

    def _launch(self, flight: Flight, first: int, last: int, measuring: bool, stride: float) -> float:
        """Returns the number of steps that the next launch should take."""
        began = stopwatch.now()
        flight.ensemble.advance(np.flatnonzero(flight.running).astype(np.int32), first, last, measuring)
        seconds = max(stopwatch.now() - began, 1e-6)
        self.stepping_seconds += seconds
        wanted = min(self.backend.launch_seconds, max(self.watch.seconds_left, 0.005))
        return max(1.0, min((last - first) * wanted / seconds, max(stride, 8.0 * (last - first))))
