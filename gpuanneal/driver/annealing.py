"""What `anneal` does with a batch: the trace, the target, and then exact values and the polish."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.base import FULL_STEP
from gpuanneal.driver.book import Record
from gpuanneal.driver.flight import Flight
from gpuanneal.driver.ladders import Replicas, Traffic
from gpuanneal.driver.parcel import Arrays
from gpuanneal.driver.target import Target
from gpuanneal.driver.watch import Watch
from gpuanneal.models import Model
from gpuanneal.native.threads import Threads
from gpuanneal.polish import polished

_PART_SITES = 1 << 16  # Replicas are measured and polished in parts of about so many sites, a thread each.


class Annealer:
    """The `Duty` of `anneal`.

    A record has the fields of a `ProblemResult` for its replicas, with the states as the user will see them. It is
    `whole` once they have had all their steps and their polish.
    """

    def meet(self, model: Model) -> None:
        """Any will do."""

    def attend(self, flight: Flight, threads: Threads) -> _Annealing:
        return _Annealing(flight, threads)


class _Annealing:
    measuring = False

    def __init__(self, flight: Flight, threads: Threads) -> None:
        self._flight, self._threads, setup, batch, parcel = flight, threads, flight.setup, flight.batch, flight.parcel
        self.improves, self._replicas = setup.polish, Replicas(batch, flight.ensemble)
        self._running = flight.running[:: self._replicas.rungs].copy()
        self._points = setup.trace_steps(batch.plan.steps)
        self._traced = int(np.count_nonzero(self._points <= parcel.step)) if parcel.arrays else 0
        blank = np.full((len(self._running), len(self._points)), np.nan)
        self._trace = parcel.kept("trace", blank)
        self._times = parcel.kept("trace_times", blank.copy()) if batch.step.kind == FULL_STEP else None
        self._target = None if setup.target is None else Target(setup.target, batch, self._replicas, parcel)
        model = batch.models[0]
        _measured(model, batch.starts[:0, : model.size])  # Compiles now what Ctrl-C would have to wait for.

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

    def arrays(self) -> Arrays:
        arrays: Arrays = {"trace": self._trace} | ({} if self._times is None else {"trace_times": self._times})
        if self._target:
            arrays.update(reached=self._target.reached, kept=self._target.kept)
        return {name: array.copy() for name, array in arrays.items()}

    def _is_over(self, slot: int) -> bool:
        return (
            self._flight.step == self._flight.batch.plan.steps or not self._running[self._replicas.of_slot[slot]].any()
        )

    def records(self) -> list[Record]:
        flight, replicas, count = self._flight, self._replicas, len(self._running)
        best, final = replicas.states(True, 0, count), replicas.states(False, 0, count)
        of_replicas = self._of_replicas()
        pieces, each = [], max(1, min(_PART_SITES // max(flight.batch.width, 1), count // self._threads.count))
        for slot, rows in enumerate(replicas.of_slot):
            stop = rows.start + int(self._target.kept[rows].sum()) if self._target else rows.stop
            reached = self._target is not None and bool(self._target.reached[rows].any())
            starts = range(rows.start, stop, each)
            pieces += [(slot, start, min(start + each, stop), reached and start == starts[-1]) for start in starts]
        records: list[Record] = [{} for _ in pieces]

        def measure(place: int) -> None:
            (slot, start, stop, reached), record = pieces[place], records[place]
            (number, model, betas, numbers), rows = flight.shares[slot], slice(start, stop)
            first, problem = numbers.start + start - replicas.of_slot[slot].start, model.problem
            steps = int(flight.steps_done[:: replicas.rungs][rows].sum()) * replicas.rungs
            record.update(
                {"number": number, "first": first, "count": stop - start, "reached": reached},
                whole=self._is_over(slot) and not self.improves,
                warning=None if first else next(iter(model.warnings()), None),
                evaluations=steps * flight.batch.step.evaluations(model.size),
                name=problem.name,
                size=problem.size,
                objective=problem.objective,
                steps=flight.batch.plan.steps,
                betas=betas,
                **{name: values[rows].copy() for name, values in of_replicas.items()},
                **self._of_population(slot, rows),
            )
            if flight.setup.trace:
                record["trace"] = model.constant + model.sign * np.ldexp(self._trace[rows], -model.shift)
            record["best_values"], record["best_states"] = _measured(model, best[rows, : model.size])
            record["final_values"], record["final_states"] = last = _measured(model, final[rows, : model.size])
            _keep_better(record, model, *last)

        self._threads.each(measure, range(len(pieces)))
        self._slots = [piece[0] for piece in pieces]
        return records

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
        return {"free_energy": free_energy, "families": populations.families[slot].copy()}

    def improve(self, records: list[Record], watch: Watch) -> bool:
        def descend(part: tuple[Record, int]) -> None:
            if watch.hurry[0]:
                return
            record, model = part[0], self._flight.shares[part[1]].model
            states = record["best_states"]
            internal = np.where(states == 0, np.int8(-1), states) if model.layout == "spins" else states
            _keep_better(record, model, *_measured(model, polished(model, internal, watch.hurry)), or_equal=True)
            record["whole"] = self._is_over(part[1]) and not watch.hurry[0]

        if self.improves:
            self._threads.each(descend, zip(records, self._slots, strict=True))
        return all(record["whole"] for record in records)


def _measured(model: Model, states: NDArray[Any]) -> tuple[NDArray[np.float64], NDArray[Any]]:
    """The exact values of some states, and a copy of them in the problem's own terms."""
    return model.problem._values(states), np.array(model.problem._external(states))


def _keep_better(record: Record, model: Model, values: Any, states: Any, or_equal: bool = False) -> None:
    """Let the exact values decide, which the fixed-point energies follow only to within rounding."""
    gain = model.sign * (record["best_values"] - values)
    better = gain >= 0 if or_equal else gain > 0
    if better.any():  # In one call, since another thread may be reading.
        record.update(
            best_values=np.where(better, values, record["best_values"]),
            best_states=np.where(better[:, None], states, record["best_states"]),
        )
