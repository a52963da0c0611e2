"""What `anneal` does with a batch: the trace, the target, and then exact values and the polish."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.base import FULL_STEP
from gpuanneal.driver.harvest import Harvest, Part, keep_better, measured, polish
from gpuanneal.driver.ladders import Replicas, Traffic
from gpuanneal.driver.loop import Flight
from gpuanneal.driver.target import Target
from gpuanneal.driver.watch import Watch
from gpuanneal.models import Model
from gpuanneal.native.threads import Threads

_PART_SITES = 1 << 16  # Replicas are measured and polished in parts of about so many sites, a thread each.


class Annealer:
    """The `Collector` of `anneal`."""

    def __init__(self, threads: Threads) -> None:
        self.threads, self.harvest = threads, Harvest()
        self.at_target: set[int] = set()

    def meet(self, number: int, model: Model) -> None:
        self.harvest.labels[number] = model.problem.name, model.problem.size, model.problem.objective
        self.harvest.warnings += model.warnings()

    def is_done(self, number: int) -> bool:
        return number in self.at_target

    def attend(self, flight: Flight) -> _Annealing:
        return _Annealing(self, flight)


class _Annealing:
    measuring = False

    def __init__(self, annealer: Annealer, flight: Flight) -> None:
        self._annealer, self._flight, setup, batch = annealer, flight, flight.setup, flight.batch
        self._replicas = Replicas(batch, flight.ensemble)
        self._running = np.ones(len(self._replicas.slots), bool)
        self._points, self._traced = setup.trace_steps(batch.plan.steps), 0
        self._trace = np.full((len(self._running), len(self._points)), np.nan)
        self._times = self._trace.copy() if batch.step.kind == FULL_STEP else None
        self._target, self._stored = None, list[tuple[Part, Model]]()
        if setup.target is not None:
            cohorts = [setup.unit(model, batch.rounds) for model in batch.models]
            self._target = Target(setup.target, batch, self._replicas, cohorts)
        model = batch.models[0]
        measured(model, batch.starts[:0, : model.size])  # Compiles now what Ctrl-C would have to wait for.

    def visit(self, step: int) -> int:
        steps, target = self._flight.batch.plan.steps, self._target
        if self._traced < len(self._points) and step == self._points[self._traced]:
            self._trace[self._running, self._traced] = self._replicas.energies(best=False)[self._running]
            if self._times is not None:
                self._times[self._running, self._traced] = self._flight.ensemble.clocks()[self._running, 0]
            self._traced += 1
        following = int(self._points[self._traced]) if self._traced < len(self._points) else steps
        if target is None:
            return following
        if step % target.interval == 0 or step == steps:
            target.check(self._running)
            self._flight.running[:] = self._running.repeat(self._replicas.rungs)
        return min(following, step - step % target.interval + target.interval)

    def store(self, stopped: str | None) -> None:
        """The answers go in as they are, so that an interrupt during the polish loses nothing."""
        flight, replicas, threads, count = self._flight, self._replicas, self._annealer.threads, len(self._running)
        reached, kept = (self._target.reached, self._target.kept) if self._target else (set(), np.ones(count, bool))
        self._annealer.at_target.update(flight.shares[slot].number for slot in reached)
        best, final = replicas.states(True, 0, count), replicas.states(False, 0, count)
        of_replicas = self._of_replicas()
        pieces, each = [], max(1, min(_PART_SITES // max(flight.batch.width, 1), count // threads.count))
        for slot, rows in enumerate(replicas.of_slot):
            stop = rows.start + int(kept[rows].sum())
            pieces += [(slot, start, min(start + each, stop)) for start in range(rows.start, stop, each)]
        parts: dict[tuple[int, int, int], Part] = {}

        def measure(piece: tuple[int, int, int]) -> None:
            slot, rows = piece[0], slice(*piece[1:])
            model, cut = flight.shares[slot].model, stopped and self._running[replicas.of_slot[slot]].any()
            steps = int(flight.steps_done[:: replicas.rungs][rows].sum()) * replicas.rungs
            parts[piece] = part = Part(
                stopped=stopped if stopped and cut else "target" if slot in reached else "finished",
                steps=flight.batch.plan.steps,
                betas=flight.shares[slot].betas,
                evaluations=steps * flight.batch.step.evaluations(model.size),
                best=measured(model, best[rows, : model.size]),
                final=measured(model, final[rows, : model.size]),
                trace=model.constant + model.sign * np.ldexp(self._trace[rows], -model.shift),
                of_method={name: values[rows] for name, values in of_replicas.items()}
                or self._of_population(slot, rows),
            )
            keep_better(part, model, part.final)

        threads.each(measure, pieces)
        for piece in pieces:
            self._annealer.harvest.parts[flight.shares[piece[0]].number].append(parts[piece])
        self._stored = [(parts[piece], flight.shares[piece[0]].model) for piece in pieces]

    def _of_replicas(self) -> dict[str, NDArray[Any]]:
        """What a ladder or a clock adds to each replica's answer."""
        flight, batch = self._flight, self._flight.batch
        if batch.rounds.swap_every:
            return Traffic.of(batch, flight.ensemble, flight.steps_done)._asdict()
        if self._times is None:
            return {}
        times, integrals = flight.ensemble.clocks().T
        means = np.divide(integrals, times, out=flight.ensemble.energies(best=False).astype(float), where=times > 0)
        for model, rows in zip(batch.models, batch.rows, strict=True):
            means[rows] = model.constant + model.sign * np.ldexp(means[rows], -model.shift)
        return {"times": times, "time_averages": means, **({"trace_times": self._times} if flight.setup.trace else {})}

    def _of_population(self, slot: int, rows: slice) -> dict[str, NDArray[Any]]:
        populations = self._flight.populations
        if populations is None or rows.start != self._replicas.of_slot[slot].start:
            return {}
        betas = self._flight.shares[slot].betas
        with np.errstate(over="ignore"):
            free_energy = -populations.log_z[slot] / np.where(betas > 0, betas, np.nan)
        return {"free_energy": free_energy, "families": populations.families[slot]}

    def improve(self, watch: Watch) -> None:
        def descend(stored: tuple[Part, Model]) -> None:
            if not watch.hurry[0]:
                polish(*stored, watch.hurry)
            if watch.hurry[0]:
                stored[0].stopped = watch.reason_to_stop() or "interrupted"

        if self._flight.setup.polish:
            self._annealer.threads.each(descend, self._stored)
