"""Speed and memory of `anneal`, beside their floors and aims.

python -m bench.speed [--rounds 7] [NAME ...]
"""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import gpuanneal as ga
from bench.common import DATA, Benchmarks, Row, known_value, middle, peak_megabytes, side_by_side
from bench.peers import dwave_cost

benchmark = Benchmarks()


def cost(problems: Any, **options: Any) -> Callable[[], float]:
    """Nanoseconds a candidate over a whole call with the defaults: preparing, steps, polish and exact values."""

    def measure() -> float:
        began = time.perf_counter()
        result = ga.anneal(problems, seed=1, **{"backend": "cpu", "threads": 1, **options})
        return (time.perf_counter() - began) / result.evaluations * 1e9

    ga.anneal(problems[:1], **{"backend": "cpu", **options, "steps": 1})
    return measure


def glasses(size: int, samples: int = 1) -> Any:
    return ga.edwards_anderson(size, samples, seed=1)


@benchmark
def dwave(rounds: int) -> Iterator[Row]:
    glass = glasses(10)[0]
    ours, betas = cost(glasses(10), replicas=64), ga.anneal(glass, replicas=1).problems[0].betas
    for what, options in (("its own default", {}), ("our", {"beta_range": (betas[0], betas[-1])})):
        ratios, costs = side_by_side(dwave_cost(glass, 30, **options), ours, rounds)
        yield f"candidates over dwave-samplers' updates, at {what} range of β ({costs} ns)", middle(ratios), "6", "15"


@benchmark
def threads(rounds: int) -> Iterator[Row]:
    ratios, costs = side_by_side(cost(glasses(10), replicas=256), cost(glasses(10), replicas=256, threads=2), rounds)
    yield f"two threads over one ({costs} ns)", middle(ratios), "1.7", "2"
    with ThreadPoolExecutor(2) as pool:
        half = cost(glasses(10), replicas=128)
        ratios, costs = side_by_side(half, lambda: max(pool.map(lambda _: half(), range(2))) / 2, rounds)
    yield f"for comparison, two unrelated one-thread runs at once over one ({costs} ns)", middle(ratios), "", ""


@benchmark
def samples(rounds: int) -> Iterator[Row]:
    one, many = cost(glasses(10), replicas=2000), cost(glasses(10, 1000), replicas=2)
    ratios, costs = side_by_side(one, many, min(rounds, 3))
    yield f"speed of 1,000 samples × 2 replicas over 1 × 2,000 ({costs} ns)", middle(ratios), "0.6", "0.9"


@benchmark
def size(rounds: int) -> Iterator[Row]:
    ratios, costs = side_by_side(cost(glasses(22), replicas=16), cost(glasses(10), replicas=176), rounds)
    yield f"cost of a candidate at L = 22 over L = 10 ({costs} ns)", middle(ratios), "at most 2", "1.2"


@benchmark
def tours(rounds: int) -> Iterator[Row]:
    for name in ("gr666", "rat783", "pr1002", "u1060") if DATA.is_dir() else ():
        cities = ga.read(DATA / f"tsplib/{name}.tsp")
        result = ga.anneal(cities, replicas=8, time_limit=8, threads=1, backend="cpu", seed=1)
        gap = result.best_values.mean() / known_value(f"tsplib/{name}.tsp", cities.size) - 1
        yield (
            f"{name}: mean of 8 replicas above the optimum, in {result.seconds:.1f} s",
            f"{gap:.2%}",
            "at most 3%",
            "1%",
        )


@benchmark
def memory(rounds: int) -> Iterator[Row]:
    runs = {"4,096 replicas of L = 10": ("500 MB", "--glass", "10", "--replicas", "4096")}
    if DATA.is_dir():
        runs["8 replicas of pla85900"] = ("1 GB", str(DATA / "tsplib/pla85900.tsp"), "--replicas", "8")
    for what, (floor, *arguments) in runs.items():
        peak_megabytes("anneal", *arguments, "--backend", "cpu", "--steps", "1")
        yield (
            f"peak memory: {what}",
            f"{peak_megabytes('anneal', *arguments, '--backend', 'cpu'):.0f} MB",
            f"under {floor}",
            "",
        )


@benchmark
def startup(rounds: int) -> Iterator[Row]:
    for tiny in (("--glass", "3"), ("--cities", "10")):
        seconds = []
        for _ in range(rounds + 1):
            began = time.perf_counter()
            subprocess.run([sys.executable, "-m", "gpuanneal", "anneal", *tiny], check=True, capture_output=True)
            seconds.append(time.perf_counter() - began)
        yield f"`anneal {' '.join(tiny)}`, start to exit, in seconds", middle(seconds[1:]), "under 2", "0.7"


@benchmark
def cuda(rounds: int) -> Iterator[Row]:
    for what, problems, steps in (
        ("L = 10", glasses(10), 100_000),
        ("1,000 cities", [ga.random_map(1000, seed=1)], 50_000),
    ):
        try:
            gpu = cost(problems, replicas=8192, steps=steps, backend="cuda", threads=None)
        except ga.BackendError:
            yield f"cuda over cpu on all cores, {what}", "not measured: no GPU", "", ""
            continue
        ratios, costs = side_by_side(cost(problems, replicas=256, steps=steps, threads=None), gpu, rounds)
        yield f"cuda over cpu on all cores, {what} ({costs} ns)", middle(ratios), "", ""


if __name__ == "__main__":
    benchmark.main(__doc__)
