"""Running batches to their end, in launches short enough to stop between."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from gpuanneal import stopwatch
from gpuanneal.backends.base import Backend, Batch, Ensemble
from gpuanneal.driver.batching import Share, assemble, divide
from gpuanneal.driver.harvest import Course, Harvest, Part, measured, polish, store
from gpuanneal.driver.setup import Setup
from gpuanneal.driver.target import Target
from gpuanneal.driver.watch import Watch
from gpuanneal.models import Model
from gpuanneal.native.threads import Threads


class Driver:
    """One run, whose answers collect in `harvest`."""

    def __init__(self, setup: Setup, backend: Backend, threads: Threads, watch: Watch, harvest: Harvest) -> None:
        self.setup, self.backend, self.threads, self.watch, self.harvest = setup, backend, threads, watch, harvest
        self.stepping_seconds = 0.0
        self.shows_progress = True
        self._at_target: set[int] = set()

    def run(self, models: Iterable[tuple[int, Model]], most_replicas: int) -> None:
        """Anneal the numbered models. The first batch always starts, so that there is an answer."""
        batches = divide(
            self.setup, self._until_stopped(models), self.backend, most_replicas, self._at_target.__contains__
        )
        first = True
        for shares in batches:
            if first or not self.watch.reason_to_stop():
                self._run_batch(shares)
            first = False
            if self.watch.reason_to_stop():
                return

    def _run_batch(self, shares: list[Share]) -> None:
        batch, model = assemble(self.setup, shares), shares[0].model
        measured(model, batch.starts[:0, : model.size])  # Compiles now what Ctrl-C would have to wait for.
        ensemble = self.backend.start(batch)
        with self.watch.holding_answers():
            course = self._advance(batch, ensemble)
            parts = store(self.harvest, self.threads, shares, batch, ensemble, course)
        if self.setup.polish:
            self.threads.each(self._polish, parts)

    def _polish(self, stored: tuple[Part, Model]) -> None:
        if not self.watch.hurry[0]:
            polish(*stored, self.watch.hurry)
        if self.watch.hurry[0]:
            stored[0].stopped = self.watch.reason_to_stop() or "interrupted"

    def _until_stopped(self, models: Iterable[tuple[int, Model]]) -> Iterator[tuple[int, Model]]:
        for number, model in models:
            problem = model.problem
            self.harvest.labels[number] = problem.name, problem.size, problem.objective
            self.harvest.warnings += model.warnings()
            yield number, model
            if self.watch.reason_to_stop():
                return

    def _advance(self, batch: Batch, ensemble: Ensemble) -> Course:
        setup, steps, count = self.setup, batch.plan.steps, len(batch.starts)
        target = None if setup.target is None else Target(setup.target, batch)
        points = setup.trace_steps(steps)
        trace, traced = np.full((count, len(points)), np.nan), 0
        running, steps_done = np.ones(count, bool), np.zeros(count, np.int64)
        stride = max(1.0, self.backend.first_launch_candidates / (count * setup.step.candidates))
        step, stopped, progress_before = 0, None, self.watch.done
        while True:
            if traced < len(points) and step == points[traced]:
                trace[running, traced] = ensemble.energies(best=False)[running]
                traced += 1
            if target and (step % target.interval == 0 or step == steps):
                target.check(ensemble, running)
            if self.shows_progress:
                along = step / steps if step < steps and running.any() else 1.0
                self.watch.done = progress_before + along * count / (setup.replicas * len(setup.problems))
            if step == steps or not running.any() or (stopped := self.watch.reason_to_stop()):
                return self._course(batch, steps_done, trace, target, running, stopped)
            last = int(points[traced]) if traced < len(points) else steps
            if batch.models[0].moves_exist:
                last = min(
                    last, step + int(stride), step - step % target.interval + target.interval if target else last
                )
                stride = self._launch(ensemble, np.flatnonzero(running).astype(np.int32), step, last, stride)
                steps_done[running] = last
            step = last

    def _course(
        self,
        batch: Batch,
        steps_done: NDArray[np.int64],
        trace: NDArray[np.float64],
        target: Target | None,
        running: NDArray[np.bool_],
        stopped: str | None,
    ) -> Course:
        reached = target.reached if target else set()
        self._at_target.update(int(batch.plan.problems[slot]) for slot in reached)
        endings = [
            stopped if stopped and running[rows].any() else "target" if slot in reached else "finished"
            for slot, rows in enumerate(batch.rows)
        ]
        return Course(steps_done, trace, target.kept if target else np.ones_like(running), endings)

    def _launch(self, ensemble: Ensemble, rows: NDArray[np.int32], first: int, last: int, stride: float) -> float:
        """Returns the number of steps that the next launch should take."""
        began = stopwatch.now()
        ensemble.advance(rows, first, last)
        seconds = max(stopwatch.now() - began, 1e-6)
        self.stepping_seconds += seconds
        wanted = min(self.backend.launch_seconds, max(self.watch.seconds_left, 0.005))
        return max(1.0, min((last - first) * wanted / seconds, max(stride, 8.0 * (last - first))))
