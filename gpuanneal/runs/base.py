"""What every run can do, and what the two that work through a book of batches share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from gpuanneal import checks
from gpuanneal.averages import Averages
from gpuanneal.driver.book import Book, Collector, Entry, Page
from gpuanneal.driver.flight import Duty
from gpuanneal.driver.intervals import Intervals
from gpuanneal.driver.parcel import Parcel, Span
from gpuanneal.driver.setup import Setup
from gpuanneal.driver.watch import Watch
from gpuanneal.models import Model
from gpuanneal.problems import Problem
from gpuanneal.result import Result
from gpuanneal.runs.place import Place
from gpuanneal.storage.tree import Tree

R = TypeVar("R", Result, Averages)
Progress = Callable[[float], None] | None


class Run(ABC, Generic[R]):
    """It can be captured from another thread at any moment, and restored before it goes."""

    job: ClassVar[str]
    problems: Sequence[Problem]
    single = False  # Whether it was given a problem and not a sequence.
    cut_short = "interrupted"  # Its ending, unless it is complete.
    warnings: list[str]  # About the problems. They are known once there is a result.

    @abstractmethod
    def go(self, place: Place, progress: Progress, is_kept: bool, begun: Callable[[], None]) -> None:
        """Work until the end, a limit or Ctrl-C. `begun` is called once the run is worth saving."""

    @property
    @abstractmethod
    def is_complete(self) -> bool: ...

    @property
    @abstractmethod
    def seconds(self) -> float: ...

    @abstractmethod
    def capture(self) -> tuple[dict[str, Any], Tree]:
        """The settings, and all that has been done."""

    @abstractmethod
    def restore(self, progress: Tree, seconds: float) -> None: ...

    @abstractmethod
    def result(self, backend: str, backend_reason: str) -> R:
        """This is the last thing that a run does."""


class BatchRun(Run[R]):
    """Until it `is_prepared`, its settings still depend on a trial, and a capture has none of its work."""

    duty: Duty

    def __init__(self, setup: Setup, time_limit: float | None, collector: Collector) -> None:
        self.setup, self.problems, self.time_limit, self._asked = setup, setup.problems, time_limit, setup
        self.book = Book(len(setup.problems), setup.replicas, collector)
        self.is_prepared, self._seconds_before, self._seconds, self._watch = False, 0.0, 0.0, list[Watch]()

    @abstractmethod
    def prepare(self, place: Place, watch: Watch) -> tuple[dict[int, Model], bool]:
        """Settle the setup. Returns the models made on the way, and whether all replicas should start at once."""

    @abstractmethod
    def settings(self, setup: Setup) -> dict[str, Any]: ...

    @abstractmethod
    def collected(self) -> Tree: ...

    @abstractmethod
    def recollect(self, collected: Tree) -> None: ...

    def go(self, place: Place, progress: Progress, is_kept: bool, begun: Callable[[], None]) -> None:
        self.book.keeps, watch = is_kept, Watch(self.time_limit)
        self._watch.append(watch)

        def work() -> None:
            ready, at_once = ({}, False) if self.is_prepared else self.prepare(place, watch)
            self.is_prepared |= not watch.interrupted
            begun()
            place.drive(self.setup, self.duty, self.book, watch, ready, at_once)

        try:
            watch.oversee(work, None if progress is None else lambda _: progress(self.book.share_done()))
            self.cut_short = "interrupted" if watch.interrupted else "time-limit"
        finally:
            self.book.close()
            self._seconds, self._watch = watch.seconds, []

    @property
    def is_complete(self) -> bool:
        return self.is_prepared and self.book.is_complete

    @property
    def seconds(self) -> float:
        return self._seconds_before + self._seconds + sum(watch.seconds for watch in self._watch)

    def capture(self) -> tuple[dict[str, Any], Tree]:
        if not self.is_prepared:
            return self.settings(self._asked), {"time_limit": self.time_limit}
        self.book.refresh()
        with self.book.lock:
            page, collected = self.book.page(), self.collected()
        batches = [
            {
                "spans": np.array(entry.parcel.spans, np.int64),
                "step": entry.parcel.step,
                "done": entry.done,
                "arrays": entry.parcel.arrays,
                "drafts": self.packed(entry.drafts),
            }
            for entry in page.entries
        ]
        left = np.array(page.left, np.int64).reshape(-1, 2)
        return self.settings(self.setup), {"left": left, "batches": batches, "collected": collected}

    def packed(self, records: list[Tree]) -> Any:
        return records

    def unpacked(self, packed: Any) -> list[Tree]:
        return list(packed)

    def restore(self, progress: Tree, seconds: float) -> None:
        self._seconds_before = checks.real("seconds", seconds, 0)
        if "left" not in progress:
            limit = progress["time_limit"]
            self.time_limit = None if limit is None else checks.real("time_limit", limit, 0)
            return
        entries = [
            Entry(
                Parcel(tuple(map(Span._make, batch["spans"].tolist())), batch["step"], dict(batch["arrays"])),
                self.unpacked(batch["drafts"]),
                checks.real("done", batch["done"]),
            )
            for batch in progress["batches"]
        ]
        page = Page([(start, stop) for start, stop in progress["left"].tolist()], entries)
        self.recollect(progress["collected"])
        _check(page, self.setup)
        self.book = Book(len(self.problems), self.setup.replicas, self.book.collector, page)
        self.is_prepared = True


def _check(page: Page, setup: Setup) -> None:
    runs = list(page.left)
    for parcel in (entry.parcel for entry in page.entries):
        checks.whole("a batch's step", parcel.step)
        for number, first, stop, unit in parcel.spans:
            if not (0 <= first < stop <= setup.replicas and unit > 0):
                raise ValueError(f"a batch has the replicas {first} to {stop} of {setup.replicas}")
            runs.append((number * setup.replicas + first, number * setup.replicas + stop))
    inside = all(0 <= start < stop <= len(setup.problems) * setup.replicas for start, stop in runs)
    tied = setup.tied if setup.tied != 2 or setup.survey or getattr(setup.method, "houdayer", None) else 1
    if not inside or any(start % tied or stop % tied for start, stop in runs):
        raise ValueError("the work that is left does not fit the settings")
    if Intervals(runs).count != sum(stop - start for start, stop in runs):
        raise ValueError("some replicas are listed twice")
