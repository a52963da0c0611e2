"""The best answer that annealing and recombination can find."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpuanneal import checks, interrupts, streams
from gpuanneal.backends import choose_machine
from gpuanneal.cluster import searches
from gpuanneal.engine.control import RunControl
from gpuanneal.jobs.arguments import checked_answer, checked_limit, listed_problems, one_for_each
from gpuanneal.jobs.checkpoints import Checkpointer, CheckpointOptions
from gpuanneal.jobs.executor import Executor, ExecutorOptions
from gpuanneal.jobs.memory import check_search, largest_model
from gpuanneal.jobs.run import Progress, Run, execute
from gpuanneal.methods import checked_problem
from gpuanneal.models.descriptions import describe
from gpuanneal.native.threads import Threads
from gpuanneal.problems import Problem
from gpuanneal.results import trees
from gpuanneal.results.problem import ENDINGS, ProblemResult, not_started
from gpuanneal.results.result import Result
from gpuanneal.search import progress as search_progress
from gpuanneal.search.report import problem_result
from gpuanneal.search.rounds import MAX_ROUNDS, RoundPlanner
from gpuanneal.search.state import SearchSettings, SearchState
from gpuanneal.storage.tree import Tree, columns, rows_of

_MOST_KEPT = 10_000
_SMALL_MODEL = 4 << 20  # In bytes.


def solve(
    problems: Problem | Iterable[Problem],
    *,
    time_limit: float | None = None,
    rounds: int | None = None,
    target: float | None = None,
    known: float | Iterable[float] | None = None,
    keep: int = 1,
    start: Any = None,
    seed: int | None = None,
    backend: str = "auto",
    threads: int | None = None,
    devices: Iterable[int] | None = None,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    checkpoint_every: float | None = None,
    overwrite: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Seek the lowest energy, largest cut or shortest tour of a problem, or of each of many in turn.

    A round anneals a fresh population and recombines it into one state. Rounds grow, and go on until a
    limit below. With none, they end once several have reached the same best value, or several have failed
    to improve it. A problem that is small, or has a low treewidth, is solved exactly and marked `optimal`.

    Args:
        problems: An `Ising`, a `TSP` or a `Constrained`, or a sequence of them, which may be lazy.
        time_limit: Seconds for each problem, not counting compiling. Rounds are sized to fit.
        rounds: How many to run. With no time limit, the seed then fixes every bit of the result.
        target: Stop a problem once it has a state at least this good.
        known: A value to report the gap to, or one for each problem. The search does not see it.
        keep: How many of the best distinct states to return. A tour's rotations and its reversal count as one.
            So does the flip of all spins, if there are no fields.
        start: A state or an `answer` to improve on, or for many problems one or None for each. The result is no worse.
        seed: Drawn if not given.
        backend: Where to anneal: "cuda", "cpu", "reference" or "emulator". "auto" takes the CPU, where the rest is.
        threads: CPU threads; all cores by default, or on a cluster one for each task.
        devices: The numbers of the GPUs to use; all that are visible by default.
        scheduler: A Dask scheduler's address or a `dask.distributed.Client`, to spread the work over.
        out: A file that keeps the run as it goes, for `resume`, and in the end its result, for `load`.
        checkpoint_every: Seconds between writes of that file; by default 60, or more for a very large one.
        overwrite: Let that file replace one that exists.
        progress: Called about ten times a second with the share of the work that is done, as far as that is known.

    Returns:
        For each problem its answer, followed by the others that are kept. After Ctrl-C it has the best so far, with
        `stopped == "interrupted"` and a warning.

    Raises:
        ValueError: An argument is out of range, the run would not fit in memory, or `out` cannot be written.
        TypeError: An argument is of the wrong kind.
        BackendError: The backend or the cluster cannot run, or failed.

    Examples:
        >>> triangle = ga.Ising.from_maxcut({(0, 1): 2, (1, 2): 3, (0, 2): 1})
        >>> ga.solve(triangle).problems[0].best
        5.0
    """
    run = SolveRun(problems, SolveRequest(seed, time_limit, rounds, target, known, keep))
    run.start_from(start)
    where = ExecutorOptions(backend, threads, devices, scheduler)
    return execute(run, progress, where, CheckpointOptions(out, checkpoint_every, overwrite))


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
        return "solve spends most of its time on the CPU, and anneals few replicas at once"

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

    def work(self, executor: Executor, progress: Progress, checkpointer: Checkpointer | None) -> None:
        self._control = control = RunControl(None)
        cluster = executor.cluster
        report = None if progress is None else lambda done: progress(self._share_done(done))
        try:
            if checkpointer:
                checkpointer.begin()
            numbers = [number for number in range(len(self.problems)) if number not in self._answers]
            if cluster and len(numbers) > 1 and 2 * len(numbers) > cluster.slots():
                spread = searches.problems_side_by_side
                control.supervise(lambda: spread(cluster, numbers, self._search_of, self._note, control), report)
            elif self._suits_a_thread_each(numbers, executor):
                threads = executor.machine.threads
                control.supervise(
                    lambda: threads.each(lambda number: self._work_alone(number, control), numbers), report
                )
            else:
                for number in numbers:
                    self._work_on(self._search_of(number, executor), executor, report)
        except KeyboardInterrupt:
            pass
        finally:
            with self._lock:
                self._open = self._snapshots()
                self._running = {}
                self._is_closed = True
                self._seconds_before = self.seconds
                self._control = None

    def _share_done(self, of_rounds: float) -> float:
        """The share of the run that is done, given that of the present problem's rounds."""
        of_current = 0.0
        for search in list(self._running.values())[:1]:
            limit = search.control.time_limit
            of_current = min(max(of_rounds, search.control.seconds / limit if limit else 0.0), 1.0)
        return (len(self._answers) + of_current) / len(self.problems)

    def _work_on(self, search: SearchState, executor: Executor, progress: Progress) -> None:
        self._running[search.number] = search
        search.control.supervise(lambda: self.improve(search, executor), progress)
        if search.control.interrupted:
            raise KeyboardInterrupt
        self._note(search, is_over=True)
        if interrupts.is_pending():
            raise KeyboardInterrupt

    def _suits_a_thread_each(self, numbers: list[int], executor: Executor) -> bool:
        """Under a time limit, each problem has all threads for its time."""
        threads = executor.machine.threads.count
        if executor.cluster or executor.backend != "cpu" or self._search_settings.time_limit is not None:
            return False
        return 2 < 2 * threads <= len(numbers) and largest_model(self.problems) < _SMALL_MODEL

    def _work_alone(self, number: int, parent: RunControl) -> None:
        if parent.interrupted:
            return
        problem = checked_problem(self.problems[number])
        machine = choose_machine("cpu", Threads(1))
        search = SearchState(problem, number, self._search_settings, machine, self._open.get(number), parent)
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
        return Result(
            job=self.job,
            problems=problems,
            settings=self.settings(),
            backend=backend,
            backend_reason=backend_reason,
            stopped=max((problem.stopped for problem in problems), key=ENDINGS.index),
            seconds=self.seconds,
            evaluations=sum(answer.evaluations for answer in answers.values()),
            _single=self.single,
        )


def _checked_known(known: Any, count: int) -> tuple[float, ...]:
    values = np.atleast_1d(checks.real_array("known", list(known) if np.iterable(known) else known))
    if values.shape != (count,):
        raise ValueError(f"known must have one value for each of the {count:,} problems, not {values.size:,}")
    return tuple(values.tolist())
