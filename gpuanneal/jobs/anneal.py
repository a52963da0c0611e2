"""Independent replicas of one problem or many."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal import checks, streams
from gpuanneal.driver.setup import Setup, checked_problem
from gpuanneal.jobs.common import checked_limit, listed_problems
from gpuanneal.jobs.memory import check_run
from gpuanneal.methods import Exchange, Method, checked_method
from gpuanneal.problems import TSP, Ising, Problem
from gpuanneal.result import Result
from gpuanneal.runs.anneal import AnnealRun
from gpuanneal.runs.conduct import File, Where, conduct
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
    devices: Iterable[int] | None = None,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    checkpoint_every: float | None = None,
    overwrite: bool = False,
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
        threads: CPU threads; all cores by default, or on a cluster one for each task.
        devices: The numbers of the GPUs to use; all that are visible by default.
        scheduler: A Dask scheduler's address or a `dask.distributed.Client`, to spread the work over.
        out: A file that keeps the run as it goes, for `resume`, and in the end its result, for `load`.
        checkpoint_every: Seconds between writes of that file; by default 60, or more for a very large one.
        overwrite: Let that file replace one that exists.
        progress: Called about ten times a second with the share of the work that is done.

    Ctrl-C returns the best so far, with `stopped == "interrupted"` and a warning.
    """
    run = planned(problems, time_limit, method, replicas, steps, schedule, seed, start, polish, trace, target)
    return conduct(run, progress, Where(backend, threads, devices, scheduler), File(out, checkpoint_every, overwrite))


def planned(
    problems: Any,
    time_limit: Any,
    method: Any,
    replicas: Any,
    steps: Any,
    schedule: Any,
    seed: Any,
    start: Any,
    polish: Any,
    trace: Any,
    target: Any,
) -> AnnealRun:
    """The run that some settings describe, once they have passed."""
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
    check_run(setup, together=setup.tied)
    return AnnealRun(setup, checked_limit(time_limit), single)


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


def _replicas(replicas: int | None, starts: list[NDArray[Any] | None] | None) -> int:
    rows = [len(states) for states in starts or () if states is not None and states.ndim == 2]
    count = checks.whole("replicas", (rows or [REPLICAS])[0] if replicas is None else replicas, 1, streams.MAX_REPLICAS)
    for other in rows:
        if other != count:
            raise ValueError(f"start has {other} rows, but there are {count} replicas")
    return count
