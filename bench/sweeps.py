"""Speed and memory of Metropolis sweeps and of `average`, beside their floors and aims.

python -m bench.sweeps [--rounds 7] [NAME ...]
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import gpuanneal as ga
from bench.common import DATA, Benchmarks, Row, middle, peak_megabytes, side_by_side
from bench.peers import dwave_cost, peapods_model

benchmark = Benchmarks()
SWEEPS = 1000


def cost(problems: Any, replicas: int, **options: Any) -> float:
    """Nanoseconds an update over a whole call, with preparing and exact values. The peer has no polish either."""
    options = {"backend": "cpu", "threads": 1, **options}
    began = time.perf_counter()
    result = ga.anneal(problems, "metropolis", replicas=replicas, steps=SWEEPS, seed=1, polish=False, **options)
    return (time.perf_counter() - began) / result.evaluations * 1e9


def against_dwave(what: str, problem: Any, replicas: int, reads: int, rounds: int) -> Iterator[tuple[str, str]]:
    betas = ga.anneal(problem, "metropolis", replicas=replicas, steps=1).problems[0].betas
    for which, options in (("its own default", {}), ("our", {"beta_range": (betas[0], betas[-1])})):
        ratios, costs = side_by_side(dwave_cost(problem, reads, **options), lambda: cost(problem, replicas), rounds)
        yield f"updates over dwave-samplers', {what}, at {which} range of β ({costs} ns)", middle(ratios)


@benchmark
def lattice(rounds: int) -> Iterator[Row]:
    for row in against_dwave("L = 10", ga.edwards_anderson(10, seed=1)[0], 256, 16, rounds):
        yield *row, "10", "30"
    one, many = ga.edwards_anderson(10, seed=1), ga.edwards_anderson(10, 250, seed=1)
    ratios, costs = side_by_side(lambda: cost(one, 500), lambda: cost(many, 2), rounds)
    yield f"speed of 250 samples × 2 replicas over 1 × 500 ({costs} ns)", middle(ratios), "", ""


@benchmark
def graphs(rounds: int) -> Iterator[Row]:
    for row in against_dwave("G1", ga.read(DATA / "gset/G1.txt"), 64, 8, rounds) if DATA.is_dir() else ():
        yield *row, "3", "10"
    dense = ga.Ising(np.triu(np.random.default_rng(2).normal(size=(1000, 1000)), 1))
    for row in against_dwave("1,000 dense spins", dense, 32, 2, rounds):
        yield *row, "3", "10"


@benchmark
def peapods(rounds: int) -> Iterator[Row]:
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

        ratios, costs = side_by_side(theirs, ours, min(rounds, 5))
        yield f"a whole `average` over peapods, {interval} sweep(s) to a swap ({costs} s)", middle(ratios), "5", "20"


@benchmark
def memory(rounds: int) -> Iterator[Row]:
    temperatures = ",".join(f"{value:.3f}" for value in np.geomspace(0.8, 2, 16))
    command = "average", "--glass", "6", "--temperatures", temperatures, "--steps", "64", "--backend", "cpu"
    peaks = [peak_megabytes(*command, "--samples", count) for count in ("20", "20000", "2000")][1:]
    what = "peak memory for 20,000 samples over 2,000 ({:.0f} / {:.0f} MB)".format(*peaks)
    yield what, f"{peaks[0] / peaks[1]:.2f}", "at most 1.5", "1.1"


@benchmark
def cuda(rounds: int) -> Iterator[Row]:
    glass, what = ga.edwards_anderson(10, seed=1), "sweeps of L = 10, cuda over cpu on all cores"
    try:
        cost(glass, 1, backend="cuda")
    except ga.BackendError:
        yield what, "not measured: no GPU", "", ""
        return
    ratios, costs = side_by_side(
        lambda: cost(glass, 2048, threads=None), lambda: cost(glass, 16384, backend="cuda", threads=None), rounds
    )
    yield f"{what} ({costs} ns)", middle(ratios), "", ""


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*too small beside the largest")
    benchmark.main(__doc__)
