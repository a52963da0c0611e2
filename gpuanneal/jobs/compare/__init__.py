"""The `compare` job, which runs several methods at several lengths of anneal on the same problems."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from gpuanneal.jobs.anneal.run import REPLICAS
from gpuanneal.jobs.checkpoints import CheckpointOptions
from gpuanneal.jobs.compare.result import Comparison
from gpuanneal.jobs.compare.run import CompareRequest, CompareRun
from gpuanneal.jobs.executor import ExecutorOptions
from gpuanneal.jobs.run import execute
from gpuanneal.methods import Method
from gpuanneal.problems.base import Problem
from gpuanneal.schedule import Schedule


def compare(
    problems: Problem | Iterable[Problem],
    methods: Mapping[str, Method | str] | Iterable[str],
    *,
    steps: Iterable[int] | None = None,
    known: float | Iterable[float] | None = None,
    replicas: int = REPLICAS,
    schedule: Schedule | float | Iterable[float] | None = None,
    seed: int | None = None,
    backend: str = "auto",
    threads: int | None = None,
    devices: Iterable[int] | None = None,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    checkpoint_every: float | None = None,
    overwrite: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Comparison:
    """Anneal some problems by several methods at equal work, with no polish, and compare how near they come.

    Args:
        problems: A problem, or a sequence of them, which may have several sizes.
        methods: Each method by a name of your own, or a list of the methods' own names.
        steps: The lengths of anneal, in steps of the method whose step looks at the most candidates. Each other
            method takes as many steps as look at the same number. By default they are 10, 30 and 100, and shorter
            or longer ones are added until every best length lies inside, up to ten times the default of `anneal`.
        known: Each problem's optimal value. By default it is the problem's own `known`, or else what `solve` finds.
            If the run finds a better value, everything is scored against that one.
        replicas: For each problem, method and length.
        schedule: As in `anneal`.
        seed: Fixes all but the seconds. Every method has the same seed, and so the same starts. Drawn if not given.
        backend: As in `anneal`, like all that follow.
        threads: CPU threads.
        devices: The GPUs to use.
        scheduler: A Dask scheduler.
        out: A file that keeps the run as it goes, for `resume`, and in the end its result, for `load`.
        checkpoint_every: Seconds between writes of that file.
        overwrite: Let that file replace one that exists.
        progress: Called with the share of the work that is done, as far as that is known.

    Returns:
        The residuals, the chances of success and the times to solution. After Ctrl-C, what was not run is NaN.

    Raises:
        ValueError: An argument is out of range, a method does not suit a problem, the run would not fit in memory,
            or `out` cannot be written.
        TypeError: An argument is of the wrong kind.

    Examples:
        >>> methods = {"plain": ga.KMC(lam=0), "tilted": ga.KMC(lam=1000)}
        >>> found = ga.compare(ga.edwards_anderson(4, 10, seed=1), methods, steps=[100, 1000], seed=1)
        >>> bool(found.residual["tilted"].mean[0] < found.residual["plain"].mean[0])
        True
    """
    run = CompareRun(problems, CompareRequest(methods, steps, known, replicas, schedule, seed))
    where = ExecutorOptions(backend, threads, devices, scheduler)
    return execute(run, progress, where, CheckpointOptions(out, checkpoint_every, overwrite))
