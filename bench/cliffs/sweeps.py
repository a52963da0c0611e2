"""Which curves there are, and how a point of each is measured: on one thread, by the processor's clock."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any
from unittest import mock

import gpuanneal as ga
from bench.cliffs.curves import Curve
from bench.cliffs.families import FAMILIES, SPINS
from gpuanneal import stopwatch

AXES: dict[str, Sequence[float]] = {
    "size": [side**3 for side in (4, 6, 10, 16, 25, 40)],
    "density": [3, 8, 24, 64, 180, 500],
    "count": [1, 4, 16, 64, 256, 1024],  # Of replicas in an anneal, and otherwise of samples.
    "limit": [0.1, 0.3, 1],
}
JOBS: dict[str, Callable[..., Any]] = {
    "kmc": functools.partial(ga.anneal, polish=False),
    "metropolis": functools.partial(ga.anneal, method="metropolis", polish=False),
    "average": functools.partial(ga.average, temperatures=[1.5, 1.2], method=ga.Exchange(fill=False), replicas=2),
    "relax": functools.partial(ga.relax, schedule=1 / 1.1, replicas=2),
    "solve": functools.partial(ga.solve, mip=False),
}
_SHORTER_AXES = {  # Where the set-up would take many seconds a point.
    **{(job, "gaussian", "size"): [side**3 for side in (3, 5, 8, 12, 19, 30)] for job in ("average", "relax")},
    ("average", "3-spin", "size"): [8, 32, 125, 500],
    ("average", "3-spin", "density"): [3, 8],
    ("average", "3-spin", "count"): [1, 4, 16, 64],
}
_SIZE = 512  # Along the other axes.
_SEARCHED_SIZE = 4096  # Along the axis of limits, since any method solves the smaller problems in a second.
_LIMIT = 0.15  # Of `solve`, along the other axes.
_REPLICAS = 16
_LEAST_SECONDS = 0.04  # By which a timed run must outlast the shortest one.


def planned_curves() -> Iterator[Curve]:
    """Yield each curve that makes sense, with no values yet."""
    for job in JOBS:
        for family in FAMILIES if job in ("kmc", "solve") else SPINS:
            for axis, xs in AXES.items():
                # A map has no density, a limit only cuts `relax` short, and `solve` takes its problems in turn.
                if (family, axis) != ("maps", "density") and (job, axis) not in (
                    ("relax", "limit"),
                    ("solve", "count"),
                ):
                    yield Curve(job, family, axis, _SHORTER_AXES.get((job, family, axis), xs))


def measure(curve: Curve, x: Any, seed: int) -> float:
    """Return the value of `curve` at the point `x` of its axis."""
    job, family, axis = curve[:3]
    size = x if axis == "size" else _SEARCHED_SIZE if (job, axis) == ("solve", "limit") else _SIZE
    make = functools.partial(FAMILIES[family], size, x if axis == "density" else None)
    if job == "solve":
        return _loss(make(1)[0], x if axis == "limit" else _LIMIT, seed)
    if job in ("average", "relax"):
        # Lattice glasses share vectors. Each of the other samples has a graph of its own, and is slow to make.
        usual = 256 if family != "3-spin" and axis != "density" else 4
        run = functools.partial(JOBS[job], make(x if axis == "count" else usual), seed=seed)
    else:
        run = functools.partial(JOBS[job], make(1), replicas=x if axis == "count" else _REPLICAS, seed=seed)
    if axis == "limit":
        seconds, result = _timed(run, time_limit=x)
        return seconds / max(result.evaluations, 1) * 1e9
    return _update_cost(run, first_steps=256 if job == "kmc" else 4)


def _timed(run: Callable[..., Any], **options: Any) -> tuple[float, Any]:
    """Return the processor time and the result of a run, whose limit counts that time. Repeat one that compiled."""
    with mock.patch.object(stopwatch, "now", time.process_time):
        while True:
            compiled, began = stopwatch.paused_seconds(), time.process_time()
            result = run(backend="cpu", threads=1, **options)
            if stopwatch.paused_seconds() == compiled:
                return time.process_time() - began, result


def _update_cost(run: Callable[..., Any], first_steps: int) -> float:
    """Return the nanoseconds that one more update takes, from a short run and one that is clearly longer."""
    first_seconds, first = _timed(run, steps=first_steps)
    wanted = max(_LEAST_SECONDS, first_seconds / 3)
    steps, added = first_steps, first_seconds
    while True:
        steps *= min(max(math.ceil(1.5 * wanted / max(added, 1e-6)), 3), 32)
        seconds, result = _timed(run, steps=steps)
        if (added := seconds - first_seconds) >= wanted:
            return added / (result.evaluations - first.evaluations) * 1e9


def _loss(problem: Any, limit: float, seed: int) -> float:
    """Return the per cent by which `solve` trails a plain anneal. If that overruns the limit, `solve` gets as long."""
    plain = {"method": "metropolis", "replicas": _REPLICAS} if isinstance(problem, ga.Ising | ga.Polynomial) else {}
    seconds, annealed = _timed(
        functools.partial(ga.anneal, problem), time_limit=limit, seed=seed, **plain or {"replicas": 1}
    )
    _, solved = _timed(functools.partial(JOBS["solve"], problem), time_limit=max(limit, seconds), seed=seed)
    ours, theirs = (problem.core.sign * float(result.values[0]) for result in (solved, annealed))
    if math.isnan(ours) or math.isnan(theirs):  # One of them found no feasible state.
        return 100.0 * (math.isnan(ours) - math.isnan(theirs))
    return 100 * (ours - theirs) / (max(abs(ours), abs(theirs)) or 1)
