"""`solve` on dense glasses, beside plain methods and other solvers. Everything runs on one core.

OPENBLAS_NUM_THREADS=1 python -m bench.dense [--repeats 1] [NAME ...]

`--repeats` is the number of seeds. `solution` needs the extra `rivals`, and `long_limits` takes ten minutes.
"""

from __future__ import annotations

import itertools
import math
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import gpuanneal as ga
from bench import peers
from bench.common import Benchmarks, Instance, Row, peer
from bench.solve import time_to_solution
from gpuanneal import stopwatch

benchmark = Benchmarks()
OURS: dict[str, Any] = {"backend": "cpu", "threads": 1}
SIZES = 500, 1000, 2000, 5000
TARGET_GAPS = 0.003, 0.001  # Above the best energy found. Ballistic bifurcation levels off between the two.
PEER_SECONDS = 15  # For each setting of dwave-samplers.


def glass_of(size: int, couplings: str) -> ga.Ising:
    normal = np.triu(np.random.default_rng(size).normal(size=(size, size)), 1)
    return ga.Ising(np.sign(normal) if couplings == "±1" else normal)


def bifurcated(glass: ga.Ising, agents: int, seconds: float, seed: int) -> float:
    """Return the energy of discrete simulated bifurcation in NumPy. Its matrix is made outside the time."""
    matrix = np.zeros((glass.size, glass.size), np.float32)
    matrix[tuple(glass.edges.T)] = glass.couplings * 0.5 / (glass.couplings.std() * math.sqrt(glass.size))
    matrix += matrix.T
    x, y = np.random.default_rng(seed).uniform(-0.1, 0.1, (2, agents, glass.size)).astype(np.float32)
    began = stopwatch.now()
    while (progress := (stopwatch.now() - began) / seconds) < 1:
        y += np.sign(x) @ matrix - (1 - progress) * x
        x += y
        y[np.abs(x) > 1] = 0
        x.clip(-1, 1, out=x)
    return float(glass.value(np.where(x < 0, -1, 1)).min())


def annealed(glass: ga.Ising, replicas: int, seconds: float, seed: int) -> float:
    best = ga.anneal(glass, "metropolis", replicas=replicas, time_limit=seconds, seed=seed, **OURS).problems[0].best
    return 0.0 if best is None else best


def solved(glass: ga.Ising, _: int, seconds: float, seed: int) -> float:
    return float(ga.solve(glass, time_limit=seconds, seed=seed, **OURS).values[0])


def rows_at(limits: tuple[float, ...], seeds: int) -> Iterator[Row]:
    """Compare mean energies. A plain method gets its better number of replicas in hindsight."""
    for size, couplings in itertools.product(SIZES, ("±1", "Gaussian")):
        glass = glass_of(size, couplings)

        def mean(method: Any, replicas: int, seconds: float, glass: ga.Ising = glass) -> float:
            return statistics.mean(method(glass, replicas, seconds, seed) for seed in range(seeds))

        mean(solved, 1, 0.1), mean(annealed, 1, 0.1)
        for limit in limits:
            plain = {"`anneal`": annealed, "bifurcation in NumPy": bifurcated}
            theirs, name = min((mean(plain[name], count, limit), name) for name in plain for count in (1, 16))
            whole, third = (1 - mean(solved, 1, seconds) / theirs for seconds in (limit, limit / 3))
            what = f"{size:,} dense {couplings} spins in {limit} s: excess energy; the same in a third of the time"
            yield Row(what, f"{whole:+.3%}; {third:+.3%}", name, f"{theirs:,.0f}")


@benchmark
def short_limits(seeds: int) -> Iterator[Row]:
    return rows_at((0.3, 1), seeds)


@benchmark
def long_limits(seeds: int) -> Iterator[Row]:
    return rows_at((3, 10), seeds)


def tuned_bifurcation(glass: ga.Ising, mode: str, time_step: float, steps: int) -> tuple[Any, float]:
    """Run the package with a ramp that fills its `steps`. Its default `time_step` is 0.1."""
    import simulated_bifurcation

    simulated_bifurcation.set_env(time_step=time_step, pressure_slope=1 / (time_step * steps))
    with mock.patch.object(peers, "CORES", 1):
        peers.bifurcation_values(glass, 2, 2, mode)
        return peers.bifurcation_values(glass, 32, steps, mode)


@benchmark
def solution(_: int) -> Iterator[Row]:
    """Compare the times to reach a target with a chance of 99%.

    A peer gets its best setting in hindsight, and its set-up is free. Ours is the slowest of 20 whole calls.
    """
    glass = glass_of(2000, "±1")
    ranges = [(hot / math.sqrt(glass.size), cold / math.sqrt(glass.size)) for hot in (0.9, 1.2) for cold in (7, 14)]
    trials = {betas: peers.dwave_values(0, glass, 6, 300, betas) for betas in ranges}
    betas = min(ranges, key=lambda betas: trials[betas][0].mean())
    reads = {sweeps: math.ceil(PEER_SECONDS / (trials[betas][1] / 1800 * sweeps)) for sweeps in (1000, 3000)}
    runs = {"dwave-samplers": [peers.dwave_values(1, glass, reads[sweeps], sweeps, betas) for sweeps in reads]}
    settings = (("ballistic", 0.5, 300), ("ballistic", 0.5, 1000), ("discrete", 1.0, 1000), ("discrete", 1.0, 3000))
    runs["simulated-bifurcation"] = [tuned_bifurcation(glass, *setting) for setting in settings]

    best = ga.solve(glass, rounds=5, seed=20, **OURS).values[0]
    for gap in TARGET_GAPS:
        goal = Instance(Path("dense"), glass, (1 - gap) * best)
        ours = [ga.solve(glass, target=goal.target, seed=seed, **OURS).seconds for seed in range(20)]
        what = f"2,000 dense ±1 spins: time to within {gap:.2%} of the best energy found"
        for package, of_package in runs.items():
            seconds = min(time_to_solution(goal, *run) for run in of_package)
            theirs = (f"{seconds:.2g} s", f"{seconds / max(ours):.3g}") if seconds < math.inf else ("no hit", "")
            yield Row(what, f"{max(ours):.2g} s; the median is {statistics.median(ours):.2g} s", peer(package), *theirs)


if __name__ == "__main__":
    benchmark.main(__doc__, repeats=1)
