"""The batch observer of `anneal`, which keeps the trace, checks the target, and evaluates and polishes the states."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.steps import StepKind
from gpuanneal.engine.active_batch import ActiveBatch
from gpuanneal.engine.control import RunControl
from gpuanneal.engine.observer import BatchObserver, Replicas, SwapStatistics
from gpuanneal.engine.snapshot import Arrays
from gpuanneal.jobs.anneal.records import AnnealRecord
from gpuanneal.jobs.anneal.target import Target
from gpuanneal.kinds.search import NEVER
from gpuanneal.native.threads import Threads
from gpuanneal.problems.model_protocol import Model

_PART_SITES = 1 << 16  # Replicas are evaluated and polished in parts of about this many sites, a thread each.
_FEWEST_MOVES = 10  # Moves per site. A replica with fewer, and with no polish, is dropped from the result.
_OF_A_POPULATION = ("free_energy", "families")  # These arrays have a row for each stage, and not for each replica.


class _Part(NamedTuple):
    """Consecutive replicas of one problem, which one thread evaluates and turns into one record."""

    slot: int  # The problem's index in the batch.
    replicas: slice  # Their indices in the batch.
    reached: bool


class AnnealObserver(BatchObserver):
    """Traces one batch of `anneal` between launches, stops it at the target, and makes its records."""

    def __init__(self, active: ActiveBatch, threads: Threads) -> None:
        setup = active.setup
        batch = active.batch
        origin = active.origin
        self.has_postprocessing = setup.polish
        self._active = active
        self._threads = threads
        self._replicas = Replicas(batch, active.ensemble)
        self._running = active.running[:: self._replicas.rungs].copy()
        self._points = setup.trace_steps(batch.plan.steps)
        self._traced = int(np.count_nonzero(self._points <= origin.step)) if origin.arrays else 0
        blank = np.full((len(self._running), len(self._points)), np.nan)
        self._trace = origin.restore("trace", blank)
        self._times = origin.restore("trace_times", blank.copy()) if batch.step.kind == StepKind.FULL_KMC else None
        self._target = None if setup.target is None else Target(setup.target, batch, self._replicas, origin)
        model = batch.models[0]
        no_states: NDArray[np.integer] = np.zeros((0, model.size), model.state_type)
        _evaluated(model, no_states)  # Compiles now what Ctrl-C would have to wait for.

    def visit(self, step: int) -> int:
        steps = self._active.batch.plan.steps
        if self._traced < len(self._points) and step == self._points[self._traced]:
            self._trace[self._running, self._traced] = self._traced_energies()[self._running]
            if self._times is not None:
                self._times[self._running, self._traced] = self._active.ensemble.clocks()[self._running, 0]
            self._traced += 1
        following = int(self._points[self._traced]) if self._traced < len(self._points) else steps
        if (target := self._target) is None:
            return following
        if step % target.interval == 0 or step == steps:
            target.check(self._running)
            self._active.running[:] = self._running.repeat(self._replicas.rungs)
        return min(following, step - step % target.interval + target.interval)

    def _traced_energies(self) -> NDArray[np.float64]:
        """Read each replica's current energy, or its exact value if the model's rounding error has no bound."""
        energies = self._replicas.energies(best=False).astype(np.float64)
        for model, rows in zip(self._active.batch.models, self._replicas.of_slot, strict=True):
            if math.isinf(model.rounding_error):
                states = self._replicas.states(False, rows.start, rows.stop)
                energies[rows] = model.problem.core.values(states[:, : model.size])
        return energies

    def arrays(self) -> Arrays:
        arrays: Arrays = {"trace": self._trace}
        if self._times is not None:
            arrays["trace_times"] = self._times
        if self._target:
            arrays |= {"reached": self._target.reached, "kept": self._target.kept}
        return {name: array.copy() for name, array in arrays.items()}

    def _is_over(self, slot: int) -> bool:
        is_running = self._running[self._replicas.of_slot[slot]].any()
        return self._active.step == self._active.batch.plan.steps or not is_running

    def _parts(self) -> list[_Part]:
        most = _PART_SITES // max(self._active.batch.width, 1)
        each = max(1, min(most, len(self._running) // self._threads.count))
        parts = []
        for slot, rows in enumerate(self._replicas.of_slot):
            stop = rows.start + int(self._target.kept[rows].sum()) if self._target else rows.stop
            reached = self._target is not None and bool(self._target.reached[rows].any())
            for start in range(rows.start, stop, each):
                parts.append(_Part(slot, slice(start, min(start + each, stop)), reached and start + each >= stop))
        return parts

    def records(self) -> list[AnnealRecord]:
        best = self._replicas.states(True, 0, len(self._running))
        final = self._replicas.states(False, 0, len(self._running))
        of_method = self._of_ladders_or_clocks()
        parts = self._parts()
        records: list[Any] = [None] * len(parts)

        def evaluate(place: int) -> None:
            part = parts[place]
            model = self._active.ranges[part.slot].model
            arrays = {name: values[part.replicas].copy() for name, values in of_method.items()}
            arrays |= self._of_population(part)
            if self._active.setup.trace:
                arrays["trace"] = _in_users_units(model, self._trace[part.replicas])
            arrays["best_values"], arrays["best_states"] = _evaluated(model, best[part.replicas, : model.size])
            arrays["final_values"], arrays["final_states"] = _evaluated(model, final[part.replicas, : model.size])
            records[place] = self._record(
                part, _with_better(arrays, model, arrays["final_values"], arrays["final_states"])
            )

        self._threads.each(evaluate, range(len(parts)))
        return records

    def _record(self, part: _Part, arrays: Arrays) -> AnnealRecord:
        active = self._active
        replica_range = active.ranges[part.slot]
        rungs = self._replicas.rungs
        first = replica_range.replicas.start + part.replicas.start - self._replicas.of_slot[part.slot].start
        steps = int(active.steps_done[::rungs][part.replicas].sum()) * rungs
        return AnnealRecord(
            number=replica_range.number,
            first=first,
            count=part.replicas.stop - part.replicas.start,
            evaluations=steps * active.batch.step.evaluations(replica_range.model.size),
            reached=part.reached,
            is_final=self._is_over(part.slot) and not self.has_postprocessing,
            warning=None if first else next(iter(replica_range.model.warnings()), None),
            name=replica_range.model.problem.name,
            size=replica_range.model.problem.size,
            objective=replica_range.model.problem.objective,
            steps=active.batch.plan.steps,
            betas=replica_range.betas,
            arrays=arrays,
        )

    def _of_ladders_or_clocks(self) -> Arrays:
        """Return the per-replica statistics of the method: swap rates of replica exchange, or times of full KMC."""
        active = self._active
        if active.batch.cycle.swap_every:
            swaps = SwapStatistics.of(active.batch, active.ensemble, active.steps_done)
            return {"swap_rates": swaps.rates, "round_trips": swaps.round_trips}
        if self._times is None:
            return {}
        times, integrals = active.ensemble.clocks().T
        means = np.divide(integrals, times, out=active.ensemble.energies(best=False).astype(float), where=times > 0)
        for model, rows in zip(active.batch.models, active.batch.rows, strict=True):
            means[rows] = _in_users_units(model, means[rows])
        arrays = {"times": times, "time_averages": means}
        return {**arrays, "trace_times": self._times} if active.setup.trace else arrays

    def _of_population(self, part: _Part) -> Arrays:
        """Return population annealing's free energy and effective number of families at each temperature.

        They belong to the whole population, so the result is empty unless `part` has its problem's first replicas.
        """
        resampler = self._active.resampler
        if resampler is None or part.replicas.start != self._replicas.of_slot[part.slot].start:
            return {}
        betas = self._active.ranges[part.slot].betas
        with np.errstate(over="ignore"):
            free_energy = -resampler.log_z[part.slot] / np.where(betas > 0, betas, np.nan)
        return {"free_energy": free_energy, "families": resampler.families[part.slot].copy()}

    def postprocess(self, records: list[AnnealRecord], control: RunControl) -> bool:
        parts = self._parts()
        is_polished = [False] * len(records)

        def polish(place: int) -> None:
            if control.abort[0]:
                return
            record = records[place]
            model = self._active.ranges[parts[place].slot].model
            best = model.problem.core.from_external(record.arrays["best_states"])
            values, states = _evaluated(model, model.polished(best, control.abort))
            is_polished[place] = not control.abort[0]
            is_final = self._is_over(parts[place].slot) and is_polished[place]
            arrays = _with_better(record.arrays, model, values, states, or_equal=True)
            records[place] = replace(record, arrays=arrays, is_final=is_final)

        if self.has_postprocessing:
            self._threads.each(polish, range(len(records)))
        if all(record.is_final for record in records):
            return True
        unpolished: dict[int, list[AnnealRecord]] = defaultdict(list)
        for part, record, polished in zip(parts, records, is_polished, strict=True):
            if not polished:
                unpolished[part.slot].append(record)
        # Drop the barely searched records first, since Ctrl-C does not wait for the polish below.
        unsearched = {record for of_slot in unpolished.values() for record in of_slot if self._is_unsearched(record)}
        records[:] = [record for record in records if record not in unsearched]
        answered = {part.slot for part in itertools.compress(parts, is_polished)}
        for slot in sorted(unpolished.keys() - answered):
            if self.has_postprocessing and not control.interrupted:
                self._polish_best(self._active.ranges[slot].model, unpolished[slot], records)
        return False

    def _is_unsearched(self, record: AnnealRecord) -> bool:
        """Return whether the unpolished replicas of `record` made too few moves to be reported as answers."""
        fewest = _FEWEST_MOVES * record.size * record.count if self.has_postprocessing else 1
        return record.evaluations < fewest and not (record.is_final or record.reached)

    def _polish_best(self, model: Model, unpolished: list[AnnealRecord], records: list[AnnealRecord]) -> None:
        """Polish the best replica of a problem whose time has run out, and put it among the `records`."""
        record = min(unpolished, key=lambda record: (model.sign * record.arrays["best_values"]).min())
        row = int((model.sign * record.arrays["best_values"]).argmin())
        best = model.problem.core.from_external(record.arrays["best_states"][[row]])
        values, states = _evaluated(model, model.polished(best, NEVER))
        if record in records:
            arrays = {name: record.arrays[name].copy() for name in ("best_values", "best_states")}
            if model.sign * values[0] <= model.sign * arrays["best_values"][row]:
                arrays["best_values"][row], arrays["best_states"][row] = values[0], states[0]
            records[records.index(record)] = replace(record, arrays=record.arrays | arrays)
            return
        arrays = {name: array[[row]] for name, array in record.arrays.items() if name not in _OF_A_POPULATION}
        arrays = _with_better(arrays, model, values, states, or_equal=True)
        evaluations = record.evaluations // record.count
        records.append(replace(record, first=record.first + row, count=1, evaluations=evaluations, arrays=arrays))


def _in_users_units(model: Model, energies: NDArray[np.float64]) -> NDArray[np.float64]:
    if math.isinf(model.rounding_error):
        return energies.copy()
    return model.constant + model.sign * np.ldexp(energies, -model.shift)


def _evaluated(model: Model, states: NDArray[np.integer]) -> tuple[NDArray[np.float64], NDArray[np.integer]]:
    """Return the exact objective values of internal `states`, and a copy of the states in the user's form."""
    return model.problem.core.values(states), np.array(model.problem.core.external(states))


def _with_better(
    arrays: Arrays, model: Model, values: NDArray[np.float64], states: NDArray[np.integer], or_equal: bool = False
) -> Arrays:
    """Return `arrays` with each replica's best state replaced by its row of `states`, where that is better.

    The exact values decide, which the fixed-point energies follow only to within rounding.
    """
    gain = model.sign * (arrays["best_values"] - values)
    better = gain >= 0 if or_equal else gain > 0
    if not better.any():
        return arrays
    if better.all():
        return {**arrays, "best_values": values, "best_states": states}
    best_values = np.where(better, values, arrays["best_values"])
    return {
        **arrays,
        "best_values": best_values,
        "best_states": np.where(better[:, None], states, arrays["best_states"]),
    }
