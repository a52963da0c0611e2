"""`anneal` and `average` on a cluster. A task borrows some of the book's work, and runs the usual driver on it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from gpuanneal.backends.base import METROPOLIS_SWEEP
from gpuanneal.cluster.connection import Cluster, Task
from gpuanneal.cluster.worker import Site, limit_of, unlabelled
from gpuanneal.driver.book import Book, Page, Pile, Record
from gpuanneal.driver.fit import fit_steps, sampled_numbers
from gpuanneal.driver.flight import Duty
from gpuanneal.driver.intervals import Intervals
from gpuanneal.driver.loop import PAUSE, Driver, spread_parcels
from gpuanneal.driver.setup import Setup, checked_problem
from gpuanneal.driver.spacing import betas_for
from gpuanneal.driver.watch import Watch
from gpuanneal.problems.generate import Glasses

_PIECE_SECONDS = 2.0
_SECONDS_A_SLOT = 0.02  # With many slots, pieces are longer, so that the client gets 50 a second at most.
_MESSAGE_BYTES = 4 << 20  # Pieces shrink to keep their problems, and their answers, near this.
_LEG_OVER_SETUP = 10  # A leg lasts at least so many times as long as it took to get going.


class _Some(Sequence[Any]):
    """Some entries of a long list, under their own numbers."""

    def __init__(self, length: int, entries: dict[int, Any]) -> None:
        self._length, self._entries = length, entries

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, number: Any) -> Any:
        return self._entries[number]


def _for_travel(setup: Setup, numbers: Iterable[int]) -> Setup:
    """With only the problems that a task needs. Generated ones travel as their seed."""
    count, numbers, problems, starts = len(setup.problems), list(numbers), setup.problems, setup.starts
    if not isinstance(problems, Glasses):
        problems = _Some(
            count, {number: unlabelled(checked_problem(problems[number], setup.method)) for number in numbers}
        )
    return replace(setup, problems=problems, starts=starts and _Some(count, {n: starts[n] for n in numbers}))


class _Leg(Watch):
    """New batches start during the first `piece` seconds, and one that runs is put down after `leg`."""

    def __init__(self, time_limit: float | None, piece: float, leg: float) -> None:
        super().__init__(time_limit)
        self._piece, self._leg, self._is_starting = piece, leg, True

    def wants_more(self) -> bool:
        return self.seconds < min(self._piece, self._leg) and super().wants_more()

    def holding_answers(self) -> Any:
        self._leg = max(self._leg, _LEG_OVER_SETUP * self.seconds) if self._is_starting else self._leg
        self._is_starting = False
        return super().holding_answers()

    def reason_to_stop(self) -> str | None:
        return super().reason_to_stop() or (PAUSE if self.seconds > self._leg and not self._is_starting else None)


def _work(site: Site, setup: Setup, duty: Duty, page: Page, *times: Any) -> tuple[Page, list[Record]]:
    site.heed(watch := _Leg(*times))
    book = Book(len(setup.problems), setup.replicas, pile := Pile(), page)
    book.keeps = True
    watch.oversee(lambda: Driver(setup, duty, book, site.machine, watch).run({}), None)
    return book.page(), list(pile)


def _fit(site: Site, setup: Setup, duty: Duty, limit: float, hosts: int) -> int:
    site.heed(watch := Watch(limit))
    return fit_steps(setup, duty, site.machine, watch, hosts)[0]


def fit(cluster: Cluster, setup: Setup, duty: Duty, watch: Watch) -> int:
    """As if all slots were like the one that is timed."""
    trial = _for_travel(setup, sampled_numbers(len(setup.problems)))
    tasks = [Task(None, _fit, (trial, duty, limit_of(watch), max(cluster.slots(), 1)))]
    replies = list(cluster.deal(lambda: tasks.pop() if tasks else None, watch))
    return int(replies[0][1].value) if replies else 0


def drive(cluster: Cluster, setup: Setup, duty: Duty, book: Book, watch: Watch) -> None:
    dealer = _Dealer(cluster, setup, duty, book, watch)
    with contextlib.closing(cluster.deal(dealer.next_task, watch)) as replies:
        for lent, reply, size in replies:
            returned, records = reply.value
            dealer.take(lent, returned, records, reply.seconds, size)
            if book.is_complete:  # What still runs is past a target.
                return


class _Dealer:
    """Pieces are sized to take a few seconds, and shrink towards the end so that the workers finish together."""

    def __init__(self, cluster: Cluster, setup: Setup, duty: Duty, book: Book, watch: Watch) -> None:
        self._cluster, self._setup, self._duty, self._book, self._watch = cluster, setup, duty, book, watch
        self._free, self._lent = Intervals(book.left), set[tuple[int, int]]()
        self._whole, self._has_dealt = book.left.count, False
        self._most, self._by_bytes = 0.0, float(book.total)  # Replicas in a piece, by the time and size of answers.

    def next_task(self) -> Task | None:
        if self._has_dealt and not self._watch.wants_more():
            return None
        slots, book = max(self._cluster.slots(), 1), self._book
        with book.lock:
            spread_parcels(book, slots, self._lent)
            waiting = min(book.entries.keys() - self._lent, default=None)
        if waiting is not None:
            self._lent.add(waiting)
            page = Page([], [book.entries[waiting]])
            numbers = [span.number for span in page.entries[0].parcel.spans]
            sent = Page([], [replace(page.entries[0], drafts=[])])
        elif run := self._cut(slots):
            sent = page = Page([run], [])
            numbers = [number for number, _ in book.pieces([run])]
        else:
            return None
        self._has_dealt = True
        times = limit_of(self._watch), 2 * self._piece_seconds, self._cluster.leg
        return Task(page, _work, (_for_travel(self._setup, numbers), self._duty, sent, *times))

    @property
    def _piece_seconds(self) -> float:
        return max(_PIECE_SECONDS, _SECONDS_A_SLOT * self._cluster.slots())

    def _cut(self, slots: int) -> tuple[int, int] | None:
        """The first of the work that no task has."""
        setup, replicas = self._setup, self._setup.replicas
        for start, stop in self._free:
            while start < stop and start not in self._book.left:  # Past a target.
                self._free.remove(start, start := min(stop, start - start % replicas + replicas))
            if start == stop:
                continue
            end = min(start + self._size(slots), stop)
            if not isinstance(setup.problems, Glasses):
                end = min(end, self._affordable(start // replicas, end) * replicas)
            if end // replicas > start // replicas:
                end -= end % replicas
            else:
                unit = self._unit(start // replicas)
                end = min(start + -(-(end - start) // unit) * unit, start - start % replicas + replicas)
            self._free.remove(start, min(end, stop))
            return start, min(end, stop)
        return None

    def _size(self, slots: int) -> int:
        profiles, rungs = self._cluster.profiles, self._setup.fewest_rungs
        fewest = max((profile.fewest_rows for profile in profiles), default=1) / rungs
        liked = max((p.rows[self._setup.step.kind == METROPOLIS_SWEEP] for p in profiles), default=256) / rungs
        most = max(min(self._most, self._by_bytes), min(liked, self._by_bytes))
        return max(1, int(min(fewest, -(-self._whole // slots))), int(min(most, self._free.count / (2 * slots))))

    def _affordable(self, number: int, end: int) -> int:
        """The problem before which a piece must end, if its message is to be small."""
        size = 0
        while size < _MESSAGE_BYTES and number * self._setup.replicas < end:
            size += checked_problem(self._setup.problems[number], self._setup.method)._bytes
            number += 1
        return number

    def _unit(self, number: int) -> int:
        if self._setup.target is None:
            return self._setup.tied
        model = self._setup.model(number)
        return self._setup.unit(model, self._setup.rounds_for(model, len(betas_for(self._setup, number, model))))

    def take(self, lent: Page, returned: Page, records: list[Record], seconds: float, size: int) -> None:
        self._book.settle(lent, returned, records)
        self._lent -= {entry.parcel.key for entry in lent.entries}
        for run in returned.left:
            self._free.add(*run)
        if lent.left and (count := sum(record["count"] for record in records)):
            # A quick worker among slow ones sets the size, and the slow ones give back what they do not start.
            self._most = max(0.9 * self._most, count * self._piece_seconds / max(seconds, 1e-3))
            self._by_bytes = count * _MESSAGE_BYTES / size if not returned.entries else self._by_bytes
