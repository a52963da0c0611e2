"""Timing three typical jobs on a backend, for `gpuanneal bench`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from gpuanneal import quiet
from gpuanneal.jobs.anneal import anneal
from gpuanneal.jobs.average import average
from gpuanneal.kinds.spins.generate import edwards_anderson
from gpuanneal.kinds.tours.generate import random_map


class TimedJob(NamedTuple):
    """A job for any count of `things`. It takes that count and the arguments that say where to run."""

    name: str
    things: str
    least: int
    most: int
    run: Callable[..., Any]


class Timing(NamedTuple):
    size: int
    seconds: float


def _average(count: int, **where: Any) -> Any:
    return average(edwards_anderson(8, count, couplings="bimodal", seed=1), [1.6, 1.3, 1], steps=4096, seed=1, **where)


def _glasses(count: int, **where: Any) -> Any:
    return anneal(edwards_anderson(10, count, seed=1), replicas=64, seed=1, **where)


def _tours(count: int, **where: Any) -> Any:
    return anneal(random_map(1000, seed=1), replicas=count, seed=1, **where)


JOBS = (
    TimedJob("average, ±J glasses of L = 8", "samples", 256, 1 << 17, _average),
    TimedJob("anneal, 64 replicas of L = 10", "samples", 1, 1 << 11, _glasses),
    TimedJob("anneal, a map of 1,000 cities", "tours", 2, 1 << 14, _tours),
)


def timed(job: TimedJob, seconds: float, **where: Any) -> Timing:
    """Run a `job` at growing sizes until it takes about `seconds`, and return that run. Compiling does not count."""
    count = job.least
    while True:
        with quiet.muted(RuntimeWarning):
            result = job.run(count, **where)
        if result.stopped == "interrupted":
            raise KeyboardInterrupt
        if result.seconds > seconds / 2 or count >= job.most:
            return Timing(count, result.seconds)
        count = min(job.most, count * min(16, int(seconds / max(result.seconds, 1e-9))))
