"""Speed and memory of `anneal`.

python -m bench.speed [--repeats 7] [NAME ...]
"""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import gpuanneal as ga
from bench.common import DATA, Benchmarks, Row, compared, known_value, middle, peak_megabytes, peer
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
def dwave(repeats: int) -> Iterator[Row]:
    glass = glasses(10)[0]
    ours, betas = cost(glasses(10), replicas=64), ga.anneal(glass, replicas=1).problems[0].betas
    for which, options in (("its default", {}), ("our", {"beta_range": (betas[0], betas[-1])})):
        theirs = dwave_cost(glass, 30, **options)
        yield compared(
            "a candidate", ours, f"an update of {peer('dwave-samplers')}, at {which} β", theirs, "ns", repeats
        )


@benchmark
def threads(repeats: int) -> Iterator[Row]:
    two, one = (cost(glasses(10), replicas=256, threads=count) for count in (2, 1))
    yield compared("a candidate on two threads", two, "one thread", one, "ns", repeats)
    with ThreadPoolExecutor(2) as pool:
        half = cost(glasses(10), replicas=128)

        def both() -> float:
            return max(pool.map(lambda _: half(), range(2))) / 2

        yield compared("a candidate in two unrelated one-thread runs at once", both, "one run", half, "ns", repeats)


@benchmark
def samples(repeats: int) -> Iterator[Row]:
    one, many = cost(glasses(10), replicas=2000), cost(glasses(10, 1000), replicas=2)
    yield compared("a candidate of 1,000 samples × 2 replicas", many, "1 × 2,000", one, "ns", min(repeats, 3))


@benchmark
def size(repeats: int) -> Iterator[Row]:
    large, small = cost(glasses(22), replicas=16), cost(glasses(10), replicas=176)
    yield compared("a candidate at L = 22", large, "L = 10", small, "ns", repeats)


@benchmark
def tours(repeats: int) -> Iterator[Row]:
    for name in ("gr666", "rat783", "pr1002", "u1060") if DATA.is_dir() else ():
        cities = ga.read(DATA / f"tsplib/{name}.tsp")
        result = ga.anneal(cities, replicas=8, time_limit=8, threads=1, backend="cpu", seed=1)
        gap = result.best_values.mean() / known_value(f"tsplib/{name}.tsp", cities.size) - 1
        yield Row(f"{name}: mean of 8 replicas above the optimum, in {result.seconds:.1f} s", f"{gap:.2%}")


@benchmark
def memory(repeats: int) -> Iterator[Row]:
    runs = {"4,096 replicas of L = 10": ("--glass", "10", "--replicas", "4096")}
    if DATA.is_dir():
        runs["8 replicas of pla85900"] = (str(DATA / "tsplib/pla85900.tsp"), "--replicas", "8")
    for what, arguments in runs.items():
        peak_megabytes("anneal", *arguments, "--backend", "cpu", "--steps", "1")
        yield Row(f"peak memory: {what}", f"{peak_megabytes('anneal', *arguments, '--backend', 'cpu'):.0f} MB")


@benchmark
def startup(repeats: int) -> Iterator[Row]:
    for tiny in (("--glass", "3"), ("--cities", "10")):
        seconds = []
        for _ in range(repeats + 1):
            began = time.perf_counter()
            subprocess.run([sys.executable, "-m", "gpuanneal", "anneal", *tiny], check=True, capture_output=True)
            seconds.append(time.perf_counter() - began)
        yield Row(f"`anneal {' '.join(tiny)}`, start to exit", f"{middle(seconds[1:])} s")


@benchmark
def cuda(repeats: int) -> Iterator[Row]:
    for what, problems, steps in (
        ("L = 10", glasses(10), 100_000),
        ("1,000 cities", [ga.random_map(1000, seed=1)], 50_000),
    ):
        try:
            gpu = cost(problems, replicas=8192, steps=steps, backend="cuda", threads=None)
        except ga.BackendError:
            yield Row(f"a candidate on cuda, {what}", "not measured: no GPU")
            continue
        cpu = cost(problems, replicas=256, steps=steps, threads=None)
        yield compared(f"a candidate on cuda, {what}", gpu, "all cores", cpu, "ns", repeats)


if __name__ == "__main__":
    benchmark.main(__doc__)
