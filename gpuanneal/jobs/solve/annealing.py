"""The anneals of `solve`, which run on the backends as those of any other job do."""

from __future__ import annotations

import functools
import itertools
import math
import threading
from collections import defaultdict
from concurrent.futures import Future
from typing import Any

import numpy as np

from gpuanneal import stopwatch
from gpuanneal.backends import Machine
from gpuanneal.engine.active_batch import ActiveBatch
from gpuanneal.engine.control import RunControl
from gpuanneal.engine.loop import run_batches
from gpuanneal.engine.setup import Setup
from gpuanneal.engine.states_observer import StatesObserver, StatesRecord, joined
from gpuanneal.engine.work_queue import WorkQueue
from gpuanneal.kinds.search import Annealed, Anneals
from gpuanneal.methods.chains import CHAINS, Chains
from gpuanneal.native.threads import Threads

Records = list[list[StatesRecord]]  # By model.

_ANNEALING_SHARE = 0.9  # Of the time left, at most, so that there is some to recombine in.
_FIRST_LAUNCH = 0.02  # In effort.


def run_anneals(anneals: Anneals, machine: Machine, control: RunControl) -> Records:
    """Run `anneals` on `machine`, and return the records of each model.

    A model has no records if the search ended before its batch began.
    """
    models, method, schedule, steps, replicas, seed, starts, streams = anneals
    problems = [model.problem for model in models]
    setup = Setup(problems, method, schedule, steps, replicas, seed or 0, starts, streams=streams)
    deadline = stopwatch.now() + _ANNEALING_SHARE * control.seconds_left
    observe = functools.partial(_Pacer, deadline=deadline)
    queue = WorkQueue(setup)
    run_batches(setup, observe, queue, machine, control, dict(enumerate(models)), at_once=isinstance(method, Chains))
    records: Records = [[] for _ in models]
    for record in (*queue.records, *queue.partial_records()):
        records[record.number].append(record)
    return records


def _joined(several: list[Anneals]) -> Anneals:
    """Join `several` requests for anneals, which have equal settings, into one."""
    listed = {name: [getattr(anneals, name) for anneals in several] for name in ("models", "starts", "streams")}
    chained: dict[str, Any] = {name: [*itertools.chain(*lists)] for name, lists in listed.items() if lists[0]}
    return several[0]._replace(**chained)


def annealed_from(records: list[StatesRecord]) -> Annealed:
    return Annealed(*joined(records)) if records else Annealed(np.zeros((0, 0)), np.zeros(0, np.int64))


class _Pacer(StatesObserver):
    """An observer that lets an anneal skip steps when it falls behind, so that it is cold by the `deadline`."""

    def __init__(self, active: ActiveBatch, threads: Threads, deadline: float) -> None:
        super().__init__(active, threads, best=True)
        self._began, self._deadline = stopwatch.now(), deadline
        batch, method = active.batch, active.setup.method
        self._cooling = batch.plan.steps
        if isinstance(method, Chains):  # Their last steps are a quench, which is never skipped.
            self._cooling = method.sweeps
            effort = sum(batch.models[slot].sweep_effort for slot in batch.plan.slots[::CHAINS].tolist())
            self.first_stride = max(1.0, min(_FIRST_LAUNCH, (deadline - self._began) / 4) / effort)

    def visit(self, step: int) -> int:
        active = self._active
        if math.isinf(self._deadline) or step >= self._cooling:
            return active.batch.plan.steps
        used = max(stopwatch.now() - self._began, 1e-6)
        share = used / max(self._deadline - self._began, used)
        active.step = max(step, int(share * self._cooling))
        # Visit again when about a quarter of the remaining time has gone.
        taken = max(int(active.steps_done[0]), self.first_stride)
        return active.step + 1 + int(taken * (1 / share - 1) / 4)


class SharedBatches:
    """A meeting point at which the searches of several `threads` pool their anneals, to fill a device together.

    Once every thread has asked for anneals or has left, those with equal settings run as one batch.
    """

    def __init__(self, threads: int, machine: Machine, control: RunControl) -> None:
        self._present = threads
        self._machine = machine
        self._control = control
        self._waiting: list[tuple[Anneals, Future[Records]]] = []
        self._lock = threading.Lock()

    def run(self, anneals: Anneals) -> Records:
        """Wait for the other threads, run `anneals` together with theirs, and return what `run_anneals` would."""
        answer = Future[Records]()
        with self._lock:
            self._waiting.append((anneals, answer))
            self._run_if_all_wait()
        return answer.result()

    def leave(self) -> None:
        """Announce that the calling thread will ask for no more anneals."""
        with self._lock:
            self._present -= 1
            self._run_if_all_wait()

    def _run_if_all_wait(self) -> None:
        if len(self._waiting) < self._present:
            return
        groups: dict[tuple[object, ...], list[tuple[Anneals, Future[Records]]]] = defaultdict(list)
        for anneals, answer in self._waiting:
            groups[anneals.method, anneals.steps, anneals.replicas].append((anneals, answer))
        self._waiting = []
        for group in groups.values():
            merged = _joined([anneals for anneals, _ in group])
            try:
                records = iter(run_anneals(merged, self._machine, self._control))
            except BaseException as error:
                for _, answer in group:
                    answer.set_exception(error)
            else:
                for anneals, answer in group:
                    answer.set_result([next(records) for _ in anneals.models])
