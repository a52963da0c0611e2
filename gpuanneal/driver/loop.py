"""Running batches to their end, in launches short enough to stop between."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal import stopwatch
from gpuanneal.backends.base import Backend, Batch, Ensemble
from gpuanneal.driver.batching import Share, assemble, divide
from gpuanneal.driver.harvest import Harvest, Part, keep_better, measured, polish
from gpuanneal.driver.setup import Setup
from gpuanneal.driver.target import Target
from gpuanneal.driver.watch import Watch
from gpuanneal.models import Model
from gpuanneal.native.threads import Threads

_FIRST_LAUNCH_CANDIDATES = 4096
_PART_SITES = 1 << 16  # Replicas are measured and polished in parts of about so many sites, a thread each.


class _Course(NamedTuple):
    """How far each row of a batch went."""

    steps_done: NDArray[np.int64]
    trace: NDArray[np.float64]  # [row, point], in fixed point.
    target: Target | None
    stopped: str | None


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
        for shares in batches:
            batch = assemble(self.setup, shares)
            ensemble = self.backend.start(batch)
            self._gather(shares, batch, ensemble, self._advance(batch, ensemble))
            del shares, batch, ensemble
            if self.watch.reason_to_stop():
                return

    def _until_stopped(self, models: Iterable[tuple[int, Model]]) -> Iterator[tuple[int, Model]]:
        for number, model in models:
            problem = model.problem
            self.harvest.labels[number] = problem.name, problem.size, problem.objective
            self.harvest.warnings += model.warnings()
            yield number, model
            if self.watch.reason_to_stop():
                return

    def _advance(self, batch: Batch, ensemble: Ensemble) -> _Course:
        setup, steps, count = self.setup, batch.plan.steps, len(batch.starts)
        target = None if setup.target is None else Target(setup.target, batch)
        points = setup.trace_steps(steps)
        trace, traced = np.full((count, len(points)), np.nan), 0
        running, steps_done = np.ones(count, bool), np.zeros(count, np.int64)
        stride = max(1.0, _FIRST_LAUNCH_CANDIDATES / (count * setup.step.candidates))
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
                return _Course(steps_done, trace, target, stopped)
            last = int(points[traced]) if traced < len(points) else steps
            if batch.models[0].moves_exist:
                last = min(
                    last, step + int(stride), step - step % target.interval + target.interval if target else last
                )
                stride = self._launch(ensemble, np.flatnonzero(running).astype(np.int32), step, last, stride)
                steps_done[running] = last
            step = last

    def _launch(self, ensemble: Ensemble, rows: NDArray[np.int32], first: int, last: int, stride: float) -> float:
        """Returns the number of steps that the next launch should take."""
        began = stopwatch.now()
        ensemble.advance(rows, first, last)
        seconds = max(stopwatch.now() - began, 1e-6)
        self.stepping_seconds += seconds
        wanted = min(self.backend.launch_seconds, max(self.watch.seconds_left, 0.005))
        return max(1.0, min((last - first) * wanted / seconds, max(stride, 8.0 * (last - first))))

    def _gather(self, shares: list[Share], batch: Batch, ensemble: Ensemble, course: _Course) -> None:
        """Store the answers as they are, so that an interrupt loses nothing, and then polish them."""
        best, final = ensemble.states(True, slice(None)), ensemble.states(False, slice(None))
        pieces = []
        for slot, (share, rows) in enumerate(zip(shares, batch.rows, strict=True)):
            kept = int(course.target.kept[rows].sum()) if course.target else len(share.replicas)
            at_target = course.target is not None and slot in course.target.reached
            if at_target:
                self._at_target.add(share.number)
            ended = at_target and not (course.stopped and course.steps_done[rows.start] == course.steps_done.max())
            each, stop = (
                max(1, min(_PART_SITES // max(share.model.size, 1), -(-len(best) // self.threads.count))),
                rows.start + kept,
            )
            for start in range(rows.start, stop, each):
                pieces.append(
                    (share, slice(start, min(start + each, stop)), "target" if ended else course.stopped or "finished")
                )
        parts: dict[int, Part] = {}

        def measure(index: int) -> None:
            share, rows, stopped = pieces[index]
            model = share.model
            parts[index] = part = Part(
                stopped=stopped,
                steps=batch.plan.steps,
                betas=share.betas,
                evaluations=int(course.steps_done[rows].sum()) * batch.step.candidates,
                best=measured(model, best[rows, : model.size]),
                final=measured(model, final[rows, : model.size]),
                trace=model.constant + model.sign * np.ldexp(course.trace[rows], -model.shift),
            )
            keep_better(part, model, part.final)

        def descend(index: int) -> None:
            if not self.watch.hurry[0]:
                polish(parts[index], pieces[index][0].model, self.watch.hurry)
            if self.watch.hurry[0]:
                parts[index].stopped = self.watch.reason_to_stop() or "interrupted"

        self.threads.each(measure, range(len(pieces)))
        for index, (share, _, _) in enumerate(pieces):
            self.harvest.parts[share.number].append(parts[index])
        if self.setup.polish:
            self.threads.each(descend, range(len(pieces)))
