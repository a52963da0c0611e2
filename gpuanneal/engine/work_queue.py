"""The work queue. Every replica is unstarted, is in a batch, or has been collected.

Replica r of problem p has the position p × replicas + r. Batches do not depend on each other, so the queue
is a valid checkpoint at any moment, however old the snapshot of each batch is.
"""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from gpuanneal.engine.setup import Setup
from gpuanneal.engine.snapshot import BatchSnapshot

Key = tuple[int, int]  # A batch's first problem and first replica.

_LONGEST_WAIT = 5.0  # The seconds to wait for the running batches to end their launches.


class Intervals:
    """A set of whole numbers, held as intervals (start, stop)."""

    def __init__(self, intervals: Iterable[tuple[int, int]] = ()) -> None:
        self._edges: list[int] = []
        self.count = 0
        for start, stop in intervals:
            self.add(start, stop)

    def add(self, start: int, stop: int) -> None:
        self._set(start, stop, inside=True)

    def remove(self, start: int, stop: int) -> None:
        self._set(start, stop, inside=False)

    def _set(self, start: int, stop: int, inside: bool) -> None:
        if start >= stop:
            return
        low = bisect_left(self._edges, start)
        high = bisect_right(self._edges, stop)
        edges = [start] * (low % 2) + self._edges[low:high] + [stop] * (high % 2)
        self.count += inside * (stop - start) - (sum(edges[1::2]) - sum(edges[::2]))
        self._edges[low:high] = [start] * (low % 2 != inside) + [stop] * (high % 2 != inside)

    def __contains__(self, number: int) -> bool:
        return bisect_right(self._edges, number) % 2 == 1

    def __iter__(self) -> Iterator[tuple[int, int]]:
        """Iterate in order over a copy of the intervals, so that the set may change meanwhile."""
        edges = self._edges.copy()
        return zip(edges[::2], edges[1::2], strict=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class Record(ABC):
    """The output of some consecutive replicas. Each job has a subclass with its own arrays."""

    number: int  # The problem's number.
    first: int  # The first replica.
    count: int
    evaluations: int
    reached: bool = False  # Whether they met a target, so that the problem's later replicas are not needed.

    @property
    def key(self) -> tuple[int, int]:
        """The key by which records are sorted."""
        return self.number, self.first

    def within(self, start: int, stop: int, replicas: int) -> Record | None:
        """Return the part of this record between the queue positions `start` and `stop`, or None if it is empty.

        Each problem has `replicas` positions. The evaluations are divided evenly between the replicas.
        """
        origin = self.number * replicas + self.first
        start, stop = max(start - origin, 0), min(stop - origin, self.count)
        if start >= stop:
            return None
        if stop - start == self.count:
            return self
        number, first = divmod(origin + start, replicas)
        return replace(
            self,
            number=number,
            first=first,
            count=stop - start,
            evaluations=self.evaluations * stop // self.count - self.evaluations * start // self.count,
            reached=self.reached and stop == self.count,
            **self._fields_of(start, stop),
        )

    @abstractmethod
    def _fields_of(self, start: int, stop: int) -> dict[str, Any]:
        """Return the subclass's fields for this record's replicas from `start` to `stop`."""


@dataclass
class QueuedBatch:
    """A batch that has started."""

    snapshot: BatchSnapshot
    partial_records: list[Any] = field(default_factory=list)  # Its output, should it get no further.
    done: float = 0.0  # The share of its steps, which may be ahead of the snapshot.


class PendingWork(NamedTuple):
    """Unfinished work, in a form that can be saved or sent."""

    unstarted: list[tuple[int, int]]  # Intervals of positions.
    batches: list[QueuedBatch]


class WorkQueue:
    """The record of which replicas of a run are unstarted, which are in a batch under way, and which are finished.

    `collect` takes the records of each finished batch, in any order. By default they go into `records`.
    `pending` is the work to do, by default all. Unless `keeps_snapshots` is set, a batch that is cut short
    leaves only its partial records.
    """

    def __init__(
        self, setup: Setup, collect: Callable[[list[Any]], None] | None = None, pending: PendingWork | None = None
    ) -> None:
        self.replicas = setup.replicas
        self.total = len(setup.numbers) * setup.replicas
        self.records: list[Any] = []
        self.collect = collect or self.records.extend
        self.keeps_snapshots = False
        pending = pending or PendingWork(
            [(setup.numbers.start * self.replicas, setup.numbers.stop * self.replicas)], []
        )
        self.unstarted = Intervals(pending.unstarted)
        self.batches = {batch.snapshot.key: batch for batch in pending.batches}
        self.lock = threading.Condition()
        self._is_closed = False
        self._running: set[Key] = set()
        self._requested: set[Key] = set()

    @property
    def is_complete(self) -> bool:
        return not self.unstarted.count and not self.batches

    @property
    def replicas_in_batches(self) -> int:
        with self.lock:
            return sum(batch.snapshot.replicas for batch in self.batches.values())

    def share_done(self) -> float:
        """Return the fraction of all the work that is done."""
        with self.lock:
            in_batches = sum(batch.snapshot.replicas * (1 - batch.done) for batch in self.batches.values())
            return 1 - (self.unstarted.count + in_batches) / self.total

    def is_unstarted(self, number: int, replica: int) -> bool:
        return number * self.replicas + replica in self.unstarted

    def by_problem(self, intervals: Iterable[tuple[int, int]]) -> Iterator[tuple[int, range]]:
        """Yield a problem's number and a range of its replicas for each part of `intervals` that lies in one problem.

        The intervals are (start, stop) indices that count the replicas of one problem after another.
        """
        for start, stop in intervals:
            for number in range(start // self.replicas, -(-stop // self.replicas)):
                origin = number * self.replicas
                yield number, range(max(start - origin, 0), min(stop - origin, self.replicas))

    def put(self, batch: QueuedBatch, running: bool = False) -> None:
        """Store the latest state of `batch`, and whether it is `running`."""
        key = batch.snapshot.key
        with self.lock:
            if self._is_closed:
                return
            if key not in self.batches:
                for interval in batch.snapshot.positions(self.replicas):
                    self.unstarted.remove(*interval)
            self.batches[key] = batch
            if running:
                self._running.add(key)
            else:
                self._running.discard(key)
            self._answer_request(key)

    def finish(self, key: Key | None, records: Sequence[Record]) -> None:
        """Collect `records`, and remove the batch `key` that they came from."""
        with self.lock:
            if self._is_closed:
                return
            self.collect(list(records))
            for record in records:
                if record.reached:
                    origin = record.number * self.replicas
                    self.unstarted.remove(origin + record.first, origin + self.replicas)
            if key is not None:
                del self.batches[key]
                self._running.discard(key)
                self._answer_request(key)

    def halve(self, key: Key) -> list[QueuedBatch]:
        """Replace the batch `key` by its two halves and return them. Return an empty list if it cannot be divided."""
        with self.lock:
            whole = self.batches[key]
            halves = [
                QueuedBatch(half, self._parts_in(half, whole.partial_records), whole.done)
                for half in whole.snapshot.halves()
            ]
            for half in halves:
                self.put(half)
            return halves

    def _parts_in(self, snapshot: BatchSnapshot, records: Sequence[Record]) -> list[Record]:
        intervals = list(Intervals(snapshot.positions(self.replicas)))
        parts = (record.within(*interval, self.replicas) for record in records for interval in intervals)
        return [part for part in parts if part]

    def balance(self, ways: int, busy: Container[Key] = ()) -> None:
        """Halve the largest batches that are not `busy`, until there is work for `ways` devices."""
        with self.lock:
            fair = (self.unstarted.count + self.replicas_in_batches) / ways
            waiting = [batch for key, batch in self.batches.items() if key not in busy]
            while waiting:
                snapshot = waiting.pop().snapshot
                if snapshot.replicas > 1.5 * fair:
                    waiting += self.halve(snapshot.key)

    def update(self, sent: PendingWork, returned: PendingWork, records: Sequence[Record]) -> None:
        """Merge the outcome of work `sent` to a worker: its finished `records`, and the `returned` remainder.

        The work stayed in this queue meanwhile, in case the worker was lost.
        """
        with self.lock:
            if self._is_closed:
                return
            started = Intervals(sent.unstarted)
            for interval in returned.unstarted:
                started.remove(*interval)
            for interval in started:
                self.unstarted.remove(*interval)
            for batch in sent.batches:
                del self.batches[batch.snapshot.key]
            self.batches.update((batch.snapshot.key, batch) for batch in returned.batches)
            self.finish(None, records)

    def request_snapshots(self) -> None:
        """Ask the running batches to store their state, and wait a limited time for them to do so."""
        with self.lock:
            self._requested = set(self._running)
            self.lock.wait_for(lambda: not self._requested or self._is_closed, _LONGEST_WAIT)

    def is_requested(self, key: Key) -> bool:
        return key in self._requested

    def _answer_request(self, key: Key) -> None:
        if key in self._requested:
            self._requested.remove(key)
            self.lock.notify_all()

    def close(self) -> None:
        """Ignore all changes from now on, such as those of a thread that was abandoned."""
        with self.lock:
            self._is_closed = True
            self.lock.notify_all()

    def partial_records(self) -> list[Any]:
        """Return the output so far of the unfinished batches."""
        with self.lock:
            return [record for batch in self.batches.values() for record in batch.partial_records]

    def pending(self) -> PendingWork:
        """Return the unfinished work. A batch with no arrays counts as unstarted, so that it can be batched afresh."""
        with self.lock:
            unstarted = Intervals(self.unstarted)
            batches = []
            for batch in self.batches.values():
                if batch.snapshot.arrays:
                    batches.append(replace(batch, partial_records=list(batch.partial_records)))
                    continue
                for interval in batch.snapshot.positions(self.replicas):
                    unstarted.add(*interval)
            return PendingWork(list(unstarted), batches)
