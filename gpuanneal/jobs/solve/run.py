"""A run of `solve`, which searches each of its problems."""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpuanneal import checks, streams
from gpuanneal.backends import Machine, choose_machine
from gpuanneal.engine.control import RunControl
from gpuanneal.jobs.arguments import checked_answer, checked_limit, listed_problems, one_for_each
from gpuanneal.jobs.checkpoints import Checkpointer
from gpuanneal.jobs.executor import Executor
from gpuanneal.jobs.memory import check_search, largest_model
from gpuanneal.jobs.run import Run, Task, Tasks
from gpuanneal.jobs.solve import cluster as searches
from gpuanneal.jobs.solve import progress as search_progress
from gpuanneal.jobs.solve.annealing import SharedBatches
from gpuanneal.jobs.solve.report import problem_result
from gpuanneal.jobs.solve.rounds import MAX_ROUNDS, RoundPlanner
from gpuanneal.jobs.solve.state import SearchState
from gpuanneal.kinds.descriptions import describe
from gpuanneal.kinds.registry import checked_problem, part_of
from gpuanneal.kinds.search import SearchSettings, Workload
from gpuanneal.native.threads import Threads
from gpuanneal.problems.base import Problem
from gpuanneal.results import trees
from gpuanneal.results.problem import ENDINGS, ProblemResult, not_started
from gpuanneal.results.result import Result
from gpuanneal.storage.tree import Tree, columns, rows_of

_MOST_KEPT = 10_000
_MOST_AT_ONCE = 256
_SMALL_MODEL = 4 << 20  # In bytes.


@dataclass(frozen=True)
class SolveRequest:
    """The arguments of `solve` that steer it, before they are checked."""

    seed: int | None
    time_limit: float | None = None
    rounds: int | None = None
    target: float | None = None
    known: float | Iterable[float] | None = None
    keep: int = 1


class _Answer(NamedTuple):
    """What came of one problem."""

    result: ProblemResult
    evaluations: int


class SolveRun(Run[Result]):
    """A run of `solve`. A problem is not started, is open with a snapshot of its search, or has its answer."""

    job = "solve"

    def __init__(self, problems: Problem | Iterable[Problem], request: SolveRequest) -> None:
        self.problems = listed_problems(problems)
        self.single = isinstance(problems, Problem)
        self.warnings = []
        self._search_settings = SearchSettings(
            time_limit=checked_limit(request.time_limit),
            rounds=None if request.rounds is None else checks.whole("rounds", request.rounds, 1, MAX_ROUNDS),
            target=None if request.target is None else checks.real("target", request.target),
            keep=checks.whole("keep", request.keep, 1, _MOST_KEPT),
            seed=streams.seed_or_drawn(request.seed),
        )
        self._known = None if request.known is None else _checked_known(request.known, len(self.problems))
        check_search(self.problems, self._search_settings.keep)
        self._open: dict[int, search_progress.SearchSnapshot] = {}
        self._answers: dict[int, _Answer] = {}
        self._running: dict[int, SearchState] = {}  # On this machine.
        self._lock = threading.Lock()
        self._seconds_before = 0.0
        self._control: RunControl | None = None  # While it works.
        self._is_closed = False

    def settings(self) -> dict[str, Any]:
        """The arguments that repeat the run."""
        return {
            "time_limit": self._search_settings.time_limit,
            "rounds": self._search_settings.rounds,
            "target": self._search_settings.target,
            "known": self._known,
            "seed": self._search_settings.seed,
            **({"keep": self._search_settings.keep} if self._search_settings.keep > 1 else {}),
        }

    def start_from(self, start: Any) -> None:
        """Open the search of each problem for which the user has a state."""
        for number, given in enumerate(() if start is None else one_for_each(start, len(self.problems), self.single)):
            if given is not None:
                problem = checked_problem(self.problems[number])
                state = checked_answer("start" if self.single else f"start[{number}]", given, problem)
                self._open[number] = search_progress.SearchSnapshot.starting_from(state, problem)

    def why_not_a_gpu(self, threads: int) -> str | None:
        first = checked_problem(self.problems[0])
        settings = self._search_settings
        workload = Workload(len(self.problems) - len(self._answers), settings.time_limit, settings.rounds, threads)
        return part_of(first._kind, "search").why_not_a_gpu(first, workload)

    def improve(self, search: SearchState, executor: Executor) -> None:
        """Search one problem."""
        if executor.cluster:
            searches.rounds_side_by_side(executor.cluster, RoundPlanner(search))
        else:
            RoundPlanner(search).run()

    def _search_of(self, number: int, executor: Executor | None = None) -> SearchState:
        problem = checked_problem(self.problems[number])
        machine = executor.machine if executor else None
        return SearchState(problem, number, self._search_settings, machine, self._open.get(number))

    def tasks(self, executor: Executor, checkpointer: Checkpointer | None) -> Tasks:
        self._control = control = RunControl(None)
        cluster = executor.cluster
        numbers = [number for number in range(len(self.problems)) if number not in self._answers]
        try:
            if checkpointer:
                checkpointer.begin()
            if cluster and len(numbers) > 1 and 2 * len(numbers) > cluster.slots():
                arguments = cluster, numbers, self._search_of, self._note, control
                yield Task(control, lambda: searches.problems_side_by_side(*arguments), self._share_done)
            elif (count := self._searches_at_once(numbers, executor)) > 1:
                machine = executor.machine
                yield Task(control, lambda: self._work_side_by_side(numbers, count, machine, control), self._share_done)
            else:
                for number in numbers:
                    self._running[number] = search = self._search_of(number, executor)
                    yield Task(search.control, functools.partial(self.improve, search, executor), self._share_done)
                    if search.control.interrupted:
                        return
                    self._note(search, is_over=True)
        finally:
            with self._lock:
                self._open = self._snapshots()
                self._running = {}
                self._is_closed = True
                self._seconds_before = self.seconds
                self._control = None

    def _share_done(self) -> float:
        of_current = 0.0
        if len(running := list(self._running.values())) == 1:
            control = running[0].control
            of_current = min(max(control.done, control.seconds / (control.time_limit or math.inf)), 1.0)
        return (len(self._answers) + of_current) / len(self.problems)

    def _searches_at_once(self, numbers: list[int], executor: Executor) -> int:
        """How many problems are searched side by side. Under a time limit, each has the whole machine for its time."""
        if executor.cluster or self._search_settings.time_limit is not None or len(numbers) < 2:
            return 1
        machine = executor.machine
        if largest_model(self.problems) >= _SMALL_MODEL:
            return 1
        if machine.name == "cpu":
            return machine.threads.count if 2 * machine.threads.count <= len(numbers) else 1
        return min(len(numbers), max(machine.side_by_side, 2), _MOST_AT_ONCE)

    def _work_side_by_side(self, numbers: list[int], count: int, machine: Machine, control: RunControl) -> None:
        """Search `count` problems at a time, with a thread each. On a device, their chains share batches."""
        is_cpu = machine.name == "cpu"
        shared = None if is_cpu else SharedBatches(count, machine, control)
        own = choose_machine("cpu", Threads(1)) if is_cpu else machine._replace(threads=Threads(1))
        waiting = iter(numbers)

        def serve(_: int) -> None:
            try:
                for number in waiting:
                    self._work_alone(number, own, shared, control)
            finally:
                if shared:
                    shared.leave()

        Threads(count).each(serve, range(count))

    def _work_alone(self, number: int, machine: Machine, shared: SharedBatches | None, parent: RunControl) -> None:
        if parent.interrupted:
            return
        problem = checked_problem(self.problems[number])
        search = SearchState(problem, number, self._search_settings, machine, self._open.get(number), parent)
        search.shared = shared
        with self._lock:
            self._running[number] = search
        try:
            RoundPlanner(search).run()
        except BaseException:
            parent.interrupted = True  # So the other threads end too.
            raise
        if not parent.interrupted:
            self._note(search, is_over=True)

    def _note(self, search: SearchState, is_over: bool) -> None:
        answer = self._answer_of(search) if is_over else None
        with self._lock:
            if self._is_closed:
                return
            if answer:
                self._answers[search.number] = answer
                self._open.pop(search.number, None)
            else:
                self._open[search.number] = search.snapshot()
            self._running.pop(search.number, None)

    def _answer_of(self, search: SearchState) -> _Answer:
        known = None if self._known is None else self._known[search.number]
        return _Answer(problem_result(search, known), search.evaluations)

    def _snapshots(self) -> dict[int, search_progress.SearchSnapshot]:
        return self._open | {number: search.snapshot() for number, search in list(self._running.items())}

    @property
    def is_complete(self) -> bool:
        return len(self._answers) == len(self.problems)

    @property
    def seconds(self) -> float:
        control = self._control
        return self._seconds_before + (control.seconds if control else 0.0)

    def capture(self) -> tuple[dict[str, Any], Tree]:
        with self._lock:
            answers = dict(self._answers)
            snapshots = self._snapshots()
        rows = [
            {"number": number, "evaluations": answer.evaluations, **trees.problem_to_row(answer.result)}
            for number, answer in answers.items()
        ]
        unfinished = [
            {"number": number, **search_progress.to_tree(snapshot, self.problems[number])}
            for number, snapshot in snapshots.items()
        ]
        return self.settings(), {"done": columns(rows), "open": unfinished}

    def restore(self, progress: Tree, seconds: float) -> None:
        self._seconds_before = checks.real("seconds", seconds, 0)
        last = len(self.problems) - 1
        for row in rows_of(progress["done"]):
            number = checks.whole("number", row["number"], 0, last)
            self._answers[number] = _Answer(trees.problem_from_row(row), row["evaluations"])
        for tree in progress["open"]:
            number = checks.whole("number", tree["number"], 0, last)
            self._open[number] = search_progress.from_tree(tree, self.problems[number])

    def result(self, backend: str, backend_reason: str) -> Result:
        answers = dict(self._answers)
        for search in map(self._search_of, self._open):
            search.control.interrupted = True
            answers[search.number] = self._answer_of(search)
        problems = tuple(
            answers[number].result if number in answers else not_started(describe(self.problems, number), "interrupted")
            for number in range(len(self.problems))
        )
        evaluations = sum(answer.evaluations for answer in answers.values())
        if not evaluations and backend != "cpu":
            backend, backend_reason = "cpu", f"no step was taken on {backend}"
        return Result(
            job=self.job,
            problems=problems,
            settings=self.settings(),
            backend=backend,
            backend_reason=backend_reason,
            stopped=max((problem.stopped for problem in problems), key=ENDINGS.index),
            seconds=self.seconds,
            evaluations=evaluations,
            _single=self.single,
        )


def _checked_known(known: Any, count: int) -> tuple[float, ...]:
    values = np.atleast_1d(checks.real_array("known", list(known) if np.iterable(known) else known))
    if values.shape != (count,):
        raise ValueError(f"known must have one value for each of the {count:,} problems, not {values.size:,}")
    return tuple(values.tolist())
