"""Independent replicas of one problem or many."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal import checks, streams
from gpuanneal.backends import choose_backend
from gpuanneal.backends.base import Backend
from gpuanneal.driver.fit import fit_steps
from gpuanneal.driver.harvest import ENDINGS, Harvest
from gpuanneal.driver.loop import Driver
from gpuanneal.driver.setup import Setup, checked_problem
from gpuanneal.driver.watch import Watch
from gpuanneal.methods import KMC
from gpuanneal.models import Model
from gpuanneal.native.threads import Threads
from gpuanneal.problems import TSP, Ising, Problem
from gpuanneal.result import Result
from gpuanneal.schedule import Schedule

REPLICAS = 64
_MOST_WARNINGS = 3


def anneal(
    problems: Problem | Iterable[Problem],
    method: KMC | None = None,
    *,
    replicas: int | None = None,
    steps: int | None = None,
    schedule: Schedule | float | Iterable[float] | None = None,
    seed: int | None = None,
    start: Any = None,
    polish: bool = True,
    trace: bool = False,
    target: float | None = None,
    time_limit: float | None = None,
    backend: str = "auto",
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Anneal independent replicas of a problem, or of each of many.

    Args:
        problems: An `Ising` or a `TSP`, or a sequence of them, which may be lazy.
        method: The step; `KMC()` by default.
        replicas: For each problem; 64 by default, or the number of rows of `start`.
        steps: For each replica, in all. By default fitted to `time_limit`, or else set by the problem's size.
        schedule: A `Schedule`, one constant β, or a list with a β for each stage.
        seed: Fixes every bit of the result, on every backend. Drawn if not given.
        start: One state for all replicas, or a row for each. For many problems, a list with such an
            entry, or None, for each.
        polish: End with a greedy descent from each replica's best state.
        trace: Keep each replica's value at up to 201 evenly spaced steps.
        target: Stop a problem once a replica is at least this good.
        time_limit: Seconds for the whole call, not counting compiling.
        backend: "auto", "cuda", "cpu", "reference" or "emulator".
        threads: CPU threads; all cores by default.
        progress: Called about ten times a second with the share of the work that is done.

    Ctrl-C returns the best so far, with `stopped == "interrupted"` and a warning.
    """
    single = isinstance(problems, Ising | TSP)
    listed = _listed(problems)
    method = KMC() if method is None else method
    if not isinstance(method, KMC):
        raise TypeError(f"method must be a KMC, such as KMC(lam=1000), not {method!r}")
    starts = None if start is None else _starts(listed, [start] if single else start)
    setup = Setup(
        problems=listed,
        step=method._step(),
        schedule=Schedule()
        if schedule is None
        else schedule
        if isinstance(schedule, Schedule)
        else Schedule.of(schedule),
        steps=None if steps is None else checks.whole("steps", steps, 0, streams.MAX_STEPS),
        replicas=_replicas(replicas, starts),
        seed=streams.seed_or_drawn(seed),
        starts=starts,
        polish=checks.flag("polish", polish),
        trace=checks.flag("trace", trace),
        target=None if target is None else checks.real("target", target),
    )
    time_limit = None if time_limit is None else checks.real("time_limit", time_limit, 0)
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function of one number, not {progress!r}")
    pool = Threads(threads)
    chosen = choose_backend(backend, pool)

    watch, harvest = Watch(time_limit), Harvest()
    setup = _run(setup, chosen, pool, watch, harvest, progress)
    cut_short = "interrupted" if watch.interrupted else "time-limit"
    results = tuple(harvest.result(setup, number, cut_short) for number in range(len(listed)))
    stopped = "interrupted" if watch.interrupted else max((result.stopped for result in results), key=ENDINGS.index)
    _warn(harvest.warnings, stopped)

    settings = {
        name: getattr(setup, name) for name in ("replicas", "steps", "schedule", "seed", "polish", "trace", "target")
    }
    given = None if starts is None else [_as_given(listed[number], rows) for number, rows in enumerate(starts)]
    return Result(
        problems=results,
        settings={"method": method, **settings, "start": given[0] if given and single else given},
        backend=chosen.name,
        backend_reason=chosen.reason,
        stopped=stopped,
        seconds=watch.seconds,
        evaluations=harvest.evaluations(),
        _single=single,
    )


def _run(
    setup: Setup,
    backend: Backend,
    pool: Threads,
    watch: Watch,
    harvest: Harvest,
    progress: Callable[[float], None] | None,
) -> Setup:
    """Returns the setup with the steps that were fitted, if any were."""

    def work() -> None:
        nonlocal setup
        ready: dict[int, Model] = {}
        together = backend.batch_replicas
        if watch.time_limit is not None and setup.steps is None:
            steps, ready = fit_steps(setup, backend, pool, watch)
            # If the limit does strike, it is better that all replicas are nearly cold than that some never start.
            setup, together = replace(setup, steps=steps), setup.replicas * len(setup.problems)
        models = (
            (number, ready.pop(number) if number in ready else setup.model(number))
            for number in range(len(setup.problems))
        )
        Driver(setup, backend, pool, watch, harvest).run(models, together)

    watch.oversee(work, progress)
    return setup


def _listed(problems: Any) -> Sequence[Problem]:
    if isinstance(problems, str | bytes | np.ndarray | dict) or not isinstance(problems, Iterable):
        problems = [problems]
    if isinstance(problems, list | tuple) or not isinstance(problems, Sequence):
        problems = [checked_problem(problem) for problem in problems]
    checks.whole("the number of problems", len(problems), 1, streams.MAX_PROBLEMS)
    listed: Sequence[Problem] = problems
    return listed


def _starts(problems: Sequence[Problem], start: Any) -> list[NDArray[Any] | None]:
    """Each problem's checked starting states: one state, a table of them, or None."""
    if not hasattr(start, "__len__") or len(start) != len(problems):
        raise ValueError(f"start must have an entry for each of the {len(problems)} problems")
    checked: list[NDArray[Any] | None] = []
    for number, states in enumerate(start):
        name = "start" if len(problems) == 1 else f"start[{number}]"
        rows = None if states is None else checked_problem(problems[number])._internal(name, states)
        checked.append(rows[0] if rows is not None and np.ndim(states) == 1 else rows)
    return checked


def _as_given(problem: Problem, states: NDArray[Any] | None) -> NDArray[Any] | None:
    return None if states is None else problem._external(states)


def _replicas(replicas: int | None, starts: list[NDArray[Any] | None] | None) -> int:
    rows = [len(states) for states in starts or () if states is not None and states.ndim == 2]
    count = checks.whole("replicas", (rows or [REPLICAS])[0] if replicas is None else replicas, 1, streams.MAX_REPLICAS)
    for other in rows:
        if other != count:
            raise ValueError(f"start has {other} rows, but there are {count} replicas")
    return count


def _warn(messages: list[str], stopped: str) -> None:
    shown = messages[:_MOST_WARNINGS]
    if len(messages) > len(shown):
        shown.append(f"the same goes for {len(messages) - len(shown):,} more problems")
    if stopped == "interrupted":
        shown.append("interrupted: the result is the best so far")
    for message in shown:
        warnings.warn(message, RuntimeWarning, stacklevel=3)
