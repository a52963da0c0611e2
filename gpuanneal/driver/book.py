"""How far a run has come. Every replica is left to start, is in a parcel, or has been collected.

Parcels do not depend on each other, so the book is a valid checkpoint at any moment, however old each entry is.
"""

from __future__ import annotations

import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from gpuanneal.driver.intervals import Intervals
from gpuanneal.driver.parcel import Parcel

# What came of some consecutive replicas: plain values and arrays by name, among them the `number` of
# the problem and the `first` replica. If it has `reached` a target, the problem's later replicas are not needed.
Record = dict[str, Any]

_LONGEST_WAIT = 5.0  # For the batches under way to end their launches.


class Collector(Protocol):
    def take(self, records: list[Record]) -> None:
        """Those of a finished batch. Batches finish in any order."""


class Pile(list[Record]):
    """A `Collector` that only keeps."""

    def take(self, records: list[Record]) -> None:
        self.extend(records)


@dataclass
class Entry:
    """`drafts` are the records that stand in for a parcel's own, should it get no further."""

    parcel: Parcel
    drafts: list[Record] = field(default_factory=list)
    done: float = 0.0  # The share of its steps, which may be ahead of the parcel.


class Page(NamedTuple):
    """The unfinished work. Replica r of problem p has the position p × replicas + r."""

    left: list[tuple[int, int]]
    entries: list[Entry]


class Book:
    """Unless it `keeps` them, parcels are never filled, and only their drafts are of use."""

    def __init__(self, problems: int, replicas: int, collector: Collector, page: Page | None = None) -> None:
        self.replicas, self.collector, self.keeps, self.total = replicas, collector, False, problems * replicas
        self.left = Intervals([(0, self.total)] if page is None else page.left)
        self.entries = {entry.parcel.key: entry for entry in (page.entries if page else ())}
        self.lock, self._is_closed = threading.Condition(), False
        self._moving: set[tuple[int, int]] = set()
        self._asked: set[tuple[int, int]] = set()

    @property
    def is_complete(self) -> bool:
        return not self.left.count and not self.entries

    def share_done(self) -> float:
        with self.lock:
            entries = list(self.entries.values())
            return 1 - (self.left.count + sum(e.parcel.replicas * (1 - e.done) for e in entries)) / self.total

    def is_left(self, number: int, replica: int) -> bool:
        return number * self.replicas + replica in self.left

    def pieces(self, runs: Iterable[tuple[int, int]]) -> Iterator[tuple[int, range]]:
        """Some runs of positions, as the replicas of each problem."""
        for start, stop in runs:
            for number in range(start // self.replicas, -(-stop // self.replicas)):
                origin = number * self.replicas
                yield number, range(max(start - origin, 0), min(stop - origin, self.replicas))

    def _runs(self, parcel: Parcel) -> list[tuple[int, int]]:
        return [(s.number * self.replicas + s.first, s.number * self.replicas + s.stop) for s in parcel.spans]

    def enter(self, entry: Entry, moving: bool = False) -> None:
        """Note where a batch stands, and whether it is taking steps."""
        with self.lock:
            if self._is_closed:
                return
            if entry.parcel.key not in self.entries:
                for run in self._runs(entry.parcel):
                    self.left.remove(*run)
            self.entries[entry.parcel.key] = entry
            (self._moving.add if moving else self._moving.discard)(entry.parcel.key)
            self._answered(entry.parcel.key)

    def finish(self, key: tuple[int, int] | None, records: list[Record]) -> None:
        with self.lock:
            if self._is_closed:
                return
            self.collector.take(records)
            for record in records:
                if record.get("reached"):
                    origin = record["number"] * self.replicas
                    self.left.remove(origin + record["first"], origin + self.replicas)
            if key is not None:
                del self.entries[key]
                self._moving.discard(key)
                self._answered(key)

    def halve(self, key: tuple[int, int]) -> list[Entry]:
        """Put two entries in place of one, if it can be divided."""
        with self.lock:
            entry = self.entries[key]
            halves = [Entry(half, done=entry.done) for half in entry.parcel.halves()]
            for half in halves:
                half.drafts = [draft for draft in entry.drafts if _lies_in(draft, half.parcel)]
                self.enter(half)
            return halves

    def settle(self, lent: Page, returned: Page, records: list[Record]) -> None:
        """Take back work that was done elsewhere. It stayed in the book meanwhile, in case it was lost."""
        with self.lock:
            if self._is_closed:
                return
            gone = Intervals(lent.left)
            for run in returned.left:
                gone.remove(*run)
            for run in gone:
                self.left.remove(*run)
            for entry in lent.entries:
                del self.entries[entry.parcel.key]
            self.entries.update((entry.parcel.key, entry) for entry in returned.entries)
            self.finish(None, records)

    def is_asked(self, key: tuple[int, int]) -> bool:
        return key in self._asked

    def _answered(self, key: tuple[int, int]) -> None:
        if key in self._asked:
            self._asked.remove(key)
            self.lock.notify_all()

    def refresh(self) -> None:
        """Have the batches that are taking steps enter where they stand."""
        with self.lock:
            self._asked = set(self._moving)
            self.lock.wait_for(lambda: not self._asked or self._is_closed, _LONGEST_WAIT)

    def close(self) -> None:
        """A thread that was left behind changes nothing from now on."""
        with self.lock:
            self._is_closed = True
            self.lock.notify_all()

    def drafts(self) -> list[Record]:
        with self.lock:
            return [dict(draft) for entry in self.entries.values() for draft in entry.drafts]

    def page(self) -> Page:
        """Parcels that hold nothing count as left, so that another machine can batch them in its own way."""
        with self.lock:
            left, entries = Intervals(self.left), []
            for entry in self.entries.values():
                if entry.parcel.arrays:
                    entries.append(Entry(entry.parcel, [dict(draft) for draft in entry.drafts], entry.done))
                for run in () if entry.parcel.arrays else self._runs(entry.parcel):
                    left.add(*run)
            return Page(list(left), entries)


def _lies_in(record: Record, parcel: Parcel) -> bool:
    first, stop = record["first"], record["first"] + record["count"]
    return any(span.number == record["number"] and span.first <= first and stop <= span.stop for span in parcel.spans)
