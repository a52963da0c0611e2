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
from bench.common import DATA, Benchmarks, Row, compared, peer
from bench.peers import dwave_cost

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
