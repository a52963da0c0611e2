"""The batch observer of `relax`, which stops at each measuring time and measures every pair of replicas."""

from __future__ import annotations

import bisect

import numpy as np

from gpuanneal.backends.cycle import CORRELATION, Operation
from gpuanneal.engine.active_batch import ActiveBatch
from gpuanneal.engine.observer import BatchObserver
from gpuanneal.engine.snapshot import Arrays
from gpuanneal.jobs.measuring import MeasurementRecord, Readings, records_of
from gpuanneal.jobs.relax.plan import DynamicsPlan
from gpuanneal.jobs.relax.result import C4, END_SPINS, END_WAITED, FEASIBLE, SPINS, TWO_TIME, VALUE
from gpuanneal.kinds.spins.correlation import tables
from gpuanneal.kinds.spins.correlation.tables import CorrelationTables
from gpuanneal.native.threads import Threads

WAITED = "waited"  # The key of the spins at the waiting times, in a snapshot.

_OF_SPINS = ("energy", "magnetization", "abs_magnetization", "m2", "m4", "q2", "q4", "link_overlap")


def blank_readings(plan: DynamicsPlan, pairs: int) -> Readings:
    """Return an array [pair, time, ...] of NaN for each quantity that `plan` measures."""
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(_OF_SPINS if plan.has_spins else (VALUE, FEASIBLE), ())
    if plan.has_spins:
        shapes[TWO_TIME] = (len(plan.waiting_times),)
    if plan.lattice:
        shapes[C4] = (plan.lattice.side // 2,)
    return {name: np.full((pairs, len(plan.times), *shape), np.nan) for name, shape in shapes.items()}


class DynamicsObserver(BatchObserver):
    """Measures one batch of `relax` at the measuring times, and keeps its spins at the waiting times."""

    def __init__(self, active: ActiveBatch, threads: Threads) -> None:
        assert isinstance(active.setup.measurements, DynamicsPlan)
        self._active = active
        self._plan = plan = active.setup.measurements
        batch, origin = active.batch, active.origin
        self._stops = sorted({*plan.times, *plan.waiting_times})
        self._visited = bisect.bisect_right(self._stops, origin.step) if origin.arrays else 0
        blank = blank_readings(plan, batch.row_count // 2)
        words = tables.words_for(batch.width)
        if plan.keeps_spins:
            blank[SPINS] = np.zeros((batch.row_count // 2, len(plan.times), 2, words), np.uint32)
        self._readings = {name: origin.restore(f"read_{name}", array) for name, array in blank.items()}
        self._latest: tables.Words | None = None
        if plan.has_spins:
            self._waited = origin.restore(
                WAITED, np.zeros((batch.row_count, len(plan.waiting_times), words), np.uint32)
            )
            self._tables = CorrelationTables.of(batch.models, batch.plan.slots[::2], plan.lattice)
            self._correlate = active.ensemble.on_demand(Operation(CORRELATION, 0, self._tables))

    def arrays(self) -> Arrays:
        arrays = {f"read_{name}": array.copy() for name, array in self._readings.items()}
        return arrays | {WAITED: self._waited.copy()} if self._plan.has_spins else arrays

    def visit(self, step: int) -> int:
        if self._visited < len(self._stops) and step == self._stops[self._visited]:
            found = self._of_spins(step) if self._plan.has_spins else self._of_objective()
            if (place := bisect.bisect_left(self._plan.times, step)) < len(self._plan.times):
                for name, readings in self._readings.items() if self._plan.times[place] == step else ():
                    readings[:, place] = found[name]
            self._visited += 1
        return self._stops[min(self._visited, len(self._stops) - 1)]

    def _of_spins(self, step: int) -> Readings:
        plan, batch = self._plan, self._active.batch
        counts, self._latest = self._correlate(self._waited)
        waits = np.array(plan.waiting_times, np.int64)
        self._waited[:, waits == step] = self._latest[:, None]
        changed, apart = np.split(counts[:, tables.FIRST_CHANGED :], [len(waits)], axis=1)
        moments = 1 - 2 * counts[:, [tables.DOWN_A, tables.DOWN_B]] / plan.size
        overlap = 1 - 2 * counts[:, tables.DIFFERING] / plan.size
        links = np.diff(self._tables.link_spans)[:, 0]

        shifts, offsets = np.array([(model.shift, model.sign * model.constant) for model in batch.models])[
            batch.plan.slots
        ].T
        energies = np.ldexp(self._active.ensemble.energies(best=False), -shifts.astype(np.int32)) + offsets
        squares = moments * moments
        of_each = {
            "magnetization": moments,
            "abs_magnetization": np.abs(moments),
            "m2": squares,
            "m4": squares * squares,
        }
        of_each["energy"] = energies.reshape(-1, 2) / plan.size
        return {
            **{name: (both[:, 0] + both[:, 1]) / 2 for name, both in of_each.items()},
            "q2": overlap * overlap,
            "q4": np.square(overlap * overlap),
            "link_overlap": 1 - 2 * counts[:, tables.BROKEN_LINKS] / np.where(links > 0, links, np.nan),
            TWO_TIME: np.where(waits < step, 1 - changed / plan.size, np.where(waits == step, 1, np.nan)),
            C4: 1 - 2 * apart / (plan.size * max(len(self._tables.axes), 1)),
            SPINS: self._latest.reshape(len(counts), 2, -1),
        }

    def _of_objective(self) -> Readings:
        """Measure each pair's exact objective and its feasible share. An infeasible state adds 0 to the objective.

        The steps' energy would not do, since it includes penalties.
        """
        batch = self._active.batch
        states = self._active.ensemble.states(False, slice(None))
        values = np.concatenate(
            [
                model.problem._reported(model.problem._values(states[rows, : model.size]))
                for model, rows in zip(batch.models, batch.rows, strict=True)
            ]
        ).reshape(-1, 2)
        is_feasible = np.isfinite(values)
        return {VALUE: np.where(is_feasible, values / 2, 0).sum(axis=1), FEASIBLE: is_feasible.mean(axis=1)}

    def records(self) -> list[MeasurementRecord]:
        is_finished = self._visited == len(self._stops)
        readings = {name: array if is_finished else array.copy() for name, array in self._readings.items()}
        if is_finished and self._plan.keeps_ends and self._plan.has_spins:
            spins = self._correlate(self._waited).spins if self._latest is None else self._latest
            readings[END_SPINS] = spins.reshape(len(spins) // 2, 2, -1)
            readings[END_WAITED] = self._waited.reshape(len(spins) // 2, 2, *self._waited.shape[1:])
        return records_of(self._active, readings, pair_rows=2)
