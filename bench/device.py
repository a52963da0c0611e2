"""What some typical jobs are estimated to cost on a GPU. No figure here is the measured time of a GPU.

python -m bench.device [--json] [--card NAME] [JOB ...]

The device's figures come from executing the kernels' PTX; `gpuanneal.backends.gpu.cost` has the model.
The host's time is measured on one core, with a device that returns at once.
The CPU's time is measured on one core for a small part of the job, and scaled by the evaluations.
"""

from __future__ import annotations

import argparse
import functools
import json
import os
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import gpuanneal as ga
from gpuanneal import stopwatch
from gpuanneal.backends import choose_machine
from gpuanneal.backends.gpu.cost import A100, CARDS, Card
from gpuanneal.backends.gpu.launch import KernelBackend
from gpuanneal.backends.gpu.ptx.counting import IdleDevice
from gpuanneal.jobs.estimates import estimate
from gpuanneal.jobs.solve.state import SearchState
from gpuanneal.kinds.search import SearchSettings
from gpuanneal.kinds.spins.search.strategy import SpinStrategy
from gpuanneal.native.threads import Threads

CORES = 16


class Job(NamedTuple):
    """`run` takes a backend and a size, and returns the evaluations. The CPU runs it at the `small` size."""

    run: Callable[[Any, Any], int]
    size: Any
    small: Any


def average(side: int, couplings: str, rungs: int, backend: Any, size: tuple[int, int]) -> int:
    samples = ga.spin_glass(side, size[0], couplings=couplings, seed=1)
    method = ga.Exchange("auto", fill=False)
    temperatures = np.geomspace(1, 2.6, rungs)  # Hot enough that the checks need no snapshots.
    return ga.average(samples, temperatures, method, steps=size[1], seed=1, backend=backend, threads=1).evaluations


def tours(cities: int, backend: Any, replicas: int) -> int:
    """With no polish, which would have far more to do after a device that does nothing."""
    problem = ga.random_map(cities, seed=1)
    return ga.anneal(problem, replicas=replicas, polish=False, seed=1, backend=backend, threads=1).evaluations


def long_round(problem: Callable[[], ga.Ising], backend: Any, effort: float) -> int:
    """One round of `solve` in the long style, under a time limit, so that it widens to fill the device."""
    search = SearchState(problem(), 0, SearchSettings(seed=1, time_limit=1e6), choose_machine(backend, Threads(1)))
    SpinStrategy(search).run(1, effort)
    return search.evaluations


def random_cut() -> ga.Ising:
    """As large and as dense as G22."""
    ends = np.random.default_rng(1).integers(0, 2000, (20_000, 2)).tolist()
    return ga.Ising.from_maxcut({(min(a, b), max(a, b)): 1 for a, b in ends if a != b})


JOBS = {
    "average-l8": Job(functools.partial(average, 8, "bimodal", 8), (32_768, 65_536), (256, 8192)),
    "average-l12": Job(functools.partial(average, 12, "bimodal", 13), (1024, 65_536), (256, 2048)),
    "average-gaussian": Job(functools.partial(average, 8, "gaussian", 8), (32_768, 65_536), (256, 1024)),
    "tours-1000": Job(functools.partial(tours, 1000), 4096, 8),
    "tours-10000": Job(functools.partial(tours, 10_000), 4096, 1),
    "solve-l10": Job(functools.partial(long_round, lambda: ga.edwards_anderson(10, seed=1)[0]), 20.0, 1.0),
    "solve-random": Job(functools.partial(long_round, random_cut), 20.0, 1.0),
}


def figures(job: Job, card: Card) -> dict[str, Any]:
    evaluations = []
    job.run(KernelBackend(IdleDevice(card)), job.small)  # So that no import is timed.
    found = estimate(lambda backend: evaluations.append(job.run(backend, job.size)), card)
    began = stopwatch.now()
    of_small = job.run("cpu", job.small)
    cpu_seconds = (stopwatch.now() - began) * evaluations[0] / of_small
    counts = found.counts
    return {
        "kernel": found.kernel,
        "blocks": found.blocks,
        "resident_warps": found.resident_warps,
        "warp_instructions": counts.instructions,
        "active_lanes": counts.lanes / counts.instructions,
        "sectors": counts.sectors,
        "bank_conflicts": counts.bank_conflicts,
        "float64_instructions": counts.float64,
        "launches": found.launches,
        **{f"{name}_seconds": seconds for name, seconds in found.bounds._asdict().items()},
        "device_seconds": found.seconds,
        "host_seconds": found.host_seconds,
        "cpu_seconds": cpu_seconds,
        "evaluations": evaluations[0],
        # The host works while the device does. Its part is taken as serial, which is the worst case.
        "speed_up_over_16_cores": cpu_seconds / CORES / max(found.seconds, found.host_seconds),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"any of {', '.join(JOBS)}")
    parser.add_argument("--json", action="store_true", help="one object, for an A100 unless --card is given")
    parser.add_argument("--card", choices=[card.name for card in CARDS])
    options = parser.parse_args()
    if unknown := set(options.jobs) - JOBS.keys():
        parser.error(f"no such job: {', '.join(unknown)}")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    warnings.simplefilter("ignore")
    wanted = options.card or (A100.name if options.json else None)
    for card in (card for card in CARDS if wanted in (None, card.name)):
        found = {name: figures(JOBS[name], card) for name in options.jobs or JOBS}
        if options.json:
            print(json.dumps(found, indent=1))
            continue
        print(f"\n| {card.name}, estimated | {' | '.join(found)} |\n|" + " --- |" * (1 + len(found)))
        for key in next(iter(found.values())):
            cells = (f"{own[key]:.3g}" if isinstance(own[key], float) else str(own[key]) for own in found.values())
            print(f"| {key.replace('_', ' ')} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
