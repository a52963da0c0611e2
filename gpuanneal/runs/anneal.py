"""A run of `anneal`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from gpuanneal.driver.annealing import Annealer
from gpuanneal.driver.book import Pile
from gpuanneal.driver.harvest import ENDINGS, by_problem, joined, not_started
from gpuanneal.driver.setup import Setup
from gpuanneal.driver.watch import Watch
from gpuanneal.models import Model
from gpuanneal.result import Result
from gpuanneal.runs.base import BatchRun
from gpuanneal.runs.place import Place
from gpuanneal.storage.tree import Tree, columns, rows_of

_SETTINGS = ("method", "replicas", "steps", "schedule", "seed", "polish", "trace", "target")


class AnnealRun(BatchRun[Result]):
    job, duty = "anneal", Annealer()

    def __init__(self, setup: Setup, time_limit: float | None, single: bool) -> None:
        self._pile, self.single, self._start = Pile(), single, None
        super().__init__(setup, time_limit, self._pile)
        if setup.starts is not None:
            given = [None if s is None else setup.problems[n]._external(s) for n, s in enumerate(setup.starts)]
            self._start = given[0] if single else given
        self.is_prepared = time_limit is None or setup.steps is not None

    def prepare(self, place: Place, watch: Watch) -> tuple[dict[int, Model], bool]:
        steps, ready = place.fit(self.setup, self.duty, watch)
        self.setup = replace(self.setup, steps=steps)
        # If the limit does strike, it is better that all replicas are nearly cold than that some never start.
        return ready, True

    def settings(self, setup: Setup) -> dict[str, Any]:
        return {**{name: getattr(setup, name) for name in _SETTINGS}, "start": self._start}

    def packed(self, records: list[Tree]) -> Any:
        return columns(records)

    def unpacked(self, packed: Any) -> list[Tree]:
        return rows_of(packed)

    def collected(self) -> Tree:
        return columns(self._pile)

    def recollect(self, collected: Tree) -> None:
        self._pile.take(rows_of(collected))

    def restore(self, progress: Tree, seconds: float) -> None:
        self.is_prepared = False
        super().restore(progress, seconds)

    def result(self, backend: str, backend_reason: str) -> Result:
        parts, setup = by_problem([*self._pile, *self.book.drafts()]), self.setup
        problems = tuple(
            joined(setup, parts[number], self.cut_short)
            if number in parts
            else not_started(setup.problems, number, self.cut_short, bool(setup.trace))
            for number in range(len(setup.problems))
        )
        self.warnings = [own[0]["warning"] for own in parts.values() if own[0].get("warning")]
        ending = max((problem.stopped for problem in problems), key=ENDINGS.index)
        return Result(
            problems=problems,
            settings=self.settings(setup),
            backend=backend,
            backend_reason=backend_reason,
            stopped=ending if self.is_complete else self.cut_short,
            seconds=self.seconds,
            evaluations=sum(part["evaluations"] for own in parts.values() for part in own),
            _single=self.single,
        )
