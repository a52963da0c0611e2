"""Independent replicas of one problem or many."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal import checks, streams
from gpuanneal.backends import choose_backend
from gpuanneal.backends.base import Backend
from gpuanneal.driver.annealing import Annealer
from gpuanneal.driver.fit import fit_steps
from gpuanneal.driver.harvest import ENDINGS
from gpuanneal.driver.loop import Driver
from gpuanneal.driver.setup import Setup, checked_problem
from gpuanneal.driver.watch import Watch
from gpuanneal.jobs.common import checked_limit, listed_problems, models_of, warn
from gpuanneal.methods import Exchange, Method, checked_method
from gpuanneal.models import Model
from gpuanneal.native.threads import Threads
from gpuanneal.problems import TSP, Ising, Problem
from gpuanneal.result import Result
from gpuanneal.schedule import STAGES, Schedule

REPLICAS = 64


def anneal(
    problems: Problem | Iterable[Problem],
    method: Method | str | None = None,
    *,
    replicas: int | None = None,
    steps: int | None = None,
    schedule: Schedule | float | Iterable[float] | None = None,
    seed: int | None = None,
    start: Any = None,
    polish: bool = True,
    trace: bool | Iterable[int] = False,
    target: float | None = None,
    time_limit: float | None = None,
    backend: str = "auto",
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Anneal independent replicas of a problem, or of each of many.

    Args:
        problems: An `Ising` or a `TSP`, or a sequence of them, which may be lazy.
        method: `KMC()` by default, or `FullKMC()`. For spins also `Metropolis()`, `BalancedKMC()`,
            `Exchange()` or `Population()`, or the name of one, such as "balanced-kmc".
        replicas: For each problem; 64 by default, or the number of rows of `start`. Under `Exchange` a
            replica is a whole ladder, and under `Population` the replicas are one population.
        steps: For each replica, in all. By default fitted to `time_limit`, or else set by the problem's size.
            A step of `Metropolis` is a sweep.
        schedule: A `Schedule`, one constant β, or a list with a β for each stage. Under `Exchange` the
            stages are rungs, and by default only the two ends are given.
        seed: Fixes every bit of the result, on every backend. Drawn if not given.
        start: One state for all replicas, or a row for each. For many problems, a list with such an
            entry, or None, for each.
        polish: End with a greedy descent from each replica's best state.
        trace: Keep each replica's value at up to 201 evenly spaced steps, or at 0 and the steps in this list.
        target: Stop a problem once a replica is at least this good.
        time_limit: Seconds for the whole call, not counting compiling.
        backend: "auto", "cuda", "cpu", "reference" or "emulator".
        threads: CPU threads; all cores by default.
        progress: Called about ten times a second with the share of the work that is done.

    Ctrl-C returns the best so far, with `stopped == "interrupted"` and a warning.
    """
    single = isinstance(problems, Ising | TSP)
    method = checked_method(method, "kmc")
    listed = listed_problems(problems, method)
    starts = None if start is None else _starts(listed, method, [start] if single else start)
    setup = Setup(
        problems=listed,
        method=method,
        schedule=_schedule(schedule, method),
        steps=None if steps is None else checks.whole("steps", steps, 0, streams.MAX_STEPS),
        replicas=_replicas(replicas, starts),
        seed=streams.seed_or_drawn(seed),
        starts=starts,
        polish=checks.flag("polish", polish),
        trace=_trace(trace),
        target=None if target is None else checks.real("target", target),
    )
    if isinstance(method, Exchange) and method.houdayer and setup.replicas % 2:
        raise ValueError(f"Houdayer's move works on pairs, so replicas must be even, not {setup.replicas}")
    time_limit, pool = checked_limit(time_limit, progress), Threads(threads)
    chosen = choose_backend(backend, pool)

    watch, annealer = Watch(time_limit), Annealer(pool)
    setup, harvest = _run(setup, chosen, watch, annealer, progress), annealer.harvest
    cut_short = "interrupted" if watch.interrupted else "time-limit"
    results = tuple(harvest.result(setup, number, cut_short) for number in range(len(listed)))
    stopped = "interrupted" if watch.interrupted else max((result.stopped for result in results), key=ENDINGS.index)
    warn(harvest.warnings, *["interrupted: the result is the best so far"] * watch.interrupted)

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
    setup: Setup, backend: Backend, watch: Watch, annealer: Annealer, progress: Callable[[float], None] | None
) -> Setup:
    """Returns the setup with the steps that were fitted, if any were."""

    def work() -> None:
        nonlocal setup
        ready: dict[int, Model] = {}
        together = backend.batch_rows(setup.step)
        if watch.time_limit is not None and setup.steps is None:
            steps, ready = fit_steps(setup, backend, watch, lambda: Annealer(annealer.threads))
            # If the limit does strike, it is better that all replicas are nearly cold than that some never start.
            setup, together = replace(setup, steps=steps), 1 << 30
        Driver(setup, backend, watch, annealer).run(models_of(setup, ready), together)

    watch.oversee(work, progress)
    return setup


def _schedule(given: Any, method: Method) -> Schedule:
    if given is None:
        return Schedule(stages=default_stages(method))
    return given if isinstance(given, Schedule) else Schedule.of(given)


def _trace(given: Any) -> bool | tuple[int, ...]:
    if isinstance(given, str) or not np.iterable(given):
        return checks.flag("trace", given)
    return tuple(sorted({0, *(checks.whole("each step of trace", step, 0, streams.MAX_STEPS) for step in given)}))


def default_stages(method: Method) -> int:
    """A ladder that will be filled in needs only its ends."""
    return (2 if method.fill else 16) if isinstance(method, Exchange) else STAGES


def _starts(problems: Sequence[Problem], method: Method, start: Any) -> list[NDArray[Any] | None]:
    """Each problem's checked starting states: one state, a table of them, or None."""
    if not hasattr(start, "__len__") or len(start) != len(problems):
        raise ValueError(f"start must have an entry for each of the {len(problems)} problems")
    checked: list[NDArray[Any] | None] = []
    for number, states in enumerate(start):
        name = "start" if len(problems) == 1 else f"start[{number}]"
        rows = None if states is None else checked_problem(problems[number], method)._internal(name, states)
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
