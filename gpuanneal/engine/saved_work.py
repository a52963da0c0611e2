"""The unfinished work of a queue, as the tree of a run file."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpuanneal import checks
from gpuanneal.engine.setup import Setup
from gpuanneal.engine.snapshot import BatchSnapshot, Span
from gpuanneal.engine.work_queue import Intervals, PendingWork, QueuedBatch
from gpuanneal.storage.tree import Tree


class RecordFormat(NamedTuple):
    """How a job's lists of records are saved."""

    to_tree: Callable[[list[Any]], Any]
    from_tree: Callable[[Any], list[Any]]


def to_tree(pending: PendingWork, records: RecordFormat) -> Tree:
    batches = [
        {
            "spans": np.array([(s.number, s.first, s.stop, s.unit) for s in batch.snapshot.spans], np.int64),
            "step": batch.snapshot.step,
            "done": batch.done,
            "arrays": batch.snapshot.arrays,
            "drafts": records.to_tree(batch.partial_records),
        }
        for batch in pending.batches
    ]
    return {"left": np.array(pending.unstarted, np.int64).reshape(-1, 2), "batches": batches}


def from_tree(tree: Tree, records: RecordFormat, setup: Setup) -> PendingWork:
    """Read the unfinished work from `tree`, and check it against `setup`."""
    batches = []
    for saved in tree["batches"]:
        spans = tuple(Span(number, first, stop, unit) for number, first, stop, unit in saved["spans"].tolist())
        snapshot = BatchSnapshot(spans, checks.whole("a batch's step", saved["step"]), dict(saved["arrays"]))
        batches.append(QueuedBatch(snapshot, records.from_tree(saved["drafts"]), checks.real("done", saved["done"])))
    pending = PendingWork([(start, stop) for start, stop in tree["left"].tolist()], batches)
    _check(pending, setup)
    return pending


def _check(pending: PendingWork, setup: Setup) -> None:
    intervals = list(pending.unstarted)
    for batch in pending.batches:
        for span in batch.snapshot.spans:
            if not (0 <= span.first < span.stop <= setup.replicas and span.unit > 0):
                raise ValueError(f"a batch has the replicas {span.first} to {span.stop} of {setup.replicas}")
        intervals += batch.snapshot.positions(setup.replicas)
    first = setup.numbers.start * setup.replicas
    last = setup.numbers.stop * setup.replicas
    inside = all(first <= start < stop <= last for start, stop in intervals)
    if not inside or any(_parts_coupled_replicas(setup, end) for interval in intervals for end in interval):
        raise ValueError("the work that is left does not fit the settings")
    if Intervals(intervals).count != sum(stop - start for start, stop in intervals):
        raise ValueError("some replicas are listed twice")


def _parts_coupled_replicas(setup: Setup, position: int) -> bool:
    number, replica = divmod(position, setup.replicas)
    return bool(replica % setup.coupled_replicas() and replica % setup.coupled_replicas(setup.problems[number]))
