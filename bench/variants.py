"""What each optional variant of a kernel gains over the general one that could take its place. It needs a GPU.

python -m bench.variants [--backend ptx] [WORD ...]

Each row runs one batch both ways, checks that the energies agree, and gives the shorter of two times.
A WORD keeps only the rows whose names hold it. With `ptx` the batches are tiny, and the times say nothing.
"""

from __future__ import annotations

import argparse
import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import gpuanneal as ga
from bench.nvidia_tools import WatchedDevice, first_batch, open_device
from gpuanneal.backends import Backend
from gpuanneal.backends.batch import Batch
from gpuanneal.backends.gpu.device import Device
from gpuanneal.backends.gpu.launch import KernelBackend
from gpuanneal.backends.gpu.replica_blocks import GENERAL
from gpuanneal.backends.gpu.source import Variant
from gpuanneal.jobs.bench.workloads import WORKLOADS, Size


class Fallback(NamedTuple):
    """A way to do without some variants: `placement` has arguments of the backend, and `patches` replace names."""

    placement: dict[str, Any]
    patches: dict[str, Any]


NEXT = "the next layout"  # Of KMC, and so on down to the most general.
FALLBACKS = {
    "global memory": Fallback({"in_shared": False}, {}),
    "unpacked": Fallback({"packed": False}, {}),
    "whole columns": Fallback({"packed": True}, {}),
    "any degree": Fallback({}, {"gpuanneal.kinds.spins.steps.grouped.tables.unrolled_degree": lambda batch: 0}),
    "in turn": Fallback({}, {"gpuanneal.kinds.spins.steps.metropolis.gpu._FEWEST_OF_A_COLOUR": 1 << 30}),
    "wide fields": Fallback({}, {"gpuanneal.kinds.spins.steps.chains.gpu._is_narrow": lambda batch: False}),
}


def jobs(is_tiny: bool) -> Iterator[tuple[str, Callable[[Backend], object], list[str]]]:
    """Yield the name of each job, a function that runs it on a backend, and the fallbacks to compare with."""

    def sized(full: int, tiny: int) -> int:
        return tiny if is_tiny else full

    def anneal(problem: Any, method: Any, steps: int, replicas: int = 4096) -> Callable[[Backend], object]:
        options = {"steps": sized(steps, 2), "replicas": sized(replicas, 2), "polish": False, "seed": 1}
        return lambda backend: ga.anneal(problem, method, backend=backend, **options)

    def average(side: int, dim: int, couplings: str, count: int, rungs: int = 8) -> Callable[[Backend], object]:
        samples = ga.spin_glass(sized(side, 3), sized(count, 8), dim=dim, couplings=couplings, seed=1)
        options = {"method": ga.Exchange("auto", fill=False, houdayer=False), "steps": sized(256, 4), "seed": 1}
        return lambda backend: ga.average(samples, np.geomspace(1, 2.6, rungs), backend=backend, **options)

    def relax(side: int, count: int) -> Callable[[Backend], object]:
        workload = WORKLOADS["relax-l24"]
        return lambda backend: workload.run(workload.tiny if is_tiny else Size(side, count, 256), backend, 1)

    def solve(name: str) -> Callable[[Backend], object]:
        workload = WORKLOADS[name]
        size = workload.tiny if is_tiny else Size(workload.whole.side, workload.whole.number, 0.05)
        return lambda backend: workload.run(size, backend, 1)

    glass = ga.spin_glass(sized(10, 3), seed=1)[0]
    triples = ga.p_spin(sized(1000, 12), degree=4, seed=1)[0]
    pairs = np.eye(sized(500, 12))[np.random.default_rng(1).integers(0, sized(500, 12), (sized(3000, 20), 2))]
    independent_set = ga.Constrained(np.ones(pairs.shape[2]), rows=pairs.max(axis=1), upper=1, maximize=True)
    large_map = ga.random_map(sized(10_000, 2100), seed=1)
    for name, problem, method, steps, replicas in (
        ("KMC of a glass", glass, ga.KMC(), 20_000, 4096),
        ("KMC of a glass, with barred flips", glass, ga.KMC(barred=2), 10_000, 4096),
        ("balanced KMC of a glass", glass, ga.BalancedKMC(), 5000, 4096),
        ("KMC of a polynomial", triples, ga.KMC(), 8000, 4096),
        ("KMC of an independent set", independent_set, ga.KMC(), 3000, 4096),
        ("KMC of 200 cities", ga.random_map(sized(200, 20), seed=1), ga.KMC(), 20_000, 4096),
        ("KMC of 10,000 cities", large_map, ga.KMC(), 40_000, 660),
        ("the paper's moves on 200 cities", ga.random_map(sized(200, 20), seed=1), ga.KMC(moves="paper"), 10_000, 4096),
        ("the paper's moves on 10,000 cities", large_map, ga.KMC(moves="paper"), 4000, 660),
    ):
        yield name, anneal(problem, method, steps, replicas), [NEXT]
    yield "sweeps of 32,768 replicas", anneal(glass, ga.Metropolis(), 100, 32_768), ["unpacked"]
    yield "sweeps of 512 replicas", anneal(glass, ga.Metropolis(), 200, 512), ["in turn"]
    for side, dim in ((24, 2), (8, 3), (5, 4)):
        yield f"±J samples in {dim}D", average(side, dim, "bimodal", 16_384), ["global memory", "any degree"]
    yield "256 ±J samples of L = 16", average(16, 3, "bimodal", 256, 13), ["whole columns"]
    for side, count in ((24, 4096), (8, 32_768)):
        yield f"quenches of {count:,} ±J samples of L = {side}", relax(side, count), ["whole columns"]
    yield "Gaussian samples", average(8, 3, "gaussian", 12_288), ["global memory"]
    yield "chains of a cut", solve("solve-random"), ["wide fields"]


class Timing(NamedTuple):
    """The variant that was launched first, the time of all of a batch's steps, and the energies that it ended at."""

    variant: Variant
    seconds: float
    energies: np.ndarray


def timed(batch: Batch, device: Device, fallback: Fallback) -> Timing:
    launched: list[Variant] = []
    watched = WatchedDevice(device, lambda variant, _, launch: (launched.append(variant), launch()))
    with contextlib.ExitStack() as stack:
        for name, value in fallback.patches.items():
            stack.enter_context(mock.patch(name, value))
        ensemble = KernelBackend(watched, **fallback.placement).start(batch)
    launched.clear()
    seconds = []
    for _ in range(2):
        began = time.perf_counter()
        ensemble.advance(np.arange(batch.row_count, dtype=np.int32), 0, batch.plan.steps, measuring=True)
        seconds.append(time.perf_counter() - began)
    return Timing(launched[0], min(seconds), ensemble.energies(best=False))


def pairs_of(batch: Batch, device: Device, fallbacks: list[str]) -> Iterator[tuple[Timing, Timing]]:
    """Yield the timing of each optional variant, with that of the one in its place."""
    own = timed(batch, device, Fallback({}, {}))
    if fallbacks != [NEXT]:
        yield from ((own, timed(batch, device, FALLBACKS[fallback])) for fallback in fallbacks)
        return
    while (own.variant.shape, own.variant.in_shared) != GENERAL:
        placement = {"avoided": own.variant, "in_shared": own.variant.shape == "ONE_WARP"}
        yield own, (own := timed(batch, device, Fallback(placement, {})))


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m bench.variants", description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*", metavar="WORD")
    parser.add_argument("--backend", choices=("cuda", "ptx"), default="cuda")
    options = parser.parse_args(arguments)
    device = open_device(options.backend)
    print(f"{device.description}\n\n| job | variant | ms | in its place | gain |\n|" + " --- |" * 5)
    differing = 0
    for name, job, fallbacks in jobs(is_tiny=options.backend == "ptx"):
        if options.words and not any(word in name for word in options.words):
            continue
        for own, other in pairs_of(first_batch(job, device), device, fallbacks):
            is_same = np.array_equal(own.energies, other.energies)
            differing += not is_same
            gain = f"{other.seconds / own.seconds:.2f}" if is_same else "DIFFERS"
            print(f"| {name} | {own.variant} | {1000 * own.seconds:.3g} | {other.variant} | {gain} |", flush=True)
    return int(bool(differing))


if __name__ == "__main__":
    sys.exit(main())
