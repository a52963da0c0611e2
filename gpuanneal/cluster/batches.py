"""`anneal` and `average` on a cluster. A task takes some replicas from the work queue, and runs the engine on them."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from gpuanneal.backends.steps import SweepStep
from gpuanneal.cluster.client import Cluster, Task
from gpuanneal.cluster.worker import TaskContext, task_time_limit
from gpuanneal.engine.control import PAUSE, RunControl
from gpuanneal.engine.loop import run_batches
from gpuanneal.engine.observer import ObserverFactory
from gpuanneal.engine.pilot import betas_for
from gpuanneal.engine.setup import Setup
from gpuanneal.engine.time_fit import fit_steps, sampled_numbers
from gpuanneal.engine.work_queue import Intervals, Key, PendingWork, Record, WorkQueue
from gpuanneal.kinds.registry import checked_problem
from gpuanneal.problems.base import unlabelled
from gpuanneal.problems.generated import Generated
from gpuanneal.streams import BLOCK_SIZE

_PIECE_SECONDS = 2.0
_SECONDS_A_SLOT = 0.02  # With many slots, pieces are longer, so that the client gets 50 a second at most.
_MESSAGE_BYTES = 4 << 20  # Pieces shrink to keep their problems, and their answers, near this.
_TASK_OVER_SETUP = 10  # A task lasts at least this multiple of its start-up time.


class _Some(Sequence[Any]):
    """A few entries of a long list, under their original indices."""

    def __init__(self, length: int, entries: dict[int, Any]) -> None:
        self._length = length
        self._entries = entries

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, number: Any) -> Any:
        return self._entries[number]


def _for_task(setup: Setup, numbers: Iterable[int]) -> Setup:
    """Return `setup` with only the problems `numbers`. Generated problems are sent as their recipe."""
    count = len(setup.problems)
    numbers = list(numbers)
    if setup.starts:
        setup = replace(setup, starts=_Some(count, {number: setup.starts[number] for number in numbers}))
    if offsets := setup.stream_offsets:
        setup = replace(setup, stream_offsets=_Some(count, {number: offsets[number] for number in numbers}))
    if isinstance(setup.problems, Generated):
        return setup
    problems = {number: unlabelled(checked_problem(setup.problems[number], setup.method)) for number in numbers}
    return replace(setup, problems=_Some(count, problems))


class _TaskControl(RunControl):
    """The control of a task. New batches start for `starting_seconds`, and running ones pause after `task_seconds`."""

    def __init__(self, time_limit: float | None, starting_seconds: float, task_seconds: float) -> None:
        super().__init__(time_limit)
        self._starting_seconds = starting_seconds
        self._task_seconds = task_seconds
        self._has_stepped = False

    def wants_more(self) -> bool:
        return self.seconds < min(self._starting_seconds, self._task_seconds) and super().wants_more()

    def delaying_interrupt(self) -> Any:
        if not self._has_stepped:
            self._task_seconds = max(self._task_seconds, _TASK_OVER_SETUP * self.seconds)
            self._has_stepped = True
        return super().delaying_interrupt()

    def reason_to_stop(self) -> str | None:
        is_due = self._has_stepped and self.seconds > self._task_seconds
        return super().reason_to_stop() or (PAUSE if is_due else None)


def _work(
    context: TaskContext, setup: Setup, observe: ObserverFactory, work: PendingWork, *times: Any
) -> tuple[PendingWork, list[Record]]:
    """Run `work` on a worker, and return what is left of it and the finished records.

    `times` are the arguments of `_TaskControl`.
    """
    control = _TaskControl(context.left_of(times[0]), *times[1:])
    context.register(control)
    queue = WorkQueue(setup, pending=work)
    queue.keeps_snapshots = True
    control.supervise(lambda: run_batches(setup, observe, queue, context.machine, control), None)
    return queue.pending(), list(queue.records)


def _fit(context: TaskContext, setup: Setup, observe: ObserverFactory, limit: float, hosts: int) -> int:
    control = RunControl(context.left_of(limit))
    context.register(control)
    return fit_steps(setup, observe, context.machine, control, hosts)[0]


def fit(cluster: Cluster, setup: Setup, observe: ObserverFactory, control: RunControl) -> int:
    """Time a trial on one worker, and return the steps that fill the time limit if the whole cluster is as fast."""
    trial = _for_task(setup, sampled_numbers(setup))
    tasks = [Task(None, _fit, (trial, observe, task_time_limit(control), max(cluster.slots(), 1)))]
    replies = list(cluster.run_tasks(lambda: tasks.pop() if tasks else None, control))
    return int(replies[0][1].value) if replies else 0


def run(cluster: Cluster, setup: Setup, observe: ObserverFactory, queue: WorkQueue, control: RunControl) -> None:
    """Work through a queue on the workers."""
    planner = _TaskPlanner(cluster, setup, observe, queue, control)
    with contextlib.closing(cluster.run_tasks(planner.next_task, control, planner.backlog)) as replies:
        for sent, reply, size in replies:
            returned, records = reply.value
            planner.take(sent, returned, records, reply.seconds, size)
            if queue.is_complete:  # What still runs is past a target.
                return


class _TaskPlanner:
    """The planner that cuts the replicas of a work queue into tasks for Dask workers, and merges their answers.

    A task takes a few seconds, and less near the end, so that the workers end together.
    """

    def __init__(
        self, cluster: Cluster, setup: Setup, observe: ObserverFactory, queue: WorkQueue, control: RunControl
    ) -> None:
        self._cluster = cluster
        self._setup = setup
        self._observe = observe
        self._queue = queue
        self._control = control
        self._unsent = Intervals(queue.unstarted)
        self._sent_batches: set[Key] = set()
        self._replicas_in_all = queue.unstarted.count
        self._has_sent = False
        self._most_by_time = 0.0  # Replicas in a piece, by the time that earlier ones took,
        self._most_by_bytes = float(queue.total)  # and by the size of their answers.

    def next_task(self) -> Task | None:
        if self._has_sent and not self._control.wants_more():
            return None
        slots = max(self._cluster.slots(), 1)
        with self._queue.lock:
            self._queue.balance(slots, self._sent_batches)
            waiting = min(self._queue.batches.keys() - self._sent_batches, default=None)
        if waiting is not None:
            self._sent_batches.add(waiting)
            batch = self._queue.batches[waiting]
            work = PendingWork([], [replace(batch, partial_records=[])])
            numbers = [span.number for span in batch.snapshot.spans]
        elif interval := self._cut(slots):
            work = PendingWork([interval], [])
            numbers = [number for number, _ in self._queue.by_problem([interval])]
        else:
            return None
        self._has_sent = True
        times = task_time_limit(self._control), 2 * self._piece_seconds, self._cluster.task_seconds
        return Task(work, _work, (_for_task(self._setup, numbers), self._observe, work, *times))

    def backlog(self) -> float:
        """Estimate how many more tasks there is work for."""
        if not self._control.wants_more():
            return 0
        waiting = len(self._queue.batches.keys() - self._sent_batches)
        return waiting + self._unsent.count / max(self._most_by_time, self._size(max(self._cluster.slots(), 1)))

    @property
    def _piece_seconds(self) -> float:
        return max(_PIECE_SECONDS, _SECONDS_A_SLOT * self._cluster.slots())

    def _cut(self, slots: int) -> tuple[int, int] | None:
        """Take the replicas for the next task from the unsent work, when the cluster can run `slots` tasks at once.

        Return their (start, stop) indices, counted over all problems, or None if none are left.
        """
        replicas = self._setup.replicas
        for start, stop in self._unsent:
            # These replicas are not needed, since a target was reached.
            while start < stop and start not in self._queue.unstarted:
                self._unsent.remove(start, start := min(stop, start - start % replicas + replicas))
            if start == stop:
                continue
            end = min(start + self._size(slots), stop)
            if not isinstance(self._setup.problems, Generated):
                end = min(end, self._affordable(start // replicas, end) * replicas)
            if self._setup.step.kind.is_grouped:  # Whole blocks of samples, if there are enough for all slots.
                block = BLOCK_SIZE * replicas
                end = min(end + -end % block, start + -(-self._replicas_in_all // slots), stop)
            if end // replicas > start // replicas:
                end -= end % replicas
            else:
                unit = self._unit(start // replicas)
                end = min(start + -(-(end - start) // unit) * unit, start - start % replicas + replicas)
            self._unsent.remove(start, min(end, stop))
            return start, min(end, stop)
        return None

    def _size(self, slots: int) -> int:
        """Return the number of replicas for the next piece."""
        profiles = self._cluster.profiles
        rungs = self._setup.fewest_rungs
        fewest = max((profile.fewest_rows for profile in profiles), default=1) / rungs
        liked = max((p.rows[isinstance(self._setup.step, SweepStep)] for p in profiles), default=256) / rungs
        most = min(max(self._most_by_time, liked), self._most_by_bytes)
        busy = min(fewest, -(-self._replicas_in_all // slots))
        return max(1, int(busy), int(min(most, self._unsent.count / (2 * slots))))

    def _affordable(self, number: int, end: int) -> int:
        """Return the first problem that a piece starting at problem `number` must omit, to keep its message small."""
        size = 0
        while size < _MESSAGE_BYTES and number * self._setup.replicas < end:
            size += checked_problem(self._setup.problems[number], self._setup.method).core.bytes
            number += 1
        return number

    def _unit(self, number: int) -> int:
        """Return a number of consecutive replicas of problem `number` at whose multiples its work can be divided.

        Replicas that interact, or that stop together at a target, must stay in one task. The problem's model is built
        only if there is a target.
        """
        if self._setup.target is None:
            return self._setup.coupled_replicas()
        model = self._setup.model(number)
        return self._setup.batch_unit(model, self._setup.cycle_for(model, len(betas_for(self._setup, number, model))))

    def take(self, sent: PendingWork, returned: PendingWork, records: list[Record], seconds: float, size: int) -> None:
        """Merge a task's answer into the queue, and resize later pieces by its `seconds` and its `size` in bytes."""
        self._queue.update(sent, returned, records)
        self._sent_batches -= {batch.snapshot.key for batch in sent.batches}
        for interval in returned.unstarted:
            self._unsent.add(*interval)
        if sent.unstarted and (count := sum(record.count for record in records)):
            # A quick worker among slow ones sets the size, and the slow ones give back what they do not start.
            self._most_by_time = max(0.9 * self._most_by_time, count * self._piece_seconds / max(seconds, 1e-3))
            if not returned.batches:
                self._most_by_bytes = count * _MESSAGE_BYTES / size
