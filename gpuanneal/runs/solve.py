"""A run of `solve`. Each problem has a quest, with a clock of its own."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from typing import Any

from gpuanneal import checks
from gpuanneal.cluster import quests
from gpuanneal.driver.harvest import ENDINGS, not_started
from gpuanneal.driver.setup import checked_problem
from gpuanneal.driver.watch import Watch
from gpuanneal.methods import KMC
from gpuanneal.problems import Problem
from gpuanneal.recombination.quest import Quest, Terms
from gpuanneal.recombination.search import Search
from gpuanneal.result import ProblemResult, Result
from gpuanneal.runs.base import Progress, Run
from gpuanneal.runs.place import Place
from gpuanneal.storage import results
from gpuanneal.storage.tree import Tree, columns, rows_of


class SolveRun(Run[Result]):
    """A problem is not started, is open with its quest's state, or has its result. `work` replaces the search."""

    job = "solve"

    def __init__(
        self,
        problems: Sequence[Problem],
        settings: dict[str, Any],
        single: bool,
        work: Callable[[Quest], None] | None = None,
    ) -> None:
        self.problems, self.settings, self.single, self._work, self.warnings = problems, settings, single, work, []
        self.terms = Terms(*(settings.get(name) for name in Terms._fields))  # type: ignore[arg-type]
        self.open: dict[int, Tree] = {}
        self._done: dict[int, tuple[ProblemResult, int]] = {}  # With the evaluations.
        self._live: list[Quest] = []
        self._lock, self._seconds, self._watch, self._is_closed = threading.Lock(), 0.0, list[Watch](), False

    def quest(self, number: int, place: Place | None = None) -> Quest:
        problem = checked_problem(self.problems[number], KMC())
        return Quest(problem, number, self.terms, place.machine if place else None, self.open.get(number))

    def go(self, place: Place, progress: Progress, is_kept: bool, begun: Callable[[], None]) -> None:
        whole, cluster = Watch(None), place.cluster
        self._watch.append(whole)

        def shown(done: float) -> None:
            used = [quest.watch.seconds / limit for quest in self._live if (limit := quest.watch.time_limit)]
            if progress:
                progress((len(self._done) + min(max([done, *used]), 1.0) * bool(self._live)) / len(self.problems))

        try:
            begun()
            numbers = [number for number in range(len(self.problems)) if number not in self._done]
            if cluster and len(numbers) > 1 and 2 * len(numbers) > cluster.slots():
                whole.oversee(lambda: quests.side_by_side(cluster, numbers, self.quest, self._note, whole), shown)
            else:
                for number in numbers:
                    self._pursue(self.quest(number, place), place, shown)
        except KeyboardInterrupt:
            pass
        finally:
            with self._lock:
                self.open.update((quest.number, quest.state()) for quest in self._live)
                self._seconds, self._watch, self._live, self._is_closed = self.seconds, [], [], True

    def _pursue(self, quest: Quest, place: Place, shown: Callable[[float], None]) -> None:
        def work() -> None:
            if self._work:
                self._work(quest)
            elif place.cluster:
                quests.rounds_side_by_side(place.cluster, Search(quest))
            else:
                Search(quest).run()

        self._live = [quest]
        quest.watch.oversee(work, shown)
        if quest.watch.interrupted:
            raise KeyboardInterrupt
        self._note(quest, True)

    def _note(self, quest: Quest, is_over: bool) -> None:
        with self._lock:
            if self._is_closed:
                return
            if is_over:
                self._done[quest.number] = quest.result(self._known(quest.number)), quest.evaluations
                self.open.pop(quest.number, None)
            else:
                self.open[quest.number] = quest.state()
            self._live = []

    def _known(self, number: int) -> float | None:
        known = self.settings.get("known")
        return None if known is None else known[number]

    @property
    def is_complete(self) -> bool:
        return len(self._done) == len(self.problems)

    @property
    def seconds(self) -> float:
        return self._seconds + sum(watch.seconds for watch in self._watch)

    def capture(self) -> tuple[dict[str, Any], Tree]:
        with self._lock:
            done, states = dict(self._done), {**self.open, **{quest.number: quest.state() for quest in self._live}}
        rows = [{"number": n, "evaluations": e, **results.problem_to_row(result)} for n, (result, e) in done.items()]
        return self.settings, {"done": columns(rows), "open": [{"number": n, **state} for n, state in states.items()]}

    def restore(self, progress: Tree, seconds: float) -> None:
        self._seconds, last = checks.real("seconds", seconds, 0), len(self.problems) - 1
        for row in rows_of(progress["done"]):
            number, evaluations = checks.whole("number", row.pop("number"), 0, last), row.pop("evaluations")
            self._done[number] = results.problem_from_row(row), evaluations
        for state in map(dict, progress["open"]):
            self.open[checks.whole("number", state.pop("number"), 0, last)] = state
        for number in self.open:
            self.quest(number)  # That checks it.

    def result(self, backend: str, backend_reason: str) -> Result:
        known = dict(self._done)
        for quest in map(self.quest, self.open):
            quest.watch.interrupted = True
            known[quest.number] = quest.result(self._known(quest.number)), quest.evaluations
        problems = tuple(
            known[number][0] if number in known else not_started(self.problems, number, "interrupted")
            for number in range(len(self.problems))
        )
        return Result(
            problems=problems,
            settings=self.settings,
            backend=backend,
            backend_reason=backend_reason,
            stopped=max((problem.stopped for problem in problems), key=ENDINGS.index),
            seconds=self.seconds,
            evaluations=sum(evaluations for _, evaluations in known.values()),
            _single=self.single,
        )
