"""Thermal and disorder averages."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpuanneal import checks, streams
from gpuanneal.analysis.surveyor import checked_sample
from gpuanneal.averages import Averages
from gpuanneal.driver.setup import Setup, is_square_lattice
from gpuanneal.jobs.common import checked_limit, listed_problems
from gpuanneal.jobs.memory import check_run
from gpuanneal.methods import KMC, Exchange, FullKMC, Method, Population, checked_method
from gpuanneal.problems import Ising
from gpuanneal.runs.average import UNITS, AverageRun
from gpuanneal.runs.conduct import File, Where, conduct
from gpuanneal.schedule import Schedule


def average(
    problems: Ising | Iterable[Ising],
    temperatures: ArrayLike,
    method: Method | str | None = None,
    *,
    replicas: int | None = None,
    steps: int | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
    backend: str = "auto",
    threads: int | None = None,
    devices: Iterable[int] | None = None,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    checkpoint_every: float | None = None,
    overwrite: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Averages:
    """Measure spin models in equilibrium, and average over them.

    Args:
        problems: An `Ising`, or a sequence of samples of one size, which may be lazy.
        temperatures: In the problems' own units, in any order.
        method: `Exchange()` by default. The others cool through the temperatures, from the hottest down:
            `Population()`, `Metropolis()`, `BalancedKMC()`, and `KMC()`, which is out of equilibrium.
        replicas: For each sample: ladders, chains, or the members of all its populations. They are measured
            in pairs, so the number is rounded up to fill those. By default 2, or enough for 16 pairs in all.
        steps: For each replica, in all; under `Metropolis`, sweeps. The later half of the time at each temperature
            is measured. By default fitted to `time_limit`, or else set by the size.
        seed: Fixes every bit of the result, on every backend. Drawn if not given.
        time_limit: Seconds for the whole call, not counting compiling.
        backend: "auto", "cuda", "cpu", "reference" or "emulator".
        threads: CPU threads; all cores by default, or on a cluster one for each task.
        devices: The numbers of the GPUs to use; all that are visible by default.
        scheduler: A Dask scheduler's address or a `dask.distributed.Client`, to spread the work over.
        out: A file that keeps the run as it goes, for `resume`, and in the end its result, for `load`.
        checkpoint_every: Seconds between writes of that file; by default 60, or more for a very large one.
        overwrite: Let that file replace one that exists.
        progress: Called about ten times a second with the share of the work that is done.

    Look at `equilibrated` and `advice` in the result. Ctrl-C returns the average of the samples that have
    finished, with `stopped == "interrupted"` and a warning.
    """
    run = planned(problems, time_limit, temperatures, method, replicas, steps, seed)
    return conduct(run, progress, Where(backend, threads, devices, scheduler), File(out, checkpoint_every, overwrite))


def planned(
    problems: Any, time_limit: Any, temperatures: Any, method: Any, replicas: Any, steps: Any, seed: Any
) -> AverageRun:
    """The run that some settings describe, once they have passed."""
    given, method = _temperatures(temperatures), checked_method(method, "exchange")
    if isinstance(method, FullKMC):
        raise ValueError(
            "each full-kmc replica keeps its own time, so no two can be compared; anneal gives their time averages"
        )
    listed = listed_problems(problems, KMC())
    first = checked_sample(listed[0])
    for problem in listed if isinstance(listed, list) else ():
        checked_sample(problem, first.size)
    if isinstance(method, Exchange) and method.houdayer is None:
        method = replace(method, houdayer=is_square_lattice(first))
    pairs, population = _teams(method, replicas, len(listed), first.size)
    steps = None if steps is None else checks.whole("steps", steps, 1, streams.MAX_STEPS)
    setup = Setup(listed, method, Schedule(), steps, 2 * pairs * population, streams.seed_or_drawn(seed))
    check_run(setup, len(set(given.tolist())), together=2 * population)
    return AverageRun(setup, checked_limit(time_limit), first, given, pairs)


def _temperatures(temperatures: Any) -> NDArray[np.float64]:
    values = np.atleast_1d(
        checks.real_array("temperatures", list(temperatures) if np.iterable(temperatures) else temperatures)
    )
    if values.ndim != 1 or not values.size:
        raise ValueError(f"temperatures must be a list of at least one number, not of shape {values.shape}")
    if values.min() < 1e-300:
        raise ValueError(
            f"a temperature must be positive{', and at least 1e-300' * int(values.min() > 0)}, not {values.min():g}"
        )
    return values


def _teams(method: Method, replicas: Any, samples: int, size: int) -> tuple[int, int]:
    """The pairs of teams for each sample, and the replicas in a team."""
    pairs = -(-UNITS // samples)
    if replicas is None:
        return pairs, min(max(256, 4 << size.bit_length()), 8192) if isinstance(method, Population) else 1
    if checks.whole("replicas", replicas, -sys.maxsize, streams.MAX_REPLICAS) < 2:
        raise ValueError(f"replicas must be at least 2, since an overlap is between two of them, not {replicas}")
    if not isinstance(method, Population):
        return -(-replicas // 2), 1
    # Populations should be large, but the thermal error of a lone sample comes from having several.
    pairs = min(pairs, max(4 if samples == 1 else 1, replicas // 512), replicas // 2)
    return pairs, -(-replicas // (2 * pairs))
