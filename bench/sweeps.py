"""Speed and memory of Metropolis sweeps and of `average`.

python -m bench.sweeps [--repeats 7] [NAME ...]
"""

from __future__ import annotations

import functools
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import gpuanneal as ga
from bench.common import DATA, Benchmarks, Row, compared, peak_megabytes, peer
from bench.peers import dwave_cost, peapods_model

benchmark = Benchmarks()
SWEEPS = 1000


def cost(problems: Any, replicas: int, **options: Any) -> float:
    """Nanoseconds an update over a whole call, with preparing and exact values. The peer has no polish either."""
    options = {"backend": "cpu", "threads": 1, **options}
    began = time.perf_counter()
    result = ga.anneal(problems, "metropolis", replicas=replicas, steps=SWEEPS, seed=1, polish=False, **options)
    return (time.perf_counter() - began) / result.evaluations * 1e9


def against_dwave(what: str, problem: Any, replicas: int, reads: int, repeats: int) -> Iterator[Row]:
    betas = ga.anneal(problem, "metropolis", replicas=replicas, steps=1).problems[0].betas
    for which, options in (("its default", {}), ("our", {"beta_range": (betas[0], betas[-1])})):
        other, theirs = f"{peer('dwave-samplers')}, at {which} β", dwave_cost(problem, reads, **options)
        yield compared(f"an update, {what}", lambda: cost(problem, replicas), other, theirs, "ns", repeats)


@benchmark
def lattice(repeats: int) -> Iterator[Row]:
    yield from against_dwave("L = 10", ga.edwards_anderson(10, seed=1)[0], 256, 16, repeats)
    one, many = ga.edwards_anderson(10, seed=1), ga.edwards_anderson(10, 250, seed=1)
    what = "an update of 250 samples × 2 replicas"
    yield compared(what, lambda: cost(many, 2), "1 × 500", lambda: cost(one, 500), "ns", repeats)


@benchmark
def graphs(repeats: int) -> Iterator[Row]:
    if DATA.is_dir():
        yield from against_dwave("G1", ga.read(DATA / "gset/G1.txt"), 64, 8, repeats)
    dense = ga.Ising(np.triu(np.random.default_rng(2).normal(size=(1000, 1000)), 1))
    yield from against_dwave("1,000 dense spins", dense, 32, 2, repeats)


@benchmark
def peapods(repeats: int) -> Iterator[Row]:
    samples, temperatures = ga.edwards_anderson(8, 200, seed=1), np.geomspace(0.8, 2, 16)
    for interval in (1, 2):
        method = ga.Exchange(interval=interval, fill=False)
        ga.average(samples[:16], temperatures, method, steps=2, backend="cpu")

        def ours(method: Any = method) -> float:
            began = time.perf_counter()
            ga.average(samples, temperatures, method, replicas=2, steps=256, seed=1, backend="cpu")
            return time.perf_counter() - began

        def theirs(interval: int = interval) -> float:
            model, began = peapods_model(samples, temperatures), time.perf_counter()
            model.sample(256, pt_interval=interval, warmup_ratio=0.5, sequential=True)
            return time.perf_counter() - began

        what = f"a whole `average`, {interval} sweep(s) to a swap"
        yield compared(what, ours, peer("peapods"), theirs, "s", min(repeats, 5))


@benchmark
def memory(repeats: int) -> Iterator[Row]:
    temperatures = ",".join(f"{value:.3f}" for value in np.geomspace(0.8, 2, 16))
    command = "average", "--glass", "6", "--temperatures", temperatures, "--steps", "64", "--backend", "cpu"
    peaks = [peak_megabytes(*command, "--samples", count) for count in ("20", "20000", "2000")][1:]
    yield Row("peak memory for 20,000 samples", f"{peaks[0]:.0f} MB", "2,000 samples", f"{peaks[1]:.0f} MB")


@benchmark
def cuda(repeats: int) -> Iterator[Row]:
    glass, what = ga.edwards_anderson(10, seed=1), "an update on cuda, L = 10"
    try:
        cost(glass, 1, backend="cuda")
    except ga.BackendError:
        yield Row(what, "not measured: no GPU")
        return
    gpu = functools.partial(cost, glass, 16384, backend="cuda", threads=None)
    yield compared(what, gpu, "all cores", lambda: cost(glass, 2048, threads=None), "ns", repeats)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*too small beside the largest")
    benchmark.main(__doc__)
